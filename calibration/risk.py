"""From the miss rate allowed for all guarded road users to the rate allowed for each."""

import numpy as np

from .._arrays import Floats

CORRECTIONS = ("independent", "union")


def individual_rate(miss_rate: float, guarded: int, correction: str) -> float:
    """α for each of N road users so that any of them is missed at rate γ (the paper's theorem 1).

    The theorem assumes independent road users; the union bound assumes nothing.
    """
    return miss_rate / guarded if correction == "union" else 1 - (1 - miss_rate) ** (1 / guarded)


def split_risk(alpha: float, weights: Floats, guarded: int) -> Floats:
    """Rates (M,) in proportion to `weights` (M,), whose first `guarded` average `alpha`."""
    if not len(weights):
        return np.zeros(0)
    return alpha * weights / weights[:guarded].mean()
