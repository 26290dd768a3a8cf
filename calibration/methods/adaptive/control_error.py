"""How a constant error in the controls moves a road user off its mean path, and the reverse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._arrays import TUBE_DT, Bools, Floats, rotate
from ....forecasting.forecast import Forecast
from ....forecasting.motion import integrate

# Added to the speed at which a yaw rate acts, so that standing is no special case. A tube gets
# the sideways shift that this stands for as its margin.
_CREEP = 0.5  # m/s
_UNITS = np.array([[2.0, 0.2], [1.0, 1.0]])  # (m/s², rad/s) on wheels, (m/s, m/s) on foot


@dataclass(frozen=True, eq=False)
class MeanPath:
    """The paths of M road users under their mixtures' mean controls, for K steps."""

    start: Floats  # (M, 4)
    holonomic: Bools  # (M,)
    controls: Floats  # (M, K, 2)
    states: Floats  # (M, K, 4) at the end of each step

    @classmethod
    def of(cls, forecast: Forecast) -> "MeanPath":
        """Integrate a forecast's mean controls."""
        start, holonomic = forecast.start, forecast.holonomic
        controls = np.einsum("mz,mzkc->mkc", forecast.weights, forecast.controls)
        states = integrate(start, holonomic, controls[:, None])[:, 0]
        return cls(start, holonomic, controls, states)

    @cached_property
    def frame(self) -> Floats:
        """The direction (M, K) in rad in which more of the first control moves it."""
        return np.angle(self._integral(np.exp(1j * self._middles(2))))

    @cached_property
    def lever(self) -> Floats:
        """The sideways shift (M, K) in m per rad/s of yaw rate."""
        return self._integral(self._middles(3))

    def _middles(self, column: int) -> Floats:
        ends = self.states[..., column]
        return (ends + np.column_stack([self.start[:, column], ends[:, :-1]])) / 2

    @staticmethod
    def _integral(values: np.ndarray) -> np.ndarray:
        """∫ t · values dt, up to the end of each step."""
        return (TUBE_DT**2 * (np.arange(values.shape[1]) + 0.5) * values).cumsum(axis=1)

    @property
    def units(self) -> Floats:
        """A typical error (M, 2) of each control."""
        return _UNITS[self.holonomic.astype(int)]

    def control_error(self, step: int, positions: Floats) -> Floats:
        """The constant control error (M, 2) that leads to `positions` (M, 2) after `step`."""
        time = TUBE_DT * (step + 1)
        offset = rotate(positions - self.states[:, step, :2], -self.frame[:, step])
        along, across = offset.T
        distance = np.linalg.norm(positions - self.start[:, :2], axis=1)
        # An arc that ends to one side also falls short.
        along = along + np.sign(self.lever[:, step]) * (2 / 3) * across**2 / (distance + 1.0)
        accel = 2 * along / time**2
        lever = self.lever[:, step] + accel * time**3 / 3
        yaw_rate = across / (lever + np.copysign(_CREEP * time**2 / 2, lever + 1e-9))
        return np.where(self.holonomic[:, None], offset / time, np.stack([accel, yaw_rate], -1))

    def side_costs(self, sides: Floats, step: int) -> Floats:
        """About the area (M, 2, 2) in m² that each side of a box adds to the tube of `step`.

        `sides` (M, 2, 2) are the box's distances below and above the mean, for each control.
        """
        time, walking = TUBE_DT * (step + 1), self.holonomic[:, None]
        lever = np.abs(self.lever[:, step]) + _CREEP * time**2 / 2 + sides[:, 1, 0] * time**3 / 6
        along = sides[..., 0] * np.where(walking, time, time**2 / 2)
        across = sides[..., 1] * np.where(walking, time, lever[:, None])
        length = along.sum(axis=1) + TUBE_DT * np.abs(self.states[:, step, 3])
        return np.stack([along * across.sum(axis=1)[:, None], across * length[:, None]], axis=-1)

    def creep(self, sides: Floats) -> Floats:
        """The margin (M, K) in m that belongs to boxes with `sides` (M, K, 2, 2)."""
        times = TUBE_DT * np.arange(1, sides.shape[1] + 1)
        return ~self.holonomic[:, None] * _CREEP * times**2 / 2 * sides[..., 1].max(axis=-1)
