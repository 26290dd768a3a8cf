"""Someone who starts to leave their tube towards the ego's way may come all the way across.

The tube is the yardstick. It is wide for a jittery track or a car that may well turn, so those
raise no alarm, and narrow for one that holds its lane, whose first twitch does.
"""

import math

import numpy as np

from ....._arrays import DT, STRIDE, TUBE_DT, Bools, Floats, Ints
from ....._compiled import allocating, inner
from ....._geometry import norm
from ...route.places import place_on
from ...route.route import Route
from .modes import Modes, no_modes

_AGES = 0.15, 1.1  # s between which an earlier tube is held against the present
_AHEAD = 1  # knots for which the present motion is kept up, to be held against it
_SURGING = 0.46  # the share of a departure ahead that counts with one towards the ego's way
_CLOSING = 2.9  # m of forecast swing towards that way that alarm like a whole tube's width
_NEARING = 0.2  # m by which it must really come nearer
# Alarms, in widths of the tube, and the chance of a lunge at each. Logs are full of vehicles that
# go a part of that width towards the ego's way, and have hardly any people who do.
_BY_VEHICLE = (0.25, 0.5, 0.75, 1.0, 1.5, 2.5), (0.0, 0.01, 0.04, 0.1, 0.25, 0.5)
_BY_PERSON = (0.12, 0.3, 0.5, 0.75, 1.2), (0.0, 0.05, 0.2, 0.39, 0.6)
_UNPROVOKED = 0.0016, 0.0024  # and with none, by a slow vehicle that faces the ego, or a person
_WATCHED, _URGENT = 0.3, 0.5  # alarms from which the ego looks again after 0.2 s, and after 0.1 s
_IN_THE_WAY, _CRAWLING = 4.5, 1.0  # but only within these m of its path, and above these m/s
_NEAR = 9.0  # m from the route
_PERSON = 1.5  # m: anyone shorter turns on the spot
_GRIP, _SHARPEST, _WIDEST = 3.0, 0.18, 1.2  # m/s² sideways, 1/m, and rad to the route
_GAINING = 1.6  # m/s²
_RUNNING, _NIMBLE = 3.1, 4.0  # m/s and m/s² of a person
_SPREADS = np.array([1.22, 0.57, 0.49, 0.49])  # m for each second


class Lunges:
    """Finds such road users in one episode's modes."""

    def __init__(self, route: Route) -> None:
        self._line = route.points, route.stations, route.courses
        self._earlier: list[tuple[float, Modes]] = []  # by the time left then
        self._watched, self._alarm = np.zeros((0, 1, 3)), np.zeros(0)

    def feared(self, modes: Modes, time_left: float, offset: float) -> Modes:
        """A mode for each, which comes over to `offset` m beside the route and stops there."""
        kept = [(then, old) for then, old in self._earlier if 0 < then - time_left < _AGES[1]]
        self._earlier, self._watched = [*kept, (time_left, modes)], self._watched[:0]
        if modes.poses.shape[1] < 5 or not modes.unsure:
            return no_modes(modes.poses.shape[1] - 1)
        now = modes.ids, modes.kept_up, modes.poses
        rows, inwards, closing, nearing = _beside(*self._line, *now, offset)
        alarm = closing / _CLOSING
        for then, old in kept:
            if then - time_left > _AGES[0]:
                past = old.ids, old.kept_up, old.poses, old.spreads, then - time_left
                _departures(modes.ids, modes.poses, rows, inwards, *past, alarm)
        alarm *= np.clip(nearing / _NEARING, 0.0, 1.0)  # to halt is to leave a tube too
        own = modes.select(rows)
        walks = own.sizes[:, 0] < _PERSON
        poses, wary = _paths(*self._line, own.poses, own.sizes, offset)
        chances = np.where(walks, np.interp(alarm, *_BY_PERSON), np.interp(alarm, *_BY_VEHICLE))
        chances += np.take(_UNPROVOKED, walks) * wary
        self._watched, self._alarm = poses[alarm > _WATCHED], alarm[alarm > _WATCHED]
        times = np.minimum(TUBE_DT * np.arange(poses.shape[1])[:, None], 2.0)
        spreads = np.tile(times * _SPREADS, (len(rows), 1, 1))
        flags = np.zeros(len(rows)), np.ones(len(rows), bool)
        return Modes(own.ids, own.sizes, chances, *flags, poses, spreads).select(chances > 1e-4)

    def patience(self, path: Floats) -> int:
        """The steps for which `path` (frames + 1, 4 or more) may be driven without another look."""
        if not len(self._watched) or path[0, 3] < _CRAWLING:
            return STRIDE
        places = path[::STRIDE, :2][: self._watched.shape[1]]
        apart = self._watched[:, : len(places), :2] - places
        alarm = self._alarm[np.hypot(apart[..., 0], apart[..., 1]).min(axis=1) < _IN_THE_WAY]
        return STRIDE if not len(alarm) else 1 if alarm.max() > _URGENT else 2


@allocating
def _beside(
    line: Floats,
    stations: Floats,
    courses: Floats,
    ids: Ints,
    kept_up: Bools,
    poses: Floats,
    offset: float,
) -> tuple[Ints, Floats, Floats, Floats]:
    """For each road user beside the ego's way, the mode that it keeps up or else its likeliest,
    the direction (n, 2) towards that way, and the m by which it swings there within 1.5 s
    and by which it comes nearer."""
    rows, inwards, count = np.empty(len(ids), np.int64), np.empty((len(ids), 2)), 0
    for mode in range(len(ids)):
        if mode > 0 and ids[mode] == ids[mode - 1]:
            if kept_up[mode] and count > 0 and ids[rows[count - 1]] == ids[mode]:
                rows[count - 1] = mode
            continue
        _, aside, course = place_on(line, stations, courses, poses[mode, 0, 0], poses[mode, 0, 1])
        if 0.5 < abs(aside - offset) < _NEAR:
            side = math.copysign(1.0, aside - offset)
            inwards[count, 0], inwards[count, 1] = side * math.sin(course), -side * math.cos(course)
            rows[count], count = mode, count + 1
    closing, nearing = np.zeros(count), np.zeros(count)
    for index in range(count):
        path = poses[rows[index]]
        first = abs(place_on(line, stations, courses, path[0, 0], path[0, 1])[1] - offset)
        soon = place_on(line, stations, courses, path[1, 0], path[1, 1])[1] - offset
        later = place_on(line, stations, courses, path[3, 0], path[3, 1])[1] - offset
        later, soon = later * math.copysign(1.0, soon), abs(soon)
        nearing[index] = max(first - later, first - soon)
        closing[index] = min(first - later - 3 * (first - soon), first - later)
    return rows[:count], inwards[:count], closing, nearing


@allocating
def _departures(
    ids: Ints,
    poses: Floats,
    rows: Ints,
    inwards: Floats,
    old_ids: Ints,
    kept_up: Bools,
    old: Floats,
    spreads: Floats,
    age: float,
    out: Floats,
) -> None:
    """Raise `out` (n,) to how far each of `rows` is leaving the nearest of its modes of `age` s
    ago, inwards, in that mode's spreads."""
    at = age / TUBE_DT + _AHEAD
    knot = min(int(at), old.shape[1] - 2)
    share = at - knot
    for index, row in enumerate(rows):
        least, (nx, ny) = math.inf, inwards[index]
        for mode in range(len(old_ids)):
            if old_ids[mode] != ids[row] or kept_up[mode]:
                continue
            x = poses[row, _AHEAD, 0] - _between(old[mode], knot, share, 0)
            y = poses[row, _AHEAD, 1] - _between(old[mode], knot, share, 1)
            cos, sin = math.cos(old[mode, knot, 2]), math.sin(old[mode, knot, 2])
            forward, left = nx * cos + ny * sin, ny * cos - nx * sin
            long = _between(spreads[mode], knot, share, 0)
            wide = _between(spreads[mode], knot, share, 2 if left > 0 else 3)
            towards = (x * nx + y * ny) / (norm(long * forward, wide * left) + 0.05)
            surge = _SURGING * max(x * cos + y * sin, 0.0) / (long + 0.05)
            least = min(least, towards + min(surge, max(2 * towards, 0.0)))
        if least < math.inf:
            out[index] = max(out[index], least)


@inner
def _between(knots: Floats, knot: int, share: float, column: int) -> float:
    return knots[knot, column] + share * (knots[knot + 1, column] - knots[knot, column])


@allocating
def _paths(
    line: Floats,
    stations: Floats,
    courses: Floats,
    poses: Floats,
    sizes: Floats,
    offset: float,
) -> tuple[Floats, Floats]:
    """Poses like `poses` (n, K + 1, 3), that begin as those do and make for the ego's way,
    and (n,) 1 for those who might do so with no warning."""
    out, wary = poses.copy(), np.zeros(len(poses))
    for row in range(len(poses)):
        x, y, heading = poses[row, 0, 0], poses[row, 0, 1], poses[row, 0, 2]
        vx = (4 * poses[row, 1, 0] - 3 * x - poses[row, 2, 0]) / (2 * TUBE_DT)
        vy = (4 * poses[row, 1, 1] - 3 * y - poses[row, 2, 1]) / (2 * TUBE_DT)
        gain = (poses[row, 2, 0] - 2 * poses[row, 1, 0] + x) * math.cos(heading)
        gain += (poses[row, 2, 1] - 2 * poses[row, 1, 1] + y) * math.sin(heading)
        gain = min(max(1.3 * gain / TUBE_DT**2, 0.0), 2 * _GAINING)
        _, aside, course = place_on(line, stations, courses, x, y)
        side, facing = math.copysign(1.0, aside - offset), math.cos(heading - course)
        wary[row] = sizes[row, 0] < _PERSON or (facing < 0.7 and 0.5 < norm(vx, vy) < 9.0)
        for frame in range(1, (poses.shape[1] - 1) * STRIDE + 1):
            if frame % STRIDE == 0:
                _, aside, course = place_on(line, stations, courses, x, y)
            nx, ny = side * math.sin(course), -side * math.cos(course)
            if side * (aside - offset) <= 0:
                vx, vy = 0.0, 0.0
            elif sizes[row, 0] < _PERSON:
                dx, dy = _RUNNING * nx - vx, _RUNNING * ny - vy
                step = min(_NIMBLE * DT / (norm(dx, dy) + 1e-9), 1.0)
                vx, vy = vx + step * dx, vy + step * dy
            else:
                cos, sin = math.cos(heading), math.sin(heading)
                speed = max(vx * cos + vy * sin, 0.0)
                speed += (max(gain, _GAINING) if speed < 6.0 else 0.0) * DT
                if nx * cos + ny * sin < math.sin(_WIDEST):
                    turn = min(_SHARPEST * speed, _GRIP / max(speed, 1.0)) * DT
                    heading += math.copysign(turn, ny * cos - nx * sin)
                vx, vy = speed * math.cos(heading), speed * math.sin(heading)
            x, y, aside = x + vx * DT, y + vy * DT, aside - side * (nx * vx + ny * vy) * DT
            if frame % STRIDE == 0:
                knot = out[row, frame // STRIDE]
                knot[0], knot[1], knot[2] = x, y, heading
    return out, wary
