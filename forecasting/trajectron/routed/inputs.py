"""The inputs of the first release, with a survey of the road.

Weights are tied to every number here, in `own_inputs.py` and in `forecasting/road/`, so a change
needs a new family.
"""

from typing import NamedTuple

import numpy as np

from ...._arrays import Ints, rotate
from ....scenes.roads import Lights, Roads
from ....scenes.tracks import Tracks
from ...road.survey import PLACE_WIDTH, survey
from ...smoothing import estimate_noise, smooth
from ..batch import Array, Family, Inputs, by_node_type, single_precision
from ..own_inputs import control_units, neighbour_features, own_features, present_of, squash

STEP_WIDTH, STATE_WIDTH, EDGE_WIDTH = 4, 27 + PLACE_WIDTH, 72
NOISE_WIDTH = 3  # more numbers in the state, for weights that read the noise
_LATEST = 5  # frames


class RoutedBatch(NamedTuple):
    """B road users of one node type, each in its own axes."""

    history: Array  # (B, 8, 4) the motion of each half second
    state: Array  # (B, 45) the present motion and place, and 3 more with the noise
    neighbours: Array  # (B, 72) zone by zone, then the leader's past speeds
    routes: Array  # (B, 3, ROUTE_WIDTH)
    headings: Array  # (B, 3, 21) rad, at the stations of each route
    gap: Array  # (B,) m between stations
    heading: Array  # (B,) rad: 0, by the choice of axes
    speed: Array  # (B,) m/s
    holonomic: Array  # (B,)
    control_offset: Array  # (B, 2) as in `Batch`
    control_scale: Array  # (B, 2)


def encode(
    history: Tracks, rows: Ints, roads: Roads | None = None, lights: Lights | None = None
) -> list[Inputs]:
    """Inputs for the vehicles and for the pedestrians among `rows`."""
    inputs = _inputs(smooth(history), rows, roads, lights)
    return by_node_type(inputs, inputs.batch.holonomic)


def encode_with_noise(
    history: Tracks, rows: Ints, roads: Roads | None = None, lights: Lights | None = None
) -> list[Inputs]:
    """As `encode`, with how noisy each track is and what smoothing took from its last frames.

    A track that is taken to stand loses all its motion, and with it the first sign of a start.
    """
    noise = estimate_noise(history)
    estimated, found = smooth(history, noise), np.zeros((len(rows), NOISE_WIDTH), np.float32)
    batch, start, axes = _inputs(estimated, rows, roads, lights)
    if estimated is not history:
        removed = history.states[rows, -_LATEST:] - estimated.states[rows, -_LATEST:]
        removed = removed.sum(axis=1) / history.valid[rows, -_LATEST:].sum(axis=1, keepdims=True)
        place, velocity = (rotate(removed[:, i : i + 2], -axes)[:, 0] for i in (0, 3))
        found[:] = np.column_stack([2 * np.tanh(noise.level[rows]), 4 * place, 2 * velocity])
    batch = batch._replace(state=np.column_stack([batch.state, found.clip(-5, 5)]))
    return by_node_type(Inputs(batch, start, axes), batch.holonomic)


def _inputs(history: Tracks, rows: Ints, roads: Roads | None, lights: Lights | None) -> Inputs:
    now = present_of(history, rows)
    trends, subjects = now.trends, now.subjects
    along = (trends.acceleration * np.exp(-1j * now.heading)[:, None]).real.clip(-8.0, 8.0)
    earlier = np.where(trends.past_seen[:, -4] > 0, np.abs(trends.past_velocity[:, -4]), now.speed)
    motion = [now.heading, now.speed, along[:, 1:3], now.speed - earlier, trends.turn_rate[:, 1]]
    body = [now.sizes, now.walking.astype(float)]
    users = np.column_stack([now.position.real, now.position.imag, *motion, *body])
    road = survey(users, subjects, roads, lights)

    state, steps = (features[subjects] for features in own_features(now))
    zones, past_speeds = neighbour_features(now)
    start, walking = users[subjects, :4], now.walking[subjects]
    batch = RoutedBatch(
        steps,
        np.column_stack([state, road.place]),
        np.column_stack([zones, past_speeds[..., 0]]),
        squash(road.routes),
        road.headings,
        road.gaps,
        np.zeros(len(rows)),
        start[:, 3],
        walking,
        *control_units(start[:, 3], walking),
    )
    return Inputs(single_precision(batch), start, start[:, 2])


LANES = Family(name="lanes", encode=encode, reads_map=True)
LANES_2 = Family("lanes-2", encode_with_noise, reads_map=True, reads_noise=True, centred=True)
