"""Boxes and segments in the plane, for compiled code. Lengths are in m."""

import math

import numpy as np

from ._arrays import Floats
from ._compiled import inner

Box = tuple[float, float, float, float, float, float]  # x, y, cos, sin, half length, half width
# Taylor's terms, by the power of the square.
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(8)])
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(8)])


@inner
def box_of(pose: Floats, length: float, width: float) -> Box:
    """The box around a pose that begins x, y, heading."""
    return pose[0], pose[1], math.cos(pose[2]), math.sin(pose[2]), 0.5 * length, 0.5 * width


@inner
def direction(angle: float) -> tuple[float, float]:
    """The cosine and sine, within 1e-15 for a few turns. Inlined, it is faster than `math`'s."""
    quarters = np.rint(angle * (2 / math.pi))
    x = angle - quarters * (math.pi / 2)
    cos, sin, quarter = _series(_COSINE, x * x), x * _series(_SINE, x * x), int(quarters)
    cos, sin = (-sin, cos) if quarter & 1 else (cos, sin)
    return (-cos, -sin) if quarter & 2 else (cos, sin)


@inner
def _series(terms: Floats, x: float) -> float:
    """A polynomial of 8 terms, in pairs that need not wait for each other."""
    low = terms[0] + terms[1] * x + (terms[2] + terms[3] * x) * (x * x)
    high = terms[4] + terms[5] * x + (terms[6] + terms[7] * x) * (x * x)
    return low + high * ((x * x) * (x * x))


@inner
def quick_box(pose: Floats, length: float, width: float) -> Box:
    """As `box_of`, to the last digit or two."""
    cos, sin = direction(pose[2])
    return pose[0], pose[1], cos, sin, 0.5 * length, 0.5 * width


@inner
def norm(x: float, y: float) -> float:
    """A vector's length; several times faster than `math.hypot`."""
    return math.sqrt(x * x + y * y)


@inner
def turn(angle: float) -> float:
    """An angle within ±3π, brought into [-π, π]."""
    if angle > math.pi:
        return angle - 2 * math.pi
    return angle + 2 * math.pi if angle < -math.pi else angle


@inner
def half_turn(angle: float) -> float:
    """An angle brought into [-π/2, π/2), since boxes flip end for end."""
    return angle - math.pi * math.floor(angle / math.pi + 0.5)


@inner
def seen_from(box: Box, x: float, y: float) -> tuple[float, float]:
    """How far a point lies ahead of a box's centre, and to its left."""
    dx, dy = x - box[0], y - box[1]
    return dx * box[2] + dy * box[3], dy * box[2] - dx * box[3]


@inner
def relative(box: Box, speed: float, states: Floats, row: int) -> tuple[float, float, float, float]:
    """Another's position and velocity, relative to those of a box and in its frame.

    `states` (N * 5,) are flat: with a known stride, a loop can take several rows at a time.
    """
    x, y = seen_from(box, states[5 * row], states[5 * row + 1])
    vx, vy = states[5 * row + 3], states[5 * row + 4]
    return x, y, vx * box[2] + vy * box[3] - speed, vy * box[2] - vx * box[3]


@inner
def boxes_meet(a: Box, b: Box) -> bool:
    """Whether two boxes overlap or touch, by their four separating axes."""
    cos, sin = abs(a[2] * b[2] + a[3] * b[3]), abs(a[2] * b[3] - a[3] * b[2])
    ax, ay = seen_from(a, b[0], b[1])
    bx, by = seen_from(b, a[0], a[1])
    return (
        (abs(ax) <= a[4] + b[4] * cos + b[5] * sin)
        & (abs(ay) <= a[5] + b[4] * sin + b[5] * cos)
        & (abs(bx) <= b[4] + a[4] * cos + a[5] * sin)
        & (abs(by) <= b[5] + a[4] * sin + a[5] * cos)
    )


@inner
def box_meets_segment(box: Box, x0: float, y0: float, x1: float, y1: float) -> bool:
    """Whether a segment touches a box or lies inside it."""
    ax, ay = seen_from(box, x0, y0)
    bx, by = seen_from(box, x1, y1)
    dx, dy = abs(bx - ax), abs(by - ay)
    return (
        (abs(ax + bx) <= 2 * box[4] + dx)
        & (abs(ay + by) <= 2 * box[5] + dy)
        & (abs(ax * by - ay * bx) <= box[4] * dy + box[5] * dx)
    )


@inner
def project(x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """The nearest place (0 to 1) to a point on the segment from 0 to (dx, dy), and its distance."""
    share = (x * dx + y * dy) / (dx * dx + dy * dy + 1e-12)
    share = 0.0 if share < 0.0 else 1.0 if share > 1.0 else share
    return share, norm(x - share * dx, y - share * dy)
