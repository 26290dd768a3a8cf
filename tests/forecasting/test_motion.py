from dataclasses import replace

import numpy as np
import pytest
from pipeline_helpers import tracks_from
from scipy.integrate import solve_ivp

from reachgym.forecasting.kinematic import KinematicForecaster
from reachgym.forecasting.motion import estimate_motion, integrate, realised_controls

TIMES = 0.1 * np.arange(-40, 1)
ROW = np.array([0])


def straight(speed, accel):
    return tracks_from([np.c_[speed * TIMES + accel * TIMES**2 / 2, 0 * TIMES]])


def test_controls_of_a_straight_and_of_a_circle():
    assert estimate_motion(straight(12, 1.5), ROW).controls[0] == pytest.approx([1.5, 0], abs=0.1)
    circle = tracks_from([40 * np.c_[np.sin(0.25 * TIMES), 1 - np.cos(0.25 * TIMES)]])
    motion = estimate_motion(circle, ROW)
    assert motion.state[0] == pytest.approx([0, 0, 0, 10], abs=0.05)
    assert motion.controls[0, 1] == pytest.approx(0.25, abs=0.02)


def test_a_flipped_box_is_no_turn():
    tracks = straight(1.0, 0)
    states = tracks.states.copy()
    states[0, [-4, -1], 2] += np.pi
    motion = estimate_motion(replace(tracks, states=states), ROW)
    assert motion.state[0, 2:] == pytest.approx([0, 1], abs=1e-6)
    assert motion.controls[0] == pytest.approx([0, 0], abs=1e-6)


def test_backing_up_is_a_change_of_speed():
    before, after = np.array([[0, 0, 0.0, -1.0]]), np.array([[-0.75, 0, np.pi, 2.0]])
    controls, state = realised_controls(before, after, np.array([False]), np.zeros(1))
    assert controls[0] == pytest.approx([-2, 0])
    assert state[0, 2:] == pytest.approx([0, -2])


def test_integration_matches_an_ode_solver():
    controls = np.random.default_rng(0).normal(0, [2, 0.4], (6, 2))
    start = state = np.array([3.0, -2, 0.7, 6])
    for accel, yaw_rate in controls:

        def slope(_, s, accel=accel, yaw_rate=yaw_rate):
            return [s[3] * np.cos(s[2]), s[3] * np.sin(s[2]), yaw_rate, accel]

        state = solve_ivp(slope, (0, 0.5), state, rtol=1e-10, atol=1e-10).y[:, -1]
    path = integrate(start[None], np.array([False]), controls[None, None])
    assert path[0, 0, -1] == pytest.approx(state, abs=1e-3)


def test_a_braking_car_is_forecast_to_stop_not_to_reverse():
    forecast = KinematicForecaster().forecast(straight(3, -4), ROW, 10)
    assert (np.diff(forecast.positions[0, :, :, 0]) > -1e-9).all()
    assert 1.1 < forecast.most_likely(forecast.positions)[0, -1, 0] < 1.8
