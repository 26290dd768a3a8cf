"""The native vector env against Gymnasium's own loop over single envs."""

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import FLAT, busy_scene, mover, scene_of
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from reachgym import ReachgymError
from reachgym.envs import vector

SCENES = [*(busy_scene(seed, 50) for seed in range(4)), scene_of(mover(0, speed=9), steps=45)]


def pair(count, mode=AutoresetMode.NEXT_STEP, **options):
    native = gym.make_vec(FLAT, count, scenes=SCENES, autoreset_mode=mode, **options)
    assert isinstance(native, vector.DriveVectorEnv)
    kwargs = {"autoreset_mode": mode}
    return native, gym.make_vec(FLAT, count, "sync", kwargs, scenes=SCENES, **options)


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in (key for key in ours if not key.startswith("_")):
        mask = ours[f"_{key}"]
        np.testing.assert_array_equal(mask, theirs[f"_{key}"])
        if isinstance(ours[key], dict):
            assert_same_info(ours[key], theirs[key])
            continue
        for a, b in zip(ours[key][mask], theirs[key][mask], strict=True):
            if key in ("file", "final_obs"):
                np.testing.assert_array_equal(a, b)
            else:
                np.testing.assert_allclose(a, np.nan if b is None else b, rtol=1e-12)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        (AutoresetMode.NEXT_STEP, {}),
        (AutoresetMode.SAME_STEP, {"traffic": "reactive", "action_repeat": 3}),
        (AutoresetMode.DISABLED, {"actions": "discrete", "reward": {"comfort": 3}}),
        (AutoresetMode.SAME_STEP, {"observation": "nocturne", "protocol": "paper"}),
    ],
)
def test_trajectories_equal_the_single_envs(mode, options, monkeypatch):
    monkeypatch.setattr(vector, "_WORLDS_PER_THREAD", {"features": 1, "nocturne": 1})
    native, looped = pair(5, mode, **options)
    ours, theirs = native.reset(seed=7), looped.reset(seed=7)
    native.action_space.seed(0)
    episodes = 0
    for _ in range(100):
        assert data_equivalence(ours[:-1], theirs[:-1], exact=True)
        assert ours[0] in native.observation_space
        assert_same_info(ours[-1], theirs[-1])
        ended = ours[2] | ours[3] if len(ours) == 5 else np.zeros(5, bool)
        episodes += ended.sum()
        if mode == AutoresetMode.DISABLED and ended.any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(native.action_space.sample())
            ours, theirs = (env.reset(options={"reset_mask": ended}) for env in (native, looped))
        else:
            actions = native.action_space.sample()
            ours, theirs = native.step(actions), looped.step(actions)
    assert episodes >= 5
    for index, env in enumerate(looped.envs):
        single = env.unwrapped
        assert data_equivalence(native.dict_observation(index), single.dict_observation(), True)
        assert native.past(index) == single.past()
    native.close()


def test_a_reset_of_some_worlds_still_observes_those_that_have_ended():
    native, _ = pair(2, AutoresetMode.DISABLED, max_episode_steps=1)
    native.reset(seed=0)
    last = native.step(np.zeros((2, 2)))[0]
    np.testing.assert_array_equal(
        native.reset(options={"reset_mask": [True, False]})[0][1], last[1]
    )


def test_scenes_can_be_chosen_for_each_world():
    native, _ = pair(3)
    assert native.reset(options={"scene": [4, 0, 4]})[1]["file"].tolist() == [
        "made",
        "busy0",
        "made",
    ]
    assert native.reset(options={"scene": 2})[1]["scene"].tolist() == [2, 2, 2]


def test_a_seed_repeats_its_episodes_when_the_scenes_overflow_the_pool(monkeypatch):
    monkeypatch.setattr(vector, "TRAINING_POOL", 2)
    native, _ = pair(8)
    first, second, third = (native.reset(seed=seed)[1]["scene"].tolist() for seed in (0, 20, 0))
    assert first == third != second
    assert len(set(first)) == 2


def test_bad_input_raises():
    native, _ = pair(2)
    with pytest.raises(gym.error.ResetNeeded):
        native.step(np.zeros((2, 2)))
    native.reset(seed=0)
    for actions in (np.zeros(2), np.zeros((3, 2)), [[0, 0], [np.nan, 0]]):
        with pytest.raises(ReachgymError, match="action"):
            native.step(actions)
    with pytest.raises(ReachgymError, match="shape"):
        native.reset(options={"scene": [0, 1, 2]})
    with pytest.raises(ReachgymError, match="sync"):
        gym.make_vec(FLAT, 2, backend="nocturne")
    with pytest.raises(ReachgymError, match="SameStep"):
        gym.make_vec(FLAT, 2, autoreset_mode="never")
