"""Nocturne's view cone, and the road users that can be seen in it.

Everything is in the ego's frame. The cone is narrower than a half plane, so a direction is a
slope y / x, and a box hides at most one interval of slopes.
"""

import math

import numpy as np

from ...._arrays import Floats
from ...._compiled import allocating, inner
from ...._geometry import Box, box_of, norm, seen_from
from ...simulator.world import World

VIEW_DISTANCE = 80.0  # m
VIEW_ANGLE = 2.1  # rad, from side to side
_COS, _SIN, SLOPE = math.cos(VIEW_ANGLE / 2), math.sin(VIEW_ANGLE / 2), math.tan(VIEW_ANGLE / 2)
_GLANCE = 1e-4  # rad: how far beside a corner Nocturne looks
_SMALLEST = 1e-3  # m: a box of size 0 is seen, but hides nothing
_CORNERS = ((1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0), (1.0, -1.0))

# A road user near the cone is a row of: its Box (6 numbers), then these.
LOW, HIGH, NEAR, ROW, _SEEN = range(6, 11)  # slopes it spans; least distance; its row; 0 or 1


@inner
def in_cone(x: float, y: float) -> bool:
    """Whether a point lies in the cone."""
    return (abs(y) <= SLOPE * x) & (x * x + y * y <= VIEW_DISTANCE * VIEW_DISTANCE)


@inner
def may_reach_cone(x: float, y: float, radius: float) -> bool:
    """False only if a disc lies wholly outside the cone."""
    return (abs(y) * _COS - x * _SIN <= radius) & (norm(x, y) <= VIEW_DISTANCE + radius)


@inner
def clip_to_cone(ax: float, ay: float, bx: float, by: float) -> tuple[float, float]:
    """The shares of a segment at which it enters and leaves the cone; enters > leaves if never."""
    if in_cone(ax, ay) & in_cone(bx, by):
        return 0.0, 1.0
    dx, dy = bx - ax, by - ay
    square, along = dx * dx + dy * dy, ax * dx + ay * dy
    root = along * along - square * (ax * ax + ay * ay - VIEW_DISTANCE * VIEW_DISTANCE)
    if root < 0.0:
        return 1.0, 0.0
    enters = max((-along - math.sqrt(root)) / square, 0.0)
    leaves = min((-along + math.sqrt(root)) / square, 1.0)
    for side in (-1.0, 1.0):
        outside, rate = side * ay - SLOPE * ax, side * dy - SLOPE * dx
        if rate > 0.0:
            leaves = min(leaves, -outside / rate)
        elif rate < 0.0:
            enters = max(enters, -outside / rate)
        elif outside > 0.0:
            return 1.0, 0.0
    return enters, leaves


@allocating
def visible_users(world: World, eye: Box) -> Floats:
    """The rows (n, 11) of the road users of which any part shows, nearest centre first."""
    users = np.empty((len(world.stage.sizes), _SEEN + 1))
    users = users[: _gather_users(world, eye, users)]
    _look(users, -SLOPE)
    _look(users, SLOPE)
    for user in range(len(users)):
        _look_at_outline(users, user)
    count = 0
    for user in range(len(users)):
        if users[user, _SEEN]:
            _copy_row(users, user, count)
            count += 1
    return users[:count]


@inner
def _copy_row(users: Floats, source: int, target: int) -> None:
    for column in range(users.shape[1]):
        users[target, column] = users[source, column]


@inner
def _gather_users(world: World, eye: Box, users: Floats) -> int:
    step, sizes, count = world.clock[0], world.stage.sizes, 0
    for row in range(len(sizes)):
        x, y = seen_from(eye, world.seen_states[step, row, 0], world.seen_states[step, row, 1])
        radius = 0.5 * norm(sizes[row, 0], sizes[row, 1]) + _SMALLEST
        if not (world.seen[step, row] and may_reach_cone(x, y, radius)):
            continue
        place = count
        while place > 0 and norm(users[place - 1, 0], users[place - 1, 1]) > norm(x, y):
            _copy_row(users, place - 1, place)
            place -= 1
        box, user = box_of(world.seen_states[step, row], sizes[row, 0], sizes[row, 1]), users[place]
        user[0], user[1] = x, y
        user[2], user[3] = box[2] * eye[2] + box[3] * eye[3], box[3] * eye[2] - box[2] * eye[3]
        user[4], user[5] = max(box[4], _SMALLEST), max(box[5], _SMALLEST)
        user[LOW], user[HIGH] = _slopes(user)
        user[NEAR], user[ROW], user[_SEEN] = norm(x, y) - radius, row, 0.0
        count += 1
    return count


@inner
def _corner(user: Floats, index: int) -> tuple[float, float]:
    along, across = _CORNERS[index % 4][0] * user[4], _CORNERS[index % 4][1] * user[5]
    return (
        user[0] + along * user[2] - across * user[3],
        user[1] + along * user[3] + across * user[2],
    )


@inner
def _slopes(user: Floats) -> tuple[float, float]:
    """The interval of slopes that a box covers inside the cone; empty if it is outside."""
    low, high = np.inf, -np.inf
    for index in range(4):
        (ax, ay), (bx, by) = _corner(user, index), _corner(user, index + 1)
        enters, leaves = clip_to_cone(ax, ay, bx, by)
        for share in (enters, leaves):
            if enters <= leaves:
                slope = (ay + share * (by - ay)) / (ax + share * (bx - ax) + 1e-300)
                low, high = min(low, slope - 1e-9), max(high, slope + 1e-9)
    return low, high


@inner
def _look_at_outline(users: Floats, user: int) -> None:
    """Look just either side of each corner, and of each place where a side leaves the cone."""
    for index in range(4):
        (ax, ay), (bx, by) = _corner(users[user], index), _corner(users[user], index + 1)
        enters, leaves = clip_to_cone(ax, ay, bx, by)
        for share in (enters, leaves):
            if enters <= leaves and share < 1.0:
                slope = (ay + share * (by - ay)) / (ax + share * (bx - ax))
                _look(users, slope - _GLANCE * (1.0 + slope * slope))
                _look(users, slope + _GLANCE * (1.0 + slope * slope))


@inner
def _look(users: Floats, slope: float) -> None:
    """Mark the first road user that a ray meets."""
    if not abs(slope) <= SLOPE:
        return
    cos = 1.0 / norm(1.0, slope)
    nearest, first = VIEW_DISTANCE, -1
    for user in range(len(users)):
        spans = (users[user, LOW] <= slope) & (slope <= users[user, HIGH])
        if spans & (users[user, NEAR] < nearest):
            reach = _ray_reach(users[user], cos, slope * cos)
            if reach < nearest:
                nearest, first = reach, user
    if first >= 0:
        users[first, _SEEN] = 1.0


@inner
def _ray_reach(user: Floats, cos: float, sin: float) -> float:
    """Metres along a ray from the eye to a box's outline, or infinity."""
    x, y = user[0] * user[2] + user[1] * user[3], user[1] * user[2] - user[0] * user[3]
    along = 1.0 / (cos * user[2] + sin * user[3] + 1e-15)
    across = 1.0 / (sin * user[2] - cos * user[3] + 1e-15)
    enters = max(x * along - user[4] * abs(along), y * across - user[5] * abs(across))
    leaves = min(x * along + user[4] * abs(along), y * across + user[5] * abs(across))
    if (enters > leaves) | (leaves < 0.0):
        return np.inf
    return enters if enters >= 0.0 else leaves
