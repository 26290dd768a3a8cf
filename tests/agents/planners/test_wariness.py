"""Hanging back before those who could cross, and never driving through someone."""

import numpy as np
import pytest
from env_helpers import STREET, mover
from planner_helpers import SIZE, box_at, past_on, prediction_of, situation_at

from reachgym import TrackType
from reachgym.agents.planners.mpc.others.modes import modes_of
from reachgym.agents.planners.mpc.others.wariness import holds
from reachgym.agents.planners.mpc.planner import MPCPlanner
from reachgym.agents.planners.mpc.rollout import course_of, reference
from reachgym.agents.planners.mpc.schedule import Schedule
from reachgym.agents.planners.route.route import find_route
from reachgym.agents.settings import DriveSettings
from reachgym.scenes.roads import RoadType

WALKER = {"size": (0.7, 0.7), "kind": TrackType.PEDESTRIAN}
ALLEY = [STREET[0], *((RoadType.ROAD_EDGE, [(-100, y), (400, y)]) for y in (-1.6, 1.6))]


def holds_of(*movers, spread=0.4, time_left=8.0):
    """For an ego at the origin that keeps 10 m/s."""
    route = find_route(past_on(STREET), situation_at(goal=(10 * time_left, 0.0)))
    modes = modes_of(prediction_of(*movers, spread=spread), np.arange(len(movers)))
    return holds(route, modes, time_left, route.locate(np.zeros(2))[0], 10.0)


def force(*movers, **options):
    return holds_of(*movers, **options)[:, 1].sum()


def test_a_hold_ends_just_before_the_ego_s_nose_meets_them():
    found = holds_of(mover(30, -3, **WALKER), mover(60, 3.5, 5, np.pi))
    assert found[:, 0] == pytest.approx([27.4 / 10 - 0.2, 57.4 / 15 - 0.2], abs=0.02)


def test_a_hold_near_the_goal_leaves_time_to_catch_up():
    found = holds_of(mover(33, -3, **WALKER), mover(52, -3, **WALKER), time_left=3.0)
    assert found[:, 0] == pytest.approx([3.0 - 1.8])


def test_it_grows_with_the_tube_and_falls_with_the_clearance():
    near, far = mover(30, -3, **WALKER), mover(30, -7, **WALKER)
    assert force(near) > 2 * force(far) > 0
    assert force(near, spread=0.1) < force(near) / 2
    assert force(near, spread=0.0) == 0
    crowd = [mover(x, -1.2, **WALKER) for x in (20, 30, 40)]
    assert force(*crowd) == pytest.approx(force(crowd[0]))


@pytest.mark.parametrize(
    "other",
    [
        mover(-10, -3, **WALKER),  # passed
        mover(3, -2.5, 11, size=(1.8, 0.8), kind=TrackType.CYCLIST),  # never caught up with
        mover(30, 3.5, 1.5, np.pi),  # waiting to turn behind the ego
        mover(15, 3.5, 5),  # going the same way
    ],
)
def test_some_are_not_worth_it(other):
    assert force(other) == 0


def test_only_a_close_follower_rules_it_out():
    walker = mover(30, -3, **WALKER)
    assert force(walker, mover(-11, speed=10)) == 0
    assert force(walker, mover(-40, speed=10)) == force(walker)
    assert force(walker, mover(-11, 3.5, 10)) == force(walker)


def test_so_does_a_slow_oncoming_car_that_may_turn_behind_the_ego():
    walker = mover(30, -3, **WALKER)
    assert force(walker, mover(40, 3.5, 2.5, np.pi)) == 0
    for other in mover(40, 3.5, 0, np.pi), mover(40, 3.5, 8, np.pi), mover(40, 12, 2.5, np.pi):
        assert force(walker, other) >= force(walker) > 0


@pytest.mark.parametrize("strength", [1.0, 3.0])
def test_the_ego_falls_behind_by_a_bounded_way_and_arrives_on_time(strength):
    past, situation = past_on(STREET), situation_at()
    route = find_route(past, situation)
    schedule = Schedule(course_of(route, situation), route, past.roads, 0.0)
    first = station = float(route.locate(np.zeros(2))[0])
    speed, behind = 10.0, []
    for step in range(80):
        if step % 5 == 0:
            held = np.array([[4.0 - 0.1 * step, strength]])[: step < 40]
            course = schedule.course(8.0 - 0.1 * step, station, speed, held)
        gain = reference(course, station, speed, step % 5)
        station, speed = station + 0.1 * (speed + 0.05 * gain), speed + 0.1 * gain
        behind.append(first + step + 1 - station)
    assert 1.0 < behind[35] <= max(behind) < 4.0
    assert abs(behind[-1]) < 0.5


@pytest.mark.parametrize(("speed", "gap"), [(0.0, 0.1), (2.0, 0.7), (4.0, 1.6)])
def test_it_does_not_flee_a_follower_through_someone_ahead(speed, gap):
    situation = situation_at(speed=speed, goal=(30.0, 0.0), time_left=1.0)
    x = SIZE[0] / 2 + gap + 0.35
    prediction = prediction_of(mover(x, **WALKER), *[mover(-9, speed=6)] * 8)  # a dear blow
    planner = MPCPlanner(DriveSettings())
    planner.reset(past_on(ALLEY), situation)
    plan = planner.plan(situation, prediction)
    walker = box_at(np.array([x, 0.0, 0.0]), np.array(WALKER["size"]))
    assert not any(box_at(state, SIZE).intersects(walker) for state in plan.states)
    assert plan.assured
