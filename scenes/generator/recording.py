"""Turn a staged play into a Scene, somewhere in the world."""

import numpy as np
from numpy.random import Generator

from ..._arrays import Floats, rotate
from ..roads import LIGHT_STATES, Lights, Roads
from ..scene import Scene
from ..tracks import Tracks
from .layouts import ALL_RED, NEVER, Layout
from .sensor import logged_states, observe
from .stage import LOGGED, STEPS, TIMES, moved, random_placement, touching
from .staging import Play


def record(rng: Generator, play: Play, name: str) -> Scene:
    """Log a play from its ego, which becomes the last track, at a random origin and rotation."""
    states, valid = observe(rng, play.others, play.ego)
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
    types, lines = zip(*play.layout.polylines, strict=True)
    points = origin + rotate(np.concatenate(lines), angle)
    offsets = np.cumsum([0, *map(len, lines)])
    roads = Roads(np.column_stack([points, np.zeros(len(points))]), offsets, np.array(types))
    return Scene(name, tracks, len(rows), roads, lights=_lights(play.layout, origin, angle))


def _lights(layout: Layout, origin: Floats, angle: float) -> Lights:
    """A light at the end of each lane that has one."""
    entries = [entry for entry in layout.entries if entry.red != NEVER]
    positions = np.array([entry.routes[0].parts[0][-1] for entry in entries]).reshape(-1, 2)
    start, end = np.array([entry.red for entry in entries]).reshape(-1, 2).T[..., None]
    times = TIMES[LOGGED]
    go, caution, stop = map(LIGHT_STATES.index, ("go", "caution", "stop"))
    closed = np.where(times < start + ALL_RED - 1, caution, stop)
    states = np.where((times < start) | (times >= end), go, closed)
    return Lights(origin + rotate(positions, angle), states)
