"""PDM's proposals: the intelligent driver model along the route, through the env's own car."""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import DT, Floats
from ...._compiled import allocating, inner, kernel
from ...._geometry import box_of, seen_from
from ....envs.simulator.bicycle import MAX_BRAKING, MAX_STEERING, Model, drive
from ..route.curves import unit
from ..route.route import Route

FRAMES = 40  # steps of 0.1 s

# The columns of a proposal, which has a row for now and for each frame.
X, Y, HEADING, SPEED = range(4)
ACCELERATION, STEERING = 4, 5  # m/s², rad: the controls that led here; NaN before the first
STATION, AIM = 6, 7  # m along the route; m to its left that the ego steers for
COLUMNS = 8

EMERGENCY_STOP = 0.0  # in place of a wanted speed

_GAP, _HEADWAY = 1.0, 1.0  # m, s
_THRUST, _BRAKING = 2.2, 3.0  # m/s²
_GENTLE = 1.5  # m/s² with which a light or the goal is approached
_EXPONENT = 10
_JERK, _BRAKE_JERK, _RELEASE_JERK = 2.5, 20.0, 8.0  # m/s³
_COASTING = 0.5  # m/s² of slowing that need no brakes
_ANTICIPATION, _WITHIN = 1.6, 3.0  # s until one is in the ego's way; s of driving to reach it
_LEAVING = 1.2  # s until one is out of its way
_WAVERING = 0.3  # m/s sideways that are no sign of a change of lane
_ONCOMING = 1.0  # m/s against the route
_OPENING = 2.0  # m/s² less of the most braking, for each m/s by which a leader is the faster
_EASING = 1.0  # m/s² of braking that the goal must need before it slows the ego
_LEAD = 0.2  # m/s² with which the ego gains on a schedule of steady speed
_UNDER_WAY = 6.0  # m/s below which the ego presses less ahead of its schedule
_PURSUIT = 2.5, 0.5  # m and s to the point that is steered for
_DRIFT = 0.16, 0.96  # the most that the aim moves sideways, in m per m and in m/s


class Task(NamedTuple):
    """The route and what the ego has to do on it now."""

    line: Floats  # (n, 7) x, y; cos and sin of the course; the rear axle's x, y; the curve's speed
    spacing: float  # m between the line's rows
    goal: float  # station in m
    stop: float  # station in m at which a light holds the ego, or infinity
    time_left: float  # s
    length: float  # m
    width: float  # m
    caution: float  # scales the gap and the headway
    model: Model


def line_of(route: Route, model: Model) -> Floats:
    """The route as a Task's `line`."""
    axle = route.points - model.wheelbase / 2 * unit(route.headings)
    return np.column_stack([route.points, unit(route.courses), axle, route.speed_limits])


@inner
def _row(task: Task, station: float) -> int:
    return int(min(max(station / task.spacing + 0.5, 0.0), len(task.line) - 1.0))


@inner
def _locate(task: Task, near: float, x: float, y: float) -> tuple[float, float]:
    """The station and offset of a point that lies within a few m of station `near`."""
    line, left = task.line, 0.0
    for _ in range(2):
        row = _row(task, near)
        ahead, left = seen_from(
            (line[row, 0], line[row, 1], line[row, 2], line[row, 3], 0.0, 0.0), x, y
        )
        near = row * task.spacing + ahead
    return near, left


@allocating
def footprints(task: Task, others: Floats, sizes: Floats) -> Floats:
    """Where boxes (frames, M, 5) stand on the route, as (frames, M, 5).

    The columns are the station of a box's near end, the offsets of its two sides, and its speeds
    along the route and to its left.
    """
    line, out = task.line, np.empty((len(others), len(sizes), 5))
    for user in range(len(sizes)):
        box, station = box_of(others[0, user], sizes[user, 0], sizes[user, 1]), 0.0
        for frame in range(len(others)):
            x, y, least = others[frame, user, X], others[frame, user, Y], math.inf
            for row in range(0, len(line) if frame % 5 == 0 else 0, 2):
                squared = (line[row, 0] - x) ** 2 + (line[row, 1] - y) ** 2
                if squared < least:
                    station, least = row * task.spacing, squared
            station, offset = _locate(task, station, x, y)
            ax, ay = line[_row(task, station), 2], line[_row(task, station), 3]
            cos, sin = abs(box[2] * ax + box[3] * ay), abs(box[3] * ax - box[2] * ay)
            across = box[4] * sin + box[5] * cos
            out[frame, user, 0] = station - box[4] * cos - box[5] * sin
            out[frame, user, 1], out[frame, user, 2] = offset - across, offset + across
            out[frame, user, 3] = others[frame, user, 3] * ax + others[frame, user, 4] * ay
            out[frame, user, 4] = others[frame, user, 4] * ax - others[frame, user, 3] * ay
    return out


@kernel
def roll_out(task: Task, places: Floats, cruise: float, offset: float, path: Floats) -> None:
    """Fill `path` from its row 0, at a wanted speed in m/s and an offset in m.

    `places` are the others' footprints.
    """
    for frame in range(FRAMES):
        now, then = path[frame], path[frame + 1]
        speed, last = now[SPEED], now[ACCELERATION]
        acceleration = -MAX_BRAKING
        if cruise != EMERGENCY_STOP:
            soon = max(_ANTICIPATION - frame * DT, 0.0)
            wanted, urgent = _following(task, places[frame], now, cruise, soon)
            wanted = min(wanted, _arriving(task, now, task.time_left - frame * DT))
            wanted = min(max(wanted, -_BRAKING), _stopping(task.stop - now[STATION], speed))
            # The brakes are let off as the car comes to rest.
            wanted = max(wanted, -math.sqrt(_JERK * max(speed, 0.0)))
            last = wanted if math.isnan(last) else last
            rise = _RELEASE_JERK if last < -_COASTING else _JERK  # or a false alarm would cost much
            fall = _BRAKE_JERK if urgent else _JERK
            acceleration = min(max(wanted, last - fall * DT), last + rise * DT)
        acceleration = min(max(acceleration, -speed / DT, -MAX_BRAKING), _THRUST)
        drift = min(_DRIFT[0] * abs(speed), _DRIFT[1]) * DT
        then[AIM] = min(max(offset, now[AIM] - drift), now[AIM] + drift)
        then[ACCELERATION], then[STEERING] = acceleration, _pursuit(task, now, then[AIM])
        then[X], then[Y], then[HEADING], then[SPEED] = drive(
            now[X], now[Y], now[HEADING], speed, acceleration, then[STEERING], task.model
        )
        then[STATION] = _locate(task, now[STATION] + speed * DT, then[X], then[Y])[0]


@inner
def _following(
    task: Task, places: Floats, now: Floats, cruise: float, soon: float
) -> tuple[float, bool]:
    """The IDM's acceleration in m/s², behind whoever is in the ego's way within `soon` s.

    The flag says that it brakes for one of them.
    """
    speed, front, behind = max(now[SPEED], 0.0), now[STATION] + task.length / 2, _THRUST
    for user in range(len(places)):
        place = places[user]
        gap, pace = place[0] - front, place[3]
        if place[0] > now[STATION] and _leads(task, place, now[AIM], gap, speed, soon):
            closing = speed * (speed - pace) / (2 * math.sqrt(_GENTLE * _BRAKING))
            wanted = task.caution * _GAP + max(task.caution * _HEADWAY * speed + closing, 0.0)
            allowed = _THRUST * (1.0 - (wanted / max(gap, 0.1)) ** 2)
            behind = min(behind, max(allowed, _OPENING * (pace - speed) - _BRAKING))
    cruise = min(cruise, task.line[_row(task, now[STATION] + speed), 6])
    free = _THRUST * (1.0 - (speed / cruise) ** _EXPONENT)
    if speed > cruise:  # no more braking than can be released in time
        free = max(free, -math.sqrt(_JERK * (speed - cruise)))
    # IDM+: a far leader costs no speed.
    return min(free, behind), behind < 0.0


@inner
def _leads(task: Task, place: Floats, aim: float, gap: float, speed: float, soon: float) -> bool:
    """Whether a footprint `gap` m ahead is in the ego's way within `soon` s, and is not leaving."""
    right, left, sideways = aim - task.width / 2, aim + task.width / 2, place[4]
    if place[1] < left and place[2] > right:
        moved = sideways * min(max(gap, 0.0) / max(speed, 0.1), _LEAVING)
        return place[1] + moved < left and place[2] + moved > right
    # In a bend, every oncoming car seems to drift.
    if gap >= _WITHIN * speed or place[3] < -_ONCOMING or abs(sideways) < _WAVERING:
        return False
    moved = sideways * soon
    return place[1] + min(moved, 0.0) < left and place[2] + max(moved, 0.0) > right


@inner
def _stopping(room: float, speed: float) -> float:
    """The most acceleration in m/s² that still ends in a gentle stop within `room` m."""
    needed = speed * speed / (2 * max(room, 0.01))
    if room < 0.3 and speed < 0.5:
        return -_GENTLE
    return -needed + 3 * max(_GENTLE - needed, 0.0)


@inner
def _arriving(task: Task, now: Floats, time: float) -> float:
    """The most acceleration in m/s² that leaves the ego short of its goal until time is up."""
    room, speed = task.goal - now[STATION], now[SPEED]
    if time < 0.5:  # a last small miss is not worth a jolt
        return now[ACCELERATION] if time > 0.0 else 0.0
    if 2 * room < speed * time or room < 0.3:  # it will stand at the goal before then
        needed = speed * speed / (2 * max(room, 0.01))
        return -needed + (max(_GENTLE - needed, 0.0) if room > 0.3 else 0.0)
    steady = 2 * (room - speed * time) / (time * time)
    haste = min(time / 4, 1.0) * min(max(speed / _UNDER_WAY, 0.15), 1.0)
    return steady + haste * max(min(steady + _EASING, abs(steady) + _LEAD), 0.0)


@inner
def _pursuit(task: Task, now: Floats, aim: float) -> float:
    """The steering angle in rad whose arc takes the rear axle to a point ahead on its line."""
    line, wheelbase = task.line, task.model.wheelbase
    station = now[STATION] + max(_PURSUIT[0], _PURSUIT[1] * now[SPEED])
    row = min(int(max(station, 0.0) / task.spacing), len(line) - 2)
    share = station / task.spacing - row
    x = line[row, 4] + share * (line[row + 1, 4] - line[row, 4]) - aim * line[row, 3]
    y = line[row, 5] + share * (line[row + 1, 5] - line[row, 5]) + aim * line[row, 2]
    ahead, left = seen_from(box_of(now, 0.0, 0.0), x, y)
    ahead += wheelbase / 2
    angle = math.atan(2 * wheelbase * left / (ahead * ahead + left * left + 1e-9))
    return min(max(angle, -MAX_STEERING), MAX_STEERING)
