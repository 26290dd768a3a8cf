"""Going round someone who has halted in the ego's way."""

from dataclasses import replace

import numpy as np
import pytest
from env_helpers import STREET, mover
from planner_helpers import SIZE, box_at, drive_among, past_on, prediction_of, situation_at

from reachgym import TrackType
from reachgym.agents.planners.mpc.blockage import blockage_of, ways_round
from reachgym.agents.planners.mpc.others.modes import modes_of
from reachgym.agents.planners.mpc.rollout import course_of, first_row
from reachgym.agents.planners.route.route import find_route
from reachgym.scenes.roads import RoadType

WALKER = mover(5.5, size=(0.7, 0.7), kind=TrackType.PEDESTRIAN)  # 2.65 m from the ego's nose
ACROSS = mover(7.5, -1.0, heading=np.pi / 2)
KERB = [STREET[0], (RoadType.ROAD_EDGE, [(-100, -1.8), (400, -1.8)]), STREET[2]]
ALLEY = [*KERB[:2], (RoadType.ROAD_EDGE, [(400, 1.8), (-100, 1.8)])]


def standing(goal=60.0):
    return replace(situation_at(speed=0.0, goal=(goal, 0.0), time_left=7.0), version=1)


def driven(*movers, roads=KERB, spread=0.3):
    return drive_among(movers, standing(), roads, spread)


def found(*movers, goal=60.0, **changes):
    situation = standing(goal)
    route = find_route(past_on(STREET), situation)
    course = course_of(route, situation)._replace(**changes)
    modes = modes_of(prediction_of(*movers), np.arange(len(movers)))
    return blockage_of(route, course, modes, first_row(route, situation))


@pytest.mark.parametrize("spread", [0.0, 0.3])
@pytest.mark.parametrize("other", [WALKER, ACROSS])
def test_from_rest_it_goes_round_on_the_road_and_comes_back(other, spread):
    states, gap = driven(other, spread=spread)
    assert states[-1, 0] > 25
    assert abs(states[-1, 1]) < 1.0
    assert gap > 0.1 + spread / 2
    sides = np.array([box_at(state, SIZE).bounds[1::2] for state in states])
    assert -1.8 < sides.min() < sides.max() < 6


def test_with_no_room_it_waits():
    states, gap = driven(WALKER, roads=ALLEY)
    assert states[-1, 0] < 2.65
    assert gap > 0.3


@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_it_stops_with_room_to_steer_round_and_does_not_creep_into_that(spread):
    assert driven(WALKER, roads=ALLEY, spread=spread)[1] > 2.2
    rolling = replace(standing(), state=np.array([0.0, 0.0, 0.0, 4.0]))
    states, gap = drive_among([mover(13, heading=np.pi / 2)], rolling, ALLEY, spread)
    assert states[-1, 3] < 0.2
    assert 1.6 < gap < 4


@pytest.mark.parametrize("other", [mover(48, 3.2, 9, np.pi), mover(-32, 3.2, 9)])
def test_it_keeps_out_of_the_next_lane_until_its_traffic_has_gone_by(other):
    states, gap = driven(WALKER, other)
    assert max(box_at(state, SIZE).bounds[3] for state in states[:35]) < 2.2
    assert gap > 0.3


def test_traffic_closes_only_its_own_side_and_only_while_it_comes():
    assert set(np.sign(ways_round(found(WALKER)))) == {-1, 1}
    blockage = found(WALKER, mover(40, 3.5, 10, np.pi))
    assert blockage.left == pytest.approx(3.5 - 1 - 1 - 0.5, abs=0.01)
    assert set(np.sign(ways_round(blockage))) == {-1}
    for harmless in mover(-10, 3.5, 10, np.pi), mover(120, 3.5, 10, np.pi), mover(-15, 0, 3):
        assert found(WALKER, harmless) == found(WALKER)


def test_a_queue_is_passed_only_when_the_goal_cannot_wait_and_never_at_a_light():
    leader = mover(8)
    assert found(leader, goal=20.0).urge == 0
    assert found(ACROSS, goal=20.0).urge > 0.5
    assert (found(leader, goal=20.0).lasting, found(ACROSS, goal=20.0).lasting) == (0, 1)
    assert found(leader).urge == pytest.approx(1)
    assert found(leader, stop_station=30.0).urge == 0


@pytest.mark.parametrize("other", [mover(8, speed=3), mover(8, 3.5), mover(-8), mover(40)])
def test_who_moves_or_is_not_in_the_way_blocks_nothing(other):
    assert (found(other).urge, len(ways_round(found(other)))) == (0, 0)
