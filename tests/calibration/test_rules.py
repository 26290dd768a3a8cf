import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from reachgym.calibration.rules.confidence import confidence, update_belief
from reachgym.calibration.rules.conformal import ScorePool
from reachgym.calibration.rules.linear import LinearQuantiles
from reachgym.calibration.rules.quantiles import LEVELS, QuantileNetwork
from reachgym.calibration.rules.risk import individual_rate, split_risk
from reachgym.calibration.rules.rolling import RollingRC, exponential_stretch


def test_level_correction():
    assert individual_rate(0.05, 3, "independent") == pytest.approx(0.01695, abs=1e-5)
    assert individual_rate(0.05, 1, "independent") == pytest.approx(0.05)
    assert individual_rate(0.06, 3, "union") == pytest.approx(0.02)


def test_risk_shares_keep_the_budget():
    rates = split_risk(0.02, np.array([1.0, 2.0, 5.0]))
    assert rates == pytest.approx([0.0075, 0.015, 0.0375])


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.lists(st.booleans(), min_size=1, max_size=4), min_size=1), st.floats(0.001, 0.5))
def test_rolling_identity_on_any_sequence(batches, alpha):
    control = RollingRC(np.array([0.3, 0.05]), 3)
    for batch in batches:
        control.update(np.ones(len(batch), int), 2, np.array(batch), alpha)
    losses = np.concatenate(batches)
    assert losses.mean() - alpha == pytest.approx(control.theta[1, 2] / (0.05 * len(losses)))
    assert not control.theta[0].any()
    assert not control.theta[1, :2].any()


def test_rolling_bound_holds_against_an_adversary_with_delay():
    alpha, rate, delay, everything, total = 0.05, 0.1, 6, 2.0, 3000
    control, missed = RollingRC(np.array([rate]), 1), []
    for t in range(total):
        missed.append(control.theta[0, 0] <= everything)  # it misses whenever it can
        if t + 1 >= delay:
            control.update(np.zeros(1, int), 0, np.array([missed[t + 1 - delay]]), alpha)
    bound = alpha + (everything + delay * rate * (1 - alpha)) / (rate * total)
    assert alpha < np.mean(missed) <= bound


def test_exponential_stretch():
    assert exponential_stretch(np.array([-1.0, 0, 2])) == pytest.approx([1 - np.e, 0, np.e**2 - 1])


def test_linear_regression_finds_the_quantiles_of_scaled_noise():
    rng = np.random.default_rng(0)
    regression = LinearQuantiles(steps=1, errors=1, features=2, rate=0.01)
    for _ in range(1500):
        sigma = rng.uniform(0.2, 2, (20, 1))
        regression.update(0, np.c_[np.ones(20), sigma], 1 + sigma * rng.normal(size=(20, 1)), 0.2)
    z = stats.norm.ppf(0.9)
    assert regression.weights[0, :, 0] == pytest.approx(np.array([[1, -z], [1, z]]), abs=0.15)


def test_network_finds_the_quantile_of_scaled_noise_and_ignores_what_is_unseen():
    rng = np.random.default_rng(0)
    network = QuantileNetwork(features=2, errors=2, memory=40_000, rate=3e-3)
    features = rng.uniform(-1, 1, (40_000, 2))
    slots = network.remember(features)
    network.record(slots, 0, features[:, :1] + np.log(rng.exponential(size=(40_000, 1))))
    for step in range(1200):
        network.train(3e-3 * (1 - step / 1200), 256)
    probes = np.array([[-0.7, 0.0], [0.7, 0.3]])
    seen, unseen = network.predict(probes).T
    assert seen == pytest.approx(-np.log(1 - LEVELS[-1]) * np.exp(probes[:, 0]), rel=0.2)
    assert unseen == pytest.approx(1.0)


def test_belief_follows_bayes_rule():
    covariance, error = np.array([[0.5, 0.1], [0.1, 0.2]]), np.array([1.5, -0.6])
    high, low = (stats.multivariate_normal.pdf(error, cov=covariance / b) for b in (1, 0.03))
    belief = update_belief(np.array([0.7]), error[None], covariance[None])
    assert belief == pytest.approx(0.7 * high / (0.7 * high + 0.3 * low))
    assert confidence(np.array([0.0, 1.0])) == pytest.approx([0.03, 1.0])


def test_conformal_radius_is_the_stated_rank_of_recent_scores():
    pool = ScorePool(steps=2, capacity=100)
    assert pool.radius(0, 0.1) is None
    pool.add(0, np.arange(1.0, 20))
    assert pool.radius(0, 0.1) == 18  # ⌈20 · 0.9⌉
    assert pool.radius(0, 0.01) == 19  # too few scores: the largest
    pool.add(0, np.full(100, 0.5))
    assert pool.radius(0, 0.01) == 0.5
