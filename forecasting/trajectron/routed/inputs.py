"""The inputs of the first release, with a survey of the road.

Weights are tied to every number here, in `own_inputs.py` and in `forecasting/road/`, so a change
needs a new family.
"""

from typing import NamedTuple

import numpy as np

from ...._arrays import Ints
from ....scenes.roads import Lights, Roads
from ....scenes.tracks import Tracks
from ...road.survey import PLACE_WIDTH, survey
from ...smoothing import smooth
from ..batch import Array, Family, Inputs, by_node_type, single_precision
from ..own_inputs import control_units, neighbour_features, own_features, present_of, squash

STEP_WIDTH, STATE_WIDTH, EDGE_WIDTH = 4, 27 + PLACE_WIDTH, 72


class RoutedBatch(NamedTuple):
    """B road users of one node type, each in its own axes."""

    history: Array  # (B, 8, 4) the motion of each half second
    state: Array  # (B, 45) the present motion and place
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
    now = present_of(smooth(history), rows)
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
    inputs = Inputs(single_precision(batch), start, start[:, 2])
    return by_node_type(inputs, walking)


LANES = Family(name="lanes", encode=encode, reads_map=True)
