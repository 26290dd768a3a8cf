"""One step along the route: the reference speed, the path tracker and the env's bicycle model.

A path is an array with a row for each 0.1 s and the columns named below. A command is a share of
the reference acceleration, an acceleration added in m/s², an offset in m to aim for, haste, and
how tightly it is steered round a blockage.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.spatial import KDTree

from ...._arrays import DT, Floats
from ...._compiled import inner
from ...._geometry import Box, turn
from ....envs.simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING, MAX_STEERING, Model, drive
from ....scenes.roads import Roads
from ..plan import Situation
from ..route.curves import unit
from ..route.route import THRUST, Route
from ..route.sides import own_side

X, Y, HEADING, SPEED = range(4)  # the state
ACCELERATION, STEERING = 4, 5  # the controls that led to it
STATION, OFFSET = 6, 7  # m along the route and to its left
REFERENCE = 8  # m/s²: the acceleration that the schedule asks for in this state
SWERVE = 9  # m/s² of lateral acceleration, beyond the route's own, that led to it
COS, SIN = 10, 11  # of the heading
SLIP = 12  # the sine of the slip angle that led to it
COLUMNS = 13
TURNING, LIMIT = 5, 6  # in a course's table: the heading's rate in rad/m, and the top speed in m/s
LEAD_FRAMES = 48

_RESPONSE = 0.35  # share of the way to a commanded acceleration that one step goes
_GENTLE = 2.8  # m/s³ with which the reference is taken up
_LOOK_AHEAD, _HASTY_LOOK_AHEAD = 0.8, 0.35  # s: the tracker's time constant
_CREEP = 1.55, 2.4  # m/s round a blockage, and m/s more for each m that the tracker looks ahead
_MAX_SWERVE, _HASTY_SWERVE = 3.0, 5.5  # m/s²
_MAX_SLIP = math.sin(math.atan(0.5 * math.tan(MAX_STEERING)))
_YAW_ACCELERATION, _HASTY_YAW_ACCELERATION = 0.9, 4.0  # rad/s²
_COMFORTABLE = (-3.9, 2.33)  # m/s²
AT_REST = 1e-6  # m/s. The env excuses an ego that creeps, but it would still creep into things
URGENT = 10.0  # m/s²: a push this large, either way, may leave what is comfortable
_TO_STOP = 2.6  # m/s² with which a stop line is approached
_EAGERNESS = 2.3  # 2 would spread the acceleration evenly, and 3 would take least effort
SHORT_TRIP = 10.0  # m
_LENIENCE = 0.2  # s³: how little a last small miss of the goal is worth correcting
_BRAKING = 3.5  # m/s²: the most that the schedule asks for


class Blockage(NamedTuple):
    """Someone who has halted in the ego's way. By default there is nobody."""

    near: float = 0.0  # m: the ego's station when its nose comes level with them
    far: float = 0.0  # m: and when it may turn back
    offset: float = 0.0  # m: theirs
    side: float = 0.0  # m to either side of that at which the ego would graze them
    urge: float = 0.0  # from 0 to 1, how little the goal can wait
    right: float = -math.inf  # m: the offsets that its nose must keep between
    left: float = math.inf
    lasting: float = 0.0  # from 0 to 1, how surely the ego will have to go round


class Course(NamedTuple):
    """The route and the ego's task on it, for compiled code."""

    table: Floats  # (n, 8) x, y, course as cos and sin, heading, TURNING, LIMIT, room
    spacing: float  # m between the table's rows
    goal_station: float  # m
    time_left: float  # s at a path's row 0
    length: float  # m, of the ego
    width: float  # m
    model: Model
    sides: Floats  # (n, 2) m to the right and left at which oncoming traffic's side begins
    stop_station: float = math.inf  # m: where a light wants the ego's centre to stop
    stop_line: float = math.inf  # m: and where that centre would be running the light
    lead: Floats = np.zeros(LEAD_FRAMES)  # m/s² over the even acceleration, by frame
    lateness: float = 0.0  # 1/m: the share of the trip that each metre is
    blockage: Blockage = Blockage()


def course_of(route: Route, situation: Situation, roads: Roads | None = None) -> Course:
    """`route` laid out for the ego of `situation`. Without `roads`, no side is oncoming."""
    turning = np.gradient(route.headings, route.stations)
    columns = [route.points, unit(route.courses), route.headings, turning, route.speed_limits]
    columns.append(_room(route, turning, situation.size[0]))
    spacing = float(route.stations[-1] / (len(route.stations) - 1))
    length, width = map(float, situation.size)
    task = float(route.goal_station), float(situation.time_left), length, width
    lateness = 1 / max(math.dist(situation.state[:2], situation.goal), SHORT_TRIP)
    table = np.column_stack(columns)
    sides = np.full((len(table), 2), math.inf) if roads is None else own_side(roads, route)
    return Course(table, spacing, *task, situation.model, sides, lateness=lateness)


def _room(route: Route, turning: Floats, length: float) -> Floats:
    """How far (n,) in m a box along the route can reach to either side and surely meet no edge."""
    kerb = KDTree(route.edges[..., :2].mean(axis=1), balanced_tree=False)
    room = kerb.query(route.points, distance_upper_bound=10.0)[0] - np.abs(turning) * length**2 / 8
    return minimum_filter1d(np.minimum(room, 10.0), 2 * math.ceil(length / 2 + 1) + 1) - 0.2


def first_row(route: Route, situation: Situation, controls: Floats | None = None) -> Floats:
    """A path's row 0 (COLUMNS,), for an ego whose last controls (2,) were in m/s² and rad."""
    acceleration, angle = (0.0, 0.0) if controls is None else controls
    row = np.zeros(COLUMNS)
    row[: SPEED + 1], row[ACCELERATION] = situation.state, acceleration
    row[STATION], row[OFFSET] = route.locate(situation.state[:2])
    row[COS], row[SIN] = math.cos(row[HEADING]), math.sin(row[HEADING])
    row[SLIP] = math.sin(math.atan(0.5 * math.tan(angle)))
    return row


@inner
def box_at(course: Course, path: Floats, frame: int, room: float) -> Box:
    """The ego's box at `frame`, grown by `room` m on each side."""
    long, wide = 0.5 * course.length + room, 0.5 * course.width + room
    return path[frame, X], path[frame, Y], path[frame, COS], path[frame, SIN], long, wide


@inner
def clip(value: float, low: float, high: float) -> float:
    """`value` brought between two bounds."""
    return low if value < low else high if value > high else value


@inner
def _row_at(course: Course, station: float) -> int:
    return int(clip(station / course.spacing + 0.5, 0.0, len(course.table) - 1.0))


@inner
def is_off_edges(course: Course, path: Floats, frame: int, room: float) -> bool:
    """A quick test: True only if the ego's box, grown by `room` m, meets no road edge."""
    table, station = course.table, path[frame, STATION]
    row = _row_at(course, station)
    askew = abs(path[frame, SIN] * table[row, 2] - path[frame, COS] * table[row, 3])
    reach = abs(path[frame, OFFSET]) + 0.5 * (course.width + askew * course.length) + room
    return (reach < table[row, 7]) & (abs(station - row * course.spacing) < course.spacing)


@inner
def nose_offset(course: Course, path: Floats, frame: int) -> float:
    """How far in m the middle of the ego's front is to the left of the route."""
    table, row = course.table, _row_at(course, path[frame, STATION])
    askew = path[frame, SIN] * table[row, 2] - path[frame, COS] * table[row, 3]
    return path[frame, OFFSET] + 0.5 * course.length * askew


@inner
def wrong_side(course: Course, path: Floats, frame: int) -> float:
    """How far in m the ego has left its route for the oncoming traffic's side of the road."""
    offset = path[frame, OFFSET]
    side = course.sides[_row_at(course, path[frame, STATION]), int(offset > 0)]
    return max(abs(offset) - max(side - 0.5 * course.width, 0.0), 0.0)


@inner
def even_acceleration(course: Course, station: float, speed: float, frame: int) -> float:
    """The acceleration in m/s² that reaches the goal, evenly, as time runs out."""
    ahead, time = course.goal_station - station, max(course.time_left - frame * DT, 0.0)
    if speed > 0:  # an earlier arrival ends in a stop, not in going past and backing up
        time = min(time, max(_EAGERNESS * ahead / speed, 0.6))
    return (ahead - speed * time) * time / (time * time * time / _EAGERNESS + _LENIENCE)


@inner
def reference(course: Course, station: float, speed: float, frame: int) -> float:
    """The acceleration in m/s² that keeps to the schedule, within speed limits and stop lines."""
    wanted = even_acceleration(course, station, speed, frame)
    wanted += course.lead[min(frame, LEAD_FRAMES - 1)]
    limit = course.table[_row_at(course, station + 0.7 * speed), LIMIT]
    wanted = clip(min(wanted, (limit - speed) / 0.7), -_BRAKING, THRUST)
    room = course.stop_station - station
    if room < math.inf:
        room = max(room, 0.01)
        needed = speed * abs(speed) / (2 * room)
        spare = (math.sqrt(2 * _TO_STOP * max(room - 0.2, 0.0)) - speed) / 0.5
        wanted = min(wanted, max(max(spare, 0.0) - needed, _COMFORTABLE[0]))
    return max(wanted, -max(speed, 0.0) / DT)


@inner
def steering(course: Course, path: Floats, frame: int, aim: float) -> float:
    """The steering angle in rad that closes on the offset `aim`."""
    return _angle_of(_slip(course, path, frame, aim, False, 0.0)[0])


@inner
def _angle_of(slip: float) -> float:
    return clip(math.atan(2 * slip / math.sqrt(1 - slip * slip)), -MAX_STEERING, MAX_STEERING)


@inner
def _slip(
    course: Course, path: Floats, frame: int, aim: float, haste: bool, tight: float
) -> tuple[float, float]:
    """The sine of the slip angle that closes on `aim`, and the swerve in m/s² that it makes."""
    speed, station, table = path[frame, SPEED], path[frame, STATION], course.table
    row = _row_at(course, station + 0.5 * speed * DT)
    along = clip(station - row * course.spacing, -5.0, 0.5 * course.spacing)
    askew = table[row, 4] + table[row, TURNING] * along - path[frame, HEADING]
    askew -= 2 * math.pi * math.floor(askew / (2 * math.pi) + 0.5)
    reach = tight if tight > 0 else max(3.0, (_HASTY_LOOK_AHEAD if haste else _LOOK_AHEAD) * speed)
    # Critically damped. Steering also moves the centre sideways at once, hence the wheelbase.
    steepest = 1.8 if tight > 0 else 1.0
    pull = clip((aim - path[frame, OFFSET]) / reach, -steepest, steepest)
    most = (_HASTY_SWERVE if haste else _MAX_SWERVE) / (speed * speed + 1e-9)
    swerve = clip((2 * askew + pull) / (reach + course.model.wheelbase), -most, most)
    bend = table[row, TURNING]
    curvature = bend / max(1 - bend * path[frame, OFFSET], 0.5) + swerve
    slip = clip(0.5 * curvature * course.model.wheelbase, -_MAX_SLIP, _MAX_SLIP)
    return slip, swerve * speed * speed


@inner
def apply(course: Course, path: Floats, frame: int, acceleration: float, angle: float) -> None:
    """Fill in the row after `frame` from the controls."""
    last, now = path[frame], path[frame + 1]
    now[X], now[Y], now[HEADING], now[SPEED] = drive(
        last[X], last[Y], last[HEADING], last[SPEED], acceleration, angle, course.model
    )
    now[COS], now[SIN] = math.cos(now[HEADING]), math.sin(now[HEADING])
    now[SLIP] = math.sin(math.atan(0.5 * math.tan(angle)))
    _complete(course, path, frame + 1, acceleration, angle)


@inner
def follow(
    course: Course,
    path: Floats,
    frame: int,
    share: float,
    push: float,
    aim: float,
    haste: bool,
    tight: float,
) -> None:
    """Fill in the row after `frame` from a command. Braking ends in a stop, never in reverse."""
    last, now = path[frame], path[frame + 1]
    acceleration, wanted = last[ACCELERATION], last[REFERENCE]
    if tight > 0 and last[STATION] > course.blockage.far:
        aim, tight = 0.0, 0.0
    if tight > 0:
        wanted = min(wanted, (_CREEP[0] + _CREEP[1] * tight - last[SPEED]) / 0.5)
    change = _RESPONSE * (share * wanted + push - acceleration)
    if share > 0 and acceleration >= _COMFORTABLE[0]:  # an emergency stop is let go at once
        change = clip(change, -_GENTLE * DT, _GENTLE * DT)
    acceleration += change
    if abs(push) < URGENT:
        acceleration = clip(acceleration, _COMFORTABLE[0], _COMFORTABLE[1])
    acceleration = clip(max(acceleration, -last[SPEED] / DT), -MAX_BRAKING, MAX_ACCELERATION)
    slip, now[SWERVE] = _slip(course, path, frame, aim, haste, tight)
    most = (_HASTY_YAW_ACCELERATION if haste else _YAW_ACCELERATION) * DT
    most *= 0.5 * course.model.wheelbase / (abs(last[SPEED]) + 1e-9)
    now[SLIP] = slip = clip(slip, last[SLIP] - most, last[SLIP] + most)
    # The bicycle model in terms of the slip angle, which spares the search six sines in each step.
    travel, straight = (last[SPEED] + 0.5 * acceleration * DT) * DT, math.sqrt(1 - slip * slip)
    now[X] = last[X] + travel * (last[COS] * straight - last[SIN] * slip)
    now[Y] = last[Y] + travel * (last[SIN] * straight + last[COS] * slip)
    swing = 2 * travel * slip / course.model.wheelbase
    square = swing * swing
    cos = 1 - square / 2 * (1 - square / 12 * (1 - square / 30))
    sin = swing * (1 - square / 6 * (1 - square / 20 * (1 - square / 42)))
    now[COS], now[SIN] = last[COS] * cos - last[SIN] * sin, last[SIN] * cos + last[COS] * sin
    now[HEADING], now[SPEED] = turn(last[HEADING] + swing), last[SPEED] + acceleration * DT
    _complete(course, path, frame + 1, acceleration, _angle_of(slip))


@inner
def _complete(course: Course, path: Floats, frame: int, acceleration: float, angle: float) -> None:
    """Fill in the rest of a row whose state is written."""
    now, table = path[frame], course.table
    row = _row_at(course, path[frame - 1, STATION] + now[SPEED] * DT)
    dx, dy = now[X] - table[row, 0], now[Y] - table[row, 1]
    now[STATION] = row * course.spacing + dx * table[row, 2] + dy * table[row, 3]
    now[OFFSET] = dy * table[row, 2] - dx * table[row, 3]
    now[ACCELERATION], now[STEERING] = acceleration, angle
    now[REFERENCE] = reference(course, now[STATION], now[SPEED], frame)
