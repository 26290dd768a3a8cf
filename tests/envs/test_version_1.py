"""What v1 changes: the wheelbase, the brake, contacts between steps, lights and limits."""

import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import COAST, DRIVE, make, metrics, mover, outline, run, scene_of

import reachgym
from reachgym.envs.observations.dictionary import lights_of
from reachgym.envs.simulator.contact import first_fault
from reachgym.scenes.roads import Lights

V1 = "reachgym/Drive-v1"


@pytest.mark.parametrize(("env_id", "wheelbase"), [(DRIVE, 4.0), (V1, 2.34)])
def test_full_lock_drives_the_bicycles_circle(env_id, wheelbase):
    seen, _ = run(make(scene_of(mover(0, 0, 1.0), roads=[]), env_id), [0.0, 1.0])
    turned = np.unwrap([obs["ego"][2] for obs in seen])
    radius = math.hypot(wheelbase / math.tan(0.7), wheelbase / 2)
    assert turned[-1] == pytest.approx(8.0 / radius)


@pytest.mark.parametrize("speed", [5.0, -3.0])
def test_a_held_brake_stops_the_car(speed):
    seen, _ = run(make(scene_of(mover(0, 0, speed)), V1), [-1.0, 0.0])
    assert [obs["ego"][3] for obs in seen[10:]] == [0.0] * 71
    assert seen[-1]["ego"][0] - speed == pytest.approx(speed * abs(speed) / 12, abs=0.01)


def test_a_head_on_meeting_collides_wherever_the_steps_fall():
    def outcomes(env_id):
        others = (mover(gap, 0, 35, np.pi, size=(2.1, 0.8)) for gap in np.arange(210, 217, 0.5))
        found = [metrics(scene_of(mover(0, 0, 35), other), env_id=env_id) for other in others]
        return {(figures["collision"], figures["at_fault"]) for figures in found}

    assert outcomes(V1) == {(True, True)}
    assert (False, False) in outcomes(DRIVE)


def test_swept_contacts_agree_with_finely_sampled_outlines():
    random, size, between = np.random.default_rng(0), np.array([4.0, 2.0]), 0
    for _ in range(300):
        path = np.array([[0.0, 0.0, 0.0, 25.0], [2.5, 0.0, 0.0, 25.0]])
        first = np.array([*random.uniform([2, -3], [6, 3]), random.uniform(-3, 3)])
        other = np.stack([first, first + np.array([*random.uniform(-3, 3, 2), 0.0])])
        gaps = [
            outline(t * path[1], size).distance(outline(first + t * (other[1] - first), (1, 0.6)))
            for t in np.linspace(0, 1, 30)
        ]
        if gaps[0] == 0 or 0 < min(gaps) < 0.15:
            continue
        others = other[:, None].copy(), np.ones((2, 1), bool), np.array([[1.0, 0.6]])
        assert (first_fault(path, size, *others, True) == 1) == (min(gaps) == 0)
        between += min(gaps) == 0 < gaps[-1]
    assert between > 5


def test_backing_into_a_parked_car_is_the_egos_fault():
    assert metrics(scene_of(mover(0), mover(-15)), [-0.5, 0.0])["at_fault"]
    assert metrics(scene_of(mover(0, 0, -2.0), mover(-15)), env_id=V1)["at_fault"]
    struck = metrics(scene_of(mover(0, 0, 2.0), mover(-30, 0, 15.0)), env_id=V1)
    assert (struck["collision"], struck["at_fault"]) == (True, False)


def test_it_observes_the_present_lights_and_the_limits():
    scene = scene_of(mover(0, 0, 5))
    states = np.full((2, 91), -1)
    states[0, :12], states[0, 12:], states[1, 12:] = 3, 1, 2
    roads = replace(scene.roads, speed_limits=[13.0, 0, 0])
    lights = Lights([[30, 0], [20, 0]], states, [0, -1])
    env = make(reachgym.Scene("lit", scene.tracks, 0, roads, lights=lights), V1)
    seen, _ = run(env)
    assert all(obs in env.observation_space for obs in seen[:3])
    assert lights_of(seen[1]) == Lights([[30, 0]], [[3]], [0])
    assert lights_of(seen[2]) == Lights([[20, 0], [30, 0]], [[2], [1]], [-1, 0])
    assert np.array_equal(seen[0]["map_speed_limit"], 13.0 * (seen[0]["map"][:, 4] == 1))


@pytest.mark.parametrize("perception", ["exact", "occluded"])
def test_the_vector_env_runs_the_single_envs_episodes(perception):
    options = {"scenes": "generated:2", "perception": perception}
    one = gym.make("reachgym/DriveFlat-v1", **options)
    many = gym.make_vec("reachgym/DriveFlat-v1", 2, **options)
    assert np.array_equal(one.reset(seed=4)[0], many.reset(seed=3)[0][1])
    for action in np.float32([[-0.3, 0.01]] * 3 + [COAST] * 3):
        assert np.array_equal(one.step(action)[0], many.step(np.stack([action] * 2))[0][1])
    assert one.unwrapped.past() == many.past(1)


def test_nocturne_is_refused_with_the_remedy():
    with pytest.raises(reachgym.ReachgymError, match="use v0"):
        gym.make(V1, backend="nocturne")


def test_v0_is_not_called_out_of_date_and_stays_the_default(recwarn):
    assert [gym.make(name).spec.version for name in (DRIVE, V1)] == [0, 1]
    assert not recwarn.list
    with pytest.warns(UserWarning, match="Drive-v0"):
        gym.make("reachgym/Drive")
