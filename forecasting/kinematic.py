"""A forecaster with no weights: a mixture of simple manoeuvres."""

import numpy as np

from .._arrays import TUBE_DT, Floats, Ints
from ..scenes.tracks import Tracks
from .forecast import Forecast
from .motion import Motion, estimate_motion, integrate

_DECAY = np.array([2.0, 1.5])  # s over which the present acceleration and yaw rate fall by e
# Carry on, speed up, slow down, bear left, bear right: in standard deviations of each control.
_MANOEUVRES = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
_WEIGHTS = np.array([0.6, 0.12, 0.12, 0.08, 0.08])


class KinematicForecaster:
    """Lets each road user's present controls decay, with four manoeuvres around that.

    The spread grows with speed, with the size of the present controls, with the track's
    jitter and with the horizon.
    """

    name = "kinematic"
    family = "kinematic"

    def forecast(self, history: Tracks, rows: Ints, steps: int) -> Forecast:
        """Forecast `rows` (M,) of `history` for `steps` half seconds."""
        motion = estimate_motion(history, rows)
        speed = motion.state[:, 3]
        times = TUBE_DT * (np.arange(steps) + 0.5)
        walking = motion.holonomic[:, None, None]
        under_way = np.tanh(np.abs(speed) / 0.5)  # a standing car's controls are only noise
        fading = (under_way[:, None] * motion.controls)[:, None] * np.exp(-times[:, None] / _DECAY)
        mean = np.where(walking, speed[:, None, None] * np.array([1.0, 0.0]), fading)
        sigma = _spread(motion, under_way)[:, None] * np.sqrt(0.5 + times / 2)[:, None]
        controls = mean[:, None] + _MANOEUVRES[:, None] * sigma[:, None]  # (M, Z, K, 2)
        controls[..., 0] = np.where(walking, controls[..., 0], _stopping(speed, controls[..., 0]))
        variance = np.broadcast_to(sigma[:, None] ** 2, controls.shape)
        return Forecast(
            start=motion.state,
            holonomic=motion.holonomic,
            weights=np.tile(_WEIGHTS, (len(rows), 1)),
            controls=controls,
            covariance=variance[..., None] * np.eye(2),
            positions=integrate(motion.state, motion.holonomic, controls)[..., :2],
        )


def _spread(motion: Motion, under_way: Floats) -> Floats:
    """The standard deviation (M, 2) of each control one second ahead."""
    accel, yaw_rate = np.abs(motion.controls).T
    jitter = np.minimum(motion.jitter, 2.0)
    speed = np.abs(motion.state[:, 3])
    along = 0.15 + under_way * (0.45 + 0.25 * accel) + jitter
    turning = 0.01 + under_way * (0.5 / (6 + speed) + 0.4 * yaw_rate)
    walking = 0.1 + 0.15 * under_way + 0.5 * jitter
    return np.where(motion.holonomic[:, None], walking[:, None], np.stack([along, turning], -1))


def _stopping(speed: Floats, accel: Floats) -> Floats:
    """Accelerations (M, Z, K) cut so that braking ends at a standstill, not in reverse."""
    start = speed[:, None, None]
    direction = np.where(start < -0.3, -1.0, 1.0)
    speeds = direction * np.maximum(direction * (start + TUBE_DT * accel.cumsum(axis=-1)), 0.0)
    return np.diff(speeds, axis=-1, prepend=np.broadcast_to(start, speeds[..., :1].shape)) / TUBE_DT
