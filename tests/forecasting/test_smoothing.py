"""Noise is found from the tracks alone, and taken out of them."""

from dataclasses import replace

import numpy as np
import pytest
from trajectron_helpers import driving, straight

from reachgym._arrays import wrap
from reachgym.forecasting.estimation import noise as module
from reachgym.forecasting.estimation.fit import _BAND, _solve
from reachgym.forecasting.smoothing import estimate_noise, smooth
from reachgym.scenes.generator.catalogue import generate_scene
from reachgym.scenes.source import open_scenes

SENSORS = [((0.2, 0.05, 0.4), 0.8), ((0.1, 0.02, 0.2), 0.0), ((0.4, 0.08, 0.5), 0.5)]


def sensed(tracks, sigma=(0.2, 0.05, 0.4), correlation=0.8, seed=0):
    """`tracks` with autoregressive errors on all but the first."""
    errors = np.random.default_rng(seed).normal(size=tracks.states.shape)
    for step in range(1, tracks.steps):
        fresh = np.sqrt(1 - correlation**2) * errors[:, step]
        errors[:, step] = correlation * errors[:, step - 1] + fresh
    errors[0] = 0.0
    return replace(tracks, states=tracks.states + errors * np.array(sigma)[[0, 0, 1, 2, 2]])


def traffic(count=100):
    rng = np.random.default_rng(1)
    return driving([straight(rng.uniform(6, 15), rng.normal(0, 0.5), y) for y in range(count)])


def errors_now(tracks, truth):
    """The RMS errors of position, heading and velocity."""
    error = (tracks.states - truth.states)[1:, -1]
    return np.sqrt([(part**2).mean() for part in (error[:, :2], wrap(error[:, 2]), error[:, 3:])])


@pytest.mark.parametrize(("sigma", "correlation"), SENSORS)
def test_the_noise_is_found_and_the_ego_has_none(sigma, correlation):
    observed = sensed(traffic(), sigma, correlation)
    noise = estimate_noise(observed)
    found = np.array([noise.position, noise.heading, noise.velocity])
    np.testing.assert_allclose(np.median(found, axis=1), sigma, rtol=0.2)
    np.testing.assert_allclose(noise.correlation, correlation, atol=0.12)
    assert noise.level[0] == 0
    np.testing.assert_array_equal(smooth(observed).states[0], observed.states[0])


def test_the_shortcut_for_exact_tracks_agrees_with_the_medians_round_the_floor(monkeypatch):
    rng, histories = np.random.default_rng(0), []
    for seed in range(120):
        sigma = np.eye(3)[seed % 3] * [0.04, 0.012, 0.15] * rng.uniform(0.3, 0.7)
        tracks = sensed(traffic(1 + seed % 7), sigma, 0.0, seed)
        valid = rng.random(tracks.valid.shape) < rng.uniform(0.1, 2, (len(tracks), 1))
        histories.append(replace(tracks, valid=valid, types=rng.integers(1, 3, len(tracks))))
    quick = [estimate_noise(history).level.any() for history in histories]
    monkeypatch.setattr(module, "_is_plainly_exact", lambda *_: False)
    assert quick == [estimate_noise(history).level.any() for history in histories]
    assert 15 < sum(quick) < 105


def test_a_noisier_track_is_told_from_the_others():
    truth = traffic(40)
    errors = sensed(truth).states - truth.states
    errors[30:] *= 3
    level = estimate_noise(replace(truth, states=truth.states + errors)).level
    assert level[30:].mean() / level[1:30].mean() == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize(("sigma", "correlation"), SENSORS)
def test_the_estimates_are_nearer_the_truth_than_the_observations(sigma, correlation):
    truth = traffic()
    observed = sensed(truth, sigma, correlation)
    smoothed = smooth(observed)
    assert (errors_now(smoothed, truth) < [0.95, 0.7, 0.85] * errors_now(observed, truth)).all()
    assert smooth(smoothed) is smoothed


def test_a_turn_through_pi_is_followed_and_a_flipped_box_stays_flipped():
    angle = np.pi - 1.0 + 0.03 * np.arange(41)
    axle = 25 * np.column_stack([np.sin(angle), -np.cos(angle)])
    centre = axle + 1.3 * np.column_stack([np.cos(angle), np.sin(angle)])
    truth = driving([centre] * 60, headings=angle)
    states = truth.states.copy()
    states[:, [12, 13, 40], 2] += np.pi
    truth = replace(truth, states=states)
    assert (errors_now(smooth(sensed(truth)), truth) < [0.22, 0.05, 0.4]).all()


def test_parked_cars_stand_and_slow_ones_do_not():
    truth = driving([straight(0.0)] * 100 + [straight(1.2)] * 100, headings=0.0)
    states = smooth(sensed(truth)).states
    still = (states[:, -1, 3:] == 0).all(axis=1) & (np.ptp(states[..., :3], axis=1) < 1e-9).all(1)
    assert still[:100].mean() >= 0.95
    assert (states[100:, -1, 3] > 0).all()


def test_stopping_and_setting_off_are_seen():
    time = 0.1 * np.arange(41)
    stopping, leaving = -(np.maximum(2 - time, 0) ** 2), np.maximum(time - 3, 0) ** 2
    paths = [np.column_stack([x, 0 * x]) for x in (stopping, leaving) for _ in range(50)]
    speed = smooth(sensed(driving(paths, headings=0.0))).states[:, -1, 3]
    assert (speed[:50] == 0).mean() > 0.8
    assert (speed[50:] > 0.7).mean() > 0.9


def test_a_jump_is_not_smeared_and_a_newcomer_is_kept():
    truth = traffic(30)
    states, valid = truth.states.copy(), truth.valid.copy()
    states[1:10, :37, :2] -= 15.0
    valid[10:20, :-1] = valid[20:, 5:38] = False
    truth = replace(truth, states=states, valid=valid)
    smoothed = smooth(sensed(truth))
    np.testing.assert_array_equal(smoothed.valid, valid)
    assert (errors_now(smoothed, truth) < [0.25, 0.06, 0.5]).all()


def test_exact_logs_are_left_alone():
    for seed in range(6):
        history = generate_scene(seed).tracks.history(40)
        assert smooth(history) is history


def test_real_logs_are_left_alone(data):
    source = open_scenes(data / "waymo")
    histories = [source.load(index).tracks.history(40) for index in range(0, len(source), 20)]
    assert all(smooth(history) is history for history in histories)


@pytest.mark.parametrize("steps", [1, 2, 3, 41])
@pytest.mark.parametrize("count", [0, 1, 40])
def test_wild_and_tiny_histories_stay_finite(count, steps):
    rng = np.random.default_rng(0)
    tracks = traffic(40).select(np.arange(count))
    states = rng.normal(size=(count, steps, 5)) * 10.0 ** rng.uniform(-3, 7, (count, 1, 5))
    valid = rng.random((count, steps)) < rng.random((count, 1))
    assert np.isfinite(smooth(replace(tracks, states=states, valid=valid)).states).all()


def test_the_banded_solver_agrees_with_a_dense_one():
    rng, size = np.random.default_rng(0), 25
    factor = np.tril(np.triu(rng.normal(size=(size, size)), 1 - _BAND)) + 4 * np.eye(size)
    matrix, right = factor @ factor.T, rng.normal(size=size)
    band = [[matrix[i, i - k] * (k <= i) for k in range(_BAND)] for i in range(size)]
    solution = np.zeros(size)
    _solve(np.column_stack([band, right]), solution)
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, right), atol=1e-9)
