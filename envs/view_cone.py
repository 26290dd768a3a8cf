"""What can be seen in Nocturne's view cone, with other road users in the way.

Everything is in the ego's frame. The cone is narrower than a half plane, so a direction is a
slope y / x, and a box hides at most one interval of slopes.
"""

import math

import numpy as np

from .._arrays import Floats, Ints
from .compiled import allocating, inner
from .geometry import Box, box_meets_segment, box_of, norm, seen_from
from .road_index import STRAIGHTNESS, RoadIndex
from .world import World

VIEW_DISTANCE = 80.0  # m
VIEW_ANGLE = 2.1  # rad, from side to side
_COS, _SIN, _SLOPE = math.cos(VIEW_ANGLE / 2), math.sin(VIEW_ANGLE / 2), math.tan(VIEW_ANGLE / 2)
_GLANCE = 1e-4  # rad: how far beside a corner Nocturne looks
_SMALLEST = 1e-3  # m: a box of size 0 is seen, but hides nothing
_CORNERS = ((1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0), (1.0, -1.0))
_DISTANCE_BINS = 4096

# A road user near the cone is a row of: its Box (6 numbers), then these.
_LOW, _HIGH, _NEAR, ROW, _SEEN = range(6, 11)  # slopes it spans; least distance; its row; 0 or 1


@inner
def in_cone(x: float, y: float) -> bool:
    """Whether a point lies in the cone."""
    return (abs(y) <= _SLOPE * x) & (x * x + y * y <= VIEW_DISTANCE * VIEW_DISTANCE)


@inner
def may_reach_cone(x: float, y: float, radius: float) -> bool:
    """False only if a disc lies wholly outside the cone."""
    return (abs(y) * _COS - x * _SIN <= radius) & (norm(x, y) <= VIEW_DISTANCE + radius)


@inner
def clip_to_cone(ax: float, ay: float, bx: float, by: float) -> tuple[float, float]:
    """The shares of a segment at which it enters and leaves the cone; enters > leaves if never."""
    dx, dy = bx - ax, by - ay
    square, along = dx * dx + dy * dy, ax * dx + ay * dy
    root = along * along - square * (ax * ax + ay * ay - VIEW_DISTANCE * VIEW_DISTANCE)
    if root < 0.0:
        return 1.0, 0.0
    enters = max((-along - math.sqrt(root)) / square, 0.0)
    leaves = min((-along + math.sqrt(root)) / square, 1.0)
    for side in (-1.0, 1.0):
        outside, rate = side * ay - _SLOPE * ax, side * dy - _SLOPE * dx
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
    _look(users, -_SLOPE)
    _look(users, _SLOPE)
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
        x, y = seen_from(eye, world.states[step, row, 0], world.states[step, row, 1])
        radius = 0.5 * norm(sizes[row, 0], sizes[row, 1]) + _SMALLEST
        if not (world.present[step, row] and may_reach_cone(x, y, radius)):
            continue
        place = count
        while place > 0 and norm(users[place - 1, 0], users[place - 1, 1]) > norm(x, y):
            _copy_row(users, place - 1, place)
            place -= 1
        box, user = box_of(world.states[step, row], sizes[row, 0], sizes[row, 1]), users[place]
        user[0], user[1] = x, y
        user[2], user[3] = box[2] * eye[2] + box[3] * eye[3], box[3] * eye[2] - box[2] * eye[3]
        user[4], user[5] = max(box[4], _SMALLEST), max(box[5], _SMALLEST)
        user[_LOW], user[_HIGH] = _slopes(user)
        user[_NEAR], user[ROW], user[_SEEN] = norm(x, y) - radius, row, 0.0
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
    low, high = np.inf, -np.inf
    for index in range(4):
        x, y = _corner(user, index)
        if x <= 0.0:
            return -np.inf, np.inf
        low, high = min(low, y / x), max(high, y / x)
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
    if not abs(slope) <= _SLOPE:
        return
    cos = 1.0 / norm(1.0, slope)
    nearest, first = VIEW_DISTANCE, -1
    for user in range(len(users)):
        spans = (users[user, _LOW] <= slope) & (slope <= users[user, _HIGH])
        if spans & (users[user, _NEAR] < nearest):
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


@allocating
def visible_points(roads: RoadIndex, eye: Box, users: Floats, skipped: int, limit: int) -> Ints:
    """Rows of point and piece: the nearest road points that `users` leave in view, in order.

    Points of the RoadType `skipped` are left out.
    """
    found, distances = np.empty((len(roads.points), 2), np.int64), np.empty(len(roads.points))
    count = _gather_points(roads, eye, users, skipped, found, distances)
    order, bins = np.empty(count, np.int64), np.zeros(_DISTANCE_BINS + 2, np.int32)
    _sort_distances(distances[:count], bins, order)
    nearest = np.empty((min(count, limit), 2), np.int64)
    for place in range(len(nearest)):
        nearest[place, 0], nearest[place, 1] = found[order[place], 0], found[order[place], 1]
    return nearest


@inner
def _gather_points(
    roads: RoadIndex, eye: Box, users: Floats, skipped: int, found: Ints, distances: Floats
) -> int:
    count = 0
    for group in range(len(roads.bounds)):
        x, y = seen_from(eye, roads.bounds[group, 0], roads.bounds[group, 1])
        radius = norm(roads.bounds[group, 2], roads.bounds[group, 3]) + STRAIGHTNESS
        if roads.pieces[roads.groups[group], 2] == skipped or not may_reach_cone(x, y, radius):
            continue
        for piece in range(roads.groups[group], roads.groups[group + 1]):
            blocker = -1  # neighbouring points tend to be hidden by the same road user
            first, last, _, ends = roads.pieces[piece]
            for point in range(first, last + ends):
                x, y = seen_from(eye, roads.points[point, 0], roads.points[point, 1])
                if not in_cone(x, y) or (blocker >= 0 and _hides(users, blocker, x, y)):
                    continue
                blocker = _blocker(users, x, y)
                if blocker < 0:
                    found[count, 0], found[count, 1], distances[count] = point, piece, norm(x, y)
                    count += 1
    return count


@inner
def _blocker(users: Floats, x: float, y: float) -> int:
    """A road user that hides a point, or -1."""
    slope, distance = y / x, norm(x, y)
    for user in range(len(users)):
        spans = (users[user, _LOW] <= slope) & (slope <= users[user, _HIGH])
        if spans & (users[user, _NEAR] <= distance) and _hides(users, user, x, y):
            return user
    return -1


@inner
def _hides(users: Floats, user: int, x: float, y: float) -> bool:
    row = users[user]
    return box_meets_segment((row[0], row[1], row[2], row[3], row[4], row[5]), 0.0, 0.0, x, y)


@inner
def _sort_distances(distances: Floats, bins: Ints, order: Ints) -> None:
    """Argsort in linear time: count into narrow bins, then tidy within each."""
    scale = _DISTANCE_BINS / VIEW_DISTANCE
    for distance in distances:
        bins[int(distance * scale) + 1] += 1
    for index in range(1, len(bins)):
        bins[index] += bins[index - 1]
    for item in range(len(distances)):
        index = int(distances[item] * scale)
        order[bins[index]] = item
        bins[index] += 1
    for end in range(1, len(order)):
        item, place = order[end], end
        while place > 0 and distances[order[place - 1]] > distances[item]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = item
