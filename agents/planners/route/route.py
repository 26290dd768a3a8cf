"""The route: a smooth line from the ego through the goal and beyond, made from the map alone."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...._arrays import Floats, rotate, wrap
from ...._compiled import allocating, inner
from ...._geometry import norm
from ....envs.simulator.bicycle import MAX_STEERING
from ....envs.simulator.staging import ground_guess
from ....scenes.generator.curves import ease
from ....scenes.roads import RoadType
from ....scenes.scene import Scene
from ....scenes.tracks import TrackType
from ..plan import Situation
from .curves import courses_of, resample, smooth, stations_of, unit
from .edges import EDGE_MARGIN, Barriers, edge_segments
from .free_space import free_path
from .lanes import Trip, lane_path

_SPACING = 1.0  # m between points at most
_ROUNDING = 4.5  # m over which corners are rounded
_EDGE_ROOM = 0.45  # m wanted between the ego's side and a road edge
_MAX_SLIP = math.atan(0.5 * math.tan(MAX_STEERING))  # rad between course and heading
_CORNERING = 2.8  # m/s² of lateral acceleration at the speed limit
_SLOWING = 1.8  # m/s² ahead of a curve
_TOP_SPEED = 45.0  # m/s
_STANDING = 0.7  # m/s


@dataclass(frozen=True, eq=False)
class Route:
    """A line for the ego's centre. Stations are measured along it and offsets to its left."""

    points: Floats  # (n, 2) m, evenly spaced; the first is the ego's start
    stations: Floats  # (n,) m
    courses: Floats  # (n,) rad, the line's direction, unwrapped
    headings: Floats  # (n,) rad, of the ego's box as it follows the line, unwrapped
    speed_limits: Floats  # (n,) m/s that are comfortable for the curves here and ahead
    goal_station: float  # m
    edges: Floats  # (S, 2, 3) short segments of the road edges on the route's level
    heights: Floats  # (n,) m

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """The stations and offsets (...) of `points` (..., 2). The line runs on past both ends."""
        return _locate(self.points, self.stations, self.courses, points)

    def footprints(self, poses: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Stations, offsets and half extents along and across the route, of boxes at `poses`.

        `poses` (..., 3) are x, y and heading; `sizes` (..., 2) broadcast against them.
        """
        stations, offsets = self.locate(poses[..., :2])
        askew = poses[..., 2] - np.interp(stations, self.stations, self.courses)
        cos, sin = np.abs(np.cos(askew)) / 2, np.abs(np.sin(askew)) / 2
        length, width = sizes[..., 0], sizes[..., 1]
        return stations, offsets, cos * length + sin * width, sin * length + cos * width


def find_route(past: Scene, situation: Situation) -> Route:
    """The route from the ego's pose through its goal: along lanes, or else between road edges."""
    trip = _trip(past, situation)
    # The edges are also wanted by a shield, whose driver may stray far from the route.
    barriers = Barriers(edge_segments(past.roads, trip.start[:2], trip.longest + 2 * trip.beyond))
    path = lane_path(past.roads, barriers, trip)
    if path is None:
        path = free_path(barriers, trip)
    spine = resample(path, 2.0)
    edges = _not_under(barriers.along(spine), situation)
    points = _through_ends(_extended(path[:, :2], trip), trip)
    points = _off_edges(_rounded(points, trip), edges, trip, situation)
    points = np.ascontiguousarray(resample(points, _SPACING))
    stations, courses = stations_of(points), courses_of(points)
    return Route(
        points,
        stations,
        courses,
        _headings(stations, courses, trip.heading, situation.model.wheelbase),
        _speed_limits(stations, courses, trip.speed),
        float(_locate(points, stations, courses, trip.goal)[0]),
        edges,
        spine[KDTree(spine[:, :2]).query(points)[1], 2],
    )


def _trip(past: Scene, situation: Situation) -> Trip:
    x, y, heading, speed = situation.state
    mean = math.dist((x, y), situation.goal) / max(situation.time_left, 1.0)
    speed = min(max(speed, mean), _TOP_SPEED)
    height = ground_guess(past, past.ego, -1)
    lanes = past.roads.segments(RoadType.LANE)
    if not past.elevation.any() and len(lanes):  # the map may have heights where tracks have none
        height = lanes[np.hypot(*(lanes[:, 0, :2] - (x, y)).T).argmin(), 0, 2]
    elif not past.roads.points[:, 2].any():
        height = 0.0
    now = past.tracks.states[:, -1]
    stands = past.tracks.valid[:, -1] & (np.hypot(now[:, 3], now[:, 4]) < _STANDING)
    stands &= (past.tracks.types != TrackType.PEDESTRIAN) & (np.arange(len(now)) != past.ego)
    start, beyond = np.array([x, y, height]), 30.0 + 4.0 * speed
    return Trip(start, heading, speed, situation.goal, beyond, now[stands, :2])


def _not_under(edges: Floats, situation: Situation) -> Floats:
    """Without the edges that the ego starts on, or else no plan at all would be on the road."""
    seen = rotate(edges[..., :2] - situation.state[:2], -situation.state[2])
    half = situation.size / 2 + EDGE_MARGIN
    return edges[((seen.min(axis=1) > half) | (seen.max(axis=1) < -half)).any(axis=1)]


def _locate(
    line: Floats, stations: Floats, courses: Floats, points: Floats
) -> tuple[Floats, Floats]:
    flat = np.array(points, np.float64, order="C").reshape(-1, 2)
    found = _locate_all(np.ascontiguousarray(line), stations, courses, flat)
    return found[0].reshape(points.shape[:-1]), found[1].reshape(points.shape[:-1])


@allocating
def _locate_all(line: Floats, stations: Floats, courses: Floats, points: Floats) -> Floats:
    found = np.empty((2, len(points)))
    for row in range(len(points)):
        found[0, row], found[1, row], _ = place_on(
            line, stations, courses, points[row, 0], points[row, 1]
        )
    return found


@inner
def place_on(
    line: Floats, stations: Floats, courses: Floats, x: float, y: float
) -> tuple[float, float, float]:
    """A point's station and offset on a line of evenly spaced points, and the course there."""
    nearest, least, row = 0, math.inf, 0
    while row < len(line):
        distance = norm(x - line[row, 0], y - line[row, 1])
        if distance < least:
            nearest, least = row, distance
        # No nearer point can come within the next (distance - least) m of the line.
        row += max(1, int((distance - least) / (2 * _SPACING)))
    course = courses[nearest]
    dx, dy, cos, sin = (
        x - line[nearest, 0],
        y - line[nearest, 1],
        math.cos(course),
        math.sin(course),
    )
    return stations[nearest] + dx * cos + dy * sin, dy * cos - dx * sin, course


def _extended(path: Floats, trip: Trip) -> Floats:
    """`path` smoothed, and run straight on so that enough of it lies past the goal."""
    points = resample(path, _SPACING)
    ends = unit(courses_of(points)[[0, -1]])
    more = max(trip.beyond - math.dist(points[-1], trip.goal), 5.0)
    points = np.r_[[points[0] - 3 * ends[0]], points, [points[-1] + more * ends[1]]]
    points = resample(points, _SPACING)
    return smooth(points, np.ones(len(points)), max(2.0, 0.25 * trip.speed))


def _through_ends(line: Floats, trip: Trip) -> Floats:
    """`line` from the start on, shifted to leave along the ego's heading and meet the goal."""
    stations, courses = stations_of(line), courses_of(line)
    (begin, end), (first, last) = _locate(
        line, stations, courses, np.array([trip.start[:2], trip.goal])
    )
    along = np.arange(0.0, max(stations[-1] - begin, 5.0), _SPACING)
    points = np.column_stack([np.interp(begin + along, stations, column) for column in line.T])
    courses = np.interp(begin + along, stations, courses)
    distance = max(end - begin, 3.0)
    last = first + np.clip(last - first, -0.35 * distance, 0.35 * distance)
    # An offset that both ends share is how this road is driven; the rest of each fades out.
    shared = np.median([first, last, 0.0])
    fade = min(trip.shift_length, distance)
    offsets = shared + (first - shared) * ease(1 - along / fade)
    offsets += (last - shared) * ease(1 + (along - distance) / fade)
    # In a bend a car's centre moves a little inwards of its heading.
    askew = wrap(trip.heading - courses[0] + 1.4 * (courses[2] - courses[0]) / (2 * _SPACING))
    settle = min(max(8.0, 2.5 * trip.speed), max(distance, 5.0))
    offsets += math.tan(np.clip(askew, -0.8, 0.8)) * along * np.maximum(1 - along / settle, 0) ** 2
    points += offsets[:, None] * unit(courses + np.pi / 2)
    return points + ease(1 - along / settle)[:, None] * (trip.start[:2] - points[0])


def _pinned(points: Floats, trip: Trip) -> list[int]:
    """The rows that fix the ego's pose and the goal."""
    return [0, 1, int(np.hypot(*(points - trip.goal).T).argmin())]


def _rounded(points: Floats, trip: Trip) -> Floats:
    """`points` with corners cut as drivers cut them. A U-turn has no room to spare for that."""
    points = resample(points, _SPACING)
    courses, rows = courses_of(points), np.arange(len(points))
    turned = courses[np.minimum(rows + 20, rows[-1])] - courses[np.maximum(rows - 20, 0)]
    weights = 1 + 30 * ease((np.abs(turned) - 2.2) / 0.5)
    weights[_pinned(points, trip)] = 1e5
    return smooth(points, weights, _ROUNDING)


def _off_edges(points: Floats, edges: Floats, trip: Trip, situation: Situation) -> Floats:
    """`points` moved sideways, except at the start and the goal, until the ego's box has room."""
    kerb = KDTree(edges[..., :2].mean(axis=1), balanced_tree=False)
    size, wheelbase = situation.size, situation.model.wheelbase
    half_length, half_width = size[0] / 2 + 0.3, size[1] / 2 + _EDGE_ROOM
    pinned = _pinned(points, trip)
    for _ in range(4):
        courses = courses_of(points)
        headings = _headings(stations_of(points), courses, trip.heading, wheelbase)
        near = KDTree(points).sparse_distance_matrix(
            kerb, math.hypot(half_length, half_width), output_type="ndarray"
        )
        rows = near["i"]
        ahead, left = rotate(kerb.data[near["j"]] - points[rows], -headings[rows]).T
        push = np.where(np.abs(ahead) < half_length, np.maximum(half_width - np.abs(left), 0), 0)
        pushes = np.zeros((len(points), 2))  # to the left, to the right
        np.maximum.at(pushes, (rows, (left > 0).astype(np.int64)), push)
        shift = pushes[:, 0] - pushes[:, 1]
        shift[pushes.min(axis=1) > 0] /= 2
        weights = np.where(pushes.max(axis=1) > 0.01, 1.0, 0.02)
        shift[pinned], weights[pinned] = 0.0, 100.0
        if np.abs(shift).max() < 0.1:
            break
        shift = smooth(shift, weights, max(2.0, 0.25 * trip.speed))
        points = points + shift[:, None] * unit(courses + np.pi / 2)
    return points


def _headings(stations: Floats, courses: Floats, heading: float, wheelbase: float) -> Floats:
    """The heading of a bicycle whose centre follows `courses`: it trails them in a bend."""
    headings = [courses[0] + np.clip(wrap(heading - courses[0]), -_MAX_SLIP, _MAX_SLIP)]
    shares = 1 - np.exp(-2 * np.diff(stations) / max(wheelbase, 0.1))
    for share, course in zip(
        shares.tolist(), ((courses[1:] + courses[:-1]) / 2).tolist(), strict=True
    ):
        headings.append(headings[-1] + share * math.sin(course - headings[-1]))
    return np.array(headings)


def _speed_limits(stations: Floats, courses: Floats, speed: float) -> Floats:
    """Speeds from which gentle braking is enough for every curve ahead."""
    steady = smooth(courses, np.ones(len(courses)), max(2.0, 0.3 * speed))
    curvature = np.abs(np.gradient(steady, stations))
    top = min(1.5 * speed + 6.0, _TOP_SPEED)  # so that making up for lost time stays in bounds
    squared = _CORNERING / np.maximum(curvature, _CORNERING / top**2)
    credit = 2 * _SLOWING * stations
    return np.sqrt(np.minimum.accumulate((squared + credit)[::-1])[::-1] - credit)
