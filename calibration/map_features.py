"""What the map around a road user says about where it may go."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._compiled import inner, kernel
from ..scenes.lanes import lane_graph
from ..scenes.roads import Roads, RoadType

MAP_FEATURES = 13
LANE_FEATURES = 8
SPACING = 2.0  # m between the map points that are kept
_RUN = 16  # points
_TURN_POINTS = 8  # over which a lane's turn is judged
_WIDEST_GAP = 10.0  # m: a link between lanes that are further apart is broken


class Points(NamedTuple):
    """Evenly spaced map points, with a box round each run of them to speed up a search."""

    rows: Floats  # (n, 4) x, y and the unit direction
    boxes: Floats  # (n / _RUN, 4) the least x and y, then the greatest

    @classmethod
    def of(cls, rows: Floats) -> "Points":
        """Index `rows` (n, 4)."""
        firsts = np.arange(0, len(rows), _RUN)
        ends = (extreme.reduceat(rows[:, :2], firsts) for extreme in (np.minimum, np.maximum))
        return cls(rows, np.hstack(list(ends)))


@inner
def run_near(points: Points, run: int, x: float, y: float, reach: float) -> range:
    """The points of one run, or none if they are all further than `reach` from (x, y)."""
    boxes = points.boxes
    near = boxes[run, 0] - reach <= x <= boxes[run, 2] + reach
    near = near and boxes[run, 1] - reach <= y <= boxes[run, 3] + reach
    return range(_RUN * run, min(_RUN * (run + 1), len(points.rows)) if near else 0)


@dataclass(frozen=True, eq=False)
class MapIndex:
    """The points of a map's lanes and road edges."""

    lane_points: Points
    edge_points: Points
    owners: Ints  # (n,) the polyline of each lane point
    roads: Roads | None = None

    @classmethod
    def of(cls, roads: Roads | None) -> "MapIndex":
        """Index a map, or the lack of one."""
        if roads is None:
            nothing = Points.of(np.zeros((0, 4)))
            return cls(nothing, nothing, np.zeros(0, np.int64))
        lanes, owners = _resample(roads, RoadType.LANE)
        return cls(
            Points.of(lanes), Points.of(_resample(roads, RoadType.ROAD_EDGE)[0]), owners, roads
        )

    @property
    def lanes(self) -> Floats:
        """The lanes' points (n, 4)."""
        return self.lane_points.rows

    @cached_property
    def onward(self) -> Ints:
        """The lane point (3, n) after each, for one who keeps straight, left and right; or -1."""
        count = len(self.lanes)
        onward = np.tile(np.arange(1, count + 1), (3, 1))
        if self.roads is None or not count:
            return np.full_like(onward, -1)
        numbers, firsts, sizes = np.unique(self.owners, return_index=True, return_counts=True)
        lasts, courses = firsts + sizes - 1, self.lanes[:, 2] + 1j * self.lanes[:, 3]
        first_of = dict(zip(numbers.tolist(), firsts.tolist(), strict=True))
        soon = courses[np.minimum(firsts + _TURN_POINTS, lasts)].tolist()
        later = dict(zip(first_of.values(), soon, strict=True))
        places, courses = (self.lanes[:, 0] + 1j * self.lanes[:, 1]).tolist(), courses.tolist()
        successors = lane_graph(self.roads).successors
        choices = []
        for lane, last in zip(first_of, lasts.tolist(), strict=True):
            # A lane may be too short to have a point; then its own successors stand for it.
            after = (s for r in successors[lane] for s in ([r] if r in first_of else successors[r]))
            points = (first_of[r] for r in after if r in first_of)
            turns = [
                (cmath.phase(later[point] / courses[last]), point)
                for point in points
                if abs(places[point] - places[last]) < _WIDEST_GAP
            ] or [(0.0, -1)]
            straight = min(turns, key=lambda turn: abs(turn[0]))
            choices.append((straight[1], max(turns)[1], min(turns)[1]))
        onward[:, lasts] = np.transpose(choices)
        return onward

    @cached_property
    def turns(self) -> Floats:
        """How far (n,) in rad the lane turns left soon after each point, if one keeps straight."""
        points = np.arange(len(self.lanes))
        for _ in range(_TURN_POINTS):
            points = np.where(self.onward[0, points] < 0, points, self.onward[0, points])
        courses = self.lanes[:, 2] + 1j * self.lanes[:, 3]
        return np.angle(courses[points] / courses)


def _resample(roads: Roads, road_type: RoadType) -> tuple[Floats, Ints]:
    """Points (n, 4) along the polylines of one type, and the polyline (n,) of each."""
    owners = np.repeat(np.arange(len(roads.types)), np.diff(roads.offsets))
    firsts = np.flatnonzero((roads.types == road_type)[owners[1:]] & (owners[1:] == owners[:-1]))
    x, y = roads.points[:, 0], roads.points[:, 1]
    dx, dy = np.diff(x)[firsts], np.diff(y)[firsts]
    lengths = np.sqrt(dx * dx + dy * dy)
    ends = np.minimum(lengths, 1000.0).cumsum()  # a stray point must not cost a million samples
    marks = np.arange(SPACING / 2, ends[-1] if len(ends) else 0.0, SPACING)
    rows = np.searchsorted(ends, marks)
    directions = np.column_stack([dx[rows], dy[rows]]) / lengths[rows, None]
    places = roads.points[firsts[rows] + 1, :2] - (ends[rows] - marks)[:, None] * directions
    return np.hstack([places, directions]), owners[firsts[rows]]


def map_features(start: Floats, travel: Floats, index: MapIndex) -> Floats:
    """Features (M, 13) of the map at `start` (M, 4), and `travel` (M,) metres further on."""
    features = np.zeros((len(start), MAP_FEATURES))
    if len(index.lanes):
        reach = np.clip(travel, 8.0, 60.0)
        _scan_map(
            np.array(start, np.float64, order="C"),
            reach,
            index.lane_points,
            index.edge_points,
            features,
        )
    return features


@kernel
def _scan_map(start: Floats, reach: Floats, points: Points, kerbs: Points, out: Floats) -> None:
    lanes, edges = points.rows, kerbs.rows
    for m in range(len(start)):
        x, y, cos, sin = start[m, 0], start[m, 1], math.cos(start[m, 2]), math.sin(start[m, 2])
        any_lane, own_lane, offset, skew = 8.0, 8.0, 0.0, 0.0
        left, right, best, bend, crossing = -1.0, -1.0, 0.5, 0.0, 0.0
        radius = reach[m] + SPACING
        for run in range(len(points.boxes)):
            for i in run_near(points, run, x, y, radius):
                dx, dy = lanes[i, 0] - x, lanes[i, 1] - y
                if dx * dx + dy * dy > radius * radius:
                    continue
                ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
                along = cos * lanes[i, 2] + sin * lanes[i, 3]
                across = cos * lanes[i, 3] - sin * lanes[i, 2]
                beside = dy * lanes[i, 2] - dx * lanes[i, 3]
                beyond = max(abs(dx * lanes[i, 2] + dy * lanes[i, 3]) - SPACING / 2, 0.0)
                distance = math.sqrt(beside * beside + beyond * beyond)
                any_lane = min(any_lane, distance)
                if along > 0.7 and distance < own_lane:
                    own_lane, offset, skew = distance, beside, across
                if ahead > 0 and abs(aside) < 3 and abs(along) < 0.6:
                    crossing = max(crossing, 1 - ahead / (1.5 * radius))
                if ahead > 0 and dx * dx + dy * dy > (reach[m] - SPACING) ** 2:
                    # An arc arrives at twice its bearing; a lane that does so can be joined.
                    bearing, turn = math.atan2(aside, ahead), math.atan2(across, along)
                    misfit = abs(turn - 2 * bearing)
                    if misfit < 0.2 + 0.4 * abs(turn) and abs(turn) < 2.0:
                        left, right = max(left, turn), max(right, -turn)
                        if misfit + 0.2 * abs(turn) < best:
                            best, bend = misfit + 0.2 * abs(turn), bearing
        left_edge, right_edge = 12.0, 12.0
        for run in range(len(kerbs.boxes)):
            for i in run_near(kerbs, run, x, y, 12.0 + SPACING):
                dx, dy = edges[i, 0] - x, edges[i, 1] - y
                if abs(cos * dx + sin * dy) < SPACING:
                    aside = cos * dy - sin * dx
                    if aside > 0:
                        left_edge = min(left_edge, aside)
                    else:
                        right_edge = min(right_edge, -aside)
        found = left > -1.0 or right > -1.0
        out[m, 0], out[m, 1] = 1.0, 2 * math.tanh(any_lane / 2) - 1
        out[m, 2], out[m, 3] = 2 * math.tanh(own_lane / 2) - 1, math.tanh(offset)
        out[m, 4], out[m, 5] = math.tanh(8 * skew), 2 * crossing
        out[m, 6] = 2 * math.tanh(2 * left) if found else 0.0
        out[m, 7] = 2 * math.tanh(2 * right) if found else 0.0
        out[m, 8], out[m, 9] = 2 * math.tanh(5 * bend), 4 * best - 1
        out[m, 10], out[m, 11] = math.log(0.2 + left_edge / 4), math.log(0.2 + right_edge / 4)
        out[m, 12] = 0.0 if found else 1.0


def lane_features(start: Floats, path: Floats, index: MapIndex) -> Floats:
    """Features (M, 8) of how far the mean path's states (M, 6, 4) stray from their lane."""
    poses = np.concatenate([start[:, None, :3], path[:, [3, 5], :3]], axis=1)  # 0, 2 and 3 s
    fits = np.zeros((3 * len(start), 3))
    _fit_lanes(poses.reshape(-1, 3), index.lane_points, fits)
    offset, skew, found = fits.T.reshape(3, -1, 3)
    drift = (offset[:, 1:] - offset[:, :1]) * found[:, 1:] * found[:, :1]
    sideways_speed = skew[:, :1] * np.abs(start[:, 3:])
    signed = np.hstack([drift / [0.7, 1.3], 12 * skew[:, 1:], 2 * sideways_speed])
    unsigned = np.hstack([np.abs(drift[:, 1:]), 3 * np.abs(sideways_speed), 1 - found[:, 2:]])
    return 2 * np.tanh(np.hstack([signed, unsigned]))


@kernel
def _fit_lanes(poses: Floats, points: Points, fits: Floats) -> None:
    """For each pose (n, 3): its best lane's offset in m, the sine of its skew, and 1 if found."""
    lanes = points.rows
    for m in range(len(poses)):
        cos, sin, best = math.cos(poses[m, 2]), math.sin(poses[m, 2]), 16.0
        for run in range(len(points.boxes)):
            for i in run_near(points, run, poses[m, 0], poses[m, 1], 5.0):
                dx, dy = lanes[i, 0] - poses[m, 0], lanes[i, 1] - poses[m, 1]
                if dx * dx + dy * dy < 25 and cos * lanes[i, 2] + sin * lanes[i, 3] > 0.7:
                    skew = cos * lanes[i, 3] - sin * lanes[i, 2]
                    beside = dy * lanes[i, 2] - dx * lanes[i, 3]
                    beyond = max(abs(dx * lanes[i, 2] + dy * lanes[i, 3]) - SPACING / 2, 0.0)
                    misfit = beside * beside + beyond * beyond + 25 * skew * skew
                    if misfit < best:
                        best, fits[m, 0], fits[m, 1], fits[m, 2] = misfit, beside, skew, 1.0
