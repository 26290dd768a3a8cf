"""Means and their standard errors."""

import math
from collections.abc import Iterable

_Z95 = 1.959964  # the normal quantile of a 95% interval


class Tally:
    """A running mean in constant memory. None and NaN are left out.

    Values are independent of each other. One that is itself the mean of several that are not,
    such as a log's episodes, comes with their number as its weight.
    """

    def __init__(self) -> None:
        self.count = 0
        self.weight = 0
        self._total = 0.0
        self._first = 0.0  # the sums below are about it, which keeps their precision
        self._sums = (0.0, 0.0, 0.0)  # of squared weights, times 1, the value and its square

    def add(self, value: float | None, weight: int = 1) -> None:
        """Count one more value."""
        if value is None or math.isnan(value):
            return
        if self.count == 0:
            self._first = float(value)
        self.count += 1
        self.weight += weight
        self._total += float(value) * weight
        away = float(value) - self._first
        self._sums = tuple(s + weight**2 * away**power for power, s in enumerate(self._sums))

    @property
    def mean(self) -> float | None:
        """The mean, or None with no values."""
        return self._total / self.weight if self.count else None

    @property
    def error(self) -> float | None:
        """The mean's cluster-robust standard error, or None with fewer than two values."""
        if self.count < 2:
            return None
        away, (ones, values, squares) = self._total / self.weight - self._first, self._sums
        spread = squares - 2 * away * values + away**2 * ones if squares else 0.0
        return math.sqrt(max(spread, 0.0) * self.count / (self.count - 1)) / self.weight

    @property
    def trials(self) -> float:
        """For a rate: how many independent trials would tell as much."""
        rate, error = self.mean or 0.0, self.error
        if not error:
            return self.count
        return min(max(rate * (1 - rate) / error**2, self.count), self.weight)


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


def with_interval(mean: float | None, low: float | None, high: float | None) -> str:
    """A table's cell for a difference: `+0.012 [-0.003, +0.027]`."""
    if mean is None:
        return "-"
    return f"{mean:+.3f}" + ("" if low is None else f" [{low:+.3f}, {high:+.3f}]")


def rate_interval(rate: float, count: float) -> tuple[float, float]:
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
