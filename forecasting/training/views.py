"""Ways of seeing one scene, so that weights learn to do with whatever a user has."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ..._arrays import rotate
from ...scenes.noise import with_noise
from ...scenes.roads import Lights, Roads
from ...scenes.scene import Scene
from ...scenes.tracks import Tracks

# The chance that a view has a map, limits, lights and noise, and is mirrored if it has no map.
_CHANCES, _NOISIER = (0.72, 0.4, 0.35, 0.24, 0.5), (0.76, 0.4, 0.35, 0.33, 0.5)
_LINKS = 0.5  # and that its map has links
_NOISE_SCALES = (0.4, 2.0)
_SIZES = (0.9, 1.15)
_MISPLACED = 0.15  # m


class View(NamedTuple):
    """A whole log as it was and as it is observed, with what is known of its map."""

    truth: Tracks
    observed: Tracks
    roads: Roads | None = None
    lights: Lights | None = None


def mirrored_views(tracks: Tracks) -> Iterator[View]:
    """Endless exact views with no map, of which every other one is mirrored."""
    return cycle(View(side, side) for side in (tracks, _mirrored(tracks)))


def mapped_views(scene: Scene, rng: np.random.Generator, noisier: bool = False) -> Iterator[View]:
    """Endless views that lack the map, its links, its limits or the lights at random.

    Some are noisy. Only those without a map are mirrored, since traffic keeps to one side.
    """
    tracks, roads, lights = _distorted(scene, rng)
    if rng.random() > _LINKS:  # for the whole scene: inferring them takes longer than a view
        roads = replace(roads, links=np.zeros(0, np.int64))
    unlimited = replace(roads, speed_limits=np.zeros(0))
    while True:
        mapped, limited, lit, noisy, mirrored = rng.random(5) < (_NOISIER if noisier else _CHANCES)
        observed = truth = _mirrored(tracks) if mirrored and not mapped else tracks
        if noisy:
            observed = with_noise(
                truth, scene.ego, rng, np.exp(rng.uniform(*np.log(_NOISE_SCALES)))
            )
        if mapped:
            yield View(truth, observed, roads if limited else unlimited, lights if lit else None)
        else:
            yield View(truth, observed)


def _distorted(scene: Scene, rng: np.random.Generator) -> tuple[Tracks, Roads, Lights]:
    """The scene larger or smaller, and its map a little out of place.

    Otherwise weights would rely on the very speeds, gaps and lane keeping of one source.
    """
    tracks, roads, lights = scene.tracks, scene.roads, scene.lights
    scale, shift = rng.uniform(*_SIZES), _MISPLACED * rng.standard_t(3, 2).clip(-6, 6)
    return (
        replace(tracks, states=tracks.states * [scale, scale, 1, scale, scale]),
        replace(
            roads,
            points=scale * roads.points + [*shift, 0],
            speed_limits=scale * roads.speed_limits,
        ),
        replace(lights, positions=scale * lights.positions + shift),
    )


def _mirrored(tracks: Tracks) -> Tracks:
    return replace(tracks, states=tracks.states * [1, -1, -1, 1, -1])


def turned(tracks: Tracks, angle: float) -> Tracks:
    """`tracks` turned about the origin by `angle` in rad."""
    position, heading, velocity = np.split(tracks.states, [2, 3], axis=-1)
    columns = [rotate(position, angle), heading + angle, rotate(velocity, angle)]
    return replace(tracks, states=np.concatenate(columns, axis=-1))
