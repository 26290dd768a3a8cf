"""The tracker against paths that the env's own model drove."""

import numpy as np

from reachgym.agents.planners.reach_avoid.corridor import TRACKING_ERROR
from reachgym.agents.planners.reach_avoid.ilqr import track
from reachgym.envs.simulator.bicycle import Model, advance

LENGTH = 4.8


def drive(state, controls):
    states = [tuple(state)]
    for accel, steer in controls:
        states.append(advance(*states[-1], accel, steer, LENGTH))
    return np.array(states)


def test_bang_bang_paths_are_tracked_within_the_allowance():
    rng = np.random.default_rng(0)
    for speed in np.linspace(8, 35, 20):
        start = np.array([9e3, -4e3, rng.choice([3.1, -3.1, 0.5]), speed])
        sign = np.where(np.arange(30)[:, None] < rng.integers(3, 15, 2), 1, -1)
        steer = rng.choice([-1, 1]) * LENGTH * 3 / speed**2
        reference = drive(start, np.where(sign > 0, (-4.5, steer), (2.5, -steer)))
        states, controls = track(start, reference, Model(LENGTH, False))
        assert np.hypot(*(states - reference)[:, :2].T).max() < TRACKING_ERROR
        assert np.array_equal(states, drive(start, controls))


def test_an_impossible_reference_meets_the_limits_and_never_reverses():
    start = np.array([0.0, 0, 0, 6])
    states, controls = track(start, np.tile([0.0, 0, 0, 0], (31, 1)), Model(LENGTH, False))
    assert controls[0, 0] == -6
    assert states[:, 3].min() > -1e-5
    _, controls = track(start, drive(start, [(9.0, 0.9)] * 30), Model(LENGTH, False))
    assert controls[:, 0].max() == 4
    assert 0.69 < np.abs(controls[:, 1]).max() <= 0.7
