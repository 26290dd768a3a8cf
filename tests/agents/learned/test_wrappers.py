import warnings

import gymnasium as gym
import numpy as np
import pytest
import shapely
from env_helpers import COAST, DRIVE, FLAT, busy_scene, make, mover, outline, run, scene_of
from env_helpers import with_tracks as changed
from gymnasium.utils.env_checker import check_env, data_equivalence

from reachgym._errors import ReachgymError
from reachgym.agents.batched.tubes import Issues
from reachgym.agents.learned.wrappers import Shield, TubeObservation
from reachgym.agents.live_tubes import PROBES, TUBE_FEATURES

LEARNING = {"forecaster": "kinematic"}
EXACT = {**LEARNING, "method": "nominal"}
SCENES = [busy_scene(seed, users=6) for seed in range(2)]
WRAPPERS = [TubeObservation, Shield]


def jolted(scene, first):
    """Everyone but the ego wanders from step `first` on."""
    states = scene.tracks.states.copy()
    shape = states[1:, first:].shape
    states[1:, first:] += np.random.default_rng(0).normal(0, 0.3, shape).cumsum(axis=1)
    return changed(scene, states=states)


def state_of(env):
    return {name: array.tobytes() for name, array in env.pipeline.snapshot().items()}


@pytest.mark.parametrize("env_id", [DRIVE, FLAT])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_gymnasiums_checker_passes(wrapper, env_id):
    env = wrapper(make(SCENES, env_id), **LEARNING)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # The checker says this of every wrapper, whatever it does.
        warnings.filterwarnings("ignore", ".*is different from the unwrapped version")
        check_env(env, skip_render_check=True)
    assert type(gym.make(env.spec)) is wrapper


def test_stable_baselines_checker_passes():
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    env = TubeObservation(Shield(make(SCENES, FLAT), **LEARNING), **LEARNING)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(env)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_only_a_seeded_reset_restores_the_calibrator(wrapper):
    env = wrapper(make(jolted(SCENES[0], 1), FLAT, action_repeat=10), **LEARNING)

    def episode(**reset):
        return run(env, **reset), state_of(env)

    first, carried, again = episode(seed=0), episode(), episode(seed=0)
    assert data_equivalence(first, again, exact=True)
    assert first[1] != carried[1]


def test_the_calibrator_learns_each_half_second_whatever_the_action_repeat():
    def learned(repeat):
        scene = jolted(scene_of(mover(0), mover(30, 20), mover(-30, 20), steps=41), 1)
        env = TubeObservation(make(scene, FLAT, action_repeat=repeat), **LEARNING)
        run(env, seed=0)
        return state_of(env)

    assert learned(1) == learned(2) == learned(7)


def test_no_observation_depends_on_the_future():
    plain, _ = run(TubeObservation(make(SCENES[1]), **LEARNING), seed=0)
    other, _ = run(TubeObservation(make(jolted(SCENES[1], 26)), **LEARNING), seed=0)
    assert data_equivalence(plain[:16], other[:16], exact=True)
    assert not np.array_equal(plain[20]["tubes"], other[20]["tubes"])


def test_each_box_fits_the_tube_of_its_rows_track():
    env = TubeObservation(make(jolted(busy_scene(3), 1)), **LEARNING)
    env.reset(seed=0)
    for _ in range(8):
        obs = env.step(COAST)[0]
    prediction = env.prediction
    assert obs in env.observation_space
    assert sorted(obs["track_id"][obs["tube_valid"]]) == sorted(prediction.ids) != []
    for row, step in np.ndindex(prediction.occupancy.angle.shape):
        boxed = obs["tubes"][obs["track_id"] == prediction.ids[row]][0, step]
        box, tube = outline(boxed[:3], boxed[3:]), prediction.occupancy.geometry(row, step)
        assert box.buffer(1e-4).contains(tube)
        assert box.exterior.distance(tube) < 0.2


def test_the_features_say_when_each_manoeuvre_meets_a_tube():
    env = TubeObservation(make(scene_of(mover(-10, speed=10), mover(20.5)), FLAT), **EXACT)
    features = env.reset(seed=0)[0][-TUBE_FEATURES:]
    left, _, right, _ = shapely.bounds(env.prediction.occupancy.geometry(0, 5))
    assert 18 < left < 18.6
    assert (features[:2] == 0).all()
    times = 0.3 * np.arange(1, 11)
    for (along, across), soon in zip(PROBES, features[2::2], strict=True):
        moving = np.minimum(times, 10 / -along) if along < 0 else times
        place = 10 * moving + along * moving**2 / 2
        inside = times[(place + 2 > left) & (place - 2 < right)]
        if abs(across) == 3 or len(inside) == 0:
            assert soon == 0
        elif across == 0:
            assert soon == pytest.approx(np.exp(-inside[0] / 1.5))
    assert (features[2::2] > 0).sum() >= 3


def test_an_empty_road_gives_features_of_zero():
    env = TubeObservation(make(scene_of(mover(0, speed=10))), **LEARNING)
    obs, _ = env.reset(seed=0)
    assert not obs["tube_features"].any()
    assert not obs["tube_valid"].any()


def test_training_tubes_equal_live_ones_while_the_ego_keeps_to_its_log():
    scenes = [
        scene_of(mover(0, speed=8), mover(30, speed=5), mover(10, 3.5, speed=7), steps=41),
        scene_of(mover(0, speed=5), mover(25, -12, speed=2, heading=1.5), steps=41),
    ]
    envs = gym.make_vec(FLAT, 2, scenes=scenes, tubes=True, pipeline=LEARNING, action_repeat=2)
    fast = [envs.reset(seed=0, options={"scene": [1, 0]})[0]]
    fast += [envs.step(np.zeros((2, 2)))[0] for _ in range(15)]
    for world, scene in enumerate(scenes[::-1]):
        live, _ = run(TubeObservation(make(scene, FLAT, action_repeat=2), **LEARNING), seed=0)
        assert np.array(live)[:, 2 - TUBE_FEATURES :].any()
        np.testing.assert_allclose(np.array(fast)[:, world], live, atol=1e-4)


def test_training_tubes_bridge_a_gap_in_the_egos_log():
    scene = scene_of(mover(0, speed=8, absent=range(19, 23)), mover(30, speed=5), steps=41)
    envs = gym.make_vec(FLAT, 1, scenes=scene, tubes=True, pipeline=EXACT)
    envs.reset(seed=0)
    assert np.diff(envs._fleet.staged[0].derived(Issues, None).starts).tolist() == [[1] * 6] * 7


def test_mistakes_are_named():
    with pytest.raises(ReachgymError, match="unknown pipeline option 'gamma'"):
        TubeObservation(make(SCENES), gamma=0.1)
    with pytest.raises(ReachgymError, match="a Dict or a float32 vector"):
        TubeObservation(gym.wrappers.FrameStackObservation(make(SCENES, FLAT), 2), **EXACT)
