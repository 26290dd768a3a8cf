"""Keeping to the ego's own side of the road."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from env_helpers import mover
from planner_helpers import drive_among, past_on, situation_at

from reachgym import TrackType
from reachgym.agents.planners.route.route import find_route
from reachgym.agents.planners.route.sides import own_side
from reachgym.scenes.roads import RoadType


def lanes(own=(), oncoming=()):
    ends = [(-100, 400, y) for y in (0, *own)] + [(400, -100, y) for y in oncoming]
    return [(RoadType.LANE, [(first, y), (last, y)]) for first, last, y in ends]


def sides_on(roads):
    past = past_on(roads)
    return own_side(past.roads, find_route(past, situation_at(goal=(80, 0))))


@pytest.mark.parametrize(
    ("own", "oncoming", "right", "left"),
    [
        ((), (3.6,), inf, 1.8),
        ((), (-3.6,), 1.8, inf),  # traffic keeps left
        ((3.5, -3.5), (7.5,), inf, 5.5),
        ((7.2,), (3.6,), inf, 1.8),  # a service road beyond the oncoming lane
        ((), (0.0,), inf, inf),  # one lane for both ways
    ],
)
def test_the_side_ends_halfway_to_the_first_oncoming_lane(own, oncoming, right, left):
    assert np.allclose(sides_on(lanes(own, oncoming)), [right, left], atol=0.05)


def test_cross_streets_and_a_missing_map_set_no_bound():
    assert sides_on([*lanes(), (RoadType.LANE, [(40, 50), (40, -50)])]).min() == inf
    assert sides_on([]).min() == inf


def test_a_lane_on_another_level_sets_no_bound():
    def under(depth):
        own = RoadType.LANE, [(-100, 0, 0), (400, 0, 0)]
        past = past_on([own, (RoadType.LANE, [(400, 3.6, -depth), (-100, 3.6, -depth)])], 0.8)
        return own_side(past.roads, find_route(past, situation_at(goal=(80, 0)))).min()

    assert under(0.0) == pytest.approx(1.8, abs=0.05)
    assert under(7.0) == inf


def drive(roads, other, speed, spread):
    """The ego's states as it passes someone who stands."""
    situation = replace(situation_at(speed=speed, goal=(70, 0), time_left=7.0), version=1)
    return drive_among([other], situation, roads, spread)[0]


@pytest.mark.parametrize("side", [1, -1])
def test_it_goes_round_on_its_own_side_whichever_that_is(side):
    walker = mover(25.0, size=(0.7, 0.7), kind=TrackType.PEDESTRIAN)
    states = drive(lanes([3.6 * side], [-3.6 * side]), walker, 8.0, 0.3)
    assert states[-1, 0] > 40
    assert (side * states[:, 1]).max() > 1.5
    assert (side * states[:, 1]).min() > -0.5


def test_it_takes_less_room_from_an_oncoming_lane_than_from_one_of_its_own():
    parked = mover(35.0, -2.3)
    own, oncoming = (drive(roads, parked, 10.0, 1.5) for roads in (lanes([3]), lanes([], [3])))
    assert oncoming[-1, 0] > 65
    assert oncoming[:, 1].max() < own[:, 1].max() - 0.2
