"""Real Nocturne as the simulator, through its compiled Python module.

Nocturne reads a scene only from a file in its own dialect, so each episode is written out anew:
in degrees, around the ego's start (Nocturne computes in float32), and with invalid steps parked
far away. Nocturne then moves the ego, replays the others and finds the contacts.
"""

from typing import Any

import numpy as np

from ..._arrays import DT, Floats
from ...scenes.roads import RoadType
from ...scenes.tracks import TrackType
from .handover import import_nocturne, load_simulation, object_entry, road_entry
from .road_index import ROAD_EDGE
from .world import (
    ACCELERATION,
    AT_FAULT,
    COLLISION,
    GROUND,
    HEADING,
    ON_EDGE,
    SPEED,
    STEERING,
    World,
    X,
    Y,
    sense_steps,
)

_PARKING = 1e5  # m from the ego's start to where absent road users wait
_GRAZING = 0.01  # m by which float32 and float64 may disagree about a contact


class NocturneBackend:
    """Two simulations, since Nocturne reports one kind of contact: traffic, and road edges."""

    def __init__(self) -> None:
        import_nocturne()

    def load(self, world: World) -> None:
        """Hand the episode to Nocturne."""
        stage = world.stage
        self._origin = stage.log[stage.start, :2]
        solid = stage.sizes.prod(axis=1) > 0  # Nocturne divides by a length of 0, and crashes
        self._rows = np.flatnonzero(stage.present[stage.start :].any(axis=0) & solid)
        poses = stage.log[stage.start :, :3] - [*self._origin, 0.0]
        ego = object_entry(TrackType.VEHICLE, stage.sizes[stage.ego], poses)
        others = [
            object_entry(
                stage.types[row], stage.sizes[row], self._poses(world, row, stage.start, None)
            )
            for row in self._rows.tolist()
        ]
        self._traffic = load_simulation([ego, *others], [])
        self._edges = load_simulation([ego], _edges(world, self._origin))
        self._ego, *self._others = self._traffic.getScenario().objects()
        (self._probe,) = self._edges.getScenario().objects()
        self._ego.speed = stage.log[stage.start, SPEED]
        self._ego.expert_control = stage.on_log
        for other in self._others:
            other.expert_control = True

    def step(self, world: World, acceleration: float, steering: float) -> None:
        """Advance by 0.1 s under an acceleration in m/s² and a steering angle in rad."""
        stage, ego, step = world.stage, self._ego, int(world.clock[0]) + 1
        for index in np.flatnonzero(world.delays[self._rows, 0] > 0):
            late = self._others[index]
            late.expert_control, late.speed = False, 0.0
            _place(late, *self._poses(world, self._rows[index], step, step + 1)[0])
        ego.acceleration, ego.steering = acceleration, steering
        self._traffic.step(DT)
        _place(self._probe, ego.position.x, ego.position.y, ego.heading)
        self._edges.step(0.0)
        now = world.trail[step]
        if stage.on_log:
            now[: SPEED + 1] = stage.log[step, : SPEED + 1]
        else:
            now[X], now[Y] = self._origin + np.array([ego.position.x, ego.position.y])
            now[HEADING], now[SPEED] = np.clip(ego.heading, -np.pi, np.pi), ego.speed
            now[ACCELERATION], now[STEERING] = acceleration, steering
        world.clock[0] = step
        # Nocturne knows neither fault nor height nor gaps in the ego's log, so of its contacts
        # only those stand that our own test finds with a slightly larger ego.
        sense_steps(world, step, step, float(world.trail[step - 1, GROUND]), _GRAZING)
        now[[COLLISION, AT_FAULT]] *= ego.collided
        now[ON_EDGE] *= self._probe.collided

    def _poses(self, world: World, row: int, first: int, stop: int | None) -> Floats:
        poses = world.states[first:stop, row, :3] - [*self._origin, 0.0]
        poses[~world.present[first:stop, row]] = _PARKING, 50.0 * row, 0.0
        return poses


def _place(body: Any, x: float, y: float, heading: float) -> None:
    body.set_position(x, y)
    body.heading = heading


def _edges(world: World, origin: Floats) -> list[dict[str, Any]]:
    """The road edges. One of a single point has no segment, and Nocturne would read past it."""
    roads = world.stage.roads
    return [
        road_entry(RoadType.ROAD_EDGE, roads.points[first : last + 1, :2] - origin)
        for first, last, kind, _ in roads.pieces.tolist()
        if kind == ROAD_EDGE and last > first
    ]
