"""Many agents, in the vector env and in PettingZoo's."""

import copy
import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import FLAT_1, busy_scene, make, mover, outline, scene_of
from gymnasium.utils.env_checker import data_equivalence

import reachgym
from reachgym import ReachgymError, TrackType
from reachgym.envs import vector

# The ego, a car behind it, a parked car, a walker, and an oncoming car that is seen from 3.1 s on.
STREET = scene_of(
    mover(0, speed=8),
    mover(-15, speed=8),
    mover(30, -3),
    mover(20, 8, speed=1, kind=TrackType.PEDESTRIAN, size=(0.6, 0.6)),
    mover(150, 3.5, speed=6, heading=np.pi, absent=range(31)),
)


def crowd(scenes=STREET, count=1, **options):
    return gym.make_vec(FLAT_1, count, scenes=scenes, control="all", **{"max_agents": 4} | options)


@pytest.fixture
def parallel():
    pytest.importorskip("pettingzoo")
    return reachgym.parallel_env


def test_each_moving_vehicle_has_its_own_start_goal_and_reward():
    envs = crowd(action_repeat=2)
    obs, info = envs.reset(seed=0)
    assert obs in envs.observation_space
    assert info["track_id"].tolist() == [[0, 1, -1, -1]]
    returns, actives = 0.0, []
    for _ in range(40):
        obs, rewards, terminated, truncated, info = envs.step(np.zeros((1, 4, 2)))
        returns += rewards[0]
        actives.append(info["active"][0].tolist())
        assert (obs[0].any(axis=1) == info["active"][0] | truncated[0]).all()
    late = [active[2] for active in actives]
    assert late == [False] * 10 + [True] * 29 + [False]  # from step 32, when an action is due
    assert truncated.tolist() == [[True, True, True, False]]
    assert not terminated.any()
    np.testing.assert_allclose(returns, [10, 10, 10, 0], atol=1e-9)
    np.testing.assert_allclose(info["metrics"]["progress"][0, :3], 1)
    assert envs.step(np.zeros((1, 4, 2)))[4]["active"].tolist() == [[True, True, False, False]]


def test_one_who_enters_late_knows_the_past_as_it_was_driven():
    envs, actions = crowd(), np.full((1, 4, 2), [-0.2, 0.0])
    envs.reset(seed=0)
    while not envs.step(actions)[4]["active"][0, 2]:
        pass
    past = envs.past(0, 2).tracks
    np.testing.assert_allclose(past.states[0, -1, :2], envs.dict_observation(0)["ego"][:2])
    assert past.states[0, -1, 0] < STREET.tracks.states[0, 31, 0] - 1


def test_drivers_see_and_hit_each_other_and_then_leave():
    envs = crowd()
    envs.reset(seed=0)
    actions, terminated = np.zeros((1, 4, 2)), np.zeros((1, 4), bool)
    actions[0, 0, 0] = -0.1
    for _ in range(80):
        _, _, terminated, _, info = envs.step(actions)
        first, second = (envs.dict_observation(0, agent) for agent in (0, 1))
        seen = second["tracks"][second["track_id"] == 0][0, -1]
        np.testing.assert_allclose(seen[:3], first["ego"][:3])
        touch = outline(first["ego"], (4, 2)).intersects(outline(second["ego"], (4, 2)))
        assert terminated[0, :2].tolist() == [touch, touch]
        if touch:
            break
    assert info["metrics"]["at_fault"][0, :2].tolist() == [False, True]
    assert envs.step(actions)[4]["active"].tolist() == [[False, False, True, False]]
    third = envs.dict_observation(0, 2)
    assert set(third["track_id"][third["track_valid"][:, -1]]) == {4, 2, 3}


@pytest.mark.parametrize("options", [{}, {"perception": "occluded", "observation": "route"}])
def test_with_one_driven_vehicle_the_three_envs_give_the_same_episode(parallel, options):
    options = {"scenes": [busy_scene(1), busy_scene(2)], "action_repeat": 2, **options}
    one, zoo = make(env_id=FLAT_1, **options), parallel(**options, max_agents=1)
    alone, many = gym.make_vec(FLAT_1, 1, **options), crowd(**options, max_agents=1)
    first = one.reset(seed=3)[0]
    for obs in (alone.reset(seed=3)[0][0], many.reset(seed=3)[0][0, 0]):
        np.testing.assert_array_equal(obs, first)
    np.testing.assert_array_equal(zoo.reset(seed=3)[0]["vehicle_0"], first)
    random = np.random.default_rng(0)
    while zoo.agents:
        action = random.uniform(-0.3, 0.3, 2)
        *expected, info = one.step(action)
        *theirs, infos = zoo.step({"vehicle_0": action})
        np.testing.assert_equal([part["vehicle_0"] for part in theirs], expected)
        np.testing.assert_equal([part[0] for part in alone.step(action[None])[:4]], expected)
        np.testing.assert_equal([p[0, 0] for p in many.step(action[None, None])[:4]], expected)
        assert infos["vehicle_0"] == info | {"track_id": 0}
    assert "metrics" in info


@pytest.mark.filterwarnings("ignore:No agents present")
@pytest.mark.parametrize("real", [False, True])
def test_pettingzoos_own_tests_pass(parallel, real, request):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    scenes = (
        request.getfixturevalue("data") / "interactive" / "tune" if real else "generated:city:4"
    )
    for options in ({}, {"actions": "discrete", "perception": "noisy", "action_repeat": 3}):
        parallel_api_test(parallel(scenes=scenes, **options))
        parallel_seed_test(lambda options=options: parallel(scenes=scenes, **options))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_threads_and_copies_change_nothing(mode, monkeypatch):
    options = {"autoreset_mode": mode, "perception": "noisy", "max_agents": 6, "action_repeat": 3}
    plain = crowd([STREET, busy_scene(0)], 3, **options)
    monkeypatch.setattr(vector, "_WORLDS_PER_THREAD", {"features": 1})
    shared = crowd([STREET, busy_scene(0)], 3, **options)
    assert data_equivalence(plain.reset(seed=1)[0], shared.reset(seed=1)[0], exact=True)
    for step, actions in enumerate(np.random.default_rng(0).uniform(-0.2, 0.2, (60, 3, 6, 2))):
        if step % 9 == 4:
            shared = pickle.loads(pickle.dumps(shared)) if step % 2 else copy.deepcopy(shared)
        ours, theirs = plain.step(actions), shared.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        np.testing.assert_equal(ours[4]["active"], theirs[4]["active"])


def test_a_step_limit_ends_all_who_drive():
    envs = crowd(max_episode_steps=2, autoreset_mode="SameStep")
    first = envs.reset(seed=0)[0]
    obs, _, _, truncated, info = [envs.step(np.zeros((1, 4, 2))) for _ in range(2)][-1]
    assert truncated.tolist() == [[True, True, False, False]]
    assert "metrics" not in info["final_info"]
    np.testing.assert_array_equal(obs, first)


def test_a_bad_action_names_its_world_and_agent(parallel):
    envs, zoo = crowd(count=3), parallel(scenes=STREET)
    envs.reset(seed=0), zoo.reset(seed=0)
    actions = np.zeros((3, 4, 2)).tolist()
    for bad in ([0.0, np.nan], [0.0], [0.0, [1.0]]):
        actions[2][1] = bad
        with pytest.raises(ReachgymError, match="world 2, agent 1"):
            envs.step(actions)
        with pytest.raises(ReachgymError, match="vehicle_1: the action"):
            zoo.step({"vehicle_0": [0, 0], "vehicle_1": bad})
    with pytest.raises(ReachgymError, match=r"\(3, 4, 2\): one action for each world and agent"):
        envs.step(np.zeros((3, 2)))
    with pytest.raises(ReachgymError, match="vehicle_1 has no action"):
        zoo.step({"vehicle_0": [0, 0]})
    assert zoo.step({"vehicle_0": [0, 0], "vehicle_1": [0, 0]})[1]["vehicle_1"] > 0


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"control": "all", "traffic": "reactive"}, 'control="ego"'),
        ({"control": "all", "traffic": "ppo"}, 'control="ego"'),
        ({"control": "all", "tubes": True}, "TubeObservation"),
        ({"control": "all", "max_agents": 0}, "from 1 up"),
        ({"max_agents": 8}, 'control="all"'),
        ({"control": "each"}, "ego, all"),
        ({"traffic": "reactive", "tubes": True}, 'traffic="replay"'),
        ({"traffic": "idm"}, "ppo, sb3:PATH"),
        ({"shield": True, "ego": "log"}, "leave one"),
        ({"shield": True, "action_repeat": 11}, "at most 10"),
        ({"shield": "yes"}, "False, True"),
        ({"pipeline": {"miss_rate": 0.1}}, "shield=True"),
        ({"shield": True, "vectorization_mode": "sync"}, r"reachgym.Shield\(env\)"),
    ],
)
def test_what_cannot_work_is_refused_when_the_env_is_made(options, remedy):
    with pytest.raises(ReachgymError, match=remedy):
        gym.make_vec(FLAT_1, 2, **options)


def test_a_missing_extra_names_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ReachgymError, match=r'pip install ".\[pettingzoo\]"'):
        reachgym.parallel_env()
