"""Split conformal radii from a window of recent scores."""

import math

import numpy as np

from ..._arrays import Floats


class ScorePool:
    """The last `capacity` forecast errors at each of K steps."""

    def __init__(self, steps: int, capacity: int) -> None:
        self.scores = np.zeros((steps, capacity))
        self.seen = np.zeros(steps, np.int64)

    def add(self, step: int, scores: Floats) -> None:
        """Add errors (n,) in m, dropping the oldest."""
        self.scores[step, (self.seen[step] + np.arange(len(scores))) % self.scores.shape[1]] = (
            scores
        )
        self.seen[step] += len(scores)

    def supports(self, step: int, alpha: float) -> bool:
        """Whether there are enough scores for a finite conformal radius."""
        count = min(int(self.seen[step]), self.scores.shape[1])
        return math.ceil((count + 1) * (1 - alpha)) <= count

    def radius(self, step: int, alpha: float) -> float | None:
        """The ⌈(n + 1)(1 - α)⌉-th smallest of n scores, or None if there are none.

        Where that rank exceeds n the conformal radius is infinite. The largest score stands in
        for it, without the guarantee.
        """
        scores = self.scores[step, : self.seen[step]]
        if not len(scores):
            return None
        rank = min(math.ceil((len(scores) + 1) * (1 - alpha)), len(scores)) - 1
        return float(np.partition(scores, rank)[rank])
