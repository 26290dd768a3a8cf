"""How the positions move: the evidence against which the other columns are checked."""

from dataclasses import dataclass

import numpy as np

from ...._arrays import Bools, Floats, Ints

ENOUGH = 5  # moves that it takes to overrule a column


@dataclass(frozen=True)
class Moves:
    """K short stretches of the tracks, each from one sample to a later one."""

    first: Ints  # (K,) samples
    last: Ints  # (K,)
    rows: Ints  # (K,) tracks
    velocity: Floats  # (K, 2) from the two positions
    clear: Bools  # (K,) it runs straight, so it is motion and not noise
    times: Floats  # (M,) of all samples

    @property
    def pace(self) -> Floats:
        """Speeds (K,)."""
        return np.hypot(*self.velocity.T)

    @property
    def course(self) -> Floats:
        """Directions (K,) in rad."""
        return np.arctan2(self.velocity[:, 1], self.velocity[:, 0])

    def mean(self, values: Floats) -> Floats:
        """A quantity (M,) averaged over each stretch's time; NaN where a sample lacks it."""
        areas = (values[1:] + values[:-1]) / 2 * np.diff(self.times)
        usable = np.abs(areas) < 1e9
        total = np.r_[0, np.cumsum(np.where(usable, areas, 0.0))]
        holes = np.r_[0, np.cumsum(~usable)]
        elapsed = self.times[self.last] - self.times[self.first]
        mean = (total[self.last] - total[self.first]) / elapsed
        return np.where(holes[self.last] == holes[self.first], mean, np.nan)

    def mostly(self, wrong: Bools, judged: Bools) -> Ints:
        """The tracks of which enough moves are `judged` (K,), and most of those `wrong` (K,)."""
        count = np.bincount(self.rows, judged)
        return np.flatnonzero(
            (count >= ENOUGH) & (np.bincount(self.rows, wrong & judged) > 0.6 * count)
        )


def find_moves(rows: Ints, times: Floats, positions: Floats, span: float = 0.4) -> Moves:
    """The stretches that last about `span`, from samples sorted by track and then by time."""
    clock = np.r_[0, np.cumsum(np.where(np.diff(rows) == 0, np.diff(times) / span, 9).clip(max=9))]
    first = np.arange(len(rows))
    last = np.maximum(np.searchsorted(clock, clock + 0.99), first + 2)
    first, last = first[last < len(rows)], last[last < len(rows)]
    near = clock[last] - clock[first] < 5.5
    first, last = first[near], last[near]
    moved = positions[last] - positions[first]
    strides = np.hypot(*np.diff(positions, axis=0).T)
    path = np.r_[0, np.cumsum(np.where(np.diff(rows) == 0, strides, 0.0))]
    straight = np.hypot(*moved.T) > 0.85 * (path[last] - path[first])
    clear = straight & (moved != 0).any(axis=1)
    clear[1:] &= straight[:-1]  # noise runs straight by chance, but not for long
    clear[:-1] &= straight[1:]
    velocity = moved / (times[last] - times[first])[:, None]
    return Moves(first, last, rows[first], velocity, clear, times)


def pace_over_speed(moves: Moves, speeds: Floats) -> float | None:
    """How many times as fast the positions move as `speeds` (M,) say, if that is steady."""
    stated = moves.mean(speeds)
    judged = moves.clear & (stated > 0.5)
    if judged.sum() < ENOUGH:
        return None
    low, ratio, high = np.quantile(moves.pace[judged] / stated[judged], [0.2, 0.5, 0.8])
    return float(ratio) if high < 1.25 * low else None
