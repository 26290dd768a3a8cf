"""DriveFlat-v0: its features, actions and reward, and what it shares with Drive-v0."""

import gymnasium as gym
import numpy as np
import pytest
import shapely
from env_helpers import COAST, FLAT, busy_scene, edges_of, make, mover, outline, run, scene_of
from gymnasium.utils.env_checker import data_equivalence
from junction_helpers import JUNCTION, STEADY, STRAIGHT, along, lit

from reachgym import ReachgymError
from reachgym._arrays import rotate, wrap
from reachgym.envs.observations.features import FeatureReader
from reachgym.scenes.roads import Lights, Roads
from reachgym.scenes.scene import Scene
from reachgym.scenes.tracks import Tracks

EGO = mover(0, speed=10)
RAYS = np.radians([0, 5, -5, 12, -12, 25, -25, 45, -45, 70, -70, 90, -90, 135, -135, 180])


def unsquash(value, scale):
    return scale * value / (1 - np.abs(value))


def test_features_of_a_known_street():
    others = mover(30, 1, 5), mover(12, 5), mover(20, 1, absent=[10]), mover(-20, 1, 12)
    obs, _ = make(scene_of(mover(0, 1, 10), *others), FLAT).reset()
    assert (obs.shape, obs.dtype) == ((105,), np.float32)
    trip = unsquash(obs[[0, 3, 4, 7, 8, 9]], np.array([10, 20, 5, 4, 10, 2]))
    np.testing.assert_allclose(trip, [10, 80, 0, 8, 10, 0], atol=1e-4)
    np.testing.assert_allclose(obs[12:18], [-1 / 3, 1, 0] * 2, atol=1e-6)
    gaps, closing = unsquash(1 - obs[[34, 36]], 10), unsquash(obs[[35, 37]], 3)
    np.testing.assert_allclose([*gaps, *closing], [21, 14, -5, 2], atol=1e-4)
    assert 8 * (1 - obs[38]) == pytest.approx(21 / 5, abs=1e-4)
    users = obs[41:].reshape(8, 8)
    found = unsquash(users[:3, 1:5], np.array([10, 4, 5, 2]))
    np.testing.assert_allclose(found, [[2, 4, -10, 0], [-18, 0, 2, 0], [25, 0, -5, 0]], atol=1e-4)
    assert not users[3:].any()


@pytest.mark.parametrize("seed", range(3))
def test_ranges_and_neighbours_match_brute_force(seed):
    scene = busy_scene(seed)
    obs, _ = make(scene, FLAT).reset()
    pose, edges = scene.tracks.states[0, 10], edges_of(scene)
    for angle, feature in zip(RAYS, obs[18:34], strict=True):
        end = pose[:2] + rotate(np.array([30.0, 0]), pose[2] + angle)
        reached = shapely.Point(pose[:2] + (end - pose[:2]) * (1 - feature) ** 2)
        assert feature == 0 or edges.distance(reached) <= 0.1001
        hits = shapely.get_parts(shapely.LineString([pose[:2], reached.coords[0]]) & edges)
        assert all(hit.is_empty or hit.distance(reached) < 2 for hit in hits)
    others = scene.tracks.states[1:, 10, :2][scene.tracks.valid[1:, 10]]
    nearest = np.sort(np.hypot(*(others - pose[:2]).T))[:8]
    np.testing.assert_allclose(60 * (1 - obs[41::8]), nearest, atol=1e-4)


def test_features_do_not_depend_on_the_worlds_origin_or_rotation():
    scene, angle, shift = busy_scene(3), 2.0, np.array([3e4, -2e4])
    states, points = scene.tracks.states.copy(), scene.roads.points.copy()
    states[..., :2] = rotate(states[..., :2], angle) + shift
    states[..., 2], states[..., 3:] = wrap(states[..., 2] + angle), rotate(states[..., 3:], angle)
    points[:, :2] = rotate(points[:, :2], angle) + shift
    tracks = Tracks(**{**vars(scene.tracks), "states": states})
    moved = Scene("moved", tracks, 0, Roads(points, scene.roads.offsets, scene.roads.types))
    first, second = (run(make(s, FLAT), [0.1, 0.05])[0] for s in (scene, moved))
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_both_envs_give_wrappers_the_same_view_and_agents_can_rebuild_the_features():
    scene, action = busy_scene(0), [-0.3, 0.2]
    drive, flat = make(scene), make(scene, FLAT)
    (obs, info), (features, _) = drive.reset(), flat.reset()
    assert info["past"] == flat.unwrapped.past() == drive.unwrapped.past()
    reader = FeatureReader(info["past"])
    for _ in range(40):
        assert data_equivalence(obs, flat.unwrapped.dict_observation(), exact=True)
        np.testing.assert_allclose(reader.read(obs), features, atol=1e-6)
        obs, features = drive.step(action)[0], flat.step(action)[0]


def test_version_1_adds_the_limit_and_the_lights_ahead():
    turning = ["arrow_stop"] * 20 + ["caution"] * 71
    scene = lit(along(STRAIGHT, STEADY), [8, 0, 0, 0], left=turning, straight="go", beside="stop")
    old, new = (np.array(run(make(scene, FLAT, version=version))[0]) for version in (0, 1))
    assert np.array_equal(new[:, :105], old)
    nearness = 1 - 29.5 / 49.5  # of a stop point 29.5 m ahead
    assert new[0, 105:] == pytest.approx([8 / 18, 2 / 4, nearness, 0, 1, nearness, 0, -1, 0, 0, 0])
    assert new[10, 109] == 0.5
    assert not new[35:, 105:].any()
    assert not run(make(busy_scene(0), FLAT, version=1))[0][0][105:].any()


@pytest.mark.parametrize("stated", [True, False])
def test_agents_and_the_vector_env_get_the_features_of_version_1(stated):
    scene = lit(along(STRAIGHT, STEADY), [8, 9, 5, 7], left="stop", straight="go", beside="stop")
    states = scene.lights.states.copy()
    states[0, :15] = states[1, 25:] = -1
    lights = Lights([JUNCTION[n][0] for n in (2, 1, 3)], states, [2, 1, 3] if stated else [])
    scene = Scene("lit", scene.tracks, 0, scene.roads, lights=lights)
    envs = gym.make_vec("reachgym/DriveFlat-v1", 1, scenes=scene)
    features, reader = envs.reset()[0], FeatureReader(envs.past(0))
    for single in run(make(scene, FLAT, version=1), [-0.1, 0.01])[0][:50]:
        assert np.array_equal(features[0], single)
        np.testing.assert_allclose(reader.read(envs.dict_observation(0)), single, atol=1e-6)
        features = envs.step([[-0.1, 0.01]])[0]


def test_discrete_actions_convert_both_ways():
    env = make(scene_of(EGO), FLAT, actions="discrete").unwrapped
    assert [env.from_continuous(env.to_continuous(a)) for a in range(63)] == list(range(63))
    assert env.to_continuous(env.from_continuous([0.01, -0.01])).tolist() == [0, 0]
    continuous = make(scene_of(EGO), FLAT)
    assert data_equivalence(run(env, 41), run(continuous, env.to_continuous(41)), exact=True)
    for action in (63, -1, 1.5, [3], True):
        with pytest.raises(ReachgymError, match="action"):
            env.to_continuous(action)


def test_a_repeated_action_sums_its_steps_and_stops_at_a_collision():
    scene, action = scene_of(EGO, mover(44)), [0.1, 0]
    observations, single = run(make(scene, FLAT), action)
    skipped, repeated = run(make(scene, FLAT, action_repeat=4), action)
    assert len(single) % 4
    np.testing.assert_array_equal(skipped, [*observations[::4], observations[-1]])
    sums = [sum(step[0] for step in single[i : i + 4]) for i in range(0, len(single), 4)]
    np.testing.assert_allclose([step[0] for step in repeated], sums)
    assert repeated[-1][3]["metrics"] == single[-1][3]["metrics"]


def test_each_reward_term_has_its_closed_form():
    weights = {"progress": 1, "pace": 2, "collision": 3, "offroad": 4, "comfort": 5}

    def totals(scene, action):
        infos = [step[3] for step in run(make(scene, FLAT, reward=weights), action)[1]]
        sums = {name: sum(info["reward_terms"][name] for info in infos) for name in weights}
        return sums, sum(info["offroad"] for info in infos)

    lag = 0.5 * (np.arange(1, 81) / 10) ** 2 / 80
    expected = {"progress": 0.6, "pace": -2 * lag.sum() / 10, "comfort": -5 * 8 / 36}
    assert totals(scene_of(EGO), [-1 / 6, 0])[0] == pytest.approx(
        {**expected, "collision": 0, "offroad": 0}
    )
    assert totals(scene_of(EGO, mover(40)), COAST)[0]["collision"] == -3
    sums, steps_offroad = totals(scene_of(EGO), [0, -0.02])
    assert sums["offroad"] == pytest.approx(-4 * steps_offroad / 10)
    assert steps_offroad > 0


@pytest.mark.parametrize(
    "options",
    [
        {"reward": {"speed": 1}},
        {"reward": {"collision": np.nan}},
        {"reward": 3},
        {"observation": "pixels"},
        {"actions": "binary"},
        {"action_repeat": 0},
        {"action_repeat": 1.5},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ReachgymError, match=next(iter(options))):
        make(scene_of(EGO), FLAT, **options)


@pytest.mark.parametrize("seed", range(3))
def test_the_nocturne_view_hides_what_shapely_hides(seed):
    scene = busy_scene(seed, users=40)
    obs, _ = make(scene, FLAT, observation="nocturne").reset()
    tracks, pose = scene.tracks, scene.tracks.states[0, 10]
    rows = np.flatnonzero(tracks.valid[1:, 10]) + 1
    boxes = shapely.union_all([outline(tracks.states[row, 10], tracks.sizes[row]) for row in rows])
    points = scene.roads.points[np.repeat(scene.roads.types != 4, np.diff(scene.roads.offsets)), :2]
    local = rotate(points - pose[:2], -pose[2])
    distances = np.hypot(*local.T)
    in_cone = (distances <= 80) & (np.abs(np.arctan2(local[:, 1], local[:, 0])) <= 1.05)
    sight = shapely.linestrings(np.stack(np.broadcast_arrays(pose[:2], points), axis=1))
    expected = np.sort(distances[in_cone & ~shapely.intersects(sight, boxes)])[:1000]
    found = obs[218:13218].reshape(1000, 13)
    assert 0 < len(expected) < in_cone.sum()
    np.testing.assert_allclose(found[found[:, 0] > 0, 1], expected, atol=1e-4)
