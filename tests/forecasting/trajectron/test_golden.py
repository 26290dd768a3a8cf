"""The network against outputs of the original implementation."""

import jax
import numpy as np
import pytest
from trajectron_helpers import driving, straight

from reachgym._arrays import rotate
from reachgym.forecasting.motion import integrate
from reachgym.forecasting.trajectron import network, official_inputs
from reachgym.forecasting.trajectron.batch import Inputs, concatenate
from reachgym.forecasting.trajectron.dynamics import integrate_gaussians
from reachgym.forecasting.trajectron.forecaster import TrajectronForecaster
from reachgym.forecasting.trajectron.weights import load_weights


def case_inputs(golden, case):
    time, track = golden["case_time"][case], golden["case_track"][case]
    live = (golden["track_scene"] == golden["case_scene"][case]) & golden["track_valid"][:, time]
    states = np.pad(golden["track_state"][live], ((0, 0), (8, 0), (0, 0)))[:, time : time + 9]
    present = np.pad(golden["track_valid"][live], ((0, 0), (8, 0)))[:, time : time + 9]
    rows = np.array([live[:track].sum()])
    walking, node_type = golden["track_type"][live] == 1, int(golden["case_type"][case])
    batch = official_inputs.standardise(states, present, walking, rows, node_type)
    start = np.column_stack([states[rows, -1, :2], batch.heading, batch.speed]).astype(float)
    return Inputs(batch, start, np.zeros(1))


@pytest.fixture(scope="module", params=[0, 1], ids=["vehicles", "pedestrians"])
def cases(request, data):
    golden = dict(np.load(data / "reference/trajectron/golden.npz"))
    chosen = np.flatnonzero(golden["case_type"] == request.param)
    inputs = concatenate([case_inputs(golden, case) for case in chosen])
    expected = {name: a[chosen] for name, a in golden.items() if a.shape[:1] == (40,)}
    return request.param, load_weights(data / "reference/trajectron/weights.npz"), inputs, expected


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def test_every_stage_matches_the_original(cases):
    node_type, weights, (batch, start, _), expected = cases
    known = np.isfinite(expected["posterior"]).all(axis=1)
    future = np.float32(np.nan_to_num(expected["future"] - start[:, None, :2]) / (80, 1)[node_type])

    @jax.jit
    def stages(layers):
        encoding = network.encode(layers, batch)
        modes = np.tile(np.arange(25), (len(start), 1))
        controls = network.decode(layers, batch, encoding, modes, 6)
        heading = network.start_heading(layers, batch, encoding)
        seen = np.ones(future.shape[:2], bool)
        posterior = network.posterior(layers, batch, encoding, future, seen)
        _, variances = integrate_gaussians(controls, heading, batch.speed, node_type == 1)
        return encoding, network.prior(layers, encoding), posterior, controls, variances

    encoding, prior, posterior, controls, variances = stages(weights.layers()[node_type])
    close(batch.edge_gate, expected["edge_gate"], 1e-6)
    close(encoding, expected["encoding"], 1e-4)
    close(np.exp(prior), expected["prior"], 1e-4)
    close(np.exp(posterior)[known], expected["posterior"][known], 1e-4)
    close(controls.mean, expected["control_mean"], 1e-4)
    close(controls.log_sigma, expected["control_log_sigma"], 1e-4)
    close(controls.correlation, expected["control_corr"], 1e-4)
    # The original's covariance is exact only where a vehicle clearly turns.
    exact = (np.abs(expected["control_mean"][..., 0]) > 0.1).all(axis=-1) | (node_type == 1)
    assert exact.sum() > 20
    covariance = expected["position_cov"][exact][..., [0, 0, 1], [0, 1, 1]]
    np.testing.assert_allclose(variances[exact], covariance, rtol=1e-3, atol=2e-3)


def test_forecasts_match_the_original_within_a_centimetre(cases):
    node_type, weights, inputs, expected = cases
    forecaster = TrajectronForecaster(weights, modes=25)
    start, shares, controls, covariance = forecaster._predict(inputs, node_type == 1, 6)
    positions = integrate(start, np.full(len(start), node_type == 1), controls)[..., :2]
    order = np.arange(len(start))[:, None], np.argsort(-expected["prior"], axis=1)
    close(shares, expected["prior"][order], 1e-4)
    close(positions, expected["position_mean"][order], 0.01)
    close(positions[:, 0], expected["most_likely_position"], 0.01)

    sigma = np.exp(expected["control_log_sigma"][order])
    if node_type == 0:
        close(np.sqrt(covariance[..., [1, 0], [1, 0]]), sigma, 1e-4)
    else:  # the variance along the world's x axis, out of (forward, left)
        x_axis = rotate(np.array([1.0, 0.0]), -start[:, 2])
        close(np.einsum("mi,mzkij,mj->mzk", x_axis, covariance, x_axis), sigma[..., 0] ** 2, 1e-3)


def test_the_checkpoint_carries_a_steady_car_on(data):
    forecaster = TrajectronForecaster(data / "reference/trajectron/weights.npz", modes=25)
    forecast = forecaster.forecast(driving([straight(8.0, x=5000.0, y=-300.0)]), np.array([0]), 6)
    assert forecaster.family == "official"
    close(forecast.most_likely(forecast.positions)[0, -1], [5024.0, -300.0], 3.0)


def test_derivatives_are_central_within_the_past():
    values = np.random.default_rng(0).normal(size=(3, 9, 2))
    present = np.arange(9) >= np.array([[0], [5], [8]])
    rates = official_inputs.differentiate(values, present)
    close(rates[0], np.gradient(values[0], 0.5, axis=0), 1e-12)
    close(rates[1, 5:], np.gradient(values[1, 5:], 0.5, axis=0), 1e-12)
    assert not rates[2].any()
