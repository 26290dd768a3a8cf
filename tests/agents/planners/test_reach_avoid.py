"""The reach-avoid planner on made-up roads, checked with shapely and the env's own model."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from planner_helpers import box_at

from reachgym._errors import ReachgymError
from reachgym.agents.planners.plan import Situation
from reachgym.agents.planners.reach_avoid.planner import ReachAvoidPlanner
from reachgym.calibration.prediction import Prediction
from reachgym.forecasting.forecast import Forecast
from reachgym.forecasting.motion import likely_turns
from reachgym.reachability.bodies import with_bodies
from reachgym.reachability.tubes import swept_paths
from reachgym.scenes.roads import Roads, RoadType
from reachgym.scenes.scene import Scene
from reachgym.scenes.tracks import Tracks

SIZE = np.array([4.8, 2.0])
STRAIGHT = np.column_stack([np.arange(-20.0, 300), np.zeros(320)])


def start(speed, goal, time_left=3.0, *, lane=STRAIGHT, left=2.0, right=2.0):
    """A planner and its first situation, at the origin of a road with an edge on either side."""
    tangent = np.gradient(lane, axis=0)
    normal = tangent[:, ::-1] * [-1, 1] / np.hypot(*tangent.T)[:, None]
    edges = [(RoadType.ROAD_EDGE, lane + side * normal) for side in (left, -right)]
    ego = Tracks([0], [1], [SIZE], [[[0, 0, 0, speed, 0]] * 11], np.ones((1, 11), bool))
    past = Scene("road", ego, 0, Roads.from_polylines([(RoadType.LANE, lane), *edges]))
    situation = Situation(np.array([0.0, 0, 0, speed]), SIZE, np.array(goal, float), time_left)
    planner = ReachAvoidPlanner()
    planner.reset(past, situation)
    return planner, situation


def traffic(*cars, margin=0.2, steps=6):
    """Cars (x, y, heading, speed) that keep their velocity, with `margin` round their paths."""
    now, count = np.array(cars, float).reshape(-1, 4), len(cars)
    velocity = now[:, 3:] * np.column_stack([np.cos(now[:, 2]), np.sin(now[:, 2])])
    path = now[:, None, :2] + 0.5 * np.arange(1, steps + 1)[:, None] * velocity[:, None]
    controls, spread = np.zeros((count, 1, steps, 2)), np.zeros((count, 1, steps, 2, 2))
    no, sizes = np.zeros(count, bool), np.tile(SIZE, (count, 1))
    forecast = Forecast(now, no, np.ones((count, 1)), controls, spread, path[:, None])
    tubes = swept_paths(now, path)
    bodies = with_bodies(tubes, likely_turns(forecast), forecast.holonomic, sizes, now[:, 2]).grown(
        margin
    )
    ids = np.arange(count) + 1
    return Prediction(10, ids, sizes, ids * 0, ~no, forecast, tubes.grown(margin), bodies)


def least_gap(plan, prediction):
    """The least distance from the ego's box to a tube of the same moment."""
    tubes = prediction.occupancy
    return min(
        box_at(state, SIZE).distance(tubes.geometry(row, step))
        for row, step in np.ndindex(tubes.angle.shape)
        for state in plan.states[5 * step : 5 * step + 6]
    )


def widest(plan):
    return max(np.abs(box_at(state, SIZE).bounds[1::2]).max() for state in plan.states)


@pytest.mark.parametrize(
    ("speed", "distance", "time_left"),
    [(10, 36, 3.0), (0, 6, 3.0), (35, 100, 3.0), (8, 13, 1.5), (6, 5, 3.0), (0, 0, 3.0)],
)
def test_on_an_empty_road_the_ego_is_at_the_goal_when_time_runs_out(speed, distance, time_left):
    planner, situation = start(speed, (distance, 0), time_left)
    plan = planner.plan(situation, None)
    assert plan.certified
    assert plan.states.shape == (31, 4)
    assert np.hypot(*(plan.states[round(10 * time_left), :2] - situation.goal)) < 0.4
    assert plan.states[:, 3].min() > -1e-5


def test_a_goal_beyond_the_horizon_is_followed_round_a_bend():
    turn = np.linspace(0, np.pi, 63)
    arc = 20 * np.column_stack([np.sin(turn), 1 - np.cos(turn)])
    lane = np.vstack([STRAIGHT[:20], arc, [0, 40] - STRAIGHT[21:80]])
    planner, situation = start(7, arc[48], 7.0, lane=lane)
    plan = planner.plan(situation, None)
    edges = shapely.Point(0, 20).buffer(18).exterior | shapely.Point(0, 20).buffer(22).exterior
    assert not any(box_at(state, SIZE).intersects(edges) for state in plan.states)
    assert np.hypot(*(plan.states[-1, :2] - arc[21])) < 1.0


def test_a_goal_out_of_reach_gives_the_nearest_end():
    planner, situation = start(5, (200, 0))
    end = planner.plan(situation, None).states[-1]
    assert end[0] == pytest.approx(5 * 3 + 2.5 * 3**2 / 2, abs=2.0)


def test_it_stays_behind_a_standing_car_between_road_edges():
    planner, situation = start(10, (30, 0))
    prediction = traffic((24, 0, 0, 0))
    plan = planner.plan(situation, prediction)
    assert plan.certified
    assert 0 < least_gap(plan, prediction) < 2.0
    assert widest(plan) < 2.0


def test_it_passes_a_standing_car_where_the_road_is_wide():
    planner, situation = start(12, (36, 0), left=6.0)
    prediction = traffic((26, -0.8, 0, 0))
    plan = planner.plan(situation, prediction)
    assert plan.certified
    assert least_gap(plan, prediction) > 0
    assert plan.states[-1, 0] > 34


def test_tubes_bind_only_during_their_own_half_second():
    planner, situation = start(10, (30, 0))
    gone = planner.plan(situation, traffic((20, -5, np.pi / 2, 10)))
    assert gone.certified
    assert gone.states[-1, 0] == pytest.approx(30, abs=0.4)
    crossing = traffic((20, -20, np.pi / 2, 10))
    plan = planner.plan(situation, crossing)
    assert plan.certified
    assert least_gap(plan, crossing) > 0
    assert least_gap(gone, crossing) == 0


@pytest.mark.parametrize("margin", [30.0, np.inf, np.nan])
def test_an_empty_tube_is_flagged_and_the_fallback_avoids_the_forecast(margin):
    planner, situation = start(10, (30, 0))
    plan = planner.plan(situation, traffic((24, 0, 0, 0), margin=margin))
    assert not plan.certified
    assert 0 < least_gap(plan, traffic((24, 0, 0, 0), margin=0.0)) < 2.0


def test_a_crash_that_cannot_be_avoided_is_flagged_and_met_braking():
    planner, situation = start(15, (45, 0))
    plan = planner.plan(situation, traffic((20, 0, 0, 0)))
    assert not plan.certified
    assert plan.controls[:10, 0].mean() < -3.5


@pytest.mark.parametrize("steps", [1, 10])
def test_the_plan_spans_the_predictions_horizon(steps):
    planner, situation = start(10, (80, 0), 8.0)
    prediction = traffic((20, 0, 0, 5), steps=steps)
    plan = planner.plan(situation, prediction)
    assert plan.controls.shape == (5 * steps, 2)
    assert plan.certified
    assert least_gap(plan, prediction) > 0


def test_no_road_users_and_a_start_askew_of_the_route():
    planner, situation = start(8, (24, 0), left=4.0)
    plan = planner.plan(replace(situation, state=np.array([0, 1.0, 0.1, 8])), traffic())
    assert plan.certified
    assert np.hypot(*(plan.states[-1, :2] - situation.goal)) < 0.4


def test_planning_before_a_reset_says_so():
    with pytest.raises(ReachgymError, match="reset"):
        ReachAvoidPlanner().plan(start(0, (0, 0))[1], None)
