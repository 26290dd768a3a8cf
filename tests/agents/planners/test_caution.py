"""Tubes at a price: early and cheap margin, no flight, and assured plans."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from env_helpers import STREET, make, mover, scene_of
from planner_helpers import drive, past_on, prediction_of, situation_at

from reachgym import ReachgymError, Shield, TrackType, make_agent
from reachgym.agents.planners import assurance
from reachgym.agents.planners.assurance import Assurance
from reachgym.agents.planners.mpc.others.margin import fixed_margin
from reachgym.agents.planners.mpc.others.modes import modes_of, no_modes
from reachgym.agents.planners.mpc.others.pieces import stray_pieces
from reachgym.agents.planners.mpc.others.unseen import Unseen
from reachgym.agents.planners.mpc.planner import MPCPlanner
from reachgym.agents.planners.route.route import find_route
from reachgym.agents.settings import DriveSettings

WALKER = {"size": (0.7, 0.7), "kind": TrackType.PEDESTRIAN}


def plan_for(prediction, situation=None, margin=None, **settings):
    situation = situation or situation_at()
    planner = MPCPlanner(DriveSettings(**settings), margin=margin)
    planner.reset(past_on(STREET), situation)
    return planner.plan(situation, prediction)


def all_modes(prediction):
    return modes_of(prediction, np.arange(len(prediction.ids)))


def given_up(plan):
    """Metres by which the driven half second falls behind, or moves left of, 10 m/s."""
    return 5.0 - plan.states[5, 0] + plan.states[5, 1]


def test_spreads_are_the_distances_to_the_tubes_rim():
    modes = all_modes(prediction_of(mover(20, 3, speed=8), spread=0.3))
    np.testing.assert_allclose(modes.poses[0, :, 0], 20 + 4 * np.arange(7))
    rim = 0.3 * np.arange(1, 7)
    np.testing.assert_allclose(modes.spreads[0, 1:, [0, 2, 3]], [rim] * 3, atol=1e-9)
    assert (rim <= modes.spreads[0, 1:, 1] + 1e-9).all()
    assert modes.spreads[0, 1:, 1].max() < 3.0  # not the 4 m that it drives within a tube


def test_a_piece_of_a_tube_that_the_forecast_leaves_out_is_feared_too():
    stays, crosses = (prediction_of(mover(25, -8, v, np.pi / 2), spread=0.1) for v in (0, 3))
    support = np.concatenate([stays.tubes.support, crosses.tubes.support], axis=2)
    both = replace(
        stays, tubes=replace(stays.tubes, support=support, chances=np.array([[0.7, 0.3]]))
    )
    feared = stray_pieces(both, np.arange(1), all_modes(both))
    assert feared.chances.tolist() == [0.3]
    assert feared.poses[0, -1, :2] == pytest.approx([25, -8 + 3 * 2.75])
    assert plan_for(both).states[-1, 0] < plan_for(stays).states[-1, 0] - 1


def test_a_wide_tube_buys_margin_gently_and_only_with_caution():
    walker = mover(19, -2.6, **WALKER)
    sure, unsure = prediction_of(walker), prediction_of(walker, spread=1.0)
    assert given_up(plan_for(unsure)) > given_up(plan_for(sure)) + 0.02
    assert plan_for(unsure).controls[:5, 0].min() > -4.05
    assert np.array_equal(plan_for(unsure, caution=0).intended, plan_for(sure).intended)
    assert given_up(plan_for(sure, margin=partial(fixed_margin, scale=3))) > given_up(
        plan_for(sure)
    )


def test_a_far_corner_of_a_tube_costs_nothing_unless_tubes_are_limits():
    prediction = prediction_of(mover(62, 4.5, 10, np.pi), spread=0.6)
    assert abs(plan_for(prediction).controls[:5, 0]).max() < 1.0  # it only hangs back
    assert plan_for(prediction).assured
    assert plan_for(prediction, tubes="hard").certified


def test_the_ego_flees_neither_a_follower_s_tube_nor_one_that_it_stands_in():
    followed = plan_for(prediction_of(mover(-14, speed=10), spread=3.0))
    assert (followed.assured, followed.certified) == (True, False)
    assert abs(followed.controls[:5, 0]).max() < 0.1
    waiting = situation_at(speed=0.0, goal=(0.0, 0.0))
    plan = plan_for(prediction_of(mover(6, -30, 12, np.pi / 2), spread=1.5), waiting)
    assert (plan.assured, plan.certified) == (True, False)
    assert plan.states[:, 3].max() < 0.1


def test_with_no_way_out_it_brakes_fully_and_assures_nothing():
    plan = plan_for(prediction_of(*(mover(14, y) for y in (-3, 0, 3, 6))), situation_at(speed=15))
    assert not plan.assured
    assert plan.controls[:5, 0] == pytest.approx(-6)


def test_past_the_episode_s_end_it_assures_a_stop_and_means_to_drive_on():
    plan = plan_for(prediction_of(mover(90, 20)), situation_at(goal=(10.0, 0.0), time_left=1.0))
    assert plan.assured
    assert plan.states[:11] == pytest.approx(plan.intended[:11])
    assert plan.states[-1, 3] < 0.1
    assert plan.intended[-1, 3] == pytest.approx(10, abs=0.5)


def test_someone_who_is_lost_from_sight_is_remembered_for_a_while():
    situation = situation_at()
    unseen = Unseen(find_route(past_on(STREET), situation))
    both = prediction_of(mover(30, 0, 4), mover(80, 20, 4))
    one = replace(prediction_of(mover(80, 20, 4)), ids=np.array([2]))

    def remembered(prediction, time_left):
        now = replace(situation, time_left=time_left)
        return no_modes(6).joined(*unseen.others(all_modes(prediction), prediction, now))

    assert not len(remembered(both, 8.0).ids)
    assert remembered(one, 7.5).poses[..., 0] == pytest.approx(32 + 2.0 * np.arange(7)[None])
    assert not len(remembered(one, 6.0).ids)


def test_a_walker_is_feared_behind_a_parked_van_unless_the_ego_sees_through_things():
    situation, van = situation_at(), mover(20, -3, size=(6.0, 2.4))
    route = find_route(past_on(STREET), situation)

    def feared(*movers):
        prediction = prediction_of(*movers, spread=0.1)
        (walkers,) = Unseen(route).others(all_modes(prediction), prediction, situation)
        return walkers.poses[:, 0, :2]

    ((x, y),) = feared(van)
    assert 23 < x < 24.5
    assert -4.2 < y < -1.8
    assert len(feared(van, mover(26, -3.9, **WALKER))) == 0


@pytest.mark.parametrize("plan_risk", [0.005, 0.05])
def test_breaches_keep_to_plan_risk_when_the_world_turns_hostile(plan_risk):
    """Plans claim any chance of fault. From half way on, they fail 20 times as often as that."""
    random, learner, breaches = np.random.default_rng(0), Assurance(plan_risk), []
    tracks = {hit: scene_of(mover(0), mover(4.5 if hit else 50), steps=41).tracks for hit in (0, 1)}
    path = np.array([[0.0, 0, 0, 5], [1.0, 0, 0, 5]])
    for step in range(6000):
        claimed = 10 ** random.uniform(-4, 0)
        if claimed <= learner.limit:
            breaches.append(random.random() < claimed * (20 if step >= 3000 else 0.1))
            learner.promise(step, path)
            learner.observe(lambda: tracks[breaches[-1]], step + 1, last=False, swept=True)
    slack = (assurance.HIGHEST + assurance.RATE) / assurance.RATE / len(breaches)
    assert np.mean(breaches) <= plan_risk + slack
    assert np.mean(breaches[-1000:]) < 3 * plan_risk
    assert len(breaches) > 2000


def test_an_agent_learns_from_a_breach_that_it_sees_and_from_an_early_end():
    def theta(*others):
        agent = make_agent("nominal", forecaster="kinematic")
        _, metrics = drive(agent, scene_of(mover(0, speed=10), *others))
        return metrics["collision"], float(agent.assurance.snapshot()["theta"][0])

    assert theta() == (False, pytest.approx(-16 * 0.005 * assurance.RATE))
    collided, late = theta(mover(60, absent=range(36)))
    assert not collided
    assert late > 0.5 * assurance.RATE
    collided, sudden = theta(mover(60, absent=range(53)))
    assert collided
    assert sudden > 2 * assurance.RATE
    collided, struck = theta(mover(-160, speed=40, absent=range(52)))
    assert collided
    assert struck < 0


def test_resets_in_mid_episode_leave_the_shield_as_it_was():
    env = Shield(make(scene_of(mover(0, speed=10), mover(30, 3.5, 10))), forecaster="kinematic")
    for _ in range(3):
        env.reset()
        assert not any(env.step([0.0, 0.0])[4]["intervened"] for _ in range(30))


@pytest.mark.parametrize(
    "bad", [{"plan_risk": 0}, {"plan_risk": 1.0}, {"caution": -1}, {"tubes": "soft"}]
)
def test_a_bad_setting_is_refused_by_name(bad):
    with pytest.raises(ReachgymError, match=next(iter(bad))):
        make_agent("mpc", **bad)
