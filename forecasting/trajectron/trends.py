"""Velocities, accelerations and turn rates at several time scales, out of noisy 10 Hz tracks.

Plane vectors are complex numbers x + iy, so that a product turns them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import DT, HISTORY, STRIDE, Bools, Floats
from ..._compiled import inner, kernel
from ..._geometry import half_turn, norm

Vectors = NDArray[np.complexfloating[Any, Any]]

_SPANS = np.array([3, 6, 12, 24])  # frames in each fit
_JUMP = 6.0  # m/s: a frame's velocity this far from both of its neighbours' is a jump
_TOP_SPEED = 100.0  # m/s
_TOP_TURN_RATE = 2.5  # rad/s
_RECENT = 12  # frames that tell the jitter
_DOUBTED = 1e-3  # the weight of a frame that counts only where there is no other

_AGES = np.arange(HISTORY - 2, -1, -1) + 0.5  # frames from the middle of each difference to now
# Parabolic weights on differences are what a least-squares fit to the positions amounts to.
_KERNELS = np.maximum(_AGES * (_SPANS[:, None] - _AGES), 0.0) / _SPANS[:, None] ** 2


@dataclass(frozen=True, eq=False)
class Trends:
    """How N road users have moved: by 4 fits, shortest first, and over 8 half seconds."""

    velocity: Vectors  # (N, 4) m/s, now
    acceleration: Vectors  # (N, 4) m/s²
    turn_rate: Floats  # (N, 4) rad/s of the box, now
    past_velocity: Vectors  # (N, 8) m/s, the mean of each half second
    past_turn_rate: Floats  # (N, 8) rad/s
    past_seen: Floats  # (N, 8) the share of each half second that was measured
    jitter: Floats  # (N,) m/s: the mean second difference of the recent velocities


def fit_trends(states: Floats, valid: Bools) -> Trends:
    """Fit `states` (N, 41, 5) of road users that are valid at the last step."""
    count, halves = len(states), len(_AGES) // STRIDE
    series, measured = np.zeros((count, len(_AGES), 3)), np.zeros((count, len(_AGES)), bool)
    fits, past = np.empty((count, len(_SPANS), 2, 3)), np.zeros((count, halves, 4))
    jitter = np.empty(count)
    _fit(np.array(states, float, order="C"), valid.copy(), series, measured, fits, past, jitter)
    vectors = fits[..., 0] + 1j * fits[..., 1]
    return Trends(
        velocity=vectors[..., 0],
        acceleration=vectors[..., 1],
        turn_rate=fits[:, :, 0, 2],
        past_velocity=past[..., 0] + 1j * past[..., 1],
        past_turn_rate=past[..., 2],
        past_seen=past[..., 3],
        jitter=jitter,
    )


@kernel
def _fit(
    states: Floats,
    valid: Bools,
    series: Floats,
    measured: Bools,
    fits: Floats,
    past: Floats,
    jitter: Floats,
) -> None:
    """Fill `fits` (N, 4, 2, 3) with values and slopes, `past` (N, 8, 4) and `jitter` (N,).

    Their columns are those of `series`, and in `past` then the share that was seen.
    """
    for n in range(len(states)):
        own, known = series[n], measured[n]
        _differences(states[n], valid[n], own, known)
        _drop_jumps(states[n, -1], own, known)
        for span in range(len(_SPANS)):
            for column in range(3):
                level, slope = _line(own, known, span, column)
                fits[n, span, 0, column], fits[n, span, 1, column] = level, slope
        for half in range(past.shape[1]):
            seen = 0.0
            for t in range(STRIDE * half, STRIDE * (half + 1)):
                seen += _weight(known, t)
                for column in range(3):
                    past[n, half, column] += _weight(known, t) * own[t, column]
            for column in range(3):
                past[n, half, column] /= max(seen, _DOUBTED)
            past[n, half, 3] = seen / STRIDE
        roughness, triples = 0.1, 0.2
        for t in range(len(own) - _RECENT, len(own)):
            if known[t] and known[t - 1] and known[t - 2]:
                x = own[t, 0] - 2 * own[t - 1, 0] + own[t - 2, 0]
                roughness += norm(x, own[t, 1] - 2 * own[t - 1, 1] + own[t - 2, 1])
                triples += 1
        jitter[n] = roughness / triples


@inner
def _differences(states: Floats, valid: Bools, series: Floats, measured: Bools) -> None:
    """Write the velocity and turn rate (40, 3) into each frame, and whether they were measured."""
    previous = -1
    for t in range(len(series)):
        previous = t if valid[t] else previous
        if valid[t + 1] and previous >= 0:
            elapsed = DT * (t + 1 - previous)
            for axis in range(2):
                series[t, axis] = (states[t + 1, axis] - states[previous, axis]) / elapsed
            rate = half_turn(states[t + 1, 2] - states[previous, 2]) / elapsed
            series[t, 2] = rate if abs(rate) < _TOP_TURN_RATE else 0.0
            measured[t] = norm(series[t, 0], series[t, 1]) < _TOP_SPEED


@inner
def _drop_jumps(now: Floats, series: Floats, measured: Bools) -> None:
    """Unmark the jumps, unless there is nothing else, and give the last frame a trusted velocity.

    The logged one, of the state `now`, is a last resort: some logs smooth it with later frames.
    """
    last, some = len(series) - 1, False
    for t in range(last):
        some = some or _steady(series, measured, t)
    behind, latest = False, -1
    for t in range(last + 1):
        ahead = t < last and _steady(series, measured, t)
        measured[t] = measured[t] and (behind or ahead or not some)
        behind, latest = ahead, t if measured[t] else latest
    sane = norm(now[3], now[4]) < _TOP_SPEED
    for axis in range(2):
        series[last, axis] = series[latest, axis] if latest >= 0 else sane * now[3 + axis]
    series[last, 2] *= measured[last]


@inner
def _steady(series: Floats, measured: Bools, t: int) -> bool:
    change = norm(series[t + 1, 0] - series[t, 0], series[t + 1, 1] - series[t, 1])
    return measured[t] and measured[t + 1] and change < _JUMP


@inner
def _weight(measured: Bools, t: int) -> float:
    return measured[t] + _DOUBTED * (t == len(measured) - 1)


@inner
def _line(series: Floats, measured: Bools, span: int, column: int) -> tuple[float, float]:
    """The value now and the slope of one column, by one of the fits."""
    full = total = first = second = level = tilt = 0.0
    for t in range(len(series) - _SPANS[span], len(series)):
        weight, time = _weight(measured, t) * _KERNELS[span, t], -DT * _AGES[t]
        full, total = full + _KERNELS[span, t], total + weight
        first, second = first + weight * time, second + weight * time * time
        level, tilt = level + weight * series[t, column], tilt + weight * time * series[t, column]
    middle, mean = first / total, level / total
    ridge = 1e-4 + 2e-3 * (1 - total / full)  # s²: tames fits to a frame or two
    slope = (tilt / total - middle * mean) / (second / total - middle * middle + ridge)
    return mean - slope * middle, slope
