"""Reactive traffic."""

import numpy as np
import pytest
from env_helpers import make, mover, run, scene_of

from reachgym.scenes.tracks import TrackType

EGO = mover(0, speed=10)


def stop(step):
    """Brake at 4 m/s² to a standstill at x = 22.5."""
    return [-2 / 3 * (step < 25), 0]


def paths(scene, action):
    """States (steps, N, 5) and validity from the start on, in the scene's order of tracks."""
    observations, steps = run(make(scene, traffic="reactive"), action)
    states = np.zeros((len(observations), len(scene.tracks), 5))
    valid = np.zeros(states.shape[:2], bool)
    for index, obs in enumerate(observations):
        real = obs["track_id"] >= 0
        states[index, obs["track_id"][real]] = obs["tracks"][real, -1]
        valid[index, obs["track_id"][real]] = obs["track_valid"][real, -1]
    return states, valid, steps[-1][3]["collision"]


@pytest.mark.parametrize("absent", [(), (24, 25, 31, 32, 33)])
def test_a_queue_forms_behind_a_stopped_ego(absent):
    scene = scene_of(EGO, mover(-15, speed=10, absent=absent), mover(-30, speed=10))
    states, _, collided = paths(scene, stop)
    gaps = -np.diff(states[-1, :, 0]) - 4
    assert not collided
    assert ((gaps > 0.5) & (gaps < 3)).all()
    assert np.abs(states[-1, :, 3]).max() < 0.1
    assert not states[:, :, 1].any()
    last = states[:, 2]
    assert np.diff(last[:, 3]).min() >= -0.8 - 1e-9
    np.testing.assert_allclose(np.diff(last[:, 0]) * 10, last[1:, 3], atol=1e-6)


def test_a_vehicle_pulls_away_again_but_never_outruns_its_log():
    def stop_and_go(step):
        return stop(step) if step < 35 else [1, 0]

    states, _, _ = paths(scene_of(EGO, mover(-15, speed=10), steps=131), stop_and_go)
    speed = states[:, 1, 3]
    assert speed.min() < 5
    assert speed[-1] == speed.max() == 10
    assert np.diff(speed).max() <= 0.2 + 1e-9


def test_crossing_traffic_waits_for_an_ego_on_its_path():
    states, _, collided = paths(scene_of(EGO, mover(22, -60, 10, np.pi / 2)), stop)
    assert not collided
    assert -6 < states[-1, 1, 1] < -3


def test_pedestrians_cyclists_parked_cars_and_the_unhindered_follow_their_logs():
    others = [
        mover(11, speed=1, size=(0.5, 0.5), kind=TrackType.PEDESTRIAN, absent=range(40)),
        mover(-26, speed=5, size=(2, 0.5), kind=TrackType.CYCLIST),
        mover(16.5, speed=0.2, absent=range(40)),
        mover(-15, 3.5, 10, absent=[30, 31]),
        mover(30, speed=10),
    ]
    scene = scene_of(EGO, *others)
    states, valid, _ = paths(scene, stop)
    assert len(states) == 81
    np.testing.assert_array_equal(states[:, 1:], scene.tracks.states[1:, 10:].transpose(1, 0, 2))
    np.testing.assert_array_equal(valid, scene.tracks.valid[:, 10:].T)


def test_a_late_vehicle_passes_a_parked_car_that_its_log_grazes():
    def leave(step):
        return stop(step) if step < 30 else [1, 0]

    scene = scene_of(EGO, mover(-15, -0.5, 10), mover(45, -2.4), steps=131)
    states, _, collided = paths(scene, leave)
    assert not collided
    assert 55 < states[-1, 1, 0] < scene.tracks.states[1, -1, 0] - 5
