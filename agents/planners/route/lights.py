"""The traffic lights that rule a route, and where the ego has to stop for them."""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ....scenes.lanes import lane_graph, light_lanes
from ....scenes.roads import LIGHT_STATES, Colour, Lights, Roads, colours
from ..plan import Situation
from .curves import resample
from .route import Route

_BESIDE = 2.2  # m from the route within which a stop point may be its own
_SHARED = 1.0  # m between the starts of lanes that fan out from one stop point
_COMPARED = 30  # m of a lane that are held against the route
_TIE = 0.1  # m of mean distance within which two lanes fit it equally
_ASTRAY = 3.5  # m of mean distance beyond which a lane is not the route's
_RIGHT_TURN = -0.9  # rad
_SHORT = 0.5  # m between the ego's front and the stop point
_FOR_AMBER, _FOR_RED = 2.5, 5.5  # m/s²: the hardest braking that each is worth
_FIRM = 3.5  # m/s²: the hardest that is still comfortable
_MEMORY = 0.8  # s for which a light that is lost from sight keeps its state
_YIELDED = 1.5  # m/s
_LAST_CHANCE = 1.5  # m/s² to reach the goal in time, from which a right turn on red is taken


def most_before_stop(room: float, speed: float, time: float) -> float:
    """The highest acceleration in m/s² for `time` s after which firm braking stops in `room` m."""
    slack = room - 0.5 * speed * time
    if slack <= 0:  # it has to stop within that time
        return -speed / time
    firm = max(_FIRM, speed * speed / (2 * room))
    later = math.sqrt((0.5 * firm * time) ** 2 + 2 * firm * slack) - 0.5 * firm * time
    return (later - speed) / time


class _Line(NamedTuple):
    station: float  # m
    turns_right: bool


class RouteLights:
    """Reads the lights of one episode, and remembers those that the ego began to stop for."""

    def __init__(self, roads: Roads, route: Route) -> None:
        self._roads, self._route = roads, route
        self._lines: dict[tuple[float, ...], _Line | None] = {}
        self._last: dict[_Line, tuple[float, int]] = {}
        self._stopping: set[float] = set()  # stations
        self._yielded: set[float] = set()

    def stop(self, situation: Situation) -> tuple[float, float]:
        """The stations in m at which the ego's centre should stop now, and of the stop line there.

        Both are infinite if no light says to stop.
        """
        stop, stopping = math.inf, set()
        station, speed = float(self._route.locate(situation.state[:2])[0]), situation.state[3]
        for line, (_, state) in self._shown(situation).items():
            colour = colours(np.array(state))
            room, wanted = line.station - station, line.station - situation.size[0] / 2 - _SHORT
            if self._route.goal_station < line.station:  # the goal itself may be a little nearer
                wanted = max(wanted, min(self._route.goal_station, line.station - _SHORT))
            entered = room < situation.size[0] / 2 and speed > _YIELDED
            if room <= 0 or (entered and line.station not in self._stopping):
                continue  # an ego that is rolling over the line clears the junction
            if speed < _YIELDED and wanted - station < 3.0:
                self._yielded.add(line.station)
            if line.station in self._yielded and self._may_go(line, state, station, situation):
                continue
            firm = colour != Colour.AMBER or line.station in self._stopping
            way = room if firm else max(wanted - station, room / 2)
            if speed * speed <= 2 * way * (_FOR_RED if firm else _FOR_AMBER):
                stopping.add(line.station)
                # Too fast to stop short of the line, the ego uses some of its own length.
                stop = min(stop, max(wanted, station + min(speed**2 / (2 * _FIRM), room - 0.3)))
        self._stopping = stopping
        return stop, min(stopping, default=math.inf)

    def _shown(self, situation: Situation) -> dict[_Line, tuple[float, int]]:
        """The lines that say to stop, each with its state and the time left when that was seen."""
        lights, now = situation.lights, situation.time_left
        shown = {line: seen for line, seen in self._last.items() if seen[0] - now < _MEMORY}
        if lights is not None and len(lights.positions):
            states = lights.states[:, -1]
            seen = list(zip(self._of(lights), states.tolist(), colours(states), strict=True))
            for line, _, colour in seen:
                if line is not None and colour != Colour.NONE:
                    shown.pop(line, None)
            for line, state, colour in seen:
                if line is not None and colour in (Colour.RED, Colour.AMBER, Colour.FLASHING_RED):
                    shown[line] = now, state
        self._last = shown
        return shown

    def _may_go(self, line: _Line, state: int, station: float, situation: Situation) -> bool:
        """After yielding: at a flashing red, or to the right on red if the goal cannot wait."""
        if LIGHT_STATES[state] == "flashing_stop":
            return True
        time, speed = max(situation.time_left, 0.5), situation.state[3]
        needed = 2 * (self._route.goal_station - station - speed * time) / time**2
        going = line.station not in self._stopping
        free = line.turns_right and LIGHT_STATES[state] == "stop"
        return free and self._route.goal_station > line.station and (going or needed > _LAST_CHANCE)

    def _of(self, lights: Lights) -> list[_Line | None]:
        """Each light's stop line on the route, or None if it is another lane's."""
        keys = list(map(tuple, np.column_stack([lights.positions, lights.lanes]).tolist()))
        if not self._lines.keys() >= set(keys):
            stations, offsets = self._route.locate(lights.positions)
            near = (np.abs(offsets) < _BESIDE) & (stations > 0)
            lanes = light_lanes(self._roads, lights) if near.any() else lights.lanes
            for row, key in enumerate(keys):
                if key not in self._lines:
                    station, stated = float(stations[row]), bool(lights.lanes[row] >= 0)
                    found = near[row] and self._is_own(int(lanes[row]), stated)
                    self._lines[key] = self._line_at(station) if found else None
        return [self._lines[key] for key in keys]

    def _line_at(self, station: float) -> _Line:
        route = self._route
        before, after = np.interp([station, station + _COMPARED], route.stations, route.courses)
        return _Line(station, bool(after - before < _RIGHT_TURN))

    def _is_own(self, lane: int, stated: bool) -> bool:
        """Whether the route takes `lane`, of those that begin where it does."""
        graph, roads = lane_graph(self._roads), self._roads
        if lane < 0 or len(graph.line(lane)) < 2:
            return True  # nothing says that the light is another's
        starts = roads.points[roads.offsets[graph.lanes], :2]
        siblings = graph.lanes[np.hypot(*(starts - graph.line(lane)[0, :2]).T) < _SHARED]
        best = min(self._misfit(graph.line(other)) for other in {lane, *siblings.tolist()})
        return best < _ASTRAY and (not stated or self._misfit(graph.line(lane)) <= best + _TIE)

    def _misfit(self, line: Floats) -> float:
        """The mean distance in m from a lane to the route; infinite if it runs the other way."""
        stations, offsets = self._route.locate(resample(line, 1.0)[:_COMPARED, :2])
        return float(np.abs(offsets).mean()) if stations[-1] > stations[0] else math.inf
