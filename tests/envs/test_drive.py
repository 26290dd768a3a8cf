"""Drive-v0: episodes, observations, metrics, rewards and bad input."""

import gymnasium as gym
import numpy as np
import pytest
import shapely
from env_helpers import (
    COAST,
    DRIVE,
    FLAT,
    busy_scene,
    make,
    metrics,
    mover,
    run,
    scene_of,
    with_tracks,
)
from gymnasium.utils.env_checker import check_env, data_equivalence

from reachgym import ReachgymError, SceneError
from reachgym.envs.observations.dictionary import step_of, tracks_of
from reachgym.envs.simulator.pool import ScenePool
from reachgym.envs.simulator.staging import Rules

EGO = mover(0, speed=10)
SCENES = [busy_scene(seed) for seed in range(5)]
SHORT = scene_of(EGO, steps=11, name="short")


@pytest.mark.parametrize(
    ("protocol", "steps", "absent", "start", "end"),
    [
        ("full", 91, (), 10, 90),
        ("paper", 91, (), 60, 90),
        ("paper", 201, (), 170, 200),
        ("full", 91, [*range(15), *range(71, 91)], 15, 70),
        ("paper", 91, [39, 40, *range(71, 91)], 38, 70),
    ],
)
def test_an_episode_spans_valid_steps_of_the_ego(protocol, steps, absent, start, end):
    env = make(scene_of(mover(0, speed=10, absent=absent), steps=steps), protocol=protocol)
    obs, info = env.reset()
    assert (info["file"], info["start_step"], step_of(obs)) == ("made", start, start)
    np.testing.assert_allclose(obs["ego"], [start, 0, 0, 10])
    np.testing.assert_allclose(obs["goal"], [end, 0])
    assert obs["time_left"][0] == pytest.approx((end - start) / 10)
    _, results = run(env)
    assert [r[1:3] for r in results] == [[False, False]] * (end - start - 1) + [[False, True]]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(COAST)


def test_any_track_can_be_the_ego_and_the_past_ends_at_the_start():
    scene = scene_of(EGO, mover(9, 9, absent=range(30)), mover(50, 3, -2.0))
    obs, info = make(scene, ego=2).reset()
    past = info["past"]
    assert (past.steps, past.tracks.ids.tolist(), past.tracks.ids[past.ego]) == (11, [0, 2], 2)
    assert past.roads == scene.roads
    assert tracks_of(obs).ids.tolist() == [2, 0]
    np.testing.assert_allclose(obs["ego"], [48, 3, 0, -2])


def test_observed_tracks_are_the_log_nearest_first_with_the_ego_as_driven():
    scene = SCENES[0]
    observations, _ = run(make(scene), [-0.3, 0.2])
    assert len(observations) > 45
    for obs in observations[::11]:
        seen, truth = tracks_of(obs), scene.tracks.history(step_of(obs))
        order = np.argsort(seen.ids)
        assert seen.ids[order].tolist() == truth.ids.tolist()
        np.testing.assert_array_equal(seen.states[order][1:], truth.states[1:])
        np.testing.assert_array_equal(seen.valid[order], truth.valid)
        np.testing.assert_array_equal(seen.sizes[order], truth.sizes)
        last = seen.states[np.arange(len(seen)), 40 - seen.valid[:, ::-1].argmax(axis=1)]
        assert (np.diff(np.hypot(*(last[:, :2] - obs["ego"][:2]).T)) >= 0).all()
    driven = np.array([obs["ego"][:3] for obs in observations[:21]])
    np.testing.assert_array_equal(observations[20]["tracks"][0, -21:, :3], driven)
    np.testing.assert_array_equal(observations[20]["tracks"][0, 10:21], scene.tracks.states[0, :11])


def test_the_observed_map_is_within_a_decimetre_of_the_polylines():
    obs, _ = make(SCENES[1]).reset()
    rows = obs["map"][obs["map_valid"]]
    chords = shapely.linestrings(rows[:, :4].reshape(-1, 2, 2))
    assert (np.diff(shapely.distance(chords, shapely.Point(obs["ego"][:2]))) > -1e-9).all()
    for kind in range(1, 6):
        points = shapely.points(np.concatenate(SCENES[1].roads.polylines(kind))[:, :2])
        assert shapely.distance(points[:, None], chords[rows[:, 4] == kind]).min(1).max() <= 0.1


@pytest.mark.parametrize("env_id", [DRIVE, FLAT])
def test_scrambling_the_future_changes_no_observation(env_id):
    scene, random = SCENES[2], np.random.default_rng(0)
    states, valid = scene.tracks.states.copy(), scene.tracks.valid.copy()
    states[:, 31:] += random.normal(0, 20, states[:, 31:].shape)
    valid[1:, 31:] = random.random(valid[1:, 31:].shape) < 0.5
    states[0, -1] = scene.tracks.states[0, -1]  # the goal is given
    scrambled = with_tracks(scene, states=states, valid=valid)
    first, second = (run(make(s, env_id), [-0.2, 0.1])[0] for s in (scene, scrambled))
    assert data_equivalence(first[:21], second[:21], exact=True)
    assert not data_equivalence(first[21], second[21])


@pytest.mark.parametrize(("acceleration", "progress"), [(0, 1), (-1, 0.6), (1, 0.6), (4, -0.6)])
def test_progress_and_its_reward_term(acceleration, progress):
    throttle = acceleration / (4 if acceleration > 0 else 6)
    _, steps = run(make(scene_of(EGO)), [throttle, 0])
    assert steps[-1][3]["metrics"]["progress"] == pytest.approx(progress)
    total = sum(info["reward_terms"]["progress"] for *_, info in steps)
    assert total == pytest.approx(10 * progress)
    assert all(r == pytest.approx(sum(info["reward_terms"].values())) for r, *_, info in steps)


def test_undefined_metrics_are_none():
    figures = metrics(scene_of(mover(0, speed=0.2)))
    assert (figures["progress"], figures["conservatism"]) == (None, None)
    assert metrics(scene_of(EGO, mover(18)))["jerk"] is None


def test_conservatism_is_the_ratio_of_closest_approaches_to_valid_road_users():
    scene = scene_of(EGO, mover(90, 3), mover(30, 1, absent=range(91)))
    figures = metrics(scene, [-1 / 6, 0])
    assert figures["conservatism"] == pytest.approx(np.hypot(32, 3) / 3)


def test_a_collision_in_the_log_is_reported_even_if_the_ego_avoids_it():
    figures = metrics(scene_of(EGO, mover(85)), [-1 / 6, 0])
    assert (figures["collision"], figures["log_collision"]) == (False, True)


def test_comfort_matches_closed_forms():
    figures = metrics(scene_of(EGO), [0, 0.05])
    rate = 10 * np.cos(np.arctan(np.tan(0.035) / 2)) * np.tan(0.035) / 4
    assert figures["lateral_acceleration"] == pytest.approx(10 * rate, rel=0.01)
    assert figures["jerk"] == pytest.approx(10 * rate**2, rel=0.01)
    assert figures["log_jerk"] == pytest.approx(0, abs=1e-9)
    scene = scene_of(mover(0, speed=10, absent=[33, 50]))
    states = scene.tracks.states.copy()
    states[0, :, 0] += 0.7 * (np.arange(91) / 10) ** 3 / 6
    figures = metrics(with_tracks(scene, states=states), ego="log")
    assert figures["jerk"] == figures["log_jerk"] == pytest.approx(0.7)


@pytest.mark.parametrize("env_id", [DRIVE, FLAT])
def test_seeds_0_1_0_give_equal_first_and_third_episodes(env_id):
    env = make(SCENES, env_id, traffic="reactive")
    first, second, third = (run(env, [0.1, 0.1], seed=seed) for seed in (0, 1, 0))
    assert data_equivalence(first, third, exact=True)
    assert not data_equivalence(first[0][0], second[0][0])


@pytest.mark.parametrize("action", [[np.nan, 0], [0, np.inf], [0], [[0, 0]], None, "go", [0, [1]]])
def test_a_bad_action_raises_and_moves_nothing(action):
    env = make(scene_of(EGO)).unwrapped
    env.reset()
    with pytest.raises(ReachgymError, match="action"):
        env.step(action)
    assert step_of(env.step(COAST)[0]) == 11


@pytest.mark.parametrize(
    ("scene", "options", "cause"),
    [
        (SHORT, {}, "short: too short: it has 1.0 s of log"),
        (scene_of(EGO, steps=35), {"protocol": "paper"}, "needs 4.0 s"),
        (scene_of(mover(0, absent=range(15, 91))), {}, "ego's log is too short"),
        (scene_of(mover(0, absent=range(91))), {}, "ego's log is too short"),
        (scene_of(mover(0, size=(0, 0))), {}, "size 0"),
        (scene_of(EGO), {"ego": 7}, "no track 7"),
    ],
)
def test_an_unusable_scene_is_refused_with_its_cause(scene, options, cause):
    with pytest.raises(SceneError, match=cause):
        make(scene, **options).reset(options={"scene": 0})


def test_a_seeded_reset_passes_over_unusable_scenes():
    env = make([SHORT, SCENES[0]])
    with pytest.warns(UserWarning, match="skipping short") as caught:
        assert {env.reset(seed=seed)[1]["file"] for seed in range(8)} == {"busy0"}
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="skipping"), pytest.raises(SceneError, match="no scene"):
        make([SHORT]).reset(seed=0)


@pytest.mark.parametrize("option", ["protocol", "ego", "backend", "traffic"])
def test_an_unknown_choice_lists_the_known(option):
    with pytest.raises(ReachgymError, match=f"unknown {option} 'other'; use"):
        make(SCENES, **{option: "other"})


@pytest.mark.parametrize("options", [{"scene": 5}, {"scene": -1}, {"scene": 1.0}, {"scen": 0}])
def test_bad_reset_options_raise(options):
    with pytest.raises(ReachgymError, match="use"):
        make(SCENES).reset(options=options)


def test_the_pool_is_bounded_yet_reaches_every_scene():
    pool, random = ScenePool(SCENES, Rules(), capacity=2), np.random.default_rng(0)
    drawn = [pool.draw_held(random).stage.scene for _ in range(6000)]
    assert set(drawn) == set(range(5))
    assert len(set(drawn[210:390])) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("env_id", "options"),
    [(DRIVE, {}), (FLAT, {}), (FLAT, {"observation": "nocturne", "actions": "discrete"})],
)
def test_gymnasiums_checker_passes_and_observations_lie_in_their_space(env_id, options):
    env = make(SCENES, env_id, render_mode="rgb_array", **options)
    check_env(env.unwrapped, skip_render_check=True)
    env.action_space.seed(0)
    for seed in range(3):
        observations, _ = run(env, lambda _: env.action_space.sample(), seed=seed)
        assert all(obs in env.observation_space for obs in observations)


@pytest.mark.parametrize(
    ("env_id", "options"), [(DRIVE, {}), (FLAT, {}), (FLAT, {"actions": "discrete"})]
)
def test_stable_baselines_checker_passes(env_id, options, recwarn):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    recwarn.clear()
    checker.check_env(gym.wrappers.FlattenObservation(make(SCENES, env_id, **options)))
    assert [str(warning.message) for warning in recwarn] == []


def test_spawned_workers_build_the_env_by_its_id():
    envs = gym.make_vec(
        DRIVE, 1, vectorization_mode="async", vector_kwargs={"context": "spawn"}, scenes=SCENES
    )
    try:
        envs.reset(seed=3)
        ego = envs.step(COAST[None])[0]["ego"][0]
    finally:
        envs.close()
    np.testing.assert_array_equal(ego, run(make(SCENES), seed=3)[0][1]["ego"])


def test_the_default_scenes_are_generated():
    figures = run(gym.make(DRIVE, ego="log"), seed=0)[1][-1][3]["metrics"]
    assert (figures["conservatism"], figures["collision"]) == (1, False)
