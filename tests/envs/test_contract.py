"""What Gymnasium promises of any env and its standard wrappers, beyond its checker."""

import copy
import pickle

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from env_helpers import COAST, DRIVE, FLAT, busy_scene, make, mover, scene_of
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers import vector as vector_wrappers

from reachgym import ReachgymError
from reachgym.envs import vector
from reachgym.envs.batched import kernels
from reachgym.envs.observations.features import write_features

SHORT = scene_of(mover(0, speed=9), mover(30, 3, speed=2), steps=22, name="short")  # 11 actions
SCENES = [SHORT, busy_scene(0, 8)]
COPIES = [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))]


def same(ours, theirs):
    """Equal to the last bit, with NaN equal to NaN."""
    np.testing.assert_equal(ours, theirs)
    return True


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("env_id", [DRIVE, FLAT])
def test_the_checker_passes_with_its_defaults_and_no_screen(env_id):
    matplotlib.use("agg")
    check_env(make(SHORT, env_id).unwrapped)


@pytest.mark.parametrize("duplicate", COPIES)
def test_a_copy_goes_on_alone_as_the_original_would(duplicate):
    env = make(SCENES, FLAT, traffic="reactive", perception="noisy", render_mode="rgb_array")
    env.reset(seed=0, options={"scene": 1})
    env.step(COAST)
    env.render()
    twin, compiled = duplicate(env), len(write_features.signatures)
    expected = [env.step(COAST) for _ in range(3)], env.render(), env.reset()
    assert same(([twin.step(COAST) for _ in range(3)], twin.render(), twin.reset()), expected)
    assert len(write_features.signatures) == compiled


@pytest.mark.parametrize("duplicate", COPIES)
@pytest.mark.parametrize("options", [{}, {"traffic": "reactive"}, {"perception": "noisy"}])
def test_a_copy_of_the_vector_env_goes_on_alone(duplicate, options, monkeypatch):
    monkeypatch.setattr(vector, "_WORLDS_PER_THREAD", {"features": 1})
    queue = scene_of(mover(0, speed=2), mover(-14, speed=9), steps=40)  # the follower must brake
    envs = duplicate(gym.make_vec(FLAT, 3, scenes=[queue, *SCENES], **options))
    envs.reset(seed=0, options={"scene": [0, 1, 2]})
    actions = np.tile([-0.1, 0.01], (3, 1))
    envs.step(actions)
    twin = duplicate(envs)
    expected = [envs.step(actions) for _ in range(35)]
    assert same([twin.step(actions) for _ in range(35)], expected)
    assert len(kernels.step_worlds.signatures) == 1


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("limit", [4, 11, 15])
def test_a_step_limit_truncates_as_gymnasiums_own(mode, limit):
    options = {"scenes": SCENES, "max_episode_steps": limit}
    ours = gym.make_vec(FLAT, 3, autoreset_mode=mode, **options)
    theirs = gym.make_vec(FLAT, 3, "sync", {"autoreset_mode": mode}, **options)
    ours, theirs = (vector_wrappers.RecordEpisodeStatistics(envs) for envs in (ours, theirs))
    assert same(ours.reset(seed=1)[0], theirs.reset(seed=1)[0])
    for _ in range(35):
        (*got, info), (*expected, wanted) = (e.step(np.zeros((3, 2))) for e in (ours, theirs))
        assert same(got, expected)
        assert info.keys() == wanted.keys()
        assert info.get("final_info", {}).keys() == wanted.get("final_info", {}).keys()
    assert list(ours.length_queue) == list(theirs.length_queue)
    assert max(ours.length_queue) == limit


def test_a_bad_step_limit_is_named():
    with pytest.raises(ReachgymError, match="max_episode_steps is 0"):
        gym.make_vec(FLAT, 2, scenes=SHORT, max_episode_steps=0)


def test_the_vector_env_draws_each_world_as_a_single_env_would():
    options = {"scenes": SCENES, "render_mode": "rgb_array"}
    ours, theirs = gym.make_vec(FLAT, 2, **options), gym.make_vec(FLAT, 2, "sync", **options)
    for envs in (ours, theirs):
        assert set(envs.reset(seed=[0, 1])[1]["scene"]) == {0, 1}
        envs.step(np.zeros((2, 2)))
    assert same(ours.render(), theirs.render())
    assert ours.metadata["render_fps"] == 10


def test_a_spec_makes_the_same_env_again():
    envs = gym.make_vec(FLAT, 2, scenes="generated:1", action_repeat=2, max_episode_steps=5)
    assert same(gym.make_vec(envs.spec).reset(seed=0), envs.reset(seed=0))
    env = gym.make("reachgym/DriveFlat-v1", scenes="generated:1", max_episode_steps=5)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(again.reset(seed=0), env.reset(seed=0), exact=True)


@pytest.mark.parametrize(
    "wrap",
    [
        vector_wrappers.NormalizeObservation,
        vector_wrappers.NormalizeReward,
        vector_wrappers.ClipAction,
        vector_wrappers.FlattenObservation,
        vector_wrappers.DictInfoToList,
        lambda envs: vector_wrappers.RescaleAction(envs, -2.0, 2.0),
        lambda envs: vector_wrappers.DtypeObservation(envs, np.float64),
    ],
)
def test_vector_wrappers_give_what_they_give_over_single_envs(wrap):
    ours, theirs = (wrap(gym.make_vec(FLAT, 2, mode, scenes=SHORT)) for mode in (None, "sync"))
    assert same(ours.reset(seed=0), theirs.reset(seed=0))
    actions = np.full((2, 2), 0.1, np.float32)
    for _ in range(14):
        assert same(ours.step(actions)[:4], theirs.step(actions)[:4])


@pytest.fixture
def torch():
    pytest.importorskip("array_api_compat")
    return pytest.importorskip("torch")


@pytest.mark.parametrize("env_id", [DRIVE, FLAT])
def test_tensors_go_in_and_out_through_a_whole_episode(torch, env_id):
    env, plain = gym.wrappers.NumpyToTorch(make(SCENES, env_id)), make(SCENES, env_id)
    (_, info), (_, wanted) = (e.reset(seed=0, options={"scene": 0}) for e in (env, plain))
    assert info["file"] == "short"
    assert info.get("past") == wanted.get("past")
    while "metrics" not in info:
        (obs, *_, info), (expected, *_, wanted) = env.step(torch.zeros(2)), plain.step(COAST)
    obs, expected = (obs["ego"], expected["ego"]) if env_id == DRIVE else (obs, expected)
    assert torch.equal(obs, torch.from_numpy(expected))
    assert info["metrics"]["progress"].item() == pytest.approx(wanted["metrics"]["progress"])


@pytest.mark.parametrize("kind", ["native", "sync"])
def test_tensors_pass_a_vector_envs_restart(torch, kind):
    mode = {"autoreset_mode": "SameStep"}
    options = mode if kind == "native" else {"vectorization_mode": "sync", "vector_kwargs": mode}
    envs = vector_wrappers.NumpyToTorch(gym.make_vec(FLAT, 2, scenes=SCENES, **options))
    assert envs.reset(seed=0, options={"scene": 0})[1]["file"].tolist() == ["short", "short"]
    for _ in range(11):
        *_, truncated, info = envs.step(torch.zeros(2, 2))
    assert truncated.all()
    assert isinstance(info["final_obs"][1], torch.Tensor)
    assert info["final_info"]["metrics"]["progress"].tolist() == pytest.approx([1, 1])
