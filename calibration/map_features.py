"""What the map around a road user says about where it may go."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Ints
from .._compiled import allocating
from ..scenes.lanes import lane_graph
from ..scenes.roads import Roads, RoadType

MAP_FEATURES = 13
LANE_FEATURES = 8
SPACING = 2.0  # m between the map points that are kept
_TURN_POINTS = 8  # over which a lane's turn is judged
_WIDEST_GAP = 10.0  # m: a link between lanes that are further apart is broken


@dataclass(frozen=True, eq=False)
class MapIndex:
    """Evenly spaced map points: rows of x, y and the unit direction."""

    lanes: Floats  # (n, 4)
    edges: Floats  # (n, 4)
    roads: Roads | None = None

    @classmethod
    def of(cls, roads: Roads | None) -> "MapIndex":
        """Index a map, or the lack of one."""
        if roads is None:
            return cls(np.zeros((0, 4)), np.zeros((0, 4)))
        lanes, edges = (_resample(roads, kind)[0] for kind in (RoadType.LANE, RoadType.ROAD_EDGE))
        return cls(lanes, edges, roads)

    @cached_property
    def onward(self) -> Ints:
        """The lane point (3, n) after each, for one who keeps straight, left and right; or -1."""
        count = len(self.lanes)
        onward = np.tile(np.arange(1, count + 1), (3, 1))
        if self.roads is None or not count:
            return np.full_like(onward, -1)
        owners = _resample(self.roads, RoadType.LANE)[1]
        numbers, firsts, sizes = np.unique(owners, return_index=True, return_counts=True)
        lasts, courses = firsts + sizes - 1, self.lanes[:, 2] + 1j * self.lanes[:, 3]
        first_of = dict(zip(numbers.tolist(), firsts.tolist(), strict=True))
        later = dict(
            zip(
                first_of.values(),
                courses[np.minimum(firsts + _TURN_POINTS, lasts)].tolist(),
                strict=True,
            )
        )
        successors = lane_graph(self.roads).successors
        for lane, last in zip(first_of, lasts.tolist(), strict=True):
            # A lane may be too short to have a point; then its own successors stand for it.
            after = (s for r in successors[lane] for s in ([r] if r in first_of else successors[r]))
            points = (first_of[r] for r in after if r in first_of)
            turns = [
                (cmath.phase(later[point] / courses[last]), point)
                for point in points
                if math.dist(self.lanes[point, :2], self.lanes[last, :2]) < _WIDEST_GAP
            ] or [(0.0, -1)]
            straight = min(turns, key=lambda turn: abs(turn[0]))
            onward[:, last] = straight[1], max(turns)[1], min(turns)[1]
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
    segments = roads.segments(road_type)[..., :2]
    moves = segments[:, 1] - segments[:, 0]
    lengths = np.hypot(moves[:, 0], moves[:, 1])
    ends = np.minimum(lengths, 1000.0).cumsum()  # a stray point must not cost a million samples
    marks = np.arange(SPACING / 2, ends[-1] if len(ends) else 0.0, SPACING)
    rows = np.searchsorted(ends, marks)
    directions = moves[rows] / lengths[rows, None]
    places = segments[rows, 1] - (ends[rows] - marks)[:, None] * directions
    chosen = np.flatnonzero(roads.types == road_type)
    return np.hstack([places, directions]), np.repeat(chosen, np.diff(roads.offsets)[chosen] - 1)[
        rows
    ]


def map_features(start: Floats, travel: Floats, index: MapIndex) -> Floats:
    """Features (M, 13) of the map at `start` (M, 4), and `travel` (M,) metres further on."""
    features = np.zeros((len(start), MAP_FEATURES))
    if len(index.lanes):
        reach = np.clip(travel, 8.0, 60.0)
        _scan_map(np.array(start, np.float64, order="C"), reach, index.lanes, index.edges, features)
    return features


@allocating
def _scan_map(start: Floats, reach: Floats, lanes: Floats, edges: Floats, out: Floats) -> None:
    for m in range(len(start)):
        x, y, cos, sin = start[m, 0], start[m, 1], math.cos(start[m, 2]), math.sin(start[m, 2])
        any_lane, own_lane, offset, skew = 8.0, 8.0, 0.0, 0.0
        left, right, best, bend, crossing = -1.0, -1.0, 0.5, 0.0, 0.0
        radius = reach[m] + SPACING
        for i in range(len(lanes)):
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
                # An arc from here arrives at twice its bearing; a lane that does so can be joined.
                bearing, turn = math.atan2(aside, ahead), math.atan2(across, along)
                misfit = abs(turn - 2 * bearing)
                if misfit < 0.2 + 0.4 * abs(turn) and abs(turn) < 2.0:
                    left, right = max(left, turn), max(right, -turn)
                    if misfit + 0.2 * abs(turn) < best:
                        best, bend = misfit + 0.2 * abs(turn), bearing
        left_edge, right_edge = 12.0, 12.0
        for i in range(len(edges)):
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
    fits = _fit_lanes(poses.reshape(-1, 3), index.lanes).reshape(-1, 3, 3)
    offset, skew, found = np.moveaxis(fits, -1, 0)
    drift = (offset[:, 1:] - offset[:, :1]) * found[:, 1:] * found[:, :1]
    sideways_speed = skew[:, :1] * np.abs(start[:, 3:])
    signed = np.hstack([drift / [0.7, 1.3], 12 * skew[:, 1:], 2 * sideways_speed])
    unsigned = np.hstack([np.abs(drift[:, 1:]), 3 * np.abs(sideways_speed), 1 - found[:, 2:]])
    return 2 * np.tanh(np.hstack([signed, unsigned]))


@allocating
def _fit_lanes(poses: Floats, lanes: Floats) -> Floats:
    """For each pose (n, 3): its best lane's offset in m, the sine of its skew, and 1 if found."""
    fits = np.zeros((len(poses), 3))
    for m in range(len(poses)):
        cos, sin, best = math.cos(poses[m, 2]), math.sin(poses[m, 2]), 16.0
        for i in range(len(lanes)):
            dx, dy = lanes[i, 0] - poses[m, 0], lanes[i, 1] - poses[m, 1]
            if dx * dx + dy * dy < 25 and cos * lanes[i, 2] + sin * lanes[i, 3] > 0.7:
                skew = cos * lanes[i, 3] - sin * lanes[i, 2]
                beside = dy * lanes[i, 2] - dx * lanes[i, 3]
                beyond = max(abs(dx * lanes[i, 2] + dy * lanes[i, 3]) - SPACING / 2, 0.0)
                misfit = beside * beside + beyond * beyond + 25 * skew * skew
                if misfit < best:
                    best, fits[m, 0], fits[m, 1], fits[m, 2] = misfit, beside, skew, 1.0
    return fits
