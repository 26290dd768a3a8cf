"""What the map asks of a driver: speed limits, and where and whom each light stops."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compiled import inner, kernel
from ..._geometry import norm, project
from ...scenes.lanes import light_lanes
from ...scenes.roads import LIGHT_STATES, Colour, Lights, Roads, colours
from .road_index import LANE, LEVEL_GAP, RoadIndex, locate, next_piece, window

HALF_LANE = 2.0  # m from a centre line within which the ego's centre is in that lane
COLOURS = colours([*range(len(LIGHT_STATES)), -1])  # by a light's state, for compiled code
RED, AMBER, GREEN = int(Colour.RED), int(Colour.AMBER), int(Colour.GREEN)

# The columns of a stop point, after x, y and z in m. They are 0 for a light with no lane.
COS, SIN = 3, 4  # of its lane's direction
BEND = 5  # rad to the left by which that lane turns from there to its end
FIRST, LAST = 6, 7  # the map's points between which the lane does so
RULED = 8  # the lane's polyline, or -1


class Signs(NamedTuple):
    """For the K pieces of a RoadIndex, and L lights."""

    limits: Floats  # (K,) m/s; 0 if not stated
    ends: Ints  # (K,) the last point of each piece's polyline
    stops: Floats  # (L, 9)


def index_signs(roads: Roads, index: RoadIndex, lights: Lights) -> Signs:
    """The lanes of lights that state none are inferred."""
    polylines = np.searchsorted(roads.offsets, index.pieces[:, 0], side="right") - 1
    stops = stop_points(roads, lights.positions, light_lanes(roads, lights))
    return Signs(roads.speed_limits[polylines], roads.offsets[polylines + 1] - 1, stops)


def stop_points(roads: Roads, positions: Floats, lanes: Ints) -> Floats:
    """Rows (L, 9) for lights. One with no lane has no direction either, so nobody passes it."""
    stops = np.zeros((len(lanes), RULED + 1))
    stops[:, :2], stops[:, RULED] = positions, lanes
    _aim(roads.points, roads.offsets, stops)
    return stops


@kernel
def _aim(points: Floats, offsets: Ints, stops: Floats) -> None:
    for light in range(len(stops)):
        stop, lane = stops[light], int(stops[light, RULED])
        if lane < 0:
            continue
        last = offsets[lane + 1] - 1
        first = nearest_segment(points, offsets[lane], last, stop[0], stop[1])[0]
        if first >= 0:
            (dx, dy), (ex, ey) = step_along(points, first), step_along(points, last - 1)
            stop[2], stop[COS], stop[SIN] = points[first, 2], dx / norm(dx, dy), dy / norm(dx, dy)
            # The side comes from the lane's end, since that of a U-turn's angle is chance.
            left = dx * (points[last, 1] - points[first, 1]) - dy * (
                points[last, 0] - points[first, 0]
            )
            stop[BEND] = math.copysign(math.atan2(dx * ey - dy * ex, dx * ex + dy * ey), left)
            stop[FIRST], stop[LAST] = first, last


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
def direction_of(roads: RoadIndex, piece: int) -> tuple[float, float]:
    """The cosine and sine of a piece's chord; NaN for a single point."""
    return roads.courses[piece, 0], roads.courses[piece, 1]


@kernel
def lane_at(
    roads: RoadIndex, x: float, y: float, ground: float, cos: float, sin: float, reach: float
) -> int:
    """Of the pieces of lane within `reach` m of a point, the one that best fits a course, or -1."""
    found, least = -1, np.inf
    near, piece, bits = window(roads, LANE, x, y, reach), -1, 0
    while True:
        piece, bits = next_piece(roads, near, piece, bits)
        if piece < 0:
            return found
        (distance, z), (ax, ay) = locate(roads, piece, x, y), direction_of(roads, piece)
        misfit = distance + 2 * reach * (1.0 - ax * cos - ay * sin)
        if (distance <= reach) & (abs(z - ground) <= LEVEL_GAP) & (misfit < least):
            found, least = piece, misfit
