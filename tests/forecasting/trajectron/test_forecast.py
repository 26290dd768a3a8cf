"""The forecaster's contract, its invariances, and dirty tracks."""

import os
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
from places import HELPERS
from trajectron_helpers import crowd, driving, straight

from reachgym._arrays import rotate
from reachgym._errors import ReachgymError
from reachgym.forecasting.training.validation import BASELINE, Validation
from reachgym.forecasting.trajectron import forecaster as module
from reachgym.forecasting.trajectron.forecaster import TrajectronForecaster
from reachgym.forecasting.trajectron.official_inputs import OFFICIAL
from reachgym.forecasting.trajectron.trends import fit_trends
from reachgym.forecasting.trajectron.weights import random_weights
from reachgym.scenes.generator.catalogue import generate_scene
from reachgym.scenes.source import open_scenes
from reachgym.scenes.tracks import TrackType


@pytest.fixture(scope="module")
def shipped():
    return TrajectronForecaster()


@pytest.fixture(scope="module", params=["trajectron", "trajectron-1", "official"])
def either(request):
    official = request.param == "official"
    return TrajectronForecaster(random_weights(0, OFFICIAL) if official else request.param)


def everyone(forecaster, tracks, steps=6):
    return forecaster.forecast(tracks, np.arange(len(tracks)), steps)


def destinations(forecaster, tracks):
    forecast = everyone(forecaster, tracks)
    return forecast.most_likely(forecast.positions)[:, -1]


def test_positions_follow_from_the_start_and_the_controls(either):
    tracks = crowd(0)
    forecast = everyone(either, tracks)
    np.testing.assert_array_equal(forecast.start[:, :2], tracks.states[:, -1, :2])
    np.testing.assert_array_equal(forecast.holonomic, tracks.types == TrackType.PEDESTRIAN)
    np.testing.assert_allclose(forecast.weights.sum(axis=1), 1.0)
    assert (np.diff(forecast.weights) <= 0).all()
    assert (np.linalg.eigvalsh(forecast.covariance) > 0).all()

    fine = np.repeat(forecast.controls, 500, axis=2)  # steps of 1 ms
    x, y, heading, speed = forecast.start.T[..., None, None]
    wheeled = (speed + 1e-3 * fine[..., 0].cumsum(-1)) * np.exp(1e-3j * fine[..., 1].cumsum(-1))
    velocity = np.where(forecast.holonomic[:, None, None], fine @ [1, 1j], wheeled)
    path = x + 1j * y + 1e-3 * (velocity * np.exp(1j * heading)).cumsum(-1)
    assert np.abs(forecast.positions @ [1, 1j] - path[..., 499::500]).max() < 0.03


def test_a_forecast_does_not_depend_on_who_else_is_asked_for(either):
    tracks = crowd(1, count=60)
    whole = astuple(everyone(either, tracks))
    compiled = module._run._cache_size()
    for rows in ([], [2], [0], [59, 3, 5, 3], list(range(40, 10, -1))):
        part = astuple(either.forecast(tracks, np.array(rows, int), 6))
        np.testing.assert_equal(part, tuple(field[rows] for field in whole))
    assert module._run._cache_size() == compiled


def test_fewer_modes_and_steps_are_a_part_of_the_full_forecast(shipped):
    tracks = crowd(2)
    full, part = everyone(TrajectronForecaster(modes=25), tracks, 10), everyone(shipped, tracks)
    assert full.controls.shape == (20, 25, 10, 2)
    np.testing.assert_allclose(part.positions, full.positions[:, :5, :6], atol=1e-3)
    top = full.weights[:, :5]
    np.testing.assert_allclose(part.weights, top / top.sum(axis=1, keepdims=True), atol=1e-5)


def test_the_future_does_not_leak(either):
    tracks = crowd(3, steps=91)
    states, valid = tracks.states.copy(), tracks.valid.copy()
    states[:, 41:] = np.random.default_rng(0).normal(0, 50, states[:, 41:].shape)
    valid[::2, 41:] = False
    scrambled = replace(tracks, states=states, valid=valid)
    first, second = (astuple(everyone(either, t.history(40))) for t in (tracks, scrambled))
    np.testing.assert_equal(first, second)


def test_own_weights_ignore_the_worlds_origin_and_rotation(shipped):
    tracks, angle, shift = crowd(4), 2.3, np.array([39_000.0, -10_000.0])
    position, heading, velocity = np.split(tracks.states, [2, 3], axis=-1)
    columns = [rotate(position, angle) + shift, heading + angle, rotate(velocity, angle)]
    here = everyone(shipped, tracks)
    there = everyone(shipped, replace(tracks, states=np.concatenate(columns, axis=-1)))
    np.testing.assert_allclose(there.controls, here.controls, atol=1e-4)
    np.testing.assert_allclose(there.positions, rotate(here.positions, angle) + shift, atol=1e-3)


def test_trends_recover_a_known_acceleration_and_turn_rate():
    tracks = driving([straight(10.0, 1.5)], headings=3.0 + 0.02 * np.arange(41))
    trends = fit_trends(tracks.states, tracks.valid)
    np.testing.assert_allclose(trends.velocity, 10.0, atol=0.02)
    np.testing.assert_allclose(trends.acceleration, 1.5, atol=0.05)
    np.testing.assert_allclose(trends.turn_rate, 0.2, atol=1e-6)


def dirty_car(fault):
    """A car at 10 m/s along x, which is at the origin now."""
    path, valid, heading = straight(10.0), np.ones(41, bool), np.zeros(41)
    if fault == "one frame":
        valid[:-1] = False
    elif fault == "two frames":
        valid[:-2] = False
    elif fault == "flicker":
        valid[1::2] = False
    elif fault == "long gap":
        valid[5:-1] = False
    elif fault == "flips":
        heading[[30, 37, 40]] = np.pi
    elif fault == "back to front":
        heading[:] = np.pi
    elif fault == "jumped":
        path[:37] -= [190.0, 40.0]
    elif fault == "jumps now":
        path[:40] -= [3.0, 2.0]
    elif fault == "outlier":
        path[38] += [2.0, 2.0]
    return driving([path], valid=valid[None], headings=heading)


FAULTS = ["none", "one frame", "two frames", "flicker", "long gap", "flips", "back to front"]


@pytest.mark.parametrize("fault", [*FAULTS, "jumped", "jumps now", "outlier"])
def test_a_dirty_track_gets_a_sane_forecast(shipped, fault):
    assert np.linalg.norm(destinations(shipped, dirty_car(fault))[0] - [30.0, 0.0]) < 4.0


def test_wild_tracks_give_finite_forecasts(either):
    rng = np.random.default_rng(0)
    tracks = crowd(5, count=40)
    states = rng.normal(size=tracks.states.shape) * 10.0 ** rng.uniform(-2, 7, (40, 1, 1))
    valid = rng.random((40, 41)) < rng.random((40, 1)) ** 3
    valid[:, -1] = True
    forecast = everyone(either, replace(tracks, states=states, valid=valid))
    assert all(np.isfinite(field).all() for field in astuple(forecast))


@pytest.mark.parametrize("kind", [TrackType.VEHICLE, TrackType.OTHER])
def test_what_stands_stays_and_keeps_its_boxs_heading(shipped, kind):
    forecast = everyone(shipped, driving([straight(0.0)], [kind], headings=2.0))
    np.testing.assert_array_equal(forecast.start[0], [0.0, 0.0, 2.0, 0.0])
    assert np.abs(forecast.most_likely(forecast.positions)).max() < 0.2


@pytest.mark.parametrize("speed", [-0.7, -2.5])
def test_a_reversing_car_goes_on_backwards(shipped, speed):
    x, y = destinations(shipped, driving([straight(speed)], headings=0.0))[0]
    assert 5 * speed < x < 0.5 * speed
    assert abs(y) < 1.0


def test_a_car_brakes_for_a_standing_one_in_its_lane_only(shipped):
    blocked, passing = (
        destinations(shipped, driving([straight(10.0, -1.0), straight(0.0, x=28.0, y=y)]))[0, 0]
        for y in (0.0, 7.0)
    )
    assert blocked < 25.5 - 1.0  # its present braking alone would take it 25.5 m
    assert blocked < passing - 1.0


def test_the_modes_of_a_moving_car_differ(shipped):
    forecast = everyone(shipped, crowd(7))
    cars = ~forecast.holonomic & (forecast.start[:, 3] > 3)
    assert np.median(forecast.weights[cars, 0]) < 0.8
    assert np.median(np.ptp(forecast.positions[cars, :, -1], axis=1).max(axis=-1)) > 1.0


def test_the_shipped_weights_beat_constant_velocity_on_generated_scenes(shipped):
    assert gain(shipped, (generate_scene(seed) for seed in range(10))) > 0.25


def test_the_shipped_weights_transfer_to_real_scenes(shipped, data):
    source = open_scenes(data / "waymo")
    assert gain(shipped, (source.load(index) for index in range(0, len(source), 10))) > 0.1


def gain(forecaster, scenes):
    validation = Validation({"model": forecaster})
    for scene in scenes:
        validation.add(scene)
    errors = {name: row["moving vehicles"]["mean"] for name, row in validation.figures().items()}
    return 1 - errors["model"] / errors[BASELINE]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot limit the cores")
def test_another_process_on_one_core_gives_the_same_bits(shipped):
    script = """
import os, sys
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import numpy as np
from reachgym.forecasting.loading import load_forecaster
from trajectron_helpers import crowd
forecast = load_forecaster("trajectron").forecast(crowd(6), np.arange(20), 6)
sys.stdout.buffer.write(forecast.positions.tobytes() + forecast.covariance.tobytes())
"""
    command = [sys.executable, "-c", script]
    other = subprocess.run(command, cwd=HELPERS, capture_output=True, check=True)
    forecast = everyone(shipped, crowd(6))
    assert other.stdout == forecast.positions.tobytes() + forecast.covariance.tobytes()


def test_bad_requests_are_refused(shipped):
    tracks = crowd(0, steps=91)
    for steps in (0, 11):
        with pytest.raises(ReachgymError, match="1 to 10 steps"):
            everyone(shipped, tracks.history(40), steps)
    with pytest.raises(ReachgymError, match="41 steps, not 91"):
        everyone(shipped, tracks)
    with pytest.raises(ReachgymError, match="track 0 is not valid now"):
        everyone(shipped, driving([straight(1.0)], valid=np.arange(41)[None] < 40))
    with pytest.raises(ReachgymError, match="from 1 to 25"):
        TrajectronForecaster(modes=26)
