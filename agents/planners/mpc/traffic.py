"""Modes beside the route, and what it costs to drive close to them."""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import DT, MAX_STEPS, STRIDE, TUBE_DT, Bools, Floats, Ints
from ...._compiled import allocating, inner, kernel
from ...._geometry import Box, norm, seen_from
from ..route.places import place_on
from ..route.route import Route
from .others.modes import Modes
from .rollout import AT_REST, OFFSET, REFERENCE, SPEED, STATION, Course, box_at, clip
from .weights import Weights

SKIP = 2  # frames between those at which traffic is met, unless it is close
# The columns of a mode at one frame. Lengths are in m; extents are halves.
_STATION, _OFFSET, _ALONG, _ACROSS = range(4)  # its place and extents, seen from the route
_X, _Y, _COS, _SIN, _LENGTH, _WIDTH = range(4, 10)  # its box
_SPEED, _PACE = 10, 11  # m/s, m/s along the route
_AHEAD, _BEHIND, _LEFT, _RIGHT = range(12, 16)  # its spreads
_REACH, _SIDE_REACH = 16, 17  # from its centre, and from its side, beyond which it is no concern
_COLUMNS = 18
_KNOTS = 2 * MAX_STEPS
# What `meet` tells of each mode, weighted by its chance.
RISK, NEAR, FAULT = range(3)  # its tube's harm; the chance to need a way out; that of fault
CROSSING = 3  # what it would cost to meet it while it crosses the way of the moving ego
FINDINGS = 4

_CORRIDOR = 3.5  # m to either side that the ego may come to cover
_FAR_TAIL = 1.6  # spreads from a mode beyond which its tail is left out
_SWING = 0.8  # m by which the ego's corners may stand out from its line
_GAP, _BRAKING = 1.5, 3.0  # m, m/s²: with the headway, what makes up a safe distance in a lane
_LATE = 0.5  # m/s² of reference from which a follower will not expect the ego to be so slow
_ACROSS_THE_WAY = 0.5  # m/s
_GRAZING = 0.1  # m: so near at one frame, boxes may touch before the next
_SOON, _SHAVE = 1.0, 0.2  # s of going straight on, and the m of gap under which that counts
_POINTING_FRAMES = 20  # of a path, over which it is looked at
_ROLLING = 0.1  # m/s
_BUMP = 5.0  # m/s of impact speed that double the harm of contact


class Traffic(NamedTuple):
    """N modes at every SKIP-th frame, from 0 to `frames`."""

    table: Floats  # (N, frames // SKIP + 1, _COLUMNS)
    chances: Floats  # (N,)
    trusted: Floats  # (N,)
    kept_up: Bools  # (N,)
    follows: Bools  # (N,) it is behind the ego in its lane, and answers for the gap
    fading: (
        Floats  # (frames // SKIP + 1, 3) the weights in time of the forecast, of risk, of followers
    )
    horizon: int  # frames over which tubes hold; later ones keep each mode's last velocity
    # Frames over which it is a fault to meet an expected mode, even past those. It is 0 unless
    # the path is another driver's.
    answered: int = 0


def traffic_on(route: Route, modes: Modes, start: Floats, frames: int, weights: Weights) -> Traffic:
    """The modes that come near the route, for an ego whose path begins with the row `start`."""
    line = route.points, route.stations, route.courses
    sizes, poses, spreads = (
        np.array(a, np.float64, order="C") for a in (modes.sizes, modes.poses, modes.spreads)
    )
    paths = sizes, poses, spreads
    table, near, follows = _tabulate(*line, *paths, start, frames // SKIP + 1, weights.room)
    times = DT * np.arange(0, frames + 1, SKIP)[:, None]
    foresight = weights.foresight * max(start[SPEED] / weights.brisk, 1.0)
    fading = np.exp(-times / [foresight, weights.urgency, weights.hindsight])
    horizon = (modes.poses.shape[1] - 1) * STRIDE
    return Traffic(
        table,
        modes.chances[near],
        modes.trusted[near],
        modes.kept_up[near],
        follows,
        fading,
        horizon,
    )


@allocating
def _tabulate(
    line: Floats,
    stations: Floats,
    courses: Floats,
    sizes: Floats,
    poses: Floats,
    spreads: Floats,
    start: Floats,
    samples: int,
    room: float,
) -> tuple[Floats, Ints, Bools]:
    """The table of the modes that the ego could come near, their rows, and which follow it."""
    table, knots = np.empty((len(poses), samples, _COLUMNS)), np.empty((_KNOTS, _COLUMNS))
    rows, follows, count = np.empty(len(poses), np.int64), np.empty(len(poses), np.bool_), 0
    used = (samples - 1) * SKIP // STRIDE + 2
    for mode in range(len(poses)):
        _write_knots(
            line, stations, courses, sizes[mode], poses[mode], spreads[mode], room, knots[:used]
        )
        near = False
        for knot in range(used):
            row, time = knots[knot], knot * TUBE_DT
            ahead = row[_STATION] - start[STATION]
            aside = abs(row[_OFFSET] - start[OFFSET]) - row[_ACROSS]
            near |= (
                aside < _CORRIDOR + row[_SIDE_REACH]
                and ahead - row[_REACH] < (abs(start[SPEED]) + 2 * time) * (time + 1.5) + 10.0
                and ahead + row[_REACH] + 1.5 * row[_SPEED] > -8.0
            )
            if knot == 0:
                follows[count] = ahead < 0 and aside < 0.7 and row[_PACE] > -0.5
        if not near:
            continue
        for sample in range(samples):
            before, share = sample * SKIP // STRIDE, sample * SKIP % STRIDE / STRIDE
            for column in range(_COLUMNS):
                first, second = knots[before, column], knots[before + 1, column]
                table[count, sample, column] = first + share * (second - first)
        rows[count], count = mode, count + 1
    return table[:count], rows[:count], follows[:count]


@inner
def _write_knots(
    line: Floats,
    stations: Floats,
    courses: Floats,
    size: Floats,
    poses: Floats,
    spreads: Floats,
    room: float,
    knots: Floats,
) -> None:
    """A row for each half second of one mode. Past its end it keeps its velocity and spreads."""
    last = len(poses) - 1
    for knot in range(len(knots)):
        row, own = knots[knot], min(knot, last)
        before, after = max(own - 1, 0), min(own + 1, last)
        vx = (poses[after, 0] - poses[before, 0]) / ((after - before) * TUBE_DT)
        vy = (poses[after, 1] - poses[before, 1]) / ((after - before) * TUBE_DT)
        row[_X] = poses[own, 0] + (knot - own) * TUBE_DT * vx
        row[_Y] = poses[own, 1] + (knot - own) * TUBE_DT * vy
        row[_STATION], row[_OFFSET], course = place_on(line, stations, courses, row[_X], row[_Y])
        row[_COS], row[_SIN] = math.cos(poses[own, 2]), math.sin(poses[own, 2])
        along, across = math.cos(course), math.sin(course)
        cos = abs(row[_COS] * along + row[_SIN] * across)
        sin = abs(row[_SIN] * along - row[_COS] * across)
        long, wide = 0.5 * size[0], 0.5 * size[1]
        row[_LENGTH], row[_WIDTH] = long, wide
        row[_ALONG], row[_ACROSS] = cos * long + sin * wide, sin * long + cos * wide
        row[_SPEED], row[_PACE] = norm(vx, vy), vx * along + vy * across
        for side in range(4):
            row[_AHEAD + side] = spreads[own, side]
        lengthways, sideways = max(row[_AHEAD], row[_BEHIND]), max(row[_LEFT], row[_RIGHT])
        row[_REACH] = norm(long, wide) + _FAR_TAIL * max(lengthways, sideways)
        row[_SIDE_REACH] = max(_FAR_TAIL * norm(lengthways * sin, sideways), room) + _SWING


@kernel
def meet(course: Course, traffic: Traffic, weights: Weights, path: Floats, out: Floats) -> float:
    """What traffic costs `path` if the forecast comes true. `out` (N, FINDINGS) tells of the rest.

    Room is lacking beside a body, and in a lane within the distance that the one behind needs to
    stop. Contact does more harm the faster it is, and less when it is not the ego's fault.
    """
    cost, radius = 0.0, 0.5 * norm(course.length, course.width) + weights.room
    for mode in range(len(traffic.chances)):
        tightness, harm, crossing, risk, near, fault = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for sample in range(1, traffic.table.shape[1]):
            row, frame = traffic.table[mode, sample], SKIP * sample
            aside = abs(row[_OFFSET] - path[frame, OFFSET]) - row[_ACROSS] - 0.5 * course.width
            if aside > row[_SIDE_REACH]:
                continue
            ego, speed = box_at(course, path, frame, 0.0), path[frame, SPEED]
            fading = traffic.fading[sample, 2 if traffic.follows[mode] else 0]
            if aside < 0:
                short = _shortfall(row, path[frame, STATION], speed, ego[4], weights.headway)
                tightness += fading * short * short * min(-aside / 0.5, 1.0)
            dx, dy = row[_X] - ego[0], row[_Y] - ego[1]
            reach = row[_REACH] + radius + DT * abs(speed - row[_PACE])  # a frame ago, too
            if dx * dx + dy * dy > reach * reach:
                continue
            gap, spreads, askew = _apart(ego, row)
            if gap < weights.blur + DT * (abs(speed) + row[_SPEED]):
                # A corner can dip in and out between two samples.
                between = _apart(_frame_before(course, path, frame, traffic.table[mode]), row)
                gap, spreads = min(gap, between[0]), min(spreads, between[1])
            close = clip(1 - gap / weights.room, 0.0, 1.0)
            tightness += fading * close * close
            # At speed, one who was ahead at the last sample can be behind at this: driven through.
            was_ahead = traffic.table[mode, sample - 1, _STATION] - path[frame - SKIP, STATION]
            passed = seen_from(ego, row[_X], row[_Y])[0] < -ego[4] and was_ahead < ego[4]
            behind = traffic.follows[mode] or passed
            rests = max(abs(speed), abs(path[frame - SKIP, SPEED])) < AT_REST
            # Another driver acts anew at each frame, so it could inch on in the skipped ones.
            inches = traffic.answered > 0 and abs(path[frame - 1, SPEED]) >= AT_REST
            excused = behind or (rests and not inches)
            crosses = (
                0.0 if excused else clip(askew * row[_SPEED] / _ACROSS_THE_WAY - 0.5, 0.0, 1.0)
            )
            blur = weights.blur + weights.drift * frame * DT * askew * min(row[_SPEED] / 2, 1.0)
            if gap < blur:
                impact = 1 + (abs(speed - row[_PACE]) + askew * row[_SPEED]) / _BUMP
                impact *= fading * min(0.5 - 0.5 * gap / blur, 1.0)
                harm = max(harm, impact * (weights.blameless if behind else 1.0))
                crossing = max(crossing, weights.harm * impact * crosses)
            answered = traffic.answered if traffic.trusted[mode] > 0 else 0
            if frame <= max(traffic.horizon, answered) and not excused:
                fault = max(fault, clip(1 - gap / _GRAZING, 0.0, 1.0))
            if frame <= traffic.horizon and spreads < _FAR_TAIL:
                chance = 0.5 * math.exp(-weights.tail * abs(spreads))
                chance = chance if spreads > 0 else 1 - chance
                fault = fault if excused else max(fault, chance)
                chance *= traffic.fading[sample, 1]
                # To stop in harm's way is no escape, but an ego that stands need not flee.
                stands = excused and abs(path[0, SPEED]) < AT_REST
                chance *= weights.struck if behind or stands else weights.halted if excused else 1.0
                least = weights.settled if excused else weights.crawl
                chance *= min(least + (abs(speed) + row[_SPEED]) / _BUMP, 1.0)
                crossing = max(crossing, weights.risk * chance * crosses)
                near, risk = max(near, chance), max(risk, chance * (1 + abs(speed) / 10))
            if gap < -blur:
                break  # or else driving through someone quickly would be the cheapest way past
        chance = traffic.chances[mode]
        out[mode, RISK] = chance * max(traffic.trusted[mode], 1.0) * risk
        out[mode, NEAR], out[mode, FAULT] = chance * near, chance * fault
        out[mode, CROSSING] = chance * max(traffic.trusted[mode], traffic.kept_up[mode]) * crossing
        if traffic.follows[mode] and traffic.kept_up[mode] and path[0, REFERENCE] > _LATE:
            chance *= weights.heedless
        tightness *= weights.pushed if traffic.follows[mode] else 1.0
        crowding = weights.tightness * SKIP * DT * tightness + weights.harm * harm
        if traffic.trusted[mode] > 0 and not traffic.follows[mode]:
            crowding += weights.pointing * _pointing(course, traffic, path, mode)
        cost += chance * traffic.trusted[mode] * crowding
    return cost


@inner
def _pointing(course: Course, traffic: Traffic, path: Floats, mode: int) -> float:
    """The weighted s for which the ego would soon meet a mode, if both went straight on.

    A path that curves past someone is clear only for as long as the steering goes on as planned.
    """
    total = 0.0
    for sample in range(1, min(traffic.table.shape[1], _POINTING_FRAMES // SKIP + 1)):
        row, frame = traffic.table[mode, sample], SKIP * sample
        ego, speed = box_at(course, path, frame, 0.0), path[frame, SPEED]
        ahead, aside = seen_from(ego, row[_X], row[_Y])
        reach = row[_LENGTH] + _SOON * row[_SPEED]
        in_front = 0 < ahead < ego[4] + _SOON * speed + reach and abs(aside) <= ego[5] + reach
        if speed < _ROLLING or not in_front:
            continue
        vx, vy = speed * ego[2] - row[_SPEED] * row[_COS], speed * ego[3] - row[_SPEED] * row[_SIN]
        gap = math.inf
        for time in (0.5 * _SOON, _SOON):
            later = ego[0] + time * vx, ego[1] + time * vy, ego[2], ego[3], ego[4], ego[5]
            gap = min(gap, _apart(later, row)[0])
        total += traffic.fading[sample, 0] * SKIP * DT * clip(0.5 - 0.5 * gap / _SHAVE, 0.0, 1.0)
    return total


@inner
def _frame_before(course: Course, path: Floats, frame: int, rows: Floats) -> Box:
    """The ego's box a frame before `frame`, moved on as far as the mode of `rows` moves in it."""
    x, y, cos, sin, long, wide = box_at(course, path, frame - 1, 0.0)
    row, earlier = rows[frame // SKIP], rows[frame // SKIP - 1]
    dx, dy = (row[_X] - earlier[_X]) / SKIP, (row[_Y] - earlier[_Y]) / SKIP
    return x + dx, y + dy, cos, sin, long, wide


@inner
def near_side(traffic: Traffic, mode: int, time: float) -> float:
    """The station in m of a mode's near side now, plus its way along the route in `time` s."""
    now = traffic.table[mode, 0]
    return now[_STATION] - now[_ALONG] + max(now[_PACE], 0.0) * time


@inner
def _shortfall(row: Floats, station: float, speed: float, long: float, headway: float) -> float:
    """The share of the safe distance that is missing between the ego and a mode in its lane."""
    ahead, pace = row[_STATION] - station, max(row[_PACE], 0.0)
    rear, front = (speed, pace) if ahead > 0 else (pace, speed)
    closing = max(rear - front, 0.0)
    safe = _GAP + headway * max(rear, 0.0) + closing * closing / (2 * _BRAKING)
    return clip(1 - (abs(ahead) - row[_ALONG] - long) / safe, 0.0, 1.0)


@inner
def _apart(ego: Box, row: Floats) -> tuple[float, float, float]:
    """The widest gap between the ego and a mode along their axes, in m and in the mode's spreads,
    and the sine of their angle."""
    other = (row[_X], row[_Y], row[_COS], row[_SIN], row[_LENGTH], row[_WIDTH])
    cos, sin = ego[2] * other[2] + ego[3] * other[3], ego[3] * other[2] - ego[2] * other[3]
    c, s = abs(cos), abs(sin)
    x, y = seen_from(other, ego[0], ego[1])
    ex, ey = seen_from(ego, other[0], other[1])
    ahead = abs(x) - other[4] - ego[4] * c - ego[5] * s
    beside = abs(y) - other[5] - ego[4] * s - ego[5] * c
    front = abs(ex) - ego[4] - other[4] * c - other[5] * s
    side = abs(ey) - ego[5] - other[4] * s - other[5] * c
    long = (row[_AHEAD] if x > 0 else row[_BEHIND]) + 1e-3
    wide = (row[_LEFT] if y > 0 else row[_RIGHT]) + 1e-3
    a, b = ahead / long, beside / wide
    spreads = norm(a, b) if (a > 0) & (b > 0) else max(a, b)
    spreads = max(spreads, front / norm(long * c, wide * s), side / norm(long * s, wide * c))
    return max(ahead, beside, front, side), spreads, s
