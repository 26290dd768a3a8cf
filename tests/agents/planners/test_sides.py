"""Keeping to the ego's own side of the road."""

from dataclasses import replace

import numpy as np
import pytest
from env_helpers import mover
from planner_helpers import past_on, prediction_of, situation_at

from reachgym import TrackType
from reachgym.agents.planners.mpc.planner import MPCPlanner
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
        ((), (3.6,), 50, 1.8),
        ((), (-3.6,), 1.8, 50),  # traffic keeps left
        ((3.5, -3.5), (7.5,), 50, 5.5),
        ((7.2,), (3.6,), 50, 1.8),  # a service road beyond the oncoming lane
        ((), (0.0,), 50, 50),  # one lane for both ways
    ],
)
def test_the_side_ends_halfway_to_the_first_oncoming_lane(own, oncoming, right, left):
    assert np.abs(sides_on(lanes(own, oncoming)) - [right, left]).max() < 0.05


def test_cross_streets_and_a_missing_map_set_no_bound():
    assert sides_on([*lanes(), (RoadType.LANE, [(40, 50), (40, -50)])]).min() == 50
    assert sides_on([]).min() == 50


def drive(roads, other, speed, spread):
    """The ego's states, every 0.5 s, past someone who stands."""
    situation = replace(situation_at(speed=speed, goal=(70, 0), time_left=7.0), version=1)
    planner, states = MPCPlanner(), [situation.state]
    planner.reset(past_on(roads), situation)
    for step in range(14):
        now = replace(situation, state=states[-1], time_left=7.0 - 0.5 * step)
        states.append(planner.plan(now, prediction_of(other, spread=spread)).states[5])
    return np.array(states)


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
