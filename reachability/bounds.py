"""The input of a reach engine, and the engine's protocol."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Bools, Floats
from .._errors import ReachgymError
from .tubes import Tubes


@dataclass(frozen=True, eq=False)
class ControlBounds:
    """Boxes that hold the controls of M road users during each of K steps of 0.5 s.

    A wheeled road user is an extended Dubins car, ẋ = v cos θ, ẏ = v sin θ, with controls
    (v̇ in m/s², θ̇ in rad/s); v may turn negative. A holonomic one's controls are its velocity in
    m/s, (forward, left) of its start heading. Controls may vary freely inside their box.
    """

    start: Floats  # (M, 4) x, y in m; heading in rad; speed in m/s
    holonomic: Bools  # (M,)
    low: Floats  # (M, K, 2)
    high: Floats  # (M, K, 2)

    def __post_init__(self) -> None:
        count = len(self.start)
        if (
            self.start.shape != (count, 4)
            or self.holonomic.shape != (count,)
            or self.low.shape != self.high.shape
            or self.low.shape[::2] != (count, 2)
        ):
            raise ReachgymError("control bounds need shapes (M, 4), (M,), (M, K, 2) and (M, K, 2)")
        width = self.high - self.low
        if not (np.isfinite(self.start).all() and np.isfinite(width).all() and (width >= 0).all()):
            raise ReachgymError("control bounds must be finite, with low at most high")

    def select(self, rows: Bools) -> "ControlBounds":
        """The bounds of some road users."""
        return ControlBounds(
            self.start[rows], self.holonomic[rows], self.low[rows], self.high[rows]
        )


class ReachEngine(Protocol):
    """Bounds every position that admissible controls can reach."""

    def tubes(self, bounds: ControlBounds) -> Tubes:
        """Tube k (from 0) holds every position reachable from k·0.5 s to (k + 1)·0.5 s."""
        ...
