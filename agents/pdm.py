"""PDM-Closed as an agent. See docs/score.md."""

import math
from typing import Any

import numpy as np

from .._arrays import DT, Floats
from ..envs.observations.dictionary import Observation, tracks_of
from ..envs.simulator.bicycle import to_action
from ..forecasting.smoothing import smooth
from ..scenes.roads import RoadType
from .driver import situation_of
from .planners.pdm.choice import choose
from .planners.pdm.proposals import (
    ACCELERATION,
    AIM,
    COLUMNS,
    FRAMES,
    SPEED,
    STATION,
    STEERING,
    Task,
    line_of,
)
from .planners.route.edges import edge_grid
from .planners.route.lights import RouteLights
from .planners.route.route import find_route

_USUAL_LIMIT = 15.0  # m/s
_REMEMBERED = 11  # steps of the drive so far that count towards a proposal's comfort
_SIGHT = 50.0  # m, beyond what the ego covers in a proposal


class PDMAgent:
    """Rolls out 15 proposals at every step, and takes the first action of the best.

    `caution` scales the gap and the headway that it keeps.
    """

    def __init__(self, caution: float = 1.0) -> None:
        self._caution = float(caution)

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """Find this episode's route."""
        situation, past = situation_of(obs), info["past"]
        self._route = route = find_route(past, situation)
        self._lights, self._line = RouteLights(past.roads, route), line_of(route, situation.model)
        self._edges = edge_grid(route.edges, math.hypot(*situation.size / 2))
        mean = route.goal_station / max(situation.time_left, 1.0)
        self._limit = max(_USUAL_LIMIT, float(situation.state[SPEED]), mean)
        self._row, self._before = np.zeros(COLUMNS), np.zeros((0, SPEED + 1))
        self._row[ACCELERATION] = np.nan

    def act(self, obs: Observation) -> Floats:
        """Acceleration and steering (2,)."""
        situation, route, row = situation_of(obs), self._route, self._row
        row[: SPEED + 1], row[STATION] = situation.state, route.locate(situation.state[:2])[0]
        self._limit = _limit_at(obs) or self._limit
        stop = self._lights.stop(situation)[0]
        (length, width), spacing = situation.size.tolist(), float(route.stations[1])
        trip = route.goal_station, float(stop), situation.time_left
        task = Task(self._line, spacing, *trip, length, width, self._caution, situation.model)
        tracks = smooth(tracks_of(obs))
        states, sizes = tracks.states[1:, -1], tracks.sizes[1:]
        sight = _SIGHT + abs(row[SPEED]) * FRAMES * DT
        seen = tracks.valid[1:, -1] & (np.hypot(*(states[:, :2] - row[:2]).T) < sight)
        seen &= sizes.all(axis=1)
        states, sizes = states[seen], sizes[seen]
        step = choose(task, self._edges, self._before, row, self._limit, states, sizes)[1]
        self._before = np.vstack([self._before[1 - _REMEMBERED :], situation.state])
        row[ACCELERATION], row[AIM] = step[ACCELERATION], step[AIM]
        return to_action(step[ACCELERATION], step[STEERING])


def _limit_at(obs: Observation) -> float:
    """The limit in m/s of the nearest lane that runs the ego's way; 0 if none is observed."""
    if "map_speed_limit" not in obs:
        return 0.0
    rows = np.flatnonzero((obs["map"][:, 4] == RoadType.LANE) & (obs["map_speed_limit"] > 0))
    moves, heading = obs["map"][rows, 2:4] - obs["map"][rows, :2], obs["ego"][2]
    aligned = moves @ (math.cos(heading), math.sin(heading)) > 0.8 * np.hypot(*moves.T)
    return float(obs["map_speed_limit"][rows[aligned][0]]) if aligned.any() else 0.0
