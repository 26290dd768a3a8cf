"""Where the reach-avoid grid lies on the route at each moment, and what is in the way there.

States in route coordinates are (station in m, offset to the left in m, speed in m/s, angle from
the route's course in rad).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...._arrays import DT, STRIDE, Floats, rotate, wrap
from ....reachability.clearance import pieces_of
from ....reachability.tubes import NORMALS, Tubes
from ..plan import Situation
from ..route.curves import unit
from ..route.route import Route

# Less than the env allows, which leaves the tracker some to spare.
BRAKING, ACCELERATION = 4.5, 2.5  # m/s²
TRACKING_ERROR = 0.3  # m added to every obstacle
STATION_CELL, OFFSET_CELL = 1.0, 0.5  # m
OFFSETS, SPEEDS, ANGLES = 19, 9, 5  # nodes
FAR = 2.0  # m: gaps are cut off here
_ERROR_ONSET = 1.0  # s over which the tracking error builds up from nothing
_BORDER = 3  # cells beyond the stations that can be reached
_SIDEWAYS = 2.4  # m/s across the route at the outermost angle
_MAX_ANGLE = 0.4  # rad


@dataclass(frozen=True, eq=False)
class Corridor:
    """A grid that slides along the route with the aim, over H steps of 0.1 s.

    The aim is the steady acceleration that is at the goal when time runs out, then steady speed.
    """

    route: Route
    start: Floats  # (4,) in route coordinates
    aim: Floats  # (H + 1, 4) in route coordinates
    goal_frame: int  # the row of `aim` at which time runs out; may lie beyond it
    stations: Floats  # (H + 1, S) m
    offsets: Floats  # (OFFSETS,) m
    speeds: Floats  # (H + 1, 2) the least and the greatest in m/s
    angle: float  # rad: the angle axis runs from minus this to this

    @classmethod
    def along(cls, route: Route, situation: Situation, frames: int) -> "Corridor":
        """The corridor for `frames` steps from the ego's present state."""
        start = on_route(route, situation.state)
        station, offset, speed, askew = start
        goal_station, goal_offset = map(float, route.locate(situation.goal))
        times, time_left = DT * np.arange(frames + 1), max(situation.time_left, DT)
        accel = _steady_acceleration(speed, goal_station - station, time_left)
        floor = min(speed, 0.0)  # the planner never starts to reverse
        pace = np.maximum(speed + accel * np.minimum(times, time_left), floor)
        ahead = station + _travel(pace)
        aim = np.column_stack(np.broadcast_arrays(ahead, goal_offset, pace, 0.0))
        speeds = np.maximum(speed + times[:, None] * [-BRAKING, ACCELERATION], floor)
        behind = math.ceil((_travel(pace) - _travel(speeds[:, 0])).max() / STATION_CELL) + _BORDER
        # The count depends on the horizon alone, so that the solver compiles once.
        span = (BRAKING + ACCELERATION) * times[-1] ** 2 / 2
        nodes = np.arange(math.ceil(span / STATION_CELL) + 2 * _BORDER + 1) - behind
        return cls(
            route,
            start,
            aim,
            round(time_left / DT),
            ahead[:, None] + STATION_CELL * nodes,
            offset + OFFSET_CELL * (np.arange(OFFSETS) - OFFSETS // 2),
            speeds,
            max(min(_SIDEWAYS / max(speed, 1.0), _MAX_ANGLE), 1.2 * abs(askew)),
        )

    def steady(self, accel: float) -> Floats:
        """The path (H + 1, 4) at the present offset under `accel` in m/s², without reversing."""
        station, offset, speed, _ = self.start
        pace = np.maximum(speed + accel * DT * np.arange(len(self.aim)), min(speed, 0.0))
        return np.column_stack(np.broadcast_arrays(station + _travel(pace), offset, pace, 0.0))

    def curvature(self, stations: Floats) -> Floats:
        """The route's curvature in 1/m."""
        route = self.route
        return np.interp(stations, route.stations, np.gradient(route.courses, route.stations), 0, 0)

    def in_world(self, states: Floats) -> Floats:
        """States (..., 4) in route coordinates as x, y, heading and speed."""
        route, (station, offset, speed, angle) = self.route, np.moveaxis(states, -1, 0)
        x, y, course = (
            np.interp(station, route.stations, c) for c in (*route.points.T, route.courses)
        )
        heading = _heading(route, station, speed)
        beyond = station - np.clip(station, 0, route.stations[-1])
        shift = rotate(np.stack([beyond, offset], axis=-1), course)
        return np.stack([x + shift[..., 0], y + shift[..., 1], heading + angle, speed], axis=-1)

    def gaps(self, size: Floats, occupancy: Tubes | None) -> Floats:
        """Room (H + 1, S, OFFSETS) in m round the ego's box, less the tracking error.

        The box lies along the route. Its room is negative inside a tube or across a road edge.
        """
        nodes = np.broadcast_arrays(self.stations[..., None], self.offsets, 0.0, 0.0)
        poses = self.in_world(np.stack(nodes, axis=-1))
        flat = poses.reshape(len(poses), -1, 4)
        gaps = _edge_gaps(flat.reshape(-1, 4), size, self.route.edges).reshape(flat.shape[:2])
        # An ego that starts close to an edge may stay that close.
        now = _edge_gaps(self.in_world(self.start[None]), size, self.route.edges)[0]
        gaps += max(2 * TRACKING_ERROR - max(now, 0.0), 0.0) / 2
        if occupancy is not None:
            gaps = np.minimum(gaps, _tube_gaps(flat, size, occupancy))
        allowance = TRACKING_ERROR * np.minimum(DT * np.arange(len(gaps)) / _ERROR_ONSET, 1.0)
        return (gaps - allowance[:, None]).reshape(poses.shape[:3])


def on_route(route: Route, state: Floats) -> Floats:
    """The ego's `state` (4,) in route coordinates."""
    station, offset = route.locate(state[:2])
    askew = wrap(state[2] - _heading(route, station, state[3]))
    return np.array([station, offset, state[3], askew])


def _heading(route: Route, station: Floats, speed: Floats) -> Floats:
    """The heading that follows the route. The env moves before it turns, so it leads by 0.05 s."""
    return np.interp(station + speed * DT / 2, route.stations, route.headings)


def _steady_acceleration(speed: float, distance: float, time: float) -> float:
    """Covers `distance` in `time`, or stops there sooner; as near to that as the limits allow."""
    if speed > 0 and distance < speed * time / 2:
        return -min(speed**2 / max(2 * distance, 1e-6), BRAKING)
    return float(np.clip(2 * (distance - speed * time) / time**2, -BRAKING, ACCELERATION))


def _travel(speeds: Floats) -> Floats:
    return DT * np.r_[0.0, np.cumsum(speeds[1:] + speeds[:-1]) / 2]


def _edge_gaps(poses: Floats, size: Floats, edges: Floats) -> Floats:
    """The room (n,) between boxes at `poses` (n, 4) and the road edges."""
    points = np.concatenate([edges[:, 0, :2], edges[..., :2].mean(axis=1)])
    reach = math.hypot(*size) / 2 + FAR
    near = KDTree(poses[:, :2]).sparse_distance_matrix(KDTree(points), reach, output_type="ndarray")
    rows = near["i"]
    seen = rotate(points[near["j"]] - poses[rows, :2], -poses[rows, 2])
    gaps = np.full(len(poses), FAR)
    np.minimum.at(gaps, rows, (np.abs(seen) - size / 2).max(axis=1))
    return gaps


def _tube_gaps(poses: Floats, size: Floats, occupancy: Tubes) -> Floats:
    """The room (H + 1, n) between boxes at `poses` (H + 1, n, 4) and the tubes of their moment."""
    pieces, gaps = pieces_of(occupancy), np.full(poses.shape[:2], FAR)
    for step in range(occupancy.steps):
        frames = slice(step * STRIDE, (step + 1) * STRIDE + 1)
        boxes, room = poses[frames].reshape(-1, 4), gaps[frames].reshape(-1)
        centre = boxes[:, :2].mean(axis=0)
        points, forward, left = (
            boxes[:, :2] - centre,
            unit(boxes[:, 2]),
            unit(boxes[:, 2] + np.pi / 2),
        )
        probes, slack = points[::7], math.hypot(*size) / 2 + FAR + 2 * STATION_CELL
        for row in range(*pieces.starts[step : step + 2]):
            x, y, cos, sin, _ = pieces.frames[row]
            normals = np.array([[cos, -sin], [sin, cos]]) @ NORMALS.T
            support = pieces.support[row] + ((x, y) - centre) @ normals
            if (probes @ normals - support).max(axis=1).min() < slack:
                extent = (
                    size[0] * np.abs(forward @ normals) + size[1] * np.abs(left @ normals)
                ) / 2
                np.minimum(room, (points @ normals - support - extent).max(axis=1), out=room)
    return gaps
