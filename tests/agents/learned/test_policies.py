import json
import sys
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import DRIVE, FLAT, busy_scene, make
from planner_helpers import drive

from reachgym._errors import ReachgymError
from reachgym.agents.factory import make_agent
from reachgym.agents.learned.storage import save_policy
from reachgym.agents.learned.wrappers import TubeObservation, sb3_env
from reachgym.forecasting.loading import load_forecaster

sb3 = pytest.importorskip("stable_baselines3")
SCENE = busy_scene(1, users=8)
SETS = {"forecaster": "kinematic"}


def untrained(env, algorithm="PPO", **options):
    policy = (
        "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
    )
    options |= {"n_steps": 64} if algorithm in ("PPO", "A2C") else {"buffer_size": 10}
    return getattr(sb3, algorithm)(policy, env, seed=0, policy_kwargs={"net_arch": [8]}, **options)


def assert_drives_as_in_its_env(model, env, path):
    obs, _ = env.reset(seed=0)
    expected, done = [], False
    while not done:
        expected.append(env.unwrapped.dict_observation()["ego"])
        obs, _, terminated, truncated, _ = env.step(model.predict(obs, deterministic=True)[0])
        done = terminated or truncated
    states, _ = drive(make_agent(f"sb3:{path}", **SETS), SCENE, version=env.unwrapped.version)
    assert np.ptp(states[:, 2]) > 1e-4  # it steers, so the comparison says something
    np.testing.assert_allclose(states[: -1 : env.unwrapped.action_repeat], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("env_id", "options", "tubes"),
    [
        (FLAT, {"action_repeat": 3}, False),
        (FLAT, {"action_repeat": 2, "actions": "discrete"}, True),
        (DRIVE, {}, True),
        (FLAT, {"version": 1}, True),
        (DRIVE, {"version": 1}, False),
        (FLAT, {"version": 1, "observation": "route", "action_repeat": 2}, True),
    ],
)
def test_a_saved_policy_drives_as_in_its_env(tmp_path, env_id, options, tubes):
    env = make(SCENE, env_id, **options)
    env = TubeObservation(env, **SETS) if tubes else env
    model = untrained(env)
    save_policy(model, tmp_path / "policy.zip")
    assert_drives_as_in_its_env(model, env, tmp_path / "policy.zip")
    assert sb3.PPO.load(tmp_path / "policy.zip").observation_space == env.observation_space


@pytest.mark.parametrize(
    ("algorithm", "actions", "options"),
    [
        ("A2C", "continuous", {"use_sde": True}),
        ("SAC", "continuous", {}),
        ("TD3", "continuous", {}),
        ("DQN", "discrete", {}),
    ],
)
def test_a_plain_zip_of_any_algorithm_loads(tmp_path, algorithm, actions, options):
    env = make(SCENE, FLAT, actions=actions)
    model = untrained(env, algorithm, **options)
    model.save(tmp_path / "plain.zip")
    assert_drives_as_in_its_env(model, env, tmp_path / "plain.zip")


@pytest.mark.parametrize("number", [2, 3, 4])
def test_a_tube_policy_gets_the_weights_of_its_release(tmp_path, monkeypatch, number):
    with monkeypatch.context() as release:
        release.setattr("reachgym.agents.learned.storage._VERSION", number)
        save_policy(untrained(TubeObservation(make(SCENE, FLAT), **SETS)), tmp_path / "p.zip")
    own, asked = (make_agent(f"sb3:{tmp_path / 'p.zip'}", **options) for options in ({}, SETS))
    assert own.pipeline.forecaster.name == load_forecaster(f"trajectron-{number}").name
    assert asked.pipeline.forecaster.name == "kinematic"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("policy") / "good.zip"
    save_policy(untrained(make(SCENE, FLAT)), path)
    return path


def test_a_missing_or_broken_file_is_named(tmp_path, saved):
    (tmp_path / "cut.zip").write_bytes(saved.read_bytes()[:2000])
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    causes = {"none.zip": "No such file", "cut.zip": "not a zip", "empty.zip": "holds no policy"}
    for name, cause in causes.items():
        with pytest.raises(ReachgymError, match=f"{name}.*{cause}"):
            make_agent(f"sb3:{tmp_path / name}")


@pytest.mark.parametrize(
    ("member", "content", "message"),
    [
        ("reachgym.json", {"format_version": 5}, "format version 5, .* reads up to 4"),
        ("reachgym.json", {"env": "v1"}, "reachgym.json says"),
        ("reachgym.json", {"env": ["v0"]}, "reachgym.json says"),
        ("reachgym.json", {"action_repeat": 0}, "action_repeat is 0"),
        ("reachgym.json", {"tubes": True}, "reachgym.json says"),
        ("reachgym.json", b"[]", "damaged"),
        ("policy.pth", b"rubbish", "cannot be loaded"),
        ("data", b"{}", "cannot be loaded"),
    ],
)
def test_a_bad_member_is_named(tmp_path, saved, member, content, message):
    with zipfile.ZipFile(saved) as good, zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad:
        if isinstance(content, dict):
            content = json.dumps(json.loads(good.read(member)) | content)
        for name in good.namelist():
            bad.writestr(name, content if name == member else good.read(name))
    with pytest.raises(ReachgymError, match=f"bad.zip: .*{message}") as error:
        make_agent(f"sb3:{tmp_path / 'bad.zip'}")
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gym.make("CartPole-v1"), r"acts in Discrete\(2\), but .* Discrete\(63\)"),
        (
            lambda: gym.wrappers.FrameStackObservation(make(SCENE, FLAT), 2),
            r"observes a Box of shape \(2, 105\).* gives shape \(105,\), or \(123,\) with tubes",
        ),
        (lambda: make(SCENE, FLAT, observation="nocturne"), "run it in DriveFlat-v0 itself"),
        (lambda: TubeObservation(make(SCENE), horizon=1.0, **SETS), "use a horizon of 1 s"),
    ],
)
def test_a_policy_that_does_not_fit_says_how(tmp_path, build, message):
    untrained(build()).save(tmp_path / "other.zip")
    with pytest.raises(ReachgymError, match=message):
        make_agent(f"sb3:{tmp_path / 'other.zip'}", **SETS)


@pytest.mark.parametrize(("save", "version"), [(save_policy, 0), (sb3.PPO.save, 1)])
def test_a_policy_in_another_version_of_the_env_names_both(tmp_path, save, version):
    save(untrained(make(SCENE, FLAT, version=version)), tmp_path / "p.zip")
    with pytest.raises(ReachgymError, match=f"p.zip: .*env v{version}, .*env v{1 - version}"):
        drive(make_agent(f"sb3:{tmp_path / 'p.zip'}"), SCENE, version=1 - version)


def test_the_version_is_recorded_where_the_spaces_cannot_tell(tmp_path):
    model = untrained(make(SCENE, FLAT, version=1, observation="nocturne"))
    save_policy(model, tmp_path / "p.zip")
    with pytest.raises(ReachgymError, match="run it in DriveFlat-v1 itself"):
        make_agent(f"sb3:{tmp_path / 'p.zip'}")


def native(count=2, **options):
    return sb3_env(
        gym.make_vec(FLAT, count, autoreset_mode="SameStep", **{"scenes": SCENE} | options)
    )


def normalised(envs, **options):
    return sb3.common.vec_env.VecNormalize(envs, **options)


def looped(env_id):
    return sb3.common.vec_env.DummyVecEnv([lambda: make(SCENE, env_id)])


def briefly_trained(env):
    policy = (
        "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
    )
    return sb3.A2C(policy, env, seed=0, policy_kwargs={"net_arch": [2]}).learn(1)


@pytest.mark.parametrize(
    "build",
    [
        lambda: normalised(native()),
        lambda: normalised(native(), clip_obs=1.0),
        lambda: normalised(native(), clip_obs=0.5),
        lambda: normalised(looped(DRIVE), norm_obs_keys=["ego"]),
        lambda: gym.wrappers.NormalizeObservation(make(SCENE, FLAT)),
        lambda: gym.wrappers.RescaleObservation(make(SCENE, FLAT), np.float32(0), np.float32(1)),
    ],
)
def test_a_policy_trained_on_rescaled_observations_is_refused(tmp_path, build):
    model = briefly_trained(build())
    model.save(tmp_path / "plain.zip")
    with pytest.warns(UserWarning, match="ours.zip: cannot drive"):
        save_policy(model, tmp_path / "ours.zip")
    for name in ("plain.zip", "ours.zip"):
        with pytest.raises(ReachgymError, match=f"{name}: .*norm_obs=False"):
            make_agent(f"sb3:{tmp_path / name}")
    assert sb3.A2C.load(tmp_path / "ours.zip").num_timesteps == model.num_timesteps


def test_normalising_that_the_space_hides_is_seen_when_saving(tmp_path):
    env = make(SCENE, FLAT)
    hidden = gym.wrappers.NormalizeObservation(env)
    hidden = gym.wrappers.TransformObservation(hidden, np.tanh, env.observation_space)
    with pytest.warns(UserWarning, match="rescaled"):
        save_policy(untrained(hidden), tmp_path / "p.zip")
    with pytest.raises(ReachgymError, match="rescaled"):
        make_agent(f"sb3:{tmp_path / 'p.zip'}")


@pytest.mark.parametrize("build", [lambda: native(8, version=1), lambda: looped(DRIVE)])
def test_normalised_rewards_alone_are_accepted(tmp_path, build):
    model = briefly_trained(normalised(build(), norm_obs=False))
    save_policy(model, tmp_path / "p.zip")
    assert make_agent(f"sb3:{tmp_path / 'p.zip'}").env_version in ("v0", "v1")


def test_a_recurrent_policy_remembers_within_an_episode_only(tmp_path):
    contrib, env = pytest.importorskip("sb3_contrib"), make(SCENE, FLAT, action_repeat=2)
    model = contrib.RecurrentPPO(
        "MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8}
    )
    save_policy(model, tmp_path / "p.zip")
    (obs, _), state, expected = env.reset(seed=0), None, []
    for _ in range(6):
        action, state = model.predict(obs, state, deterministic=True)
        expected += [action, action]
        obs = env.step(action)[0]
    assert not np.allclose(model.predict(obs)[1], model.predict(obs, state)[1])
    agent, env = make_agent(f"sb3:{tmp_path / 'p.zip'}"), make(SCENE)
    for _ in range(2):
        obs, info = env.reset(seed=0)
        agent.reset(obs, info)
        for action in expected:
            np.testing.assert_allclose(agent.act(obs), action, atol=1e-7)
            obs = env.step(action)[0]


def test_a_model_with_no_env_needs_its_action_repeat(tmp_path, saved):
    model = sb3.PPO.load(saved)
    with pytest.raises(ReachgymError, match="pass action_repeat"):
        save_policy(model, tmp_path / "again.zip")
    save_policy(model, tmp_path / "again.zip", action_repeat=4)
    with zipfile.ZipFile(tmp_path / "again.zip") as archive:
        assert json.loads(archive.read("reachgym.json"))["action_repeat"] == 4


def test_a_missing_extra_names_the_install_command(monkeypatch, saved):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ReachgymError, match=r'pip install ".\[rl\]"'):
        make_agent(f"sb3:{saved}")


def assert_same_info(ours, theirs):
    """The adapter has NaN for an undefined metric, as the vector env has."""
    assert ours.keys() == theirs.keys()
    for key, value in theirs.items():
        if isinstance(value, dict):
            assert_same_info(ours[key], value)
        else:
            np.testing.assert_equal(ours[key], np.nan if value is None else value, err_msg=key)


@pytest.mark.parametrize("limit", [None, 3])
def test_the_adapter_steps_as_sb3s_own_vector_env(limit):
    scenes = [busy_scene(seed, 8) for seed in range(3)]
    options = {"scenes": scenes, "action_repeat": 8, "max_episode_steps": limit}
    ours = native(**options)
    theirs = sb3.common.vec_env.DummyVecEnv([lambda: gym.make(FLAT, **options)] * 2)
    ours.seed(5)
    theirs.seed(5)
    for chosen in ({"scene": 2}, [{}, {"scene": 1}], None):
        for envs in (ours, theirs) if chosen else ():
            envs.set_options(chosen)
        assert np.array_equal(ours.reset(), theirs.reset())
        assert ours.reset_infos == theirs.reset_infos
    ends = 0
    for actions in np.random.default_rng(0).uniform(-0.2, 0.2, (25, 2, 2)):
        (*got, infos), (*expected, wanted) = ours.step(actions), theirs.step(actions)
        assert all(map(np.allclose, got, expected))
        assert ours.reset_infos == theirs.reset_infos
        ends += got[2].sum()
        for info, own in zip(infos, wanted, strict=True):
            own["TimeLimit.truncated"] &= "metrics" not in own  # the log's end is a true end
            assert_same_info(info, own)
    assert ends >= 4
    for name in ("observation_space", "action_space", "action_repeat", "render_mode"):
        assert ours.get_attr(name, 1) == theirs.get_attr(name, 1)
    assert ours.env_method("past", indices=[1]) == theirs.env_method("past", indices=[1])
    assert not ours.has_attr("action_masks")


def test_the_adapter_draws_its_worlds_and_names_what_it_cannot_do():
    envs = native(render_mode="rgb_array")
    envs.set_options({"scnee": 0})
    with pytest.raises(ReachgymError, match="scnee"):
        envs.reset()
    envs.reset()
    assert envs.render().shape == (1280, 640, 3)
    assert envs.metadata["render_fps"] == 10
    with pytest.raises(ReachgymError, match="DummyVecEnv"):
        envs.env_method("reset")
    with pytest.raises(ReachgymError, match="SameStep"):
        sb3_env(gym.make_vec(FLAT, 2, scenes=SCENE))
