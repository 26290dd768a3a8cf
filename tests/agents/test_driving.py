import numpy as np
import pytest
from env_helpers import mover, scene_of, with_tracks
from planner_helpers import drive

from reachgym.agents.factory import AGENTS, make_agent
from reachgym.scenes.generator.catalogue import generate_scene
from reachgym.scenes.tracks import TrackType


def agent(name="mpc", **options):
    return make_agent(name, forecaster="kinematic", **options)


def stopping_ego(*others):
    """The logged ego slows from 8 m/s at 1 s to a stop 16 m on."""
    scene = scene_of(mover(0, speed=8), *others)
    states = scene.tracks.states.copy()
    braking = np.clip(np.arange(81) * 0.1, 0, 4)
    states[0, 10:, 0], states[0, 10:, 3] = 8 + 8 * braking - braking**2, 8 - 2 * braking
    return with_tracks(scene, states=states)


@pytest.mark.parametrize("name", [name for name in AGENTS if name != "random"])
def test_every_agent_drives_an_empty_road_to_the_goal(name):
    _, metrics = drive(agent(name), scene_of(mover(0, speed=10)), protocol="paper")
    assert metrics["progress"] == pytest.approx(1, abs=0.01)
    assert metrics["comfortable"]
    # pdm switches among five speeds, and a network only comes near a steady one.
    assert metrics["jerk"] < {"pdm": np.inf, "ppo": 1.0}.get(name, 0.1)


@pytest.mark.parametrize("name", ["mpc", "blind", "idm"])
def test_stops_at_the_goal_without_backing_up(name):
    states, metrics = drive(agent(name), stopping_ego())
    assert metrics["progress"] > 0.97
    assert states[:, 3].min() > -1e-6
    assert states[-1, 3] < 0.2


@pytest.mark.parametrize(
    ("name", "collides"), [("mpc", 0), ("nominal", 0), ("idm", 0), ("blind", 1), ("constant", 1)]
)
def test_only_those_that_look_avoid_a_slow_car(name, collides):
    _, metrics = drive(agent(name), scene_of(mover(0, speed=10), mover(45, speed=3)))
    assert metrics["collision"] == collides
    assert not metrics["offroad"]
    assert collides or metrics["progress"] > 0.6


@pytest.mark.parametrize(
    "other",
    [
        mover(50, -40, 8, np.pi / 2),
        mover(50, -6, 1.2, np.pi / 2, size=(0.8, 0.8), kind=TrackType.PEDESTRIAN),
        mover(-20, speed=13),
        mover(50, -1.6, absent=range(12)),  # seen too late for the route to go round
    ],
    ids=["crossing car", "pedestrian", "fast follower", "badly parked car"],
)
def test_mpc_gets_past_what_blind_runs_into(other):
    scene = scene_of(mover(0, speed=10), other)
    assert drive(agent("blind"), scene)[1]["collision"]
    _, metrics = drive(make_agent("mpc"), scene)
    assert not metrics["collision"]
    assert not metrics["offroad"]
    assert metrics["progress"] > 0.75


def test_an_ego_that_starts_on_the_kerb_drives_off():
    scene = scene_of(mover(0, -3.1, 5, 0.08))
    assert drive(agent("blind"), scene)[1]["progress"] > 0.95


def test_decides_every_half_second_and_when_someone_appears():
    driver = agent()
    drive(driver, scene_of(mover(0, speed=10), mover(60, -3, absent=range(42))))
    assert [d.step for d in driver.decisions] == sorted([*range(10, 90, 5), 42])
    assert [len(d.prediction.ids) for d in driver.decisions[6:8]] == [0, 1]
    assert set(driver.timings) == {"forecast", "calibrate", "tubes", "plan"}


def test_plans_anew_when_someone_leaves_their_tube():
    scene = scene_of(mover(0, speed=10), mover(60, -9))
    states = scene.tracks.states.copy()
    states[1, 42:, 1] += 6
    driver = agent()
    drive(driver, with_tracks(scene, states=states))
    assert 42 in [d.step for d in driver.decisions]


def test_plans_anew_when_its_action_was_not_taken():
    driver = agent("blind")
    own = driver.act
    driver.act = lambda obs: own(obs) - [0.5 * (round(obs["time"][0] * 10) == 21), 0]
    drive(driver, scene_of(mover(0, speed=10)))
    assert [d.step for d in driver.decisions if d.step % 5] == [22]


def test_the_future_changes_no_action():
    scene = generate_scene(3, "hard")
    states = scene.tracks.states.copy()
    others = np.arange(len(states)) != scene.ego
    states[others, 41:] += np.random.default_rng(0).normal(size=states[others, 41:].shape)
    states[scene.ego, 11:-1, :2] += 1.0  # the ego's logged path is future too, but for its end
    first, second = (
        drive(agent(), s)[0] for s in (with_tracks(scene), with_tracks(scene, states=states))
    )
    assert np.array_equal(first[:32], second[:32])
    assert not np.array_equal(first, second)
