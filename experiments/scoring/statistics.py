"""Means and their standard errors."""

import math
from collections.abc import Iterable

_Z95 = 1.959964  # the normal quantile of a 95% interval


class Tally:
    """A running mean in constant memory (Welford's update). None and NaN are left out."""

    def __init__(self) -> None:
        self.count = 0
        self._total = 0.0
        self._squares = 0.0  # sum of squared distances from the mean

    def add(self, value: float | None) -> None:
        """Count one more value."""
        if value is None or math.isnan(value):
            return
        before = self.mean or 0.0
        self.count += 1
        self._total += float(value)
        self._squares += (float(value) - before) * (float(value) - self._total / self.count)

    @property
    def mean(self) -> float | None:
        """The mean, or None with no values."""
        return self._total / self.count if self.count else None

    @property
    def error(self) -> float | None:
        """The standard error of the mean, or None with fewer than two values."""
        if self.count < 2:
            return None
        return math.sqrt(max(self._squares, 0.0) / (self.count - 1) / self.count)


def mean_and_error(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    """The mean and its standard error, each None where undefined. None and NaN are left out."""
    tally = Tally()
    for value in values:
        tally.add(value)
    return tally.mean, tally.error


def with_error(mean: float | None, error: float | None, digits: int = 3) -> str:
    """A table's cell: `0.912 ± 0.010`, or a dash for an undefined figure."""
    if mean is None:
        return "-"
    return f"{mean:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")


def rate_interval(rate: float, count: int) -> tuple[float, float]:
    """Wilson's 95% interval, which unlike ± 2 standard errors has a width when no event is seen."""
    spread = _Z95**2 / count
    half = math.sqrt(spread * rate * (1 - rate) + spread**2 / 4)
    low, high = ((rate + spread / 2 + side * half) / (1 + spread) for side in (-1, 1))
    return max(low, 0.0), min(high, 1.0)


def mean_interval(mean: float, error: float, count: int) -> tuple[float, float]:
    """Student's 95% interval for the mean of `count` values with that standard error."""
    from scipy.special import stdtrit

    half = float(stdtrit(count - 1, 0.975)) * error
    return mean - half, mean + half
