"""A spatial index of the map, and the questions that a step asks of it.

Polylines are cut into nearly straight pieces. Pieces of one type in one square of the plane form
a group, and a query opens only the groups whose bounding rectangle it reaches.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compiled import inner, kernel
from ..._geometry import Box, box_meets_segment, norm, project
from ...scenes.roads import Roads, RoadType

LANE, ROAD_EDGE = int(RoadType.LANE), int(RoadType.ROAD_EDGE)
STRAIGHTNESS = 0.1  # m: no point of a piece is farther from its chord
LEVEL_GAP = 2.5  # m: a road this far above or below the ego's is another level
_PIECE_SEGMENTS = 24
_PIECE_LENGTH = 15.0  # m, unless a single segment is longer
_SQUARE = 32.0  # m
_BESIDE = 2.5  # m
_LEVEL_DETOUR = 30.0  # m: the ego keeps its level unless another's road is this much nearer


class RoadIndex(NamedTuple):
    """P points in K pieces in G groups."""

    points: Floats  # (P, 3) as in Roads
    chords: Floats  # (K, 6) x, y, z of each piece's first point, then of its last
    pieces: Ints  # (K, 4) first point, last point, RoadType, 1 if the piece ends its polyline
    bounds: Floats  # (G, 4) centre and half sides of the rectangle around a group's chords
    groups: Ints  # (G + 1,) group g is the pieces from groups[g] up to groups[g + 1]
    kinds: Ints  # RoadType k has the groups from kinds[k] up to kinds[k + 1]


def index_roads(roads: Roads) -> RoadIndex:
    """Build the index, in time linear in the number of points."""
    pieces = np.empty((len(roads.points), 4), np.int64)
    pieces = pieces[: _cut(roads.points, roads.offsets, roads.types, pieces)]
    x, y, _ = np.floor(roads.points.take(pieces[:, 0], axis=0) / _SQUARE).astype(np.int64).T
    keys = (pieces[:, 2] << 52) + (x << 26) + y
    order = np.argsort(keys, kind="stable")
    pieces, keys = pieces.take(order, axis=0), keys[order]
    chords = roads.points.take(pieces[:, :2], axis=0).reshape(-1, 6)
    first = np.flatnonzero(keys != np.append(0, keys[:-1]))
    ends = chords.reshape(-1, 3)
    low, high = np.minimum.reduceat(ends, 2 * first), np.maximum.reduceat(ends, 2 * first)
    bounds = np.hstack([(high + low)[:, :2], (high - low)[:, :2]]) / 2
    groups = np.append(first, len(pieces))
    kinds = np.searchsorted(pieces[first, 2], np.arange(len(RoadType) + 2))
    return RoadIndex(roads.points, chords, pieces, bounds, groups, kinds)


@kernel
def _cut(points: Floats, offsets: Ints, types: Ints, pieces: Ints) -> int:
    count = 0
    for road in range(len(types)):
        first, end = offsets[road], offsets[road + 1] - 1
        while True:
            last = first + _PIECE_SEGMENTS if first + _PIECE_SEGMENTS < end else end
            while last > first + 1 and not _is_piece(points, first, last):
                last = (first + last) // 2
            pieces[count, 0], pieces[count, 1] = first, last
            pieces[count, 2], pieces[count, 3] = types[road], last == end
            count += 1
            first = last
            if last == end:
                break
    return count


@inner
def _is_piece(points: Floats, first: int, last: int) -> bool:
    x0, y0 = points[first, 0], points[first, 1]
    dx, dy = points[last, 0] - x0, points[last, 1] - y0
    length = norm(dx, dy)
    if not 0.0 < length <= _PIECE_LENGTH:
        return False
    for point in range(first + 1, last):
        x, y = points[point, 0] - x0, points[point, 1] - y0
        along, across = x * dx + y * dy, x * dy - y * dx
        if (abs(across) > STRAIGHTNESS * length) | (along < 0.0) | (along > length * length):
            return False
    return True


@inner
def group_within(roads: RoadIndex, group: int, x: float, y: float, reach: float) -> bool:
    """False only if every chord of a group is more than `reach` m from a point."""
    bounds = roads.bounds
    return (abs(bounds[group, 0] - x) <= bounds[group, 2] + reach) & (
        abs(bounds[group, 1] - y) <= bounds[group, 3] + reach
    )


@inner
def piece_within(roads: RoadIndex, piece: int, x: float, y: float, reach: float) -> bool:
    """False only if a piece's chord is more than `reach` m from a point."""
    chords = roads.chords
    x0, y0, x1, y1 = chords[piece, 0], chords[piece, 1], chords[piece, 3], chords[piece, 4]
    return (abs(x0 + x1 - 2 * x) <= abs(x1 - x0) + 2 * reach) & (
        abs(y0 + y1 - 2 * y) <= abs(y1 - y0) + 2 * reach
    )


@inner
def locate(roads: RoadIndex, piece: int, x: float, y: float) -> tuple[float, float]:
    """The distance in m from a point to a piece's chord, and the chord's height there."""
    chords = roads.chords
    x0, y0, z0 = chords[piece, 0], chords[piece, 1], chords[piece, 2]
    share, distance = project(x - x0, y - y0, chords[piece, 3] - x0, chords[piece, 4] - y0)
    return distance, z0 + share * (chords[piece, 5] - z0)


@inner
def ground_height(roads: RoadIndex, x: float, y: float, guess: float) -> float:
    """The height in m of the road at a point, preferring the level of `guess`.

    It is that of a lane or road edge right beside the point, or else of the nearest.
    """
    best, height = np.inf, guess
    for kind, limit in ((LANE, _BESIDE), (ROAD_EDGE, np.inf), (LANE, np.inf)):
        for group in range(roads.kinds[kind], roads.kinds[kind + 1]):
            reach = best if best < limit else limit
            if not group_within(roads, group, x, y, reach):
                continue
            for piece in range(roads.groups[group], roads.groups[group + 1]):
                if not piece_within(roads, piece, x, y, reach):
                    continue
                distance, z = locate(roads, piece, x, y)
                if abs(z - guess) > LEVEL_GAP:
                    distance += _LEVEL_DETOUR
                if distance <= _BESIDE:
                    return z
                if distance < best:
                    best, height = distance, z
    return height


@inner
def crosses_edge(roads: RoadIndex, box: Box, ground: float) -> bool:
    """Whether a box touches a road edge on the level of `ground`."""
    reach, points = norm(box[4], box[5]) + STRAIGHTNESS, roads.points
    for group in range(roads.kinds[ROAD_EDGE], roads.kinds[ROAD_EDGE + 1]):
        if not group_within(roads, group, box[0], box[1], reach):
            continue
        for piece in range(roads.groups[group], roads.groups[group + 1]):
            if not piece_within(roads, piece, box[0], box[1], reach):
                continue
            distance, z = locate(roads, piece, box[0], box[1])
            if (distance > reach) | (abs(z - ground) > LEVEL_GAP):
                continue
            for p in range(roads.pieces[piece, 0], roads.pieces[piece, 1]):
                x, y = points[p, 0], points[p, 1]
                if box_meets_segment(box, x, y, points[p + 1, 0], points[p + 1, 1]):
                    return True
    return False
