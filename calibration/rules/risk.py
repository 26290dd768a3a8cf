"""From the miss rate allowed for all guarded road users to the rate allowed for each."""

from ..._arrays import Floats

CORRECTIONS = ("independent", "union")


def individual_rate(miss_rate: float, guarded: int, correction: str) -> float:
    """α for each of N road users so that any of them is missed at rate γ (the paper's theorem 1).

    The theorem assumes independent road users; the union bound assumes nothing.
    """
    return miss_rate / guarded if correction == "union" else 1 - (1 - miss_rate) ** (1 / guarded)


def split_risk(alpha: float, weights: Floats) -> Floats:
    """Rates (N,) in proportion to `weights` (N,), whose mean is `alpha`."""
    return alpha * len(weights) * weights / weights.sum()
