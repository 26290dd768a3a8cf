"""Bounds on the controls that road users can apply, which cut the modes' sets down."""

import numpy as np

from ...._arrays import TUBE_DT, Bools, Floats
from ...._compiled import kernel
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
    low, high = np.empty((2, len(start), steps, 2))
    _fill_limits(start[:, 3].copy(), holonomic.copy(), scale.copy(), low, high)
    return ControlBounds(start, holonomic, low, high)


@kernel
def _fill_limits(speeds: Floats, walking: Bools, scale: Floats, low: Floats, high: Floats) -> None:
    for m in range(len(speeds)):
        speed = last = abs(speeds[m])
        for k in range(low.shape[1]):
            time = TUBE_DT * (k + 1)
            stopped = max(speed - _BRAKE * time, 0.0)
            braking, last = (last - stopped) / TUBE_DT, stopped
            turning = min(_CURVATURE * (speed + _FORWARD * time), _SIDEWAYS / max(stopped, 5.5))
            slower = max(braking * (speeds[m] > 0), _REVERSE)
            faster = max(braking * (speeds[m] < 0), _FORWARD)
            if walking[m]:
                slower = faster = turning = speed + _RUNNING
            low[m, k, 0], low[m, k, 1] = -slower * scale[m], -turning * scale[m]
            high[m, k, 0], high[m, k, 1] = faster * scale[m], turning * scale[m]
