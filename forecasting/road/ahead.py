"""What lies along one path: its bends, its signs and lights, and other road users.

Each function writes numbers of about unit size, which stay 0 where there is nothing to tell.
"""

import math

from ..._arrays import Floats, Ints
from ..._compiled import inner
from ..._geometry import norm, project
from .atlas import AMBER, FLASHING_RED, GREEN, RED, Atlas
from .lines import length_of
from .routes import STATIONS, station_gap

BENDS, RULES, TRAFFIC = 13, 28, 28  # how many numbers each function writes
# The columns of a table of road users. Accelerations are along the heading, by a short fit and a
# long one. The gain is of speed over the last 2 s.
X, Y, HEADING, SPEED, ACCELERATION, TREND, GAIN, YAW_RATE, LENGTH, WIDTH, WALKING = range(11)

_CORNERING = 2.2  # m/s² across
_NONE = 1e6  # m


@inner
def bends(path: Floats, speed: float, yaw_rate: float, out: Floats) -> None:
    """How `path` (21, 3) turns, and how fast its bends can be taken."""
    gap, pace = station_gap(speed), max(speed, 3.0)
    for i, seconds in enumerate((0.5, 1.0, 2.0, 3.0, 4.5)):
        place = min(seconds * pace / gap, STATIONS - 1.001)
        low = int(place)
        heading = path[low, 2] + (place - low) * (path[low + 1, 2] - path[low, 2])
        out[i] = heading * (2 + pace / 2) / seconds
    out[5] = 2 * path[-1, 2]
    out[6] = (path[1, 2] / gap * speed - yaw_rate) * (4 + abs(speed))
    slowest, slowest_at = 40.0, 0.0
    for i in range(STATIONS - 1):
        safe = math.sqrt(_CORNERING * gap / (abs(path[i + 1, 2] - path[i, 2]) + 1e-6))
        distance = (i + 0.5) * gap
        zone = 7 if distance < pace else 8 if distance < 2.5 * pace else 9
        out[zone] = max(out[zone], 8 / safe)
        out[10] = max(out[10], (speed * speed - safe * safe) / (2 * distance + pace))
        if safe < slowest:
            slowest, slowest_at = safe, distance
    if slowest < 15:
        out[11] = (speed - slowest) / 3 * (1 - slowest / 15)
        out[12] = 2 * math.exp(-slowest_at / (2 * pace)) * (1 - slowest / 15)


@inner
def _approach(distance: float, speed: float, out: Floats) -> None:
    """Three views of a place ahead: how near in m, how near in s, and the braking to stop there."""
    if distance < _NONE:
        left = max(distance, 0.0)
        out[0] = 2 * math.exp(-max(distance, -4.0) / 8)
        out[1] = 2 * math.exp(-left / (4 + 3 * abs(speed)))
        out[2] = min(speed * speed / (2 * left + 2), 6.0)


@inner
def rules(
    atlas: Atlas, signals: Floats, lanes: Ints, along: float, user: Floats, out: Floats
) -> None:
    """Stop signs, lights, junctions, crosswalks, bumps and limits on a route of `lanes`."""
    speed, reach = user[SPEED], station_gap(user[SPEED]) * (STATIONS - 1)
    sign = light = junction = crosswalk = bump = _NONE
    colour, limit, entered = 0, 0.0, -1
    begins = -along - user[LENGTH] / 2  # each lane, from the front bumper
    for lane in lanes:
        if lane < 0 or begins > reach:
            break
        if atlas.stop_signs[lane] or signals[lane, 0] == FLASHING_RED:
            if begins > -4.0:
                sign = min(sign, begins)
            else:
                out[15] = 2 * math.exp((begins + 4) / 10)
        if RED <= signals[lane, 0] <= GREEN and light == _NONE and begins + signals[lane, 1] > -4:
            light, colour = begins + signals[lane, 1], int(signals[lane, 0])
        if atlas.crossings[lane, 0] + atlas.crossings[lane, 1] > 0:
            if begins <= -4.0:
                out[16] = 1.0
                out[17] = 2 * math.exp((begins + 4) / 10)
            elif junction == _NONE:
                junction, entered = begins, lane
        first = atlas.lanes.first[lane]
        for j in range(first, atlas.lanes.first[lane + 1]):
            distance = begins + (j - first) * atlas.lanes.spacing[lane]
            if atlas.marks[0, j] and 0.0 < distance < reach:
                crosswalk = min(crosswalk, distance)
            if atlas.marks[1, j] and -4.0 < distance < reach:
                bump = min(bump, distance)
        if begins < 2 * speed or limit == 0:
            limit = atlas.limits[lane]
        begins += length_of(atlas.lanes, lane)
    _approach(sign, speed, out[0:3])
    _approach(light if colour == RED else _NONE, speed, out[3:6])
    _approach(junction if colour != GREEN else _NONE, speed, out[6:9])
    _approach(crosswalk, speed, out[9:12])
    _approach(bump, speed, out[12:15])
    _approach(light if colour == AMBER else _NONE, speed, out[18:21])
    if colour == GREEN:
        out[21], out[22] = 1.0, 2 * math.exp(-max(light, 0.0) / 15)
    if entered >= 0:
        out[23], out[24] = atlas.crossings[entered, 0] / 3, min(atlas.crossings[entered, 1], 2) / 2
    if limit > 0:
        out[25], out[26], out[27] = 1.0, (limit - speed) / 3, min(limit, 40.0) / 10


@inner
def _onto(path: Floats, gap: float, x: float, y: float) -> tuple[float, float, float]:
    """How far along `path` a point is, how far to its left, and the path's heading there."""
    least, at = math.inf, 0
    for i in range(STATIONS):
        squared = (x - path[i, 0]) ** 2 + (y - path[i, 1]) ** 2
        if squared < least:
            least, at = squared, i
    if at == STATIONS - 1 or (
        at > 0
        and (x - path[at, 0]) * (path[at + 1, 0] - path[at - 1, 0])
        < (path[at, 1] - y) * (path[at + 1, 1] - path[at - 1, 1])
    ):
        at -= 1
    dx, dy = path[at + 1, 0] - path[at, 0], path[at + 1, 1] - path[at, 1]
    x, y, size = x - path[at, 0], y - path[at, 1], norm(dx, dy) + 1e-9
    heading = path[at, 2] + project(x, y, dx, dy)[0] * (path[at + 1, 2] - path[at, 2])
    return at * gap + (x * dx + y * dy) / size, (y * dx - x * dy) / size, heading


@inner
def traffic(path: Floats, user: Floats, others: Floats, out: Floats) -> None:
    """The two ahead on `path`, the flow beside it, and who will cross it.

    `others` (N, 11) are in the axes of `user`.
    """
    speed, gap = user[SPEED], station_gap(user[SPEED])
    reach, pace = gap * (STATIONS - 1) + 15, max(speed, 2.0)
    first = second = queue = _NONE
    leader = next_leader = -1
    aside = flow = 0.0
    for i in range(len(others)):
        other = others[i]
        along, left, heading = _onto(path, gap, other[X], other[Y])
        if not -8.0 < along < reach or abs(left) > 5.0 + 5 * abs(other[SPEED]):
            continue
        cos, sin = math.cos(other[HEADING] - heading), math.sin(other[HEADING] - heading)
        space = along - (user[LENGTH] + other[LENGTH]) / 2
        standing = abs(other[SPEED]) < 0.5
        if cos > 0.6 and not other[WALKING]:
            # One that moves is judged by where it will be in half a second.
            margin = (user[WIDTH] + other[WIDTH]) / 2 - (0.4 if standing else 0.0)
            if along > 1.0 and abs(left + 0.5 * sin * other[SPEED]) < margin:
                if space < first:
                    first, second, leader, next_leader = space, first, i, leader
                    aside = abs(left)
                elif space < second:
                    second, next_leader = space, i
                queue = min(queue, space) if standing else queue
            elif abs(left) < 8.0 and not standing:
                weight = math.exp(-abs(along - pace) / (10 + 2 * pace))
                flow += weight
                out[19] += weight * (other[SPEED] - speed) / 2
                out[20] += weight * other[TREND]
        elif along > 0 and not standing:
            # When it reaches the path, where, and how long before or after this road user.
            closing = -math.copysign(1.0, left) * sin * other[SPEED]
            wait = max(abs(left) - 1.5, 0.0) / max(closing, 1e-3)
            where = along + wait * cos * other[SPEED]
            if wait < 6.0 and where > 0:
                urgency = 2 * math.exp(-wait / 4 - where / (6 + 3 * pace))
                slot = out[25:28] if other[WALKING] else out[21:24]
                if urgency > slot[0]:
                    slot[0], slot[1] = urgency, urgency * math.tanh((where / pace - wait) / 2)
                    slot[2] = urgency * min(speed * speed / (2 * max(where - 5, 1.0)), 4.0) / 2
                out[24] += urgency / 2
    if leader >= 0:
        ahead, space = others[leader], max(first, 0.0)
        near = math.exp(-space / (10 + 3 * pace))
        out[0], out[1], out[2] = 2 * near, 2 * math.exp(-space / 5), 2 * math.exp(-space / pace)
        out[3], out[4] = near * (ahead[SPEED] - speed), near * math.tanh(ahead[SPEED])
        out[5], out[6], out[7] = (
            2 * near * ahead[ACCELERATION],
            2 * near * ahead[TREND],
            near * ahead[GAIN],
        )
        out[8], out[9] = near * aside, 5 * near * abs(ahead[YAW_RATE])
        out[10] = 4 * (ahead[SPEED] - speed) / (space + 4)
        # The braking that ends behind the place where the leader will be in 3 s.
        final = max(ahead[SPEED] + 2 * ahead[TREND], 0.0)
        room = space - 2 + 1.5 * (ahead[SPEED] + final) - 1.2 * final
        out[11] = min(max((room - 3 * speed) / 4.5, -5.0), 3.0) - 3.0
    if next_leader >= 0:
        ahead, near = others[next_leader], math.exp(-max(second, 0.0) / (20 + 3 * pace))
        out[12], out[13], out[14] = 2 * near, near * (ahead[SPEED] - speed), 2 * near * ahead[TREND]
    _approach(queue - 2 if queue < _NONE else _NONE, speed, out[15:18])
    out[18], out[19], out[20] = flow, out[19] / (flow + 0.2), out[20] / (flow + 0.2)
