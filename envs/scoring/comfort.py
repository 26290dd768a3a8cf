"""nuPlan's bounds on a comfortable drive, with its Savitzky-Golay filters."""

import math

import numpy as np

from ..._arrays import DT, Floats
from ..._compiled import allocating, kernel
from ..._geometry import norm, turn
from ..simulator.world import HEADING, SPEED

_BRAKING, _ACCELERATION, _ACROSS = 4.05, 2.40, 4.89  # m/s²
_JERK_ALONG, _JERK = 4.13, 8.37  # m/s³
_YAW_RATE, _YAW_ACCELERATION = 0.95, 1.93  # rad/s, rad/s²
_WIDEST = 15  # samples


def _weights(window: int, order: int, derivative: int) -> Floats:
    """Weights [samples fitted, place, sample] for a derivative of the least-squares polynomial.

    The place after the last sample's stands for the window's middle, which in an even window
    lies between two samples.
    """
    table = np.zeros((_WIDEST + 1, _WIDEST + 1, _WIDEST))
    for count in range(1, window + 1):
        times = (np.arange(count) - (count - 1) / 2) * DT
        fit = np.linalg.pinv(np.vander(times, min(order + 1, count), increasing=True))
        slope = np.polynomial.polynomial.polyder(fit, derivative)
        places = np.vander(np.append(times, 0.0), len(slope), increasing=True)
        table[count, : count + 1, :count] = places @ slope
    return table


# Window, order and derivative. nuPlan declares a window of 15 for yaw too, but filters with 5.
_FILTERS = (8, 2, 0), (15, 2, 1), (5, 2, 1), (5, 3, 2)
_SMOOTH, _TO_JERK, _TO_YAW_RATE, _TO_YAW_ACCELERATION = np.arange(4)  # literals would each compile
_WINDOWS = np.array([window for window, _, _ in _FILTERS])
_WEIGHTS = np.array([_weights(*settings) for settings in _FILTERS])


@allocating
def is_comfortable(states: Floats) -> bool:
    """Whether a drive (n > 1, 4 or more) of x, y, heading and speed keeps every bound."""
    count = len(states) - 1
    work = np.empty((6, count + 1))
    along, across, whole, heading = work[0, :count], work[1, :count], work[2, :count], work[3]
    smooth, out = work[4, :count], work[5]
    heading[0] = 0.0
    for step in range(count):
        swing = turn(states[step + 1, HEADING] - states[step, HEADING])
        heading[step + 1] = heading[step] + swing
        along[step] = (states[step + 1, SPEED] - states[step, SPEED]) / DT
        across[step] = 0.5 * (states[step + 1, SPEED] + states[step, SPEED]) * swing / DT
        whole[step] = norm(along[step], across[step])
    return (
        _keeps(along, _SMOOTH, -_BRAKING, _ACCELERATION, smooth)
        and _keeps(smooth, _TO_JERK, -_JERK_ALONG, _JERK_ALONG, out)
        and _keeps(across, _SMOOTH, -_ACROSS, _ACROSS, out)
        and _keeps(whole, _SMOOTH, -math.inf, math.inf, smooth)
        and _keeps(smooth, _TO_JERK, -_JERK, _JERK, out)
        and _keeps(heading, _TO_YAW_RATE, -_YAW_RATE, _YAW_RATE, out)
        and _keeps(heading, _TO_YAW_ACCELERATION, -_YAW_ACCELERATION, _YAW_ACCELERATION, out)
    )


@kernel
def _keeps(values: Floats, kind: int | np.integer, low: float, high: float, out: Floats) -> bool:
    """Filter `values` into `out`. Returns whether all results are between `low` and `high`."""
    count = len(values)
    window = min(_WINDOWS[kind], count)
    half, middle = (window - 1) // 2, out[window // 2 : count - window // 2]
    for step in range(len(middle)):
        middle[step] = 0.0
    for sample in range(window):  # the middle's steps share their weights
        weight, fitted = (
            _WEIGHTS[kind, window, window, sample],
            values[window // 2 - half + sample :],
        )
        for step in range(len(middle)):
            middle[step] += weight * fitted[step]
    for end in range(2 * (window // 2)):
        first, place = (0, end) if end < window // 2 else (count - window, end + window % 2)
        weights, fitted, total = _WEIGHTS[kind, window, place], values[first:], 0.0
        for sample in range(window):
            total += weights[sample] * fitted[sample]
        out[first + place] = total
    kept = True
    for step in range(count):
        kept &= (low < out[step]) & (out[step] < high)
    return kept
