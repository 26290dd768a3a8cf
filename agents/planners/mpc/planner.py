"""The default planner: a sampling MPC along a route, which puts a price on risk."""

import math
from dataclasses import replace

import numpy as np

from ...._arrays import DT, STRIDE, TUBE_DT, Floats, wrap
from ...._errors import ReachgymError
from ....calibration.prediction import Prediction
from ....envs.simulator.bicycle import MAX_BRAKING, MAX_STEERING
from ....reachability.clearance import Pieces, is_clear, pieces_of
from ....reachability.tubes import NORMALS, Tubes
from ....scenes.scene import Scene
from ...settings import DriveSettings
from ..assurance import Assurance
from ..plan import Plan, Situation
from ..route.edges import edge_grid
from ..route.lights import RouteLights, most_before_stop
from ..route.route import Route, find_route
from .blockage import blockage_of, ways_round
from .candidates import (
    BRANCHES,
    COMMAND,
    STOPPING_HEAD,
    STOPPING_TAIL,
    WAYS_OUT,
    controls_around,
    head_commands,
    then_stopping,
)
from .others.modes import no_modes
from .others.outlook import Margin, Outlook
from .others.wariness import holds
from .rollout import (
    ACCELERATION,
    AT_REST,
    OFFSET,
    SPEED,
    STATION,
    STEERING,
    course_of,
    first_row,
)
from .schedule import Schedule
from .search import KERB_ROOM, Surroundings, drive_head, drive_tail, value_heads
from .traffic import SKIP, traffic_on
from .ways_out import Heads, held, least_harmful, paths_from, way_out, within_goal
from .weights import Weights

_NO_LIMITS = pieces_of(Tubes(np.zeros((0, 2)), np.zeros((0, 6)), np.zeros((0, 6, 1, len(NORMALS)))))
_EMPTY_ROAD_STEPS = 6
_ANY = 1e9  # as a chance of fault
_RASH = 0.1, 0.4  # more chance of fault than a stop has, that a creeping or faster ego may take
_CREEPING = 0.5  # m/s
_LOOK_PAST = 15  # frames past the horizon for which the forecast is run on
_LONGEST_STOP = 80  # frames
_SAFE_ENOUGH = 0.05  # of the limit: a plan with a lower chance of fault needs no safer tail


class MPCPlanner:
    """Drives the head whose effort, expected harm and priced risk are least.

    With `margin`, its spreads stand in for the tubes.
    """

    route: Route  # set by `reset`

    def __init__(
        self,
        settings: DriveSettings | None = None,
        *,
        margin: Margin | None = None,
        assurance: Assurance | None = None,
    ) -> None:
        self._settings, self._margin = settings or DriveSettings(), margin
        self._weights = Weights()
        self.assurance = assurance or Assurance(self._settings.plan_risk)

    def reset(self, past: Scene, situation: Situation) -> None:
        """Find this episode's route."""
        self.route = find_route(past, situation)
        self._edges = edge_grid(self.route.edges, math.hypot(*situation.size / 2 + KERB_ROOM))
        self._lights = RouteLights(past.roads, self.route)
        self._outlook = Outlook(self.route, self._margin)
        self._last: tuple[float, Plan] | None = None  # with the time left when it was made
        self._first_controls, self._command = _recent_controls(past, situation), np.zeros(COMMAND)
        course = course_of(self.route, situation, past.roads)
        self._schedule = Schedule(course, self.route, past.roads, self._first_controls[0])
        self.assurance.reset()

    def plan(self, situation: Situation, prediction: Prediction | None) -> Plan:
        """Plan over the prediction's horizon, or for 3 s on an empty road if there is none."""
        start = first_row(self.route, situation, self._controls(situation))
        around = self._surroundings(situation, start, prediction)
        commands = head_commands(start[OFFSET], self._command, ways_round(around.course.blockage))
        limits = self._limits(prediction)
        paths, hard = paths_from(start, len(commands), around), limits is not _NO_LIMITS
        values, meant = value_heads(around, commands, BRANCHES, paths, not hard).T
        heads = Heads(paths, STRIDE, commands, np.argsort(values, kind="stable"))
        path, fault = np.zeros_like(paths[0]), math.inf
        if hard:
            fault = way_out(around, within_goal(heads, around.course), WAYS_OUT, limits, _ANY, path)
        best = int(heads.order[0])
        if fault < math.inf:
            best = int(np.abs(paths[:, STRIDE] - path[STRIDE]).sum(axis=1).argmin())
        tail = BRANCHES[int(meant[best])]
        intended = _driven(around, heads, best, tail)
        if fault == math.inf:
            path, fault = self._way_out(around, heads, best, tail)
            rash = _RASH[int(start[SPEED] > _CREEPING)]
            if rash < fault < math.inf:
                # However dear it is to be struck, the way out is never through someone else.
                stopping = _driven(around, heads, STOPPING_HEAD, STOPPING_TAIL)
                safest, least = self._way_out(around, heads, STOPPING_HEAD, STOPPING_TAIL)
                if least < fault - rash:
                    best, intended, path, fault = STOPPING_HEAD, stopping, safest, least
        plan = self._plan_of(path, intended, fault, around, situation, prediction)
        plan = replace(plan, lasts=self._outlook.lunges.patience(intended))
        self._last, self._command = (situation.time_left, plan), commands[best]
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

        If an assured plan on the road begins so, the result is one, and `controls[0]` equals
        `control`. Otherwise it begins with the nearest control that has such a plan, or, if none
        has, with the least harmful. `choices` (n, 2) limits what it may begin with instead. Where
        tubes are hard limits, the plan must be certified too.
        """
        control = np.asarray(control, np.float64)
        if control.shape != (2,) or not np.isfinite(control).all():
            raise ReachgymError(f"a control must be two finite numbers, not {control.tolist()}")
        start = first_row(self.route, situation)
        around = self._surroundings(situation, start, prediction, hold=steps)
        if not 1 <= steps <= around.traffic.horizon:
            raise ReachgymError(f"steps must be 1 to {around.traffic.horizon}, not {steps}")
        limits, limit = self._limits(prediction), self.assurance.limit
        heads = held(around, start, np.tile(control, (1, steps, 1)))
        path = np.zeros_like(heads.paths[0])
        fault = way_out(around, heads, WAYS_OUT, limits, _SAFE_ENOUGH * limit, path)
        if fault > limit:
            grip = max(start[SPEED] ** 2, 9.0) / situation.model.wheelbase  # m/s² per rad, about
            if choices is None:
                choices = controls_around(control, start[SPEED], grip)
            controls = np.array(choices, np.float64)
            distances = (((controls - control) * [1.0, grip]) ** 2).sum(axis=1)
            order = np.argsort(distances, kind="stable")
            heads = held(around, start, np.repeat(controls[order, None], steps, axis=1))
            fault = way_out(around, heads, WAYS_OUT, limits, limit, path)
            if fault > limit:
                path, fault = least_harmful(around, heads, BRANCHES), math.inf
        return self._plan_of(path, path, fault, around, situation, prediction)

    def light_allows(self, situation: Situation, steps: int) -> float:
        """The highest acceleration in m/s² that, held for `steps`, still stops for a light."""
        room = self._lights.stop(situation)[0] - float(self.route.locate(situation.state[:2])[0])
        return most_before_stop(room, float(situation.state[SPEED]), steps * DT)

    def judge(self, situation: Situation, prediction: Prediction | None, controls: Floats) -> Plan:
        """The plan of `controls` (H, 2). It is assured only if `continuation` would take it."""
        start = first_row(self.route, situation)
        around = self._surroundings(situation, start, prediction, hold=1)
        heads = held(around, start, np.array(controls[None], np.float64))
        path, limits = heads.paths[0], self._limits(prediction)
        fault = way_out(around, heads, STOPPING_TAIL[None], limits, 0.0, path.copy())
        return self._plan_of(path, path, fault, around, situation, prediction)

    def _way_out(
        self, around: Surroundings, heads: Heads, head: int, meant: Floats
    ) -> tuple[Floats, float]:
        """A head with the first tail that is safe enough, and its chance of fault."""
        path, enough = heads.paths[head].copy(), _SAFE_ENOUGH * self.assurance.limit
        chosen, tails = heads._replace(order=np.array([head])), np.vstack([meant, WAYS_OUT])
        left = round(around.course.time_left / DT)
        if left < around.traffic.horizon:
            # It never learns what came after the episode's end, so for then it assures a stop.
            tails = np.vstack([then_stopping(meant, max(left - STRIDE, 0)), tails])
        return path, way_out(around, chosen, tails, _NO_LIMITS, enough, path)

    def _limits(self, prediction: Prediction | None) -> Pieces:
        hard = self._settings.tubes == "hard"
        return pieces_of(prediction.occupancy) if hard and prediction else _NO_LIMITS

    def _surroundings(
        self,
        situation: Situation,
        start: Floats,
        prediction: Prediction | None,
        hold: int | None = None,
    ) -> Surroundings:
        """For its own driving, the MPC hangs back, goes round and looks past the horizon.

        Another driver, who will `hold` a control for some steps, may leave braking to the last.
        So that one's way out is judged for as long as a stop would take.
        """
        own = hold is None
        stop_station, stop_line = self._lights.stop(situation)
        modes = no_modes(_EMPTY_ROAD_STEPS)
        if prediction is not None:
            modes = self._outlook.modes(prediction, situation, start[STATION], start[OFFSET])
        price = self.assurance.caution * (1.0 if self._margin else self._settings.caution)
        now = float(situation.time_left), start[STATION], start[SPEED]
        held_back = holds(self.route, modes, *now) * [1.0, price] if own else np.zeros((0, 2))
        course = self._schedule.course(*now, held_back)
        course = course._replace(stop_station=stop_station, stop_line=stop_line)
        if own:
            course = course._replace(blockage=blockage_of(self.route, course, modes, start))
        weights = self._weights
        weights = weights._replace(risk=price * weights.risk, branch=price * weights.branch)
        horizon = (modes.poses.shape[1] - 1) * STRIDE
        frames = min(max(round(situation.time_left / DT), horizon), horizon + own * _LOOK_PAST)
        stop = 0.0 if own else min(hold + start[SPEED] / (MAX_BRAKING * DT), _LONGEST_STOP)
        frames = SKIP * math.ceil(max(frames, stop) / SKIP)
        traffic = traffic_on(self.route, modes, start, frames, weights)
        traffic = traffic._replace(answered=0 if own else frames)
        return Surroundings(course, self._edges, traffic, weights)

    def _plan_of(
        self,
        path: Floats,
        intended: Floats,
        fault: float,
        around: Surroundings,
        situation: Situation,
        prediction: Prediction | None,
    ) -> Plan:
        path, intended = (rows[: around.traffic.horizon + 1] for rows in (path, intended))
        states, controls = path[:, : SPEED + 1].copy(), path[1:, ACCELERATION : STEERING + 1].copy()
        if prediction is None:
            return Plan(states, controls, True)  # a driver that ignores traffic assures nothing
        assured = fault <= self.assurance.limit or np.abs(states[1:, SPEED]).max() < AT_REST
        certified = is_clear(states, situation.size, prediction.occupancy)
        assured = bool(assured and (certified or self._settings.tubes != "hard"))
        intended = intended[:, : SPEED + 1].copy()
        return Plan(states, controls, certified, assured=assured, intended=intended)

    def _controls(self, situation: Situation) -> Floats | None:
        """The ego's last controls (2,), which an observation does not hold, if they are known."""
        if self._last is None:
            return self._first_controls
        time_left, plan = self._last
        steps = round((time_left - situation.time_left) / DT)
        on_plan = 0 < steps < len(plan.states)
        if on_plan and abs(plan.states[steps, SPEED] - situation.state[SPEED]) < 0.01:
            return plan.controls[steps - 1]
        return None


def _driven(around: Surroundings, heads: Heads, head: int, tail: Floats) -> Floats:
    """The path of one head and a tail."""
    path, command = heads.paths[head], heads.commands[head]
    drive_head(around, path, command)
    drive_tail(around, path, STRIDE, command, tail, math.inf)
    return path.copy()


def _recent_controls(past: Scene, situation: Situation) -> Floats:
    """The ego's acceleration in m/s² and steering in rad over its last 0.5 s, within reason."""
    recent = past.tracks.states[past.ego, -STRIDE - 1 :]
    if len(recent) <= STRIDE or not past.tracks.valid[past.ego, -STRIDE - 1 :].all():
        return np.zeros(2)
    speeds = np.hypot(recent[:, 3], recent[:, 4])
    curvature = wrap(recent[-1, 2] - recent[0, 2]) / max(speeds.mean() * TUBE_DT, 0.5)
    wanted = (speeds[-1] - speeds[0]) / TUBE_DT, math.atan(curvature * situation.model.wheelbase)
    return np.clip(wanted, (-3.0, -MAX_STEERING), (2.0, MAX_STEERING))
