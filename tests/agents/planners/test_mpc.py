from dataclasses import replace

import numpy as np
import pytest
import shapely
from env_helpers import STREET, mover
from planner_helpers import SIZE, box_at, past_on, prediction_of, situation_at

from reachgym._errors import ReachgymError
from reachgym.agents.planners.mpc.planner import MPCPlanner
from reachgym.agents.settings import DriveSettings
from reachgym.envs.simulator.bicycle import drive
from reachgym.scenes.roads import RoadType

ALLEY = [STREET[0], *((RoadType.ROAD_EDGE, [(-100, y), (400, y)]) for y in (-1.6, 1.6))]


def planner_on(roads, situation, tubes="hard", **settings):
    planner = MPCPlanner(DriveSettings(tubes=tubes, **settings))
    planner.reset(past_on(roads), situation)
    return planner


def meets_a_tube(plan, prediction):
    tubes = prediction.occupancy
    return any(
        shapely.intersects(tubes.geometry(row, step), box_at(state, SIZE))
        for row, step in np.ndindex(tubes.angle.shape)
        for state in plan.states[5 * step : 5 * step + 6]
    )


def random_traffic(rng):
    movers = [
        mover(rng.uniform(-25, 60), rng.uniform(-9, 9), rng.uniform(0, 12), heading)
        for heading in rng.choice([0, 0, np.pi, np.pi / 2], 4)
    ]
    return situation_at(speed=rng.uniform(0, 14)), prediction_of(
        *movers, spread=rng.uniform(0, 0.5)
    )


@pytest.mark.parametrize(("tubes", "version"), [("hard", 0), ("priced", 1)])
def test_plans_obey_the_bicycle_and_are_certified_exactly_when_clear(tubes, version):
    rng, certified = np.random.default_rng(0), []
    for _ in range(40):
        situation, prediction = random_traffic(rng)
        situation = replace(situation, version=version)
        plan = planner_on(STREET, situation, tubes).plan(situation, prediction)
        assert np.array_equal(plan.states[0], situation.state)
        for before, control, after in zip(
            plan.states, plan.controls, plan.states[1:], strict=False
        ):
            assert drive(*before, *control, situation.model) == pytest.approx(after, abs=1e-6)
        assert (np.abs(plan.controls - [-1, 0]) <= [5, 0.7]).all()
        assert plan.states[:, 3].min() > -1e-9
        assert plan.certified != meets_a_tube(plan, prediction)
        certified.append(plan.certified)
    assert 0.2 < np.mean(certified) < 1


def test_a_clear_candidate_wins_whatever_it_costs():
    # The forecast stays well to the side, so only the tube stands in the way.
    situation = situation_at()
    wall = prediction_of(mover(15)).occupancy
    prediction = replace(prediction_of(mover(15, 12)), occupancy=wall)
    plan = planner_on(ALLEY, situation).plan(situation, prediction)
    assert plan.certified
    assert plan.states[-1, 0] < 10.5


@pytest.mark.parametrize(
    ("speed", "gap"), [(8.0, 4.5), (12.0, 5), (15.0, 15), (20.0, 26), (30.0, 60)]
)
def test_the_fallback_is_flagged_and_brakes_fully_before_a_wall(speed, gap):
    situation = situation_at(speed=speed, goal=(8 * speed, 0))
    plan = planner_on(ALLEY, situation).plan(situation, prediction_of(mover(gap + 4.5)))
    assert not plan.certified
    assert plan.controls[:5, 0] == pytest.approx(-6)
    assert np.abs(plan.states[:, 1]).max() < 0.6


def test_the_fallback_does_not_stop_in_front_of_a_follower():
    situation = situation_at()
    prediction = prediction_of(mover(-12, speed=10), mover(14, speed=10), spread=4.0)
    plan = planner_on(ALLEY, situation).plan(situation, prediction)
    assert not plan.certified
    assert plan.states[5, 3] == pytest.approx(10, abs=0.5)
    assert plan.intended[-1, 0] > -12 + 30 + 4.5


def test_swerves_when_braking_cannot_help_but_not_across_an_edge():
    situation = situation_at(speed=18.0, goal=(144, 0))
    plan = planner_on(STREET, situation).plan(situation, prediction_of(mover(28, 0.3)))
    assert plan.certified
    assert all(box_at(state, SIZE).bounds[1] > -4 for state in plan.states)


@pytest.mark.parametrize("steps", [1, 6, 10])
def test_a_plan_spans_the_horizon(steps):
    situation = situation_at(time_left=0.3, goal=(3, 0))
    plan = planner_on(STREET, situation).plan(situation, prediction_of(mover(90), steps=steps))
    assert plan.certified
    assert (plan.states.shape, plan.controls.shape) == ((5 * steps + 1, 4), (5 * steps, 2))


@pytest.mark.parametrize("steps", [1, 5])
def test_a_safe_control_is_kept(steps):
    situation, control = situation_at(), np.array([1.3, 0.01])
    planner = planner_on(STREET, situation)
    plan = planner.continuation(situation, prediction_of(mover(60)), control, steps)
    assert plan.certified
    assert np.array_equal(plan.controls[:steps], np.tile(control, (steps, 1)))


def test_an_unsafe_control_gives_way_to_the_nearest_safe_one():
    # Full braking takes 8.3 m of the 12.5 m; after holding a m/s² for 0.5 s, 13.3 + 1.0 a.
    situation, prediction = situation_at(), prediction_of(mover(17))
    plan = planner_on(ALLEY, situation).continuation(situation, prediction, np.array([3.0, 0]), 5)
    assert plan.certified
    assert not meets_a_tube(plan, prediction)
    assert -2.5 < plan.controls[0, 0] < -0.8
    assert plan.controls[0, 1] == 0


def test_a_control_that_leaves_the_road_is_replaced():
    situation = situation_at()
    plan = planner_on(ALLEY, situation).continuation(situation, None, np.array([0.0, 0.5]), 3)
    assert abs(plan.controls[0, 1]) < 0.25
    assert np.abs(plan.states[:, 1]).max() < 0.6


def test_with_no_safe_control_the_least_risky_is_given():
    situation = situation_at(speed=15.0)
    planner = planner_on(ALLEY, situation)
    plan = planner.continuation(situation, prediction_of(mover(20)), np.array([2.0, 0.0]), 5)
    assert not plan.certified
    assert plan.controls[0, 0] == -6


@pytest.mark.parametrize(
    ("control", "steps"), [([np.nan, 0], 1), ([0], 1), ([0, 0], 0), ([0, 0], 31)]
)
def test_a_bad_control_is_refused(control, steps):
    situation = situation_at()
    with pytest.raises(ReachgymError):
        planner_on(STREET, situation).continuation(situation, None, np.array(control), steps)
