"""The route: a smooth line from the ego through the goal and beyond, found once an episode."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...._arrays import DT, Floats, rotate
from ....envs.scoring.score import lane_keeping
from ....envs.simulator.road_index import index_roads
from ....envs.simulator.staging import ground_guess
from ....envs.simulator.world import GROUND, HEADING
from ....scenes.roads import Roads, RoadType
from ....scenes.scene import Scene
from ....scenes.tracks import TrackType
from ..plan import Situation
from .curves import courses_of, resample, smooth, stations_of
from .edges import EDGE_MARGIN, Barriers, edge_segments
from .free_space import free_path
from .lanes import Trip, lane_path
from .places import SPACING, locate
from .shaping import ROOM, ROUNDING, extended, headings_of, rounded, through_ends, with_room

BRISKEST = 1.21  # times the speed limits: the most that is still comfortable
THRUST = 2.3  # m/s², likewise
_CORNERING = 2.8  # m/s² of lateral acceleration at the speed limit
_SLOWING = 1.8  # m/s² ahead of a curve
_TOP_SPEED = 45.0  # m/s
_STANDING, _PARKED = 0.7, 0.3  # m/s
_CORNER = 0.3  # rad
_HASTES, _ROUNDINGS = (0.6, 0.85, 1.0), (ROUNDING, 10.0, 12.0)  # m of rounding, by haste
_TOO_LATE, _CLEARLY = 1.03, 0.1  # of haste
_GRAZE = 0.5  # m against a lane's flow
_BERTH = 2.0  # m wanted between the ego's side and the centre of one who stands
_LEVEL, _IN_LINE = 3.0, 1.2  # m ahead and aside from which one who stands is passed
_OUTLINE = np.array([(x, y) for x in np.linspace(-0.5, 0.5, 7) for y in (-0.5, 0.5)])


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
        return locate(self.points, self.stations, self.courses, points)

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
    """The route from the ego's pose through its goal: along lanes, or else between road edges.

    It leaves the lanes too if they take more time than there is, and that way takes clearly less.
    """
    trip = _trip(past, situation)
    # The edges are also wanted by a shield, whose driver may stray far from the route.
    barriers = Barriers(edge_segments(past.roads, trip.start[:2], trip.longest + 2 * trip.beyond))
    path = lane_path(past.roads, barriers, trip)
    route = None if path is None else _along(path, barriers, past, trip, situation)
    if route is not None and _haste(route, situation) <= _TOO_LATE:
        return route
    free = _along(free_path(barriers, trip), barriers, past, trip, situation)
    if route is None:
        return free
    quicker = _haste(free, situation) < min(_haste(route, situation) - _CLEARLY, 1.0)
    return free if quicker and _is_as_free(free, route, trip, situation) else route


def _along(
    path: Floats, barriers: Barriers, past: Scene, trip: Trip, situation: Situation
) -> Route:
    """The route along `path` (n, 3). Like a driver, it cuts corners more the less time it has."""
    spine = resample(path, 2.0)
    edges = _not_under(barriers.along(spine), situation)
    line = through_ends(extended(path[:, :2], trip), trip)
    bounds = np.r_[edges[..., :2].mean(axis=1), _parked(past, line)]

    def laid(rounding: float) -> Route:
        points = with_room(rounded(line, trip, rounding), bounds, trip, situation)
        points = np.ascontiguousarray(resample(points, SPACING))
        stations, courses = stations_of(points), courses_of(points)
        return Route(
            points,
            stations,
            courses,
            headings_of(stations, courses, trip.heading, situation.model.wheelbase),
            _speed_limits(stations, courses, trip.speed),
            float(locate(points, stations, courses, trip.goal)[0]),
            edges,
            spine[KDTree(spine[:, :2]).query(points)[1], 2],
        )

    route = laid(ROUNDING)
    if np.ptp(route.courses[route.stations <= max(route.goal_station, 0.0)]) > _CORNER:
        wanted = float(np.interp(_haste(route, situation), _HASTES, _ROUNDINGS))
        for rounding in np.arange(wanted, ROUNDING + 0.5, -2.5).tolist():
            cut = laid(rounding)
            if _is_as_free(cut, route, trip, situation) and _keeps_side(cut, route, past.roads):
                return cut
    return route


def _haste(route: Route, situation: Situation) -> float:
    """The share of the time left that the fastest comfortable drive to the goal takes."""
    stations = route.stations[route.stations <= max(route.goal_station, 0.0)]
    squared = np.r_[situation.state[3], BRISKEST * route.speed_limits[1 : len(stations)]] ** 2
    credit = 2 * THRUST * stations
    speeds = np.sqrt(np.minimum.accumulate(squared - credit) + credit)
    needed = (2 * np.diff(stations) / (speeds[1:] + speeds[:-1])).sum()
    return float(needed) / max(situation.time_left, DT)


def _is_as_free(new: Route, old: Route, trip: Trip, situation: Situation) -> bool:
    """Whether `new` has room from road edges and from what stands, or as much as `old` has."""
    for places, room in ((old.edges[..., :2].mean(axis=1), ROOM), (trip.standing, _BERTH)):
        tree, enough = KDTree(places, balanced_tree=False), situation.size[1] / 2 + room
        now, before = (tree.query(r.points, distance_upper_bound=enough)[0] for r in (new, old))
        if np.min(now) < min(np.min(before), enough) - 0.1:
            return False
    return True


def _keeps_side(new: Route, old: Route, roads: Roads) -> bool:
    """Whether `new` runs against the flow of lanes hardly more than `old` does."""
    index = index_roads(roads)
    limits = np.zeros(len(index.chords))

    def against(route: Route) -> float:
        drive = np.zeros((len(route.points), GROUND + 1))
        drive[:, :2], drive[:, HEADING] = route.points, route.courses
        drive[:, GROUND] = route.heights
        return lane_keeping(index, limits, drive[route.stations <= route.goal_station + SPACING])[0]

    return not against(new) > against(old) + _GRAZE  # NaN where there are no lanes


def _parked(past: Scene, line: Floats) -> Floats:
    """Points (m, 2) along the sides of the vehicles that stand beside `line`, and not in it."""
    tracks, now = past.tracks, past.tracks.states[:, -1]
    stands = tracks.valid[:, -1] & (np.hypot(now[:, 3], now[:, 4]) < _PARKED)
    stands &= (tracks.types == TrackType.VEHICLE) & (np.arange(len(now)) != past.ego)
    now, sizes = now[stands], tracks.sizes[stands]
    stations, offsets = locate(line, stations_of(line), courses_of(line), now[:, :2])
    beside = (stations > _LEVEL) & (np.abs(offsets) > _IN_LINE)
    outlines = rotate(_OUTLINE * sizes[beside, None], now[beside, 2:3]) + now[beside, None, :2]
    return outlines.reshape(-1, 2)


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


def _speed_limits(stations: Floats, courses: Floats, speed: float) -> Floats:
    """Speeds from which gentle braking is enough for every curve ahead."""
    steady = smooth(courses, np.ones(len(courses)), max(2.0, 0.3 * speed))
    curvature = np.abs(np.gradient(steady, stations))
    top = min(1.5 * speed + 6.0, _TOP_SPEED)  # so that making up for lost time stays in bounds
    squared = _CORNERING / np.maximum(curvature, _CORNERING / top**2)
    credit = 2 * _SLOWING * stations
    return np.sqrt(np.minimum.accumulate((squared + credit)[::-1])[::-1] - credit)
