"""One step along the route: the reference speed, the path tracker and the env's bicycle model.

A path is an array with a row for each 0.1 s and the columns named below. A command is a row of
(share of the reference acceleration, acceleration added in m/s², offset aimed for in m).
"""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import DT, Floats
from ...._compiled import inner
from ....envs.simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING, MAX_STEERING, Model, drive
from ..plan import Situation
from ..route.curves import unit
from ..route.route import Route

X, Y, HEADING, SPEED = range(4)  # the state
ACCELERATION, STEERING = 4, 5  # the controls that led to it
STATION, OFFSET = 6, 7  # m along the route and to its left
REFERENCE = 8  # m/s²: the acceleration that the schedule asks for in this state
SWERVE = 9  # m/s² of lateral acceleration, beyond the route's own, that led to it
HARM = 10  # the worst contact expected so far
COLUMNS = 11

_RESPONSE = 0.35  # share of the way to a commanded acceleration that one step goes
_LOOK_AHEAD = 0.8  # s: the tracker's time constant
_MAX_SWERVE = 3.5  # m/s²
_LENIENCE = 0.2  # s³: how little a last small miss of the goal is worth correcting
_BRAKING, _THRUST = 3.5, 2.8  # m/s²: the most that the schedule asks for


class Course(NamedTuple):
    """The route and the ego's task on it, for compiled code."""

    table: Floats  # (n, 7) x, y, cos and sin of the course, heading, its rate per m, speed limit
    spacing: float  # m between the table's rows
    goal_station: float  # m
    time_left: float  # s at a path's row 0
    length: float  # m, of the ego
    width: float  # m
    model: Model


def course_of(route: Route, situation: Situation) -> Course:
    """`route` laid out for the ego of `situation`."""
    turning = np.gradient(route.headings, route.stations)
    columns = [route.points, unit(route.courses), route.headings, turning, route.speed_limits]
    spacing = float(route.stations[-1] / (len(route.stations) - 1))
    task = (route.goal_station, situation.time_left, *situation.size)
    return Course(np.column_stack(columns), spacing, *map(float, task), situation.model)


def first_row(route: Route, situation: Situation, acceleration: float) -> Floats:
    """A path's row 0 (COLUMNS,), for an ego whose last acceleration is given in m/s²."""
    row = np.zeros(COLUMNS)
    row[: SPEED + 1], row[ACCELERATION] = situation.state, acceleration
    row[STATION], row[OFFSET] = route.locate(situation.state[:2])
    return row


@inner
def clip(value: float, low: float, high: float) -> float:
    """`value` brought between two bounds."""
    return low if value < low else high if value > high else value


@inner
def _row_at(course: Course, station: float) -> int:
    return int(clip(station / course.spacing + 0.5, 0.0, len(course.table) - 1.0))


@inner
def reference(course: Course, station: float, speed: float, frame: int) -> float:
    """The acceleration in m/s² that reaches the goal, with least effort, as time runs out."""
    ahead, time = course.goal_station - station, max(course.time_left - frame * DT, 0.0)
    if speed > 0:  # an earlier arrival ends in a stop, not in going past and backing up
        time = min(time, max(3 * ahead / speed, 0.6))
    wanted = (ahead - speed * time) * time / (time * time * time / 3 + _LENIENCE)
    limit = course.table[_row_at(course, station + 0.7 * speed), 6]
    wanted = clip(min(wanted, (limit - speed) / 0.7), -_BRAKING, _THRUST)
    return max(wanted, -max(speed, 0.0) / DT)


@inner
def steering(course: Course, path: Floats, frame: int, aim: float) -> tuple[float, float]:
    """The steering angle in rad that closes on the offset `aim`, and the swerve that it makes."""
    speed, station, table = path[frame, SPEED], path[frame, STATION], course.table
    row = _row_at(course, station + 0.5 * speed * DT)
    along = clip(station - row * course.spacing, -5.0, 0.5 * course.spacing)
    askew = table[row, 4] + table[row, 5] * along - path[frame, HEADING]
    askew -= 2 * math.pi * math.floor(askew / (2 * math.pi) + 0.5)
    reach = max(3.0, _LOOK_AHEAD * speed)
    # Critically damped. Steering also moves the centre sideways at once, hence the wheelbase.
    pull = clip((aim - path[frame, OFFSET]) / reach, -1.0, 1.0)
    most = _MAX_SWERVE / (speed * speed + 1e-9)
    swerve = clip((2 * askew + pull) / (reach + course.model.wheelbase), -most, most)
    curvature = table[row, 5] / max(1 - table[row, 5] * path[frame, OFFSET], 0.5) + swerve
    slip = clip(0.5 * curvature * course.model.wheelbase, -0.5, 0.5)  # the sine of the slip angle
    angle = math.atan(2 * slip / math.sqrt(1 - slip * slip))
    return clip(angle, -MAX_STEERING, MAX_STEERING), swerve * speed * speed


@inner
def apply(course: Course, path: Floats, frame: int, acceleration: float, angle: float) -> None:
    """Fill in the row after `frame` from the controls."""
    x, y, heading, speed = path[frame, X], path[frame, Y], path[frame, HEADING], path[frame, SPEED]
    x, y, heading, speed = drive(x, y, heading, speed, acceleration, angle, course.model)
    row, table = _row_at(course, path[frame, STATION] + speed * DT), course.table
    dx, dy = x - table[row, 0], y - table[row, 1]
    station = row * course.spacing + dx * table[row, 2] + dy * table[row, 3]
    frame += 1
    path[frame, X], path[frame, Y], path[frame, HEADING], path[frame, SPEED] = x, y, heading, speed
    path[frame, ACCELERATION], path[frame, STEERING] = acceleration, angle
    path[frame, STATION], path[frame, OFFSET] = station, dy * table[row, 2] - dx * table[row, 3]
    path[frame, REFERENCE] = reference(course, station, speed, frame)


@inner
def follow(course: Course, path: Floats, frame: int, share: float, push: float, aim: float) -> None:
    """Fill in the row after `frame` from a command. Braking ends in a stop, never in reverse."""
    last = path[frame, ACCELERATION]
    acceleration = last + _RESPONSE * (share * path[frame, REFERENCE] + push - last)
    acceleration = max(acceleration, -path[frame, SPEED] / DT)
    angle, swerve = steering(course, path, frame, aim)
    apply(course, path, frame, clip(acceleration, -MAX_BRAKING, MAX_ACCELERATION), angle)
    path[frame + 1, SWERVE] = swerve
