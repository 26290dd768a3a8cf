"""A forecast that costs next to nothing: road users go on as in the last half second, fading."""

import math

from ..._arrays import DT, STRIDE, Floats
from ..._compiled import inner
from ..._geometry import Box, direction, norm, turn

_FADING = 1.5  # s over which an acceleration or a turn falls by e
_STANDING = 0.5  # m/s: a slower road user is taken to stay
_STEADY = 1.5  # m/s from which a course can be told from noise

# x, y in m; heading and course in rad; speed in m/s; acceleration in m/s²; turn in rad/s
Motion = tuple[float, float, float, float, float, float, float]


@inner
def motion_of(now: Floats, before: Floats, known: bool) -> Motion:
    """From states (5,) now and half a second before, if the one before is `known`."""
    speed, earlier = norm(now[3], now[4]), norm(before[3], before[4])
    if speed < _STANDING:
        return now[0], now[1], now[2], 0.0, 0.0, 0.0, 0.0
    accel = min(max((speed - earlier) / (STRIDE * DT), -6.0), 3.0) if known else 0.0
    rate = 0.0
    if known and min(speed, earlier) > _STEADY:
        swing = 0.5 * turn(2 * turn(now[2] - before[2]))  # a label may flip back to front
        rate = min(max(swing / (STRIDE * DT), -0.6), 0.6)
    return now[0], now[1], now[2], math.atan2(now[4], now[3]), speed, accel, rate


@inner
def later(motion: Motion, span: float) -> Motion:
    """The motion after `span` s, which is well under a second."""
    x, y, heading, course, speed, accel, rate = motion
    if speed == 0.0:
        return motion
    faster, swing, kept = max(speed + accel * span, 0.0), rate * span, 1.0 - span / _FADING
    cos, sin = direction(course + 0.5 * swing)
    travel = 0.5 * (speed + faster) * span
    x, y = x + travel * cos, y + travel * sin
    return x, y, heading + swing, course + swing, faster, accel * kept, rate * kept


@inner
def body_of(motion: Motion, size: Floats, span: float) -> Box:
    """The box, made longer by what it travels in `span` s."""
    cos, sin = direction(motion[2])
    return motion[0], motion[1], cos, sin, 0.5 * (size[0] + motion[4] * span), 0.5 * size[1]
