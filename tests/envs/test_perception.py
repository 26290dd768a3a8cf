"""Noise and occlusion change what is observed, and nothing else."""

import numpy as np
import pytest
import shapely
from env_helpers import busy_scene, make, metrics, mover, outline, run, scene_of, with_tracks

import reachgym
from reachgym.envs.simulator.perception import perceived
from reachgym.scenes.noise import with_noise


def test_the_noise_has_the_stated_size_and_memory():
    tracks = scene_of(*(mover(10 * k) for k in range(200))).tracks
    errors = with_noise(tracks, 0, np.random.default_rng(0)).states - tracks.states
    assert not errors[0].any()
    errors = errors[1:] / [0.2, 0.2, 0.05, 0.4, 0.4]
    np.testing.assert_allclose(np.cov(errors.reshape(-1, 5).T), np.eye(5), atol=0.07)
    assert errors[:, 0].std() == pytest.approx(1, abs=0.07)
    assert (errors[:, 1:] * errors[:, :-1]).mean() == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("perception", ["noisy", "occluded"])
def test_an_observed_past_never_changes_and_follows_the_seed(perception):
    env = make(scene_of(mover(0, 0, 5), mover(30, 4), mover(37, 4)), perception=perception)
    obs, info = env.reset(seed=1)
    assert info["past"].tracks.history(10).select([0, 1]) == reachgym.tracks_of(obs).select([0, 1])
    first, other, again = (run(env, seed=seed)[0] for seed in (1, 2, 1))
    assert np.array_equal(first[0]["tracks"][1, 5:], first[5]["tracks"][1, :-5])
    assert np.array_equal(first[-1]["tracks"], again[-1]["tracks"])
    assert not np.array_equal(first[-1]["tracks"], other[-1]["tracks"])
    assert np.array_equal(first[-1]["tracks"][0], other[-1]["tracks"][0])
    assert 0.1 < (first[0]["tracks"][1, -11:, 3:] ** 2).mean() ** 0.5 < 1


def test_those_whose_corners_are_all_hidden_are_absent():
    scene, hidden = busy_scene(3, users=60), 0
    env = make(scene, perception="occluded")
    env.reset(seed=0)
    for _ in range(6):
        obs, truth = env.step([0, 0])[0], reachgym.tracks_of(env.unwrapped.true_observation())
        rows = np.flatnonzero(truth.valid[:, -1])[1:]
        boxes = {truth.ids[r]: outline(truth.states[r, -1], truth.sizes[r]) for r in rows}
        for track, box in boxes.items():
            others = shapely.GeometryCollection([b for b in boxes.values() if b is not box])
            rays = [shapely.LineString([obs["ego"][:2], c]) for c in box.exterior.coords]
            blocked = shapely.intersects(rays, others).all()
            assert (track in obs["track_id"][obs["track_valid"][:, -1]]) != blocked
            hidden += blocked
    assert hidden > 20


def test_a_whole_log_is_hidden_as_in_an_episode():
    scene = busy_scene(3, users=60)
    past = make(scene, perception="occluded").reset(seed=0)[1]["past"].tracks
    whole = perceived(scene.tracks, 0, "occluded", np.random.default_rng(0))
    assert np.array_equal(whole.valid[past.ids, :11], past.valid)
    assert whole.valid.sum() < scene.tracks.valid.sum()


def test_metrics_use_the_truth_and_the_future_reaches_no_observation():
    scene = busy_scene(1)
    assert metrics(scene, perception="occluded") == metrics(scene)
    states = scene.tracks.states.copy()
    states[1:, 14:] += 7.0
    envs = (make(s, perception="occluded") for s in (scene, with_tracks(scene, states=states)))
    first, second = (run(env, seed=0)[0] for env in envs)
    assert np.array_equal(first[3]["tracks"], second[3]["tracks"])
    assert not np.array_equal(first[4]["tracks"], second[4]["tracks"])


def test_an_unknown_perception_is_refused():
    with pytest.raises(reachgym.ReachgymError, match="exact, noisy"):
        make(None, perception="foggy")
