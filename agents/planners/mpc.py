"""The default planner: a sampling MPC along a route, with tubes as hard limits."""

import math

import numpy as np

from ..._arrays import DT, STRIDE, Floats, rotate
from ..._errors import ReachgymError
from ...envs.bicycle import MAX_ACCELERATION, MAX_BRAKING, MAX_STEERING
from ...reachability.tubes import NORMALS, Tubes
from ...scenes.scene import Scene
from ..prediction import Prediction
from .candidates import TAILS, head_commands
from .clearance import is_clear, pieces_of
from .edges import edge_grid
from .plan import Plan, Situation
from .rollout import ACCELERATION, COLUMNS, OFFSET, SPEED, STEERING, course_of, first_row
from .route import Route, find_route
from .search import (
    FLAWED,
    KERB_ROOM,
    Surroundings,
    Weights,
    best_candidate,
    drive_heads,
    hold_heads,
)
from .traffic import traffic_on

_EMPTY_ROAD = Tubes(np.zeros((0, 2)), np.zeros((0, 6)), np.zeros((0, 6, 1, len(NORMALS))))
_FOLLOWER = 0.4  # the weight of a follower's tube in a plan's risk; others weigh 1


class MPCPlanner:
    """Takes the best candidate that is on the road and clear of all tubes, else the least risky."""

    route: Route  # set by `reset`

    def __init__(self) -> None:
        self._weights = Weights()

    def reset(self, past: Scene, situation: Situation) -> None:
        """Find this episode's route."""
        self.route = find_route(past, situation)
        self._course = course_of(self.route, situation)
        self._edges = edge_grid(self.route.edges, math.hypot(*situation.size / 2 + KERB_ROOM))
        self._last: tuple[float, Plan] | None = None  # with the time left when it was made
        self._first_acceleration = _recent_acceleration(past)

    def plan(self, situation: Situation, prediction: Prediction | None) -> Plan:
        """Plan over the prediction's horizon, or for 3 s on an empty road if there is none."""
        around = self._surroundings(situation, prediction)
        start = first_row(self.route, situation, self._acceleration(situation))
        commands = head_commands(start[OFFSET])
        heads, values = _heads(start, len(commands), around), np.empty(len(commands))
        drive_heads(around, commands, heads, values)
        path, _ = _search(around, heads, STRIDE, commands[:, 2].copy(), values)
        plan = _plan_of(path, situation, prediction)
        self._last = situation.time_left, plan
        return plan

    def _surroundings(self, situation: Situation, prediction: Prediction | None) -> Surroundings:
        course = self._course._replace(time_left=float(situation.time_left))
        if prediction is None:
            pieces, traffic = pieces_of(_EMPTY_ROAD), np.zeros((6 * STRIDE + 1, 0, 6))
        else:
            seen = prediction.forecast.start[:, :2] - situation.state[:2]
            behind = rotate(seen, -situation.state[2])[:, 0] < -situation.size[0] / 2
            pieces = pieces_of(prediction.occupancy, np.where(behind, _FOLLOWER, 1.0))
            traffic = traffic_on(self.route, prediction)
        return Surroundings(course, self._edges, pieces, traffic, self._weights)

    def _acceleration(self, situation: Situation) -> float:
        """The ego's present acceleration in m/s², which an observation does not hold."""
        if self._last is None:
            return self._first_acceleration
        time_left, plan = self._last
        steps = round((time_left - situation.time_left) / DT)
        on_plan = 0 < steps < len(plan.states)
        if on_plan and abs(plan.states[steps, SPEED] - situation.state[SPEED]) < 0.01:
            return float(plan.controls[steps - 1, 0])
        return 0.0


def _recent_acceleration(past: Scene) -> float:
    """The ego's acceleration in m/s² over its last half second, within reason."""
    recent = past.tracks.states[past.ego, -STRIDE - 1 :]
    if len(recent) <= STRIDE or not past.tracks.valid[past.ego, -STRIDE - 1 :].all():
        return 0.0
    speeds = np.hypot(recent[:, 3], recent[:, 4])
    return float(np.clip((speeds[-1] - speeds[0]) / (STRIDE * DT), -3.0, 2.0))


def _heads(start: Floats, count: int, around: Surroundings) -> Floats:
    heads = np.zeros((count, len(around.traffic), COLUMNS))
    heads[:, 0] = start
    return heads


def _search(
    around: Surroundings, heads: Floats, frames: int, aims: Floats, values: Floats
) -> tuple[Floats, bool]:
    """The best candidate's path, and whether it is on the road and clear."""
    path, order = np.zeros_like(heads[0]), np.argsort(values, kind="stable")
    return path, best_candidate(around, heads, frames, aims, values, order, TAILS, path) < FLAWED


def _plan_of(path: Floats, situation: Situation, prediction: Prediction | None) -> Plan:
    states = path[:, : SPEED + 1].copy()
    certified = prediction is None or is_clear(states, situation.size, prediction.occupancy)
    return Plan(states, path[1:, ACCELERATION : STEERING + 1].copy(), certified)
