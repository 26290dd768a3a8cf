"""Turn a staged play into a Scene, somewhere in the world."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._arrays import rotate
from ..scene import Scene
from ..tracks import Tracks
from .sensor import logged_states, observe
from .stage import LOGGED, STEPS, Play, moved, random_placement, touching


def record(rng: Generator, play: Play, name: str) -> Scene:
    """Log a play from its ego, which becomes the last track, at a random origin and rotation."""
    states, valid = observe(rng, play.others, play.ego, play.faults, play.slips)
    own = logged_states(play.ego.poses[LOGGED.start - 1 : LOGGED.stop])
    sizes = np.array([actor.size for actor in play.others]).reshape(-1, 2)
    # Noise must not put a box on the ego.
    touches = touching(own, np.add(play.ego.size, 0.1), states, sizes)
    rows = rng.permutation(np.flatnonzero(valid.any(axis=1) & ~touches))
    actors = [*(play.others[row] for row in rows), play.ego]
    states = np.concatenate([states[rows], own[None]])

    origin, angle = random_placement(rng)
    tracks = Tracks(
        np.arange(len(actors)),
        np.array([actor.type for actor in actors]),
        np.array([actor.size for actor in actors]),
        moved(states, origin, angle),
        np.vstack([valid[rows], np.ones(STEPS, np.bool_)]),
    )
    roads, lights = play.roads, play.lights
    points = origin + rotate(roads.points[:, :2], angle)
    roads = replace(roads, points=np.column_stack([points, np.zeros(len(points))]))
    lights = replace(lights, positions=origin + rotate(lights.positions, angle))
    return Scene(name, tracks, len(rows), roads, lights=lights)
