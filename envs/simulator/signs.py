"""What the map asks of a driver: speed limits, and where and whom each light stops."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compiled import inner, kernel
from ..._geometry import norm, project
from ...scenes.lanes import light_lanes
from ...scenes.roads import LIGHT_STATES, Lights, Roads
from .road_index import LANE, LEVEL_GAP, RoadIndex, group_within, locate, piece_within

HALF_LANE = 2.0  # m from a centre line within which the ego's centre is in that lane
_STOP, _ARROW_STOP = LIGHT_STATES.index("stop"), LIGHT_STATES.index("arrow_stop")


class Signs(NamedTuple):
    """For the K pieces of a RoadIndex, and L lights."""

    limits: Floats  # (K,) m/s; 0 if not stated
    ends: Ints  # (K + L,) the last point of each piece's polyline, then of each light's lane or -1
    stops: Floats  # (L, 6) each stop point's x, y, z, its lane's cosine and sine, and segment


def index_signs(roads: Roads, index: RoadIndex, lights: Lights) -> Signs:
    """A light with no lane has no direction either, so nobody ever passes it."""
    polylines = np.searchsorted(roads.offsets, index.pieces[:, 0], side="right")
    ends, stops = roads.offsets[polylines] - 1, np.zeros((len(lights.positions), 6))
    if len(stops):
        lanes = light_lanes(roads, lights)
        ends = np.append(ends, np.where(lanes < 0, -1, roads.offsets[lanes + 1] - 1))
        stops[:, :2] = lights.positions
        _aim(roads.points, roads.offsets[lanes], ends[len(polylines) :], stops)
    return Signs(roads.speed_limits[polylines - 1], ends, stops)


@kernel
def _aim(points: Floats, firsts: Ints, lasts: Ints, stops: Floats) -> None:
    for light in range(len(stops)):
        stop = stops[light]
        point, _ = nearest_segment(points, firsts[light], lasts[light], stop[0], stop[1])
        if point >= 0:
            dx, dy = step_along(points, point)
            stop[2], stop[3], stop[4] = points[point, 2], dx / norm(dx, dy), dy / norm(dx, dy)
            stop[5] = point


@inner
def step_along(points: Floats, point: int) -> tuple[float, float]:
    """The vector from one point of a polyline to the next."""
    return points[point + 1, 0] - points[point, 0], points[point + 1, 1] - points[point, 1]


@kernel
def nearest_segment(points: Floats, first: int, last: int, x: float, y: float) -> tuple[int, float]:
    """The first point of the nearest segment between two points, or -1, and its distance in m."""
    found, least = -1, np.inf
    for point in range(first, last):
        dx, dy = step_along(points, point)
        distance = project(x - points[point, 0], y - points[point, 1], dx, dy)[1]
        if distance < least and norm(dx, dy) > 0.0:
            found, least = point, distance
    return found, least


@inner
def is_red(state: int) -> bool:
    """Whether a light's state forbids passing. A flashing red is a stop sign, and does not."""
    return (state == _STOP) | (state == _ARROW_STOP)


@inner
def direction_of(roads: RoadIndex, piece: int) -> tuple[float, float]:
    """The cosine and sine of a piece's chord; NaN for a single point."""
    chords = roads.chords
    dx, dy = chords[piece, 3] - chords[piece, 0], chords[piece, 4] - chords[piece, 1]
    return dx / norm(dx, dy), dy / norm(dx, dy)


@kernel
def lane_at(roads: RoadIndex, x: float, y: float, ground: float, cos: float, sin: float) -> int:
    """The piece of lane that holds a point, or -1. Of several, the one that best fits a course."""
    found, least = -1, np.inf
    for group in range(roads.kinds[LANE], roads.kinds[LANE + 1]):
        if not group_within(roads, group, x, y, HALF_LANE):
            continue
        for piece in range(roads.groups[group], roads.groups[group + 1]):
            if not piece_within(roads, piece, x, y, HALF_LANE):
                continue
            distance, z = locate(roads, piece, x, y)
            if (distance <= HALF_LANE) & (abs(z - ground) <= LEVEL_GAP):
                ax, ay = direction_of(roads, piece)
                misfit = distance + 2 * HALF_LANE * (1.0 - ax * cos - ay * sin)
                if misfit < least:
                    found, least = piece, misfit
    return found
