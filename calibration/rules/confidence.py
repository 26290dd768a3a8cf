"""Nakamura and Bansal's Bayesian confidence in a forecaster (arXiv 2210.01199)."""

import numpy as np
from scipy.special import expit, logit

from ..._arrays import Floats

PRIOR_BELIEF = 0.5
_LOW_CONFIDENCE = 0.03
_FORGETTING = 1e-8


def update_belief(belief: Floats, error: Floats, covariance: Floats) -> Floats:
    """P(full confidence) (M,) after a control `error` (M, 2) under `covariance` (M, 2, 2)."""
    prior = (1 - _FORGETTING) * belief + _FORGETTING / 2
    whitened = np.linalg.solve(covariance + 1e-12 * np.eye(2), error[..., None])[..., 0]
    distance = (error * whitened).sum(axis=-1)  # Mahalanobis, squared
    return expit(logit(prior) - np.log(_LOW_CONFIDENCE) - (1 - _LOW_CONFIDENCE) * distance / 2)


def confidence(belief: Floats) -> Floats:
    """The posterior mean β, by which covariances are divided."""
    return belief + (1 - belief) * _LOW_CONFIDENCE
