"""When to be where on an empty road, so as to reach the goal just as time runs out.

People slow for bends, stop signs and bumps, and make the time up elsewhere. An ego that spreads
its speed evenly would enter junctions sooner and faster than anyone expects.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from ...._arrays import DT, Floats
from ...._compiled import inner, kernel
from ....scenes.roads import Roads
from ..route.route import BRISKEST, THRUST, Route
from ..route.signs import speed_bumps, stop_signs
from .rollout import (
    LEAD_FRAMES,
    LIMIT,
    SHORT_TRIP,
    TURNING,
    Course,
    clip,
    even_acceleration,
)

_KNOTS = 12  # spans of constant acceleration, up to the episode's end
_TERMS = 6  # of the cost, at each
_ROUNDS = 8
_NUDGE = 1e-3  # m/s², for derivatives
_STEP_SIZES = np.array([[1.0], [0.5], [0.2], [0.0]])
_ACROSS, _YAW_RATE = 4.2, 0.85  # m/s², rad/s: a little within what is comfortable
_SLOWING = 2.0  # m/s² ahead of a bend
_RELEASE = 0.3  # s over which a hold fades out
_LIMITS, _MISS = 10.0, 54.0  # the weights of breaking a limit, and of missing the goal


class Style(NamedTuple):
    """Costs, beside that of 1 for 1 m/s² of acceleration over 1 s."""

    jerk: float = 1.6  # per (m/s³)² and s
    patience: float = 0.11  # 1/s by which the log of the cost of speeding up falls with time
    braking: float = 0.37  # times the cost of speeding up
    bend: float = 0.23  # per (m/s²)² sideways and s
    turn: float = 1.7  # per (rad/s)² and s
    sign: float = 3.9  # per m/s at a stop sign
    short: float = 3.0  # m before it that this applies
    around: float = 1.7  # m over which it is spread
    bump: float = 1.1  # per m/s on a speed bump
    carry: float = 1.3  # the share of its last acceleration that a driver begins with
    lag: float = 3.8  # m behind its first timetable that it would like to be when it hangs back
    settling: float = 0.7  # s for which a lack of speed is taken to add to that
    wary: float = 4.0  # per m² by which it is not, and s
    run_up: float = 1.2  # s before the end of a hold over which that fades in


_STYLE = Style()


class Schedule:
    """Plans one episode's pace anew from wherever the ego has got to."""

    def __init__(self, course: Course, route: Route, roads: Roads, acceleration: float) -> None:
        table, self._style = course.table.copy(), _STYLE
        bends = np.abs(table[:, TURNING])
        table[:, LIMIT] = np.minimum(BRISKEST * table[:, LIMIT], _top_speeds(route, bends))
        self._course = course._replace(table=table)
        bends, style = gaussian_filter1d(bends, 2.0), self._style
        drag = style.sign * _spread(route, stop_signs(roads, route) - style.short, style.around)
        drag += style.bump * _spread(route, speed_bumps(roads, route), style.around)
        self._road = np.column_stack([bends, drag + style.turn * bends**2, table[:, LIMIT]])
        self._last = course.time_left, np.full(_KNOTS, style.carry * acceleration)
        self._unhindered: Floats | None = None  # the first schedule

    def course(self, time_left: float, station: float, speed: float, holds: Floats) -> Course:
        """The course for an ego at `station` m and `speed` m/s, with the lead that paces it.

        `holds` (n, 2) are times in s from now at which it would rather be late, and how much so.
        """
        course = self._course._replace(time_left=time_left, lead=np.zeros(LEAD_FRAMES))
        if time_left < 3 * DT:
            return course
        then, earlier = self._last
        knots = (np.arange(_KNOTS) + 0.5) / _KNOTS
        before = float(np.interp(then - time_left, then * knots, earlier))
        start = np.array([station, max(speed, 0.0), before])
        even = 2 * (course.goal_station - station - speed * time_left) / time_left**2
        guess = np.full(_KNOTS, min(max(even, -2.0), THRUST))
        if self._unhindered is None:
            guess = self._solved(course, start, np.zeros((_KNOTS, 2)), guess)
            self._unhindered = _timetable(time_left, start, guess)
        marks = _marks(self._unhindered, self._style, time_left, holds)
        best = self._solved(course, start, marks, guess)
        self._last = time_left, best
        frames = np.interp(DT * (np.arange(LEAD_FRAMES) + 0.5), time_left * knots, best)
        _write_lead(course, station, speed, frames)
        return course

    def _solved(self, course: Course, start: Floats, marks: Floats, guess: Floats) -> Floats:
        """The cheapest accelerations (_KNOTS,) near `guess`, by Gauss-Newton steps."""
        nudges = _NUDGE * np.eye(_KNOTS + 1, _KNOTS, -1)
        terms = np.empty((_KNOTS + 1, _TERMS * _KNOTS + 1))
        for _ in range(_ROUNDS):
            _write_terms(course, self._road, self._style, start, marks, guess + nudges, terms)
            slopes = (terms[1:] - terms[0]) / _NUDGE
            step = np.linalg.solve(slopes @ slopes.T, slopes @ terms[0])
            trials = guess - _STEP_SIZES * step
            _write_terms(course, self._road, self._style, start, marks, trials, terms)
            guess, last = trials[np.square(terms[: len(trials)]).sum(axis=1).argmin()], guess
            if np.abs(guess - last).max() < 0.03:
                break
        return guess


def _timetable(time: float, start: Floats, accelerations: Floats) -> Floats:
    """Rows (3, n) of times in s up to 0, stations and speeds, under `accelerations` over `time`."""
    span = time / _KNOTS
    speeds = start[1] + span * np.r_[0.0, accelerations.cumsum()]
    stations = start[0] + span * np.r_[0.0, (speeds[1:] + speeds[:-1]).cumsum() / 2]
    return np.array([np.linspace(-time, 0.0, _KNOTS + 1), stations, speeds])


def _marks(first: Floats, style: Style, time_left: float, holds: Floats) -> Floats:
    """For each knot's end (_KNOTS, 2), the station in m to stay behind, and the root of its cost.

    They lag the `first` timetable by little. Others time their moves to an ego that goes on as
    expected, and cross close behind it.
    """
    times, stations, speeds = first
    ends = time_left * np.arange(1, _KNOTS + 1) / _KNOTS
    marks = np.interp(ends - time_left, times, stations + style.settling * speeds) - style.lag
    before = holds[:, :1] - ends
    shares = np.exp(-0.5 * (before / np.where(before > 0, style.run_up, _RELEASE)) ** 2)
    return np.column_stack([marks, np.sqrt(style.wary * holds[:, 1] @ shares)])


def _top_speeds(route: Route, bends: Floats) -> Floats:
    """Speeds (n,) in m/s above which the bends here and ahead would be uncomfortable."""
    squared = np.minimum(_ACROSS / (bends + 1e-4), (_YAW_RATE / (bends + 1e-4)) ** 2)
    credit = 2 * _SLOWING * route.stations
    top = np.sqrt(np.minimum.accumulate((squared + credit)[::-1])[::-1] - credit)
    return minimum_filter1d(top, 5, origin=2)


def _spread(route: Route, places: Floats, reach: float) -> Floats:
    """A bell (n,) in 1/m along the route, `reach` m wide, round each of the stations `places`."""
    apart = (route.stations[:, None] - places) / reach
    return np.exp(-0.5 * apart**2).sum(axis=1) / (math.sqrt(2 * math.pi) * reach)


@kernel
def _write_terms(
    course: Course,
    road: Floats,
    style: Style,
    start: Floats,
    marks: Floats,
    trials: Floats,
    out: Floats,
) -> None:
    """For each row of accelerations in `trials`, the terms whose squares add up to its cost.

    `road` (n, 3) has the bend in 1/m, the cost of each (m/s)² and s, and the top speed in m/s.
    """
    span = course.time_left / _KNOTS
    root, trip = math.sqrt(span), max(course.goal_station, SHORT_TRIP)
    for trial in range(len(trials)):
        station, speed, last = start[0], start[1], start[2]
        for knot in range(_KNOTS):
            now, terms = trials[trial, knot], out[trial, _TERMS * knot :]
            weight = style.braking if now < 0 else math.exp(-style.patience * knot * span)
            terms[0] = root * math.sqrt(weight) * now
            terms[1] = math.sqrt(style.jerk) * (now - last) / root
            sideways, drag, over = 0.0, 0.0, 0.0
            for _ in range(3):
                station += (speed + now * span / 6) * span / 3
                speed += now * span / 3
                place = clip(station / course.spacing, 0.0, len(road) - 1.001)
                sideways += (speed * speed * _along(road, place, 0)) ** 2 / 3
                drag += speed * speed * _along(road, place, 1) / 3
                over = max(over, speed - _along(road, place, 2))
            terms[2] = root * math.sqrt(style.bend * sideways + drag)
            over += max(-speed, 0.0) + max(station - course.goal_station, 0.0)
            terms[3] = _LIMITS * root * over
            early = max(station + style.settling * speed - marks[knot, 0], 0.0)
            terms[5] = root * marks[knot, 1] * early
            terms[4], last = _LIMITS * root * max(abs(now + 0.5) - 0.5 - THRUST, 0.0), now
        out[trial, -1] = _MISS * (station - course.goal_station) / math.sqrt(trip * 10)


@inner
def _along(road: Floats, place: float, column: int) -> float:
    row = int(place)
    return road[row, column] + (place - row) * (road[row + 1, column] - road[row, column])


@kernel
def _write_lead(course: Course, station: float, speed: float, accelerations: Floats) -> None:
    """By how much `accelerations`, one a frame, exceed the even one on the way that they lead."""
    for frame in range(min(len(accelerations), round(course.time_left / DT))):
        now = max(accelerations[frame], -speed / DT)
        course.lead[frame] = now - even_acceleration(course, station, speed, frame)
        station, speed = station + (speed + 0.5 * now * DT) * DT, speed + now * DT
