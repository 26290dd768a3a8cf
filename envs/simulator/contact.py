"""When the ego touches another road user, and whose fault that is."""

import math

from ..._arrays import Bools, Floats
from ..._compiled import inner, kernel
from ..._geometry import Box, box_of, boxes_meet, norm, seen_from, turn

APART, STRUCK, AT_FAULT = range(3)
STANDING = 0.1  # m/s: a slower ego is not at fault
JUMP = 7.0  # m in one step: a track that moves further has been relabelled, not driven


@inner
def blame(ego: Box, speed: float, x: float, y: float) -> int:
    """Of a contact with one whose centre is at (x, y): a moving ego is excused only if it goes
    forwards and that centre is behind its rear."""
    excused = speed < STANDING or seen_from(ego, x, y)[0] < -ego[4]
    return AT_FAULT if speed <= -STANDING or not excused else STRUCK


@inner
def contact(
    path: Floats, ego: Box, states: Floats, present: Bools, size: Floats, step: int, swept: bool
) -> int:
    """APART, STRUCK or AT_FAULT at `step`, or, if `swept`, at any time since the step before.

    `path` (T, 4 or more) is the ego's x, y, heading and speed, and `ego` its box at `step`.
    `states` (T, 3 or more), `present` (T,) and `size` (2,) are the other's.
    """
    if not present[step] or size[0] * size[1] == 0.0:
        return APART
    now, other = path[step], states[step]
    reach = ego[4] + ego[5] + 0.5 * (size[0] + size[1])
    distance = norm(other[0] - now[0], other[1] - now[1])
    if swept and step > 0 and present[step - 1]:
        last, before = path[step - 1], states[step - 1]
        dx, dy = other[0] - before[0], other[1] - before[1]
        moved = norm(dx - now[0] + last[0], dy - now[1] + last[1])
        if distance <= reach + moved and norm(dx, dy) <= JUMP:
            found = _between(last, now, ego, before, other, size)
            if found != APART:
                return found
    if distance <= reach and boxes_meet(ego, box_of(other, size[0], size[1])):
        return blame(ego, now[3], other[0], other[1])
    return APART


@inner
def _between(
    last: Floats, now: Floats, ego: Box, before: Floats, other: Floats, size: Floats
) -> int:
    """Sweep the boxes at their mean headings, then confirm at the headings of that moment."""
    long, wide = 0.5 * size[0], 0.5 * size[1]
    a, b = _box_at(last, now, 0.5, ego[4], ego[5]), _box_at(before, other, 0.5, long, wide)
    x, y = before[0] - last[0], before[1] - last[1]
    dx, dy = other[0] - now[0] - x, other[1] - now[1] - y
    enters, leaves = 0.0, 1.0
    for nx, ny in ((a[2], a[3]), (-a[3], a[2]), (b[2], b[3]), (-b[3], b[2])):
        room = a[4] * abs(nx * a[2] + ny * a[3]) + a[5] * abs(ny * a[2] - nx * a[3])
        room += b[4] * abs(nx * b[2] + ny * b[3]) + b[5] * abs(ny * b[2] - nx * b[3])
        rate = 1.0 / (nx * dx + ny * dy + 1e-15)
        middle = -(nx * x + ny * y) * rate
        enters = max(enters, middle - room * abs(rate))
        leaves = min(leaves, middle + room * abs(rate))
    deepest = 0.5 * (enters + leaves)
    if enters > leaves or not boxes_meet(
        _box_at(last, now, deepest, ego[4], ego[5]), _box_at(before, other, deepest, long, wide)
    ):
        return APART
    a, b = _box_at(last, now, enters, ego[4], ego[5]), _box_at(before, other, enters, long, wide)
    return blame(a, now[3], b[0], b[1])


@inner
def _box_at(first: Floats, second: Floats, share: float, long: float, wide: float) -> Box:
    swing = 0.5 * turn(2 * turn(second[2] - first[2]))  # a label may flip back to front
    heading = second[2] - (1.0 - share) * swing
    x, y = first[0] + share * (second[0] - first[0]), first[1] + share * (second[1] - first[1])
    return x, y, math.cos(heading), math.sin(heading), long, wide


@kernel
def first_fault(
    path: Floats, size: Floats, states: Floats, present: Bools, sizes: Floats, swept: bool
) -> int:
    """The first step after 0 at which an ego on `path` (P, 4) is at fault, or -1.

    `states` (T, N, 5) and `present` (T, N) are the others', from the path's first step on. Only
    the first contact with each counts, since a log drives on through the ego.
    """
    first, steps = -1, min(len(path), len(states))
    for row in range(len(sizes)):
        for step in range(1, steps):
            ego = box_of(path[step], size[0], size[1])
            found = contact(path, ego, states[:, row], present[:, row], sizes[row], step, swept)
            if found == AT_FAULT:
                first = steps = step
            if found != APART:
                break
    return first
