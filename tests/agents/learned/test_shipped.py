"""The shipped policy, and the observation that it drives by."""

import subprocess
import sys

import numpy as np
import pytest
from env_helpers import FLAT_1, make, mover, run, scene_of
from planner_helpers import drive

from reachgym import make_agent, open_scenes
from reachgym.agents.learned.shipped import Network


@pytest.mark.parametrize("version", [0, 1])
def test_it_drives_unseen_scenes_on_both_versions(version):
    scenes, agent = open_scenes("generated:city:12"), make_agent("ppo")
    drives = [drive(agent, scenes.load(index), version=version)[1] for index in range(12)]
    assert sum(metrics["collision"] or metrics["offroad"] for metrics in drives) <= 1
    assert np.mean([m["progress"] for m in drives if m["progress"] is not None]) > 0.9


@pytest.mark.parametrize("perception", ["exact", "occluded"])
def test_as_an_agent_it_drives_as_in_the_env_that_it_learned_in(perception):
    scene, network = open_scenes("generated:arterial:1@3").load(0), Network()
    env = make(scene, FLAT_1, observation="route", action_repeat=2, perception=perception)
    (obs, info), expected = env.reset(seed=0), []
    while "metrics" not in info:
        assert obs in env.observation_space
        expected.append(env.unwrapped.dict_observation()["ego"])
        obs, *_, info = env.step(network.predict(obs)[0])
    states, _ = drive(make_agent("ppo"), scene, version=1, perception=perception)
    np.testing.assert_allclose(states[:-1:2], expected, atol=1e-4)


def test_the_route_tells_the_way_the_timing_and_which_manoeuvres_meet_a_car():
    scene = scene_of(mover(0, speed=10), mover(44.4))  # 30.4 m of room at the start
    route = run(make(scene, FLAT_1, observation="route"))[0][0][116:]
    np.testing.assert_allclose(route[[0, 1, 2, 9, 10, 14]], 0, atol=0.01)
    assert route[8] == pytest.approx(80 / 83, abs=1e-3)
    ahead, behind, contact = route[16:].reshape(8, 3).T
    assert contact[:2].tolist() == [0, 0]  # braking at 4 or 2 m/s² takes 12.5 or 25 m
    assert contact[3] == pytest.approx(np.exp(-3.2 / 3))
    assert (np.diff(ahead[:6]) >= 0).all()
    assert not behind.any()


def test_it_needs_no_torch(tmp_path):
    code = "import sys, reachgym; reachgym.make_agent('ppo'); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"False"
