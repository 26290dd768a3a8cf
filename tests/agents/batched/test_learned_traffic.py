import copy

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import FLAT, FLAT_1, make, mover, run, scene_of
from places import FIXTURES
from run_helpers import cli, lines

from reachgym import ReachgymError, TrackType, TubeObservation, save_policy

QUEUE = scene_of(
    mover(0, speed=8),
    mover(-20, speed=8),
    mover(30, 4.5),
    mover(20, 8, speed=1, kind=TrackType.PEDESTRIAN, size=(0.6, 0.6)),
)
BRAKE = np.array([-0.4, 0.0])


@pytest.mark.parametrize("env_id", ["reachgym/Drive-v0", "reachgym/Drive-v1"])
def test_a_learned_follower_brakes_where_the_log_would_not_and_the_rest_replay(env_id):
    def brake(step):
        return BRAKE if step < 33 else np.zeros(2)

    replayed, steps = run(make(QUEUE, env_id), brake)
    assert steps[-1][3]["collision"]
    observations, steps = run(make(QUEUE, env_id, traffic="ppo"), brake)
    assert not steps[-1][3]["collision"]
    ours, theirs = observations[len(replayed) - 1], replayed[-1]
    for track, follows_its_log in ((1, False), (2, True), (3, True)):
        a, b = (obs["tracks"][obs["track_id"] == track] for obs in (ours, theirs))
        assert np.array_equal(a, b) == follows_its_log


def test_traffic_drives_as_its_policy_does_as_an_agent():
    pytest.importorskip("stable_baselines3")
    from planner_helpers import drive

    from reachgym import make_agent

    name = f"sb3:{FIXTURES / 'policy-version-2.zip'}"
    scene = scene_of(mover(0, 40, speed=3), mover(0, speed=8), steps=41)
    observations, _ = run(make(scene, "reachgym/Drive-v1", ego="log", traffic=name))
    states, _ = drive(make_agent(name), scene, ego=1, version=1)
    driven = np.array([obs["tracks"][1, -1, :3] for obs in observations])
    assert np.abs(driven - scene.tracks.states[1, 10:, :3]).max() > 0.01
    np.testing.assert_allclose(driven, states[:, :3], atol=1e-4)


def test_the_vector_env_and_its_copy_have_the_single_envs_traffic():
    options = {"scenes": ["generated:city:2", QUEUE], "traffic": "ppo", "action_repeat": 3}
    native, looped = (gym.make_vec(FLAT_1, 3, mode, **options) for mode in (None, "sync"))
    np.testing.assert_array_equal(native.reset(seed=2)[0], looped.reset(seed=2)[0])
    for step in range(40):
        if step == 7:
            native, looped = copy.deepcopy(native), copy.deepcopy(looped)
        ours, theirs = (envs.step(np.tile(BRAKE / 4, (3, 1)))[:4] for envs in (native, looped))
        for a, b in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-3)


def test_run_takes_learned_traffic(tmp_path):
    flags = "--scenes generated:city:1 --env v1 --agent ppo --agent replay --traffic ppo"
    assert cli("run", *flags.split(), "--out", tmp_path) == 0
    assert [episode["failed"] for episode in lines(tmp_path)] == [False, False]


def test_a_policy_that_needs_tubes_is_refused(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    env = TubeObservation(make(QUEUE, FLAT), forecaster="kinematic")
    save_policy(sb3.PPO("MlpPolicy", env, n_steps=64), tmp_path / "p.zip")
    with pytest.raises(ReachgymError, match=r"p\.zip: cannot drive the traffic.*without tubes"):
        make(QUEUE, traffic=f"sb3:{tmp_path / 'p.zip'}")
