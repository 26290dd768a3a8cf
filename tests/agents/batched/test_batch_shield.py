"""The vector env's shield and its cached tubes."""

import copy
import gc
import weakref
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import FLAT, FLAT_1, busy_scene, mover, scene_of, with_tracks

from reachgym import Scene, TrackType
from reachgym.agents.batched.tubes import LoggedTubes
from reachgym.envs import vector
from reachgym.scenes.roads import Lights

SETS = {"forecaster": "kinematic"}
BLOCKED = scene_of(mover(0, speed=12), mover(50, size=(4, 9)))


def shielded(scenes, count=1, env_id=FLAT_1, **options):
    return gym.make_vec(env_id, count, scenes=scenes, shield=True, **{"pipeline": SETS} | options)


def episode(envs, action):
    """The infos of world 0's first episode."""
    envs.reset(seed=0)
    infos = [envs.step(np.array([action]))[4]]
    while "metrics" not in infos[-1]:
        infos.append(envs.step(np.array([action]))[4])
    return infos


@pytest.mark.parametrize(
    ("env_id", "options", "action"),
    [
        (FLAT_1, {}, [1.0, 0.0]),
        (FLAT_1, {"action_repeat": 3, "actions": "discrete"}, 58),
        (FLAT_1, {"traffic": "reactive", "perception": "noisy"}, [0.0, 0.0]),
        (FLAT, {"action_repeat": 2}, [1.0, 0.0]),
    ],
)
def test_it_stops_short_of_a_wall_and_reports_the_actions_taken(env_id, options, action):
    envs = shielded(BLOCKED, 1, env_id, **options)
    infos = episode(envs, action)
    assert not infos[-1]["metrics"]["collision"][0]
    assert not infos[-1]["metrics"]["offroad"][0]
    ego = envs.dict_observation(0)["ego"]
    assert 42 < ego[0] < 46
    assert not infos[0]["intervened"][0]
    for info in infos:
        assert info["intervened"][0] == (info["action"][0] != action).any()
    bare = gym.make_vec(env_id, 1, scenes=BLOCKED, **options)
    bare.reset(seed=0)
    for info in infos:
        bare.step(info["action"])
    np.testing.assert_array_equal(bare.dict_observation(0)["ego"], ego)
    assert episode(bare, action)[-1]["metrics"]["at_fault"][0]


def test_it_leaves_alone_one_who_is_tailgated_or_passes_a_parked_car():
    scene = scene_of(mover(0, speed=10), mover(-6, speed=10), mover(50, -2.9))
    assert not any(
        info["intervened"][0] for info in episode(shielded(scene, pipeline={}), [0.0, 0.0])
    )


@pytest.mark.parametrize("behind", [True, False])
def test_on_v0_it_stops_one_who_backs_into_a_car_and_no_other(behind):
    scene = scene_of(mover(0), mover(-11, 0 if behind else 4.5))
    envs = shielded(scene, 1, FLAT, action_repeat=5, pipeline={})
    envs.reset(seed=0)
    infos = [envs.step(np.array([[-1.0, 0.0]]))[4] for _ in range(8)]
    assert any(info["intervened"][0] for info in infos) == behind
    assert not any(info["collision"][0] for info in infos)


def test_after_a_reset_that_was_cut_short_it_wants_another(monkeypatch):
    envs = shielded([BLOCKED, busy_scene(0)], 2)
    envs.reset(options={"scene": 0})
    with monkeypatch.context() as patch:
        patch.setattr(LoggedTubes, "predictions", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            envs.reset(options={"scene": [0, 1]})
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 2)))
    envs.reset(options={"scene": [0, 1]})
    assert envs.step(np.zeros((2, 2)))[1][0] > 0


def test_wider_tubes_make_it_slow_down_for_a_walker():
    walker = mover(30, -1.7, speed=1, size=(0.6, 0.6), kind=TrackType.PEDESTRIAN)
    scene, counts = scene_of(mover(0, speed=5), walker), []
    for method in ({"method": "nominal"}, {"miss_rate": 0.01}):
        infos = episode(shielded(scene, pipeline=SETS | method), [0.0, 0.0])
        counts.append(sum(info["intervened"][0] for info in infos))
    assert counts[0] == 0 < counts[1]


@pytest.mark.parametrize("control", ["ego", "all"])
def test_random_drivers_are_seldom_at_fault(control):
    def at_fault(**options):
        envs = gym.make_vec(FLAT_1, 64, scenes="generated:city:8", control=control, **options)
        envs.reset(seed=0), envs.action_space.seed(0)
        infos = [envs.step(envs.action_space.sample())[4] for _ in range(81)]
        ends = [
            info["metrics"]["at_fault"][info["_metrics"]] for info in infos if "metrics" in info
        ]
        return np.concatenate(ends).mean()

    assert at_fault(shield=True, pipeline=SETS) < at_fault() / (10 if control == "ego" else 4)


@pytest.mark.parametrize("perception", ["exact", "noisy", "occluded"])
def test_nothing_after_now_reaches_the_cached_tubes(perception):
    plain, now = busy_scene(3), 32
    lights = np.full((1, 91), 3)
    scene = Scene("lit", plain.tracks, 0, plain.roads, lights=Lights([[9.0, 9.0]], lights))
    states, valid = scene.tracks.states.copy(), scene.tracks.valid.copy()
    states[1:, now + 1 :, :2] -= 0.5 * states[1:, now + 1 :, :2]
    states[0, now + 1 : -1, :2] += 5.0  # the logged ego's path too, but not its goal
    valid[3, now + 1 :], lights[:, now + 1 :] = False, 1
    other = with_tracks(scene, states=states, valid=valid)
    other = Scene("lit", other.tracks, 0, other.roads, lights=Lights([[9.0, 9.0]], lights))
    runs = []
    for version in (scene, other):
        envs = shielded(
            version, 8, tubes=True, observation="route", perception=perception, pipeline={}
        )
        seen, taken = [envs.reset(seed=0)[0]], []
        for actions in np.random.default_rng(0).uniform([0, -0.3], [1, 0.3], (now - 5, 8, 2)):
            obs, *_, info = envs.step(actions)
            seen.append(obs), taken.append(info["action"])
        runs.append((np.array(seen), np.array(taken)))
    (seen, taken), (other_seen, other_taken), known = *runs, now - 10 + 1
    assert seen[:known, :, -16:].any()
    np.testing.assert_array_equal(seen[:known], other_seen[:known])
    np.testing.assert_array_equal(taken[:known], other_taken[:known])
    assert (seen[known:, :, -16:] != other_seen[known:, :, -16:]).any()


def test_tubes_leave_memory_with_their_scene(monkeypatch):
    monkeypatch.setattr(vector, "TRAINING_POOL", 1)
    envs = shielded([scene_of(mover(0, speed=speed), mover(30), steps=21) for speed in range(3)])
    envs.reset(options={"scene": 0})
    support = weakref.ref(envs._fleet._shield._tubes.issues.items[0].support)
    assert support() is not None
    envs.reset(options={"scene": 1})
    gc.collect()
    assert support() is None


def test_a_copy_goes_on_as_the_original():
    envs = shielded(BLOCKED, 2, tubes=True, observation="route")
    envs.reset(seed=0)
    for _ in range(10):
        envs.step(np.ones((2, 2)) * [1, 0])
    twin = copy.deepcopy(envs)
    for _ in range(20):
        np.testing.assert_equal(*(e.step(np.ones((2, 2)) * [1, 0])[:4] for e in (envs, twin)))


@pytest.mark.parametrize("throttle", [0.3, 1.0])
def test_it_does_not_let_a_standing_car_inch_into_a_wall(throttle):
    scene, action = scene_of(mover(0, speed=0), mover(4.4, size=(4, 9))), [throttle, 0.0]
    assert episode(gym.make_vec(FLAT_1, 1, scenes=scene), action)[-1]["metrics"]["at_fault"][0]
    assert not episode(shielded(scene), action)[-1]["metrics"]["collision"][0]
