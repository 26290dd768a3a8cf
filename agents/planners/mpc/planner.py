"""The default planner: a sampling MPC along a route, with tubes as hard limits."""

import math

import numpy as np

from ...._arrays import DT, STRIDE, TUBE_DT, Floats, rotate, wrap
from ...._errors import ReachgymError
from ....calibration.prediction import Prediction
from ....envs.simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING
from ....reachability.clearance import is_clear, pieces_of
from ....reachability.tubes import NORMALS, Tubes
from ....scenes.scene import Scene
from ..plan import Plan, Situation
from ..route.edges import edge_grid
from ..route.route import Route, find_route
from .candidates import FALLBACK_TAILS, MAX_SHIFT, TAILS, controls_around, head_commands
from .rollout import (
    ACCELERATION,
    COLUMNS,
    HEADING,
    OFFSET,
    SPEED,
    STATION,
    STEERING,
    Course,
    course_of,
    first_row,
)
from .search import (
    KERB_ROOM,
    Heads,
    Surroundings,
    Weights,
    best_candidate,
    drive_heads,
    hold_heads,
)
from .traffic import TRAFFIC_COLUMNS, traffic_on

_EMPTY_ROAD = Tubes(np.zeros((0, 2)), np.zeros((0, 6)), np.zeros((0, 6, 1, len(NORMALS))))
_OVERSHOOT = 2.0  # m past the goal
_FIRM_BRAKING = 2.0  # m/s²
_DISC_SPACING = 3.0  # m
_NEAREST_FIRST = 1e6  # makes a control's distance outweigh any tail's price
_RISK_FIRST = 0.02  # makes it little more than a tie-break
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
        start = first_row(self.route, situation, self._acceleration(situation))
        around = self._surroundings(situation, start, prediction)
        commands = head_commands(start[OFFSET])
        paths, values = _paths_from(start, len(commands), around), np.empty(len(commands))
        drive_heads(around, commands, paths, values)
        heads = Heads(
            paths, STRIDE, commands[:, 2].copy(), values, np.argsort(values, kind="stable")
        )
        path = _clear_path(around, _within_goal(heads, around.course))
        plan = _plan_of(_least_risk(around, heads) if path is None else path, situation, prediction)
        self._last = situation.time_left, plan
        return plan

    def continuation(
        self,
        situation: Situation,
        prediction: Prediction | None,
        control: Floats,
        steps: int = 1,
        choices: Floats | None = None,
    ) -> Plan:
        """A plan that begins by holding `control` (2,), in m/s² and rad, for `steps` steps.

        If a certified plan on the road begins so, the result is one, and `controls[0]` equals
        `control`. Otherwise it begins with the nearest control that has such a plan, or, if none
        has, with the least risky. `choices` (n, 2) limits what it may begin with instead.
        """
        control = np.asarray(control, np.float64)
        if control.shape != (2,) or not np.isfinite(control).all():
            raise ReachgymError(f"a control must be two finite numbers, not {control.tolist()}")
        start = first_row(self.route, situation, 0.0)
        around = self._surroundings(situation, start, prediction, steps)
        if not 1 <= steps < len(around.traffic):
            raise ReachgymError(f"steps must be 1 to {len(around.traffic) - 1}, not {steps}")
        path = _clear_path(around, _held(around, start, control[None].copy(), np.zeros(1), steps))
        if path is None:
            grip = (
                max(start[SPEED] ** 2, 9.0) / situation.model.wheelbase
            )  # m/s² sideways per rad, about
            if choices is None:
                choices = controls_around(control, start[SPEED], grip)
            controls = np.array(choices, np.float64, order="C")
            distances = (((controls - control) * [1.0, grip]) ** 2).sum(axis=1)
            heads = _held(around, start, controls, distances, steps)
            path = _clear_path(around, heads._replace(values=_NEAREST_FIRST * distances))
            if path is None:
                path = _least_risk(around, heads._replace(values=_RISK_FIRST * distances))
        return _plan_of(path, situation, prediction)

    def _surroundings(
        self, situation: Situation, start: Floats, prediction: Prediction | None, held: int = 0
    ) -> Surroundings:
        course = self._course._replace(time_left=float(situation.time_left))
        if prediction is None:
            pieces, traffic = pieces_of(_EMPTY_ROAD), np.zeros((6 * STRIDE + 1, 0, TRAFFIC_COLUMNS))
        else:
            seen = prediction.forecast.start[:, :2] - situation.state[:2]
            behind = rotate(seen, -situation.state[2])[:, 0] < -situation.size[0] / 2
            pieces = pieces_of(prediction.occupancy, np.where(behind, _FOLLOWER, 1.0))
            pieces = pieces.near(*self._reach(situation, start, prediction.occupancy.steps, held))
            traffic = traffic_on(self.route, prediction)
        return Surroundings(course, self._edges, pieces, traffic, self._weights)

    def _reach(
        self, situation: Situation, start: Floats, steps: int, held: int
    ) -> tuple[Floats, Floats]:
        """Discs that hold every candidate's box: centres (n, 2), and radii (K, n) at each step."""
        times = TUBE_DT * np.arange(1, steps + 1)[:, None]
        travel = abs(start[SPEED]) * times + MAX_BRAKING * (held * DT) ** 2
        travel += MAX_ACCELERATION * times**2 / 2
        body = math.hypot(*situation.size) / 2
        ahead = np.arange(0.0, 1.2 * travel.max() + _DISC_SPACING, _DISC_SPACING)
        stations, route = start[STATION] + ahead, self.route
        askew = wrap(start[HEADING] - np.interp(stations[0], route.stations, route.headings))
        on_route = stations[0] >= -1 and stations[-1] <= route.stations[-1]
        if held or not on_route or start[SPEED] < -0.01 or abs(askew) * max(start[SPEED], 3) > 1:
            return situation.state[None, :2], travel + body
        centres = np.column_stack(
            [np.interp(stations, route.stations, xy) for xy in route.points.T]
        )
        radius = abs(start[OFFSET]) + MAX_SHIFT + body + _DISC_SPACING / 2
        return centres, np.where(ahead <= 1.2 * travel + _DISC_SPACING, radius, -np.inf)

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


def _paths_from(start: Floats, count: int, around: Surroundings) -> Floats:
    paths = np.zeros((count, len(around.traffic), COLUMNS))
    paths[:, 0] = start
    return paths


def _held(
    around: Surroundings, start: Floats, controls: Floats, values: Floats, steps: int
) -> Heads:
    """Heads that hold `controls` (n, 2)."""
    paths = _paths_from(start, len(controls), around)
    hold_heads(around.course, controls, steps, paths)
    order = np.argsort(values, kind="stable")
    return Heads(paths, steps, paths[:, steps, OFFSET].copy(), values, order)


def _within_goal(heads: Heads, course: Course) -> Heads:
    """Without the heads that speed up and so commit the ego to ending well past its goal.

    Bolting through a junction from a far tube is no way to be safe, so only the fallback may.
    """
    ends, time = heads.paths[:, heads.frames], max(course.time_left - heads.frames * DT, 0.0)
    braking = np.clip(ends[:, SPEED] / _FIRM_BRAKING, 0.0, time)
    last = ends[:, STATION] + ends[:, SPEED] * braking - _FIRM_BRAKING * braking**2 / 2
    fine = (last <= course.goal_station + _OVERSHOOT) | (ends[:, SPEED] <= heads.paths[0, 0, SPEED])
    return heads._replace(order=heads.order[fine[heads.order]])


def _clear_path(around: Surroundings, heads: Heads) -> Floats | None:
    path = np.zeros_like(heads.paths[0])
    return path if best_candidate(around, heads, TAILS, True, path) < math.inf else None


def _least_risk(around: Surroundings, heads: Heads) -> Floats:
    path = np.zeros_like(heads.paths[0])
    best_candidate(around, heads, FALLBACK_TAILS, False, path)
    return path


def _plan_of(path: Floats, situation: Situation, prediction: Prediction | None) -> Plan:
    states = path[:, : SPEED + 1].copy()
    certified = prediction is None or is_clear(states, situation.size, prediction.occupancy)
    return Plan(states, path[1:, ACCELERATION : STEERING + 1].copy(), certified)
