"""What the map around a road user say about where it may go."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._compiled import allocating
from ..scenes.roads import Roads, RoadType

MAP_FEATURES = 13
LANE_FEATURES = 8
_SPACING = 2.0  # m between the map points that are kept


@dataclass(frozen=True, eq=False)
class MapIndex:
    """Evenly spaced map points: rows of x, y and the unit direction."""

    lanes: Floats  # (n, 4)
    edges: Floats  # (n, 4)

    @classmethod
    def of(cls, roads: Roads | None) -> "MapIndex":
        """Index a map, or the lack of one."""
        if roads is None:
            return cls(np.zeros((0, 4)), np.zeros((0, 4)))
        return cls(_resample(roads, RoadType.LANE), _resample(roads, RoadType.ROAD_EDGE))


def _resample(roads: Roads, road_type: RoadType) -> Floats:
    segments = roads.segments(road_type)[..., :2]
    moves = segments[:, 1] - segments[:, 0]
    lengths = np.hypot(moves[:, 0], moves[:, 1])
    ends = np.minimum(lengths, 1000.0).cumsum()  # a stray point must not cost a million samples
    marks = np.arange(_SPACING / 2, ends[-1] if len(ends) else 0.0, _SPACING)
    rows = np.searchsorted(ends, marks)
    directions = moves[rows] / lengths[rows, None]
    return np.hstack([segments[rows, 1] - (ends[rows] - marks)[:, None] * directions, directions])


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
        radius = reach[m] + _SPACING
        for i in range(len(lanes)):
            dx, dy = lanes[i, 0] - x, lanes[i, 1] - y
            if dx * dx + dy * dy > radius * radius:
                continue
            ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
            along = cos * lanes[i, 2] + sin * lanes[i, 3]
            across = cos * lanes[i, 3] - sin * lanes[i, 2]
            beside = dy * lanes[i, 2] - dx * lanes[i, 3]
            beyond = max(abs(dx * lanes[i, 2] + dy * lanes[i, 3]) - _SPACING / 2, 0.0)
            distance = math.sqrt(beside * beside + beyond * beyond)
            any_lane = min(any_lane, distance)
            if along > 0.7 and distance < own_lane:
                own_lane, offset, skew = distance, beside, across
            if ahead > 0 and abs(aside) < 3 and abs(along) < 0.6:
                crossing = max(crossing, 1 - ahead / (1.5 * radius))
            if ahead > 0 and dx * dx + dy * dy > (reach[m] - _SPACING) ** 2:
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
            if abs(cos * dx + sin * dy) < _SPACING:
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
                beyond = max(abs(dx * lanes[i, 2] + dy * lanes[i, 3]) - _SPACING / 2, 0.0)
                misfit = beside * beside + beyond * beyond + 25 * skew * skew
                if misfit < best:
                    best, fits[m, 0], fits[m, 1], fits[m, 2] = misfit, beside, skew, 1.0
    return fits
