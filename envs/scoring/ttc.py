"""nuPlan's time to collision: when the ego would meet those ahead, if all kept their velocity."""

import math

from ..._arrays import DT, Bools, Floats
from ..._compiled import inner, kernel
from ..._geometry import Box, quick_box, relative, seen_from
from ..._intrinsics import flattened, lowest_bit

HORIZON = 3.0  # s
_STOPPED = 0.005  # m/s
_CONE = math.tan(math.radians(30))  # ahead is this near the direction of travel, from the axle
_AXLE = 0.6  # half lengths behind the centre


@kernel
def time_to_contact(
    box: Box, speed: float, states: Floats, present: Bools, sizes: Floats, limit: float
) -> float:
    """The first multiple of 0.1 s at which the ego's box meets one of `states` (N, 5) ahead.

    It is `limit` if there is none before that. `speed` is signed, so ahead may be to the rear.
    """
    if abs(speed) <= _STOPPED:
        return limit
    if speed < 0.0:
        box, speed = (box[0], box[1], -box[2], -box[3], box[4], box[5]), -speed
    flat = flattened(states)
    for first in range(0, len(sizes), 64):
        some, sides, there = flat[5 * first :], flattened(sizes[first:]), present[first:]
        close = 0
        for bit in range(min(len(sizes) - first, 64)):  # with no branch, 8 rows at a time
            x, y, vx, vy = relative(box, speed, some, bit)
            length, width = sides[2 * bit], sides[2 * bit + 1]
            reach = 0.5 * (length + width)
            close |= (
                int(
                    there[bit]
                    & (abs(y) - box[5] - reach <= abs(vy) * limit)
                    & (x - box[4] - reach <= abs(vx) * limit)
                    & (abs(y) < _CONE * (x + _AXLE * box[4]))
                    & (length * width > 0.0)
                )
                << bit
            )
        while close:
            row, close = first + lowest_bit(close), close & (close - 1)
            _, _, vx, vy = relative(box, speed, flat, row)
            other = quick_box(states[row], sizes[row, 0], sizes[row, 1])
            limit = min(limit, _first_contact(box, other, vx, vy))
    return limit


@inner
def _first_contact(box: Box, other: Box, vx: float, vy: float) -> float:
    """Boxes meet while they overlap along all four sides. The velocity is in the first's frame."""
    x, y = seen_from(box, other[0], other[1])
    cos, sin = other[2] * box[2] + other[3] * box[3], other[3] * box[2] - other[2] * box[3]
    enters, leaves = DT, HORIZON
    for ax, ay in ((1.0, 0.0), (0.0, 1.0), (cos, sin), (-sin, cos)):
        room = box[4] * abs(ax) + box[5] * abs(ay)
        room += other[4] * abs(ax * cos + ay * sin) + other[5] * abs(ay * cos - ax * sin)
        pace = 1.0 / (vx * ax + vy * ay + 1e-12)
        middle, half = -(x * ax + y * ay) * pace, room * abs(pace)
        enters, leaves = max(enters, middle - half), min(leaves, middle + half)
    if enters > leaves:
        return math.inf
    first = math.ceil(enters / DT - 1e-9) / 10  # dividing gives the round number
    return first if first <= leaves + 1e-9 else math.inf
