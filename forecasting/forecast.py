"""What a forecaster is, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..scenes.roads import Lights, Roads
from ..scenes.tracks import Tracks


@dataclass(frozen=True, eq=False)
class Forecast:
    """A mixture of Z Gaussians over the controls of M road users, for K steps of 0.5 s.

    A wheeled road user's controls are (acceleration in m/s², yaw rate in rad/s). A holonomic
    one's are its velocity in m/s, (forward, left) of its start heading.
    """

    start: Floats  # (M, 4) x, y in m; heading in rad; speed in m/s along it, negative in reverse
    holonomic: Bools  # (M,)
    weights: Floats  # (M, Z) probabilities of the modes
    controls: Floats  # (M, Z, K, 2) means
    covariance: Floats  # (M, Z, K, 2, 2) of the controls
    positions: Floats  # (M, Z, K, 2) in m, at the end of each step under the mean controls

    def most_likely(self, per_mode: Floats) -> Floats:
        """Each road user's most likely mode (M, ...) out of a per-mode field (M, Z, ...)."""
        return per_mode[np.arange(len(per_mode)), self.weights.argmax(axis=1)]


class Forecaster(Protocol):
    """Predicts controls from the past alone. One that reads the map is a `MapForecaster`."""

    @property
    def name(self) -> str:
        """Identifies the model and its weights; calibrator state is tied to it."""
        ...

    def forecast(self, history: Tracks, rows: Ints, steps: int) -> Forecast:
        """Forecast `rows` (M,) of `history` for `steps` half seconds, from 1 to 10.

        `history` has 41 steps, the last being now. The road users in `rows` are valid now.
        """
        ...


class MapForecaster(Forecaster, Protocol):
    """A forecaster that is also shown the map, where there is one."""

    def forecast_on_map(
        self, history: Tracks, rows: Ints, steps: int, roads: Roads, lights: Lights | None
    ) -> Forecast:
        """As `forecast`. The last step of `lights` is now, and is often their only one."""
        ...
