"""The routes that a vehicle can take from where it is, and the path that it would drive on each.

Points are in the vehicle's own axes: from its centre, x ahead and y to the left.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compiled import inner, inner_allocating
from ..._geometry import Box, norm, seen_from
from .atlas import STUB, Atlas
from .lines import length_of, nearest, pose_at

ROUTES = 3
STATIONS = 21  # points of a path, the first being the vehicle

_SAMPLES = 2 * STATIONS + 10  # points of a centre line, half a station apart
_MOST_LANES = 12  # in one route
_MOST_FOUND = 24  # routes, before like ones are merged
_MOST_STARTS = 5
_ON_LANE = 3.2  # m from a centre line
_BESIDE = 9.0  # m
_ASKEW = 0.9  # rad
_ALIKE = 1.2  # m: routes that stay this close are one
_KEPT_OFFSET = 0.5  # of a driver's offset from the centre line, up to 1 m of it
_LOOK = (3.5, 0.8)  # m, and s at its speed: how far ahead a driver aims


class Routes(NamedTuple):
    """R routes, and those of them that are worth telling apart."""

    chosen: Ints  # up to 3 rows of the arrays below, the best fitting first
    lanes: Ints  # (R, 12) then -1
    fits: Floats  # (R, 4) m along the first lane; m left of it; rad left of it; the cost of those
    centres: Floats  # (R, S, 2)
    beside: Floats  # (3,) lanes on the left and on the right that go the same way, and oncoming


@inner
def station_gap(speed: float) -> float:
    """The distance in m between stations: a path holds 5 s, with room to speed up."""
    return (20.0 + 5.0 * min(max(speed, 2.0), 40.0)) / (STATIONS - 1)


@inner_allocating
def find_routes(atlas: Atlas, pose: Box, speed: float) -> Routes:
    """Up to three routes that differ within the next few seconds."""
    starts, places, beside = _starts(atlas, pose, speed)
    gap = station_gap(speed) / 2
    lanes, fits = np.full((_MOST_FOUND, _MOST_LANES), -1), np.zeros((_MOST_FOUND, 4))
    count = 0
    for _ in range(min(len(starts), _MOST_STARTS)):
        start, before = _least(places[:, 3]), count
        reach = places[start, 0] + 2 * gap * (STATIONS - 1)
        count = _branches(atlas, int(starts[start]), reach, lanes, count)
        for route in range(before, count):
            for column in range(4):
                fits[route, column] = places[start, column]
        places[start, 3] = np.inf
    centres, costs = np.zeros((count, _SAMPLES, 2)), np.zeros(count)
    compared = min(int((8.0 + 4.0 * max(speed, 2.0)) / gap), _SAMPLES - 1)
    for route in range(count):
        _sample(atlas, lanes[route], fits[route, 0], gap, pose, centres[route])
        end = centres[route, 2 * STATIONS]
        # Of routes from one lane the straightest comes first. Rounding keeps ties in order.
        costs[route] = round(fits[route, 3] + 0.5 * abs(math.atan2(end[1], end[0])), 5)

    chosen, kept = np.zeros(ROUTES, np.int64), 0
    for _ in range(count):
        route = _least(costs)
        costs[route], distinct = np.inf, kept < ROUTES
        for other in chosen[:kept]:
            distinct &= _apart(centres[route], centres[other], compared) > _ALIKE
        if distinct:
            chosen[kept], kept = route, kept + 1
    return Routes(chosen[:kept], lanes, fits, centres, beside)


@inner
def _least(values: Floats) -> int:
    """The index of the first least value. NumPy's sorting takes seconds to compile."""
    best = 0
    for i in range(len(values)):
        best = i if values[i] < values[best] else best
    return best


@inner_allocating
def _starts(atlas: Atlas, pose: Box, speed: float) -> tuple[Ints, Floats, Floats]:
    """The lanes that the vehicle may be on, its fit to each, and the lanes beside it."""
    lines, count = atlas.lanes, 0
    lanes, fits = np.zeros(len(atlas.limits), np.int64), np.empty((len(atlas.limits), 4))
    beside = np.zeros(3)
    for lane in range(len(lanes)):
        distance, along = nearest(lines, lane, pose[0], pose[1], _BESIDE)
        if along < 0 or length_of(lines, lane) < STUB:
            continue
        x, y, cos, sin = pose_at(lines, lane, along)
        past, offset = seen_from((x, y, cos, sin, 0.0, 0.0), pose[0], pose[1])
        askew = math.atan2(cos * pose[3] - sin * pose[2], cos * pose[2] + sin * pose[3])
        leads_on = atlas.first_onward[lane + 1] > atlas.first_onward[lane]
        if abs(past) < 0.5 and abs(math.sin(askew)) < 0.25 and distance > 2.2:
            side = 2 if abs(askew) > 1 else 0 if offset < 0 else 1
            beside[side] = min(beside[side] + 1, 2.0)
        if distance < _ON_LANE and abs(askew) < _ASKEW and not (past > 0.3 and leads_on):
            cost = math.log1p((distance / 0.7) ** 2) + math.log1p((askew * (4 + speed / 2)) ** 2)
            lanes[count] = lane
            fits[count, 0], fits[count, 1] = along + past, offset
            fits[count, 2], fits[count, 3] = askew, cost
            count += 1
    return lanes[:count], fits[:count], beside


@inner_allocating
def _branches(atlas: Atlas, start: int, reach: float, lanes: Ints, count: int) -> int:
    """Add to `lanes` the ways from `start` that are `reach` long or end, and count them all."""
    way, tried = np.full(_MOST_LANES, -1), np.zeros(_MOST_LANES, np.int64)
    way[0], depth, length = start, 0, length_of(atlas.lanes, start)
    most = min(count + _MOST_FOUND // 2, _MOST_FOUND)
    while depth >= 0 and count < most:
        lane = way[depth]
        onward = atlas.onward[atlas.first_onward[lane] : atlas.first_onward[lane + 1]]
        ends = length >= reach or depth == _MOST_LANES - 1 or not len(onward)
        if ends:
            for i in range(depth + 1):
                lanes[count, i] = way[i]
            count += 1
        if ends or tried[depth] == len(onward):
            depth, length = depth - 1, length - length_of(atlas.lanes, lane)
        else:
            way[depth + 1], tried[depth + 1] = onward[tried[depth]], 0
            tried[depth] += 1
            depth += 1
            length += length_of(atlas.lanes, way[depth])
    return count


@inner
def _sample(atlas: Atlas, lanes: Ints, along: float, gap: float, pose: Box, out: Floats) -> None:
    leg = 0
    for i in range(len(out)):
        while leg + 1 < len(lanes) and lanes[leg + 1] >= 0:
            if along <= length_of(atlas.lanes, lanes[leg]):
                break
            along, leg = along - length_of(atlas.lanes, lanes[leg]), leg + 1
        x, y, _, _ = pose_at(atlas.lanes, lanes[leg], along)
        out[i, 0], out[i, 1] = seen_from(pose, x, y)
        along += gap


@inner
def _apart(a: Floats, b: Floats, last: int) -> float:
    widest = 0.0
    for i in range(last // 3, last + 1):
        widest = max(widest, norm(a[i, 0] - b[i, 0], a[i, 1] - b[i, 1]))
    return widest


@inner
def pursue(centre: Floats, offset: float, speed: float, path: Floats) -> None:
    """Write the x, y and heading (21, 3) of a driver who aims at a point ahead on `centre`."""
    gap = station_gap(speed) / 2
    look = (_LOOK[0] + _LOOK[1] * max(speed, 0.0)) / gap
    offset = _KEPT_OFFSET * min(max(offset, -1.0), 1.0)
    x = y = heading = place = 0.0
    for step in range(1, 2 * STATIONS - 1):
        at_x, at_y, cos, sin = _between(centre, place)
        place += min(max(((x - at_x) * cos + (y - at_y) * sin) / gap, -1.0), 1.0)
        aim_x, aim_y, cos, sin = _between(centre, place + look + 0.5)
        pose = (x, y, math.cos(heading), math.sin(heading), 0.0, 0.0)
        ahead, left = seen_from(pose, aim_x - offset * sin, aim_y + offset * cos)
        turn = gap * min(max(2 * left / (ahead * ahead + left * left + 1e-6), -0.25), 0.25)
        x, y = x + gap * math.cos(heading + turn / 2), y + gap * math.sin(heading + turn / 2)
        heading, place = heading + turn, place + 1
        if step % 2 == 0:
            path[step // 2, 0], path[step // 2, 1], path[step // 2, 2] = x, y, heading


@inner
def _between(centre: Floats, place: float) -> tuple[float, float, float, float]:
    i = min(max(int(place), 0), len(centre) - 2)
    dx, dy = centre[i + 1, 0] - centre[i, 0], centre[i + 1, 1] - centre[i, 1]
    size = norm(dx, dy) + 1e-9
    return centre[i, 0] + (place - i) * dx, centre[i, 1] + (place - i) * dy, dx / size, dy / size


@inner
def coast(speed: float, yaw_rate: float, path: Floats) -> None:
    """Write the path (21, 3) of a driver with no lane, whose present turn fades."""
    gap = station_gap(speed)
    curvature = min(max(yaw_rate * speed / (speed * speed + 1.0), -0.2), 0.2)
    fading = 4.0 + 1.2 * abs(speed)  # m
    for i in range(1, STATIONS):
        path[i, 2] = curvature * fading * (1 - math.exp(-i * gap / fading))
        middle = (path[i, 2] + path[i - 1, 2]) / 2
        path[i, 0] = path[i - 1, 0] + gap * math.cos(middle)
        path[i, 1] = path[i - 1, 1] + gap * math.sin(middle)
