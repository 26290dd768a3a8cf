"""The paper's planner: a forward reach-avoid tube, the path back through it, and a tracker."""

from typing import TYPE_CHECKING

import numpy as np

from ...._arrays import STRIDE, Floats
from ...._errors import ReachgymError
from ....calibration.prediction import Prediction
from ....envs.simulator.bicycle import MAX_BRAKING
from ....forecasting.motion import likely_turns
from ....reachability.bodies import with_bodies
from ....reachability.clearance import intrusions, is_clear
from ....reachability.tubes import Tubes, swept_paths
from ....scenes.scene import Scene
from ..plan import Plan, Situation
from ..route.route import Route, find_route
from .corridor import Corridor, on_route

if TYPE_CHECKING:
    from .tube import ReachAvoidTube

_EMPTY_ROAD_STEPS = 6
_LEVELS = (0.0, -0.15, -0.3)  # m: ever deeper inside the tube, until the tracked path is clear
_LAST_RESORTS = (0.0, -1.0, -2.0, 1.0, -3.0, 2.5, -4.5, -MAX_BRAKING)  # m/s², gentlest first
_CREEP = 0.5  # m/s added to the speed that weighs an overlap, so that one at rest counts too
_MAX_OFFSET, _MAX_ASKEW = 4.0, 0.6  # m and rad from the route, past which a new one is found


class ReachAvoidPlanner:
    """Plans through the states that the ego can reach without meeting a tube or a road edge.

    If there are none, the plan is not certified and avoids each road user's most likely path in
    place of its tubes. If that too cannot be done, it keeps to the route at the steady
    acceleration whose overlap with those paths, weighted by its speed, is least.
    """

    def __init__(self) -> None:
        self._map: tuple[Scene, Route] | None = None

    def reset(self, past: Scene, situation: Situation) -> None:
        """Start an episode, and find its route."""
        self._map = past, find_route(past, situation)

    def plan(self, situation: Situation, prediction: Prediction | None) -> Plan:
        """Plan over the prediction's horizon, or for 3 s on an empty road if there is none."""
        from .tube import ReachAvoidTube

        occupancy = None if prediction is None else prediction.occupancy
        steps = _EMPTY_ROAD_STEPS if occupancy is None else occupancy.steps
        corridor = Corridor.along(self._route(situation), situation, steps * STRIDE)
        size = situation.size
        tube = ReachAvoidTube.solve(corridor, corridor.gaps(size, occupancy), size[0])
        if tube is None:
            return _tracked(corridor, _fallback(corridor, size, prediction), situation, occupancy)
        return _through(tube, situation, occupancy)

    def _route(self, situation: Situation) -> Route:
        if self._map is None:
            raise ReachgymError("the planner has no route; call reset(past, situation) first")
        _, offset, _, askew = on_route(self._map[1], situation.state)
        if abs(offset) > _MAX_OFFSET or abs(askew) > _MAX_ASKEW:
            self.reset(self._map[0], situation)
        return self._map[1]


def _through(tube: "ReachAvoidTube", situation: Situation, occupancy: Tubes | None) -> Plan:
    """The first certified plan from ever deeper in the tube, or else the deepest."""
    plan = _tracked(tube.corridor, tube.path(_LEVELS[0]), situation, occupancy)
    for level in _LEVELS[1:]:
        if not plan.certified and tube.least <= level:
            plan = _tracked(tube.corridor, tube.path(level), situation, occupancy)
    return plan


def _fallback(corridor: Corridor, size: Floats, prediction: Prediction | None) -> Floats:
    """A path in route coordinates for when the tube is empty."""
    from .tube import ReachAvoidTube

    if prediction is None:
        return corridor.aim
    forecast = prediction.forecast
    paths = swept_paths(forecast.start, forecast.most_likely(forecast.positions))
    bodies = with_bodies(
        paths, likely_turns(forecast), forecast.holonomic, prediction.sizes, forecast.start[:, 2]
    )
    tube = ReachAvoidTube.solve(corridor, corridor.gaps(size, bodies), size[0])
    if tube is not None:
        return tube.path(0.0)

    def harm(path: Floats) -> float:
        depths = intrusions(corridor.in_world(path), size, bodies)
        return float(depths @ (np.abs(path[:, 2]) + _CREEP))

    return min([corridor.aim, *map(corridor.steady, _LAST_RESORTS)], key=harm)


def _tracked(
    corridor: Corridor, path: Floats, situation: Situation, occupancy: Tubes | None
) -> Plan:
    from .ilqr import track

    states, controls = track(situation.state, corridor.in_world(path), situation.model)
    return Plan(states, controls, occupancy is None or is_clear(states, situation.size, occupancy))
