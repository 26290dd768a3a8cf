"""Bounds on the controls that road users can apply, which cut the modes' sets down."""

import numpy as np

from ...._arrays import TUBE_DT, Bools, Floats
from ....forecasting.forecast import Forecast
from ....reachability.bounds import ControlBounds, ReachEngine
from ....reachability.tubes import Tubes, within

_FORWARD, _BRAKE, _REVERSE = 4.0, 9.0, 1.0  # m/s²
_CURVATURE = 0.2  # 1/m: a turning circle of 5 m radius
_SIDEWAYS = 6.0  # m/s²
_RUNNING = 3.5  # m/s that a pedestrian may add to its speed, in any direction
_MARGIN = 0.05  # m


def reachable(
    tubes: Tubes, forecast: Forecast, engine: ReachEngine, unsure: Floats, scale: Floats
) -> Tubes:
    """`tubes`, cut down to what the forecast's road users can reach.

    What is `unsure` (M,) in m after one step, as for a track that has just appeared, adds up from
    step to step. A `scale` (M, K) above 1 widens both the tubes and the limits, so that no jump in
    a log is beyond them for good.
    """
    bounds = control_limits(forecast.start, forecast.holonomic, tubes.steps, scale.max(axis=1))
    margin = scale * (unsure[:, None] + _MARGIN) * np.arange(1, tubes.steps + 1)
    return within(tubes.grown(_MARGIN * (scale - 1)), engine.tubes(bounds).grown(margin))


def control_limits(start: Floats, holonomic: Bools, steps: int, scale: Floats) -> ControlBounds:
    """What road users at `start` (M, 4) can do in `steps` half seconds, times `scale` (M,).

    The bounds vary along the horizon: hard braking ends at a standstill, and the yaw rate is
    held by the turning circle at first and by the tyres later.
    """
    speed, times = start[:, 3:], TUBE_DT * np.arange(1, steps + 1)
    stopped = np.maximum(np.abs(speed) - _BRAKE * times, 0.0)
    braking = -np.diff(stopped, prepend=np.abs(speed)) / TUBE_DT
    fastest = np.abs(speed) + _FORWARD * times
    turning = np.minimum(_CURVATURE * fastest, _SIDEWAYS / np.maximum(stopped, 5.5))
    slower = np.maximum(braking * (speed > 0), _REVERSE)
    faster = np.maximum(braking * (speed < 0), _FORWARD)
    walking, running = holonomic[:, None, None], np.abs(speed)[..., None] + _RUNNING
    low = np.where(walking, running, np.stack([slower, turning], axis=-1))
    high = np.where(walking, running, np.stack([faster, turning], axis=-1))
    return ControlBounds(start, holonomic, -low * scale[:, None, None], high * scale[:, None, None])
