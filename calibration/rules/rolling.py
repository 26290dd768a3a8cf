"""Rolling risk control (Feldman et al., 2023)."""

import numpy as np

from ..._arrays import Bools, Floats, Ints


class RollingRC:
    """One θ per cell and forecast step, raised by misses and lowered by hits.

    θ is never clipped, so in each cell, over any T scored sets and whatever their delay,
    mean(miss - α) = (θ_end - θ_start) / (rate · T).
    """

    def __init__(self, rates: Floats, steps: int) -> None:
        self.rates = rates  # (cells,)
        self.theta = np.zeros((len(rates), steps))

    def update(self, cells: Ints, step: int, missed: Bools | Floats, alpha: Floats | float) -> None:
        """Score sets (n,) issued for `step`. Each moves its θ by less than the rate."""
        np.add.at(self.theta[:, step], cells, self.rates[cells] * (missed - alpha))


def exponential_stretch(theta: Floats) -> Floats:
    """φ(θ) = sign(θ)·(e^|θ| - 1)."""
    return np.sign(theta) * np.expm1(np.abs(theta))
