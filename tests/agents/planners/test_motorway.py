"""At speeds from which a stop takes longer than the horizon."""

from dataclasses import replace

import numpy as np
import pytest
from env_helpers import STREET, mover
from planner_helpers import drive_among, past_on, prediction_of, situation_at

from reachgym.agents.planners.mpc.planner import MPCPlanner


def road_block(speed, spare):
    """A lorry across the road, `spare` m beyond the shortest stop, and the ego's x at contact."""
    contact = speed**2 / (2 * 6.0) + spare
    return mover(contact + 2.5 + 1.25, heading=np.pi / 2, size=(14, 2.5)), contact


@pytest.mark.parametrize("speed", [20, 28, 33, 36])
@pytest.mark.parametrize("spare", [3, 12, 35])
def test_the_mpc_stops_for_a_blocked_road(speed, spare):
    situation = situation_at(speed=speed, goal=(7.0 * speed, 0), time_left=7.0)
    assert drive_among([road_block(speed, spare)[0]], situation, STREET, 0.0)[1] > 0.1


@pytest.mark.parametrize(("speed", "hold"), [(12, 1), (20, 1), (24, 5), (28, 1), (33, 3)])
def test_another_driver_is_stopped_in_time_and_no_sooner(speed, hold):
    lorry, contact = road_block(speed, 30)
    now, planner = situation_at(speed=speed, goal=(9.0 * speed, 0), time_left=9.0), MPCPlanner()
    prediction, plans = prediction_of(lorry, spread=0.1), []
    planner.reset(past_on(STREET), now)
    while now.time_left > 0.6:
        plans.append(planner.continuation(now, prediction, np.zeros(2), hold))
        now = replace(now, state=plans[-1].states[hold], time_left=now.time_left - 0.1 * hold)
    assert contact - 5 < now.state[0] < contact
    assert all(plan.controls[0, 0] == 0 for plan in plans if plan.states[hold, 0] < 25)


def test_a_plan_is_assured_only_if_a_stop_is_left_at_its_end():
    now, planner = situation_at(speed=30, goal=(240, 0)), MPCPlanner()
    prediction = prediction_of(road_block(30, 20)[0])
    planner.reset(past_on(STREET), now)
    assert not planner.judge(now, prediction, np.zeros((30, 2))).assured
    assert planner.judge(now, prediction, np.tile([-6.0, 0.0], (30, 1))).assured


@pytest.mark.parametrize("speed", [25, 32, 39])
@pytest.mark.parametrize(("size", "oncoming"), [((0.6, 0.6), 0), ((4, 2), 0), ((4, 2), 30)])
def test_driving_through_someone_between_two_samples_is_never_assured(speed, size, oncoming):
    now, planner = situation_at(speed=speed, goal=(8.0 * speed, 0)), MPCPlanner()
    planner.reset(past_on(STREET), now)
    for x in np.arange(30, 45, 0.25):
        prediction = prediction_of(mover(x, 0, oncoming, np.pi, size=size))
        assert not planner.judge(now, prediction, np.zeros((30, 2))).assured, x
