"""The density behind `adaptive` and its risk control, against sums and samples."""

import numpy as np
import pytest

from reachgym.calibration.rules import mixture
from reachgym.calibration.rules.budget import RiskBudget
from reachgym.calibration.rules.mixture import MixtureNetwork, error_at, level_sets


def random_mixture(rng, modes=3):
    shapes = rng.uniform(-0.6, 0.6, (1, 1, modes, mixture.SHAPE))
    shapes[..., :2] = rng.uniform(0.3, 2.0, (modes, 2))
    return rng.dirichlet(np.ones(modes))[None], shapes


def density(shape, u, v):
    return mixture._density(shape, 0.0, u, v, np.empty(mixture.SHAPE)) / (2 * np.pi)


def test_a_mode_is_a_density_whose_rim_is_a_contour():
    shape = random_mixture(np.random.default_rng(0))[1][0, 0, 0]
    grid = np.arange(-25, 25, 0.25)
    assert sum(density(shape, u, v) for u in grid for v in grid) / 16 == pytest.approx(1, abs=0.01)
    rim = [density(shape, *error_at(shape, 3 * np.cos(a), 3 * np.sin(a))) for a in range(7)]
    assert rim == pytest.approx([2.5**-4 / (2 * np.pi * shape[0] * shape[1])] * 7)


@pytest.mark.parametrize("miss", [0.001, 0.05, 0.6])
def test_level_sets_lack_the_mass_that_was_asked_at_one_density(miss):
    rng = np.random.default_rng(1)
    for _ in range(5):
        chances, shapes = random_mixture(rng, 4)
        radii = level_sets(chances, shapes, np.full((1, 1), miss))[0][0, 0]
        squares = rng.chisquare(2, 200_000) / (rng.chisquare(6, 200_000) / 6)  # of Student's t
        lacked = (squares > radii[rng.choice(4, 200_000, p=chances[0])] ** 2).mean()
        assert lacked == pytest.approx(miss, abs=4 * (miss / 200_000) ** 0.5)
        at_rim = chances[0] / shapes[0, 0, :, :2].prod(axis=1) * (1 + radii**2 / 6) ** -4
        assert at_rim[radii > 0] == pytest.approx(at_rim.max())


def test_the_gradient_points_as_that_of_the_likelihood():
    rng, frames = np.random.default_rng(2), np.array([0, 1, 1])
    outputs = rng.normal(0, 0.5, (1, 3, 29)).astype(np.float32)
    errors = np.full((1, 10, 2, 2), np.nan, np.float32)
    errors[0, 3] = rng.normal(0, 1, (2, 2))

    def loss(outputs):
        chances, shapes = np.empty((1, 3)), np.empty((1, 4, 3, mixture.SHAPE))
        mixture._decode(outputs, chances, shapes)
        modes = zip(chances[0], shapes[0, 3], errors[0, 3, frames].astype(float), strict=True)
        return -np.log(sum(chance * density(shape, *error) for chance, shape, error in modes))

    nudges = (1e-3 * np.eye(outputs.size, dtype=np.float32)).reshape(-1, *outputs.shape)
    numeric = np.array([loss(outputs + nudge) - loss(outputs - nudge) for nudge in nudges])
    ours = mixture._gradient(outputs, errors, frames).ravel()
    unit = [gradient / np.linalg.norm(gradient) for gradient in (ours, numeric)]
    np.testing.assert_allclose(*unit, atol=2e-3)


def test_the_network_finds_two_ways_and_when_each_is_taken():
    rng, count = np.random.default_rng(3), 4000
    network = MixtureNetwork(1, (0, 1), (1.0, 1.0), count, 3e-3)
    junction = rng.random(count) < 0.5
    turns = junction & (rng.random(count) < 0.4)
    errors = rng.normal(0, 0.05, (count, 2, 2))
    errors[np.arange(count), 1 - turns, 1] += 5.0  # in the frame of the way that was not taken
    network.record(network.remember(4.0 * junction[:, None] - 2), 0, errors.reshape(count, 4))
    for _ in range(300):
        network.train()
    chances, shapes = network.predict(np.array([[-2.0], [2.0]]), 1)
    assert chances[:, 1] == pytest.approx([0.0, 0.4], abs=0.12)
    assert (shapes[1, 0, :, :2] < 0.2).all()


@pytest.mark.parametrize("shared", [True, False])
def test_the_budget_holds_the_joint_rate_whoever_is_guarded(shared):
    """Errors that come together and change in size, for groups whose mix changes too."""
    rng, shares = np.random.default_rng(4), np.array([0.5, 1.0])
    budget, missed = RiskBudget(0.1, 3, np.array([0.2, 0.2]), 1, shared=shared), []
    for decision in range(8000):
        late = decision >= 4000
        groups = (rng.random(3) < (0.5, 0.9)[late]).astype(int)
        errors = (1, 4)[late] * rng.exponential() * rng.uniform(0.7, 1.3, 3)
        missed.append(errors > np.exp(budget.control.theta[groups, 0]))
        budget.settle(0, groups, shares[groups], missed[-1])
    counted = np.any(missed, axis=1) if shared else np.sum(missed, axis=1)
    assert 0.085 < counted.mean() <= 0.1
    assert np.sum(missed) > 1.3 * np.any(missed, axis=1).sum()


def test_a_long_calm_does_not_slow_the_recovery():
    budget, one = RiskBudget(0.3, 1, np.array([0.5]), 1, shared=True), np.zeros(1, int)
    for _ in range(2000):
        budget.settle(0, one, np.ones(1), np.zeros(1, bool))
    for _ in range(10):
        budget.settle(0, one, np.ones(1), np.ones(1, bool))
    assert budget.control.theta[0, 0] > 0
