"""A spatial index of the map, and the questions that a step asks of it.

Polylines are cut into nearly straight pieces. Pieces of one type in one square of the plane form
a group, and a query opens only the groups whose bounding circle it reaches.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from ..scenes.roads import Roads, RoadType
from .compiled import inner, kernel
from .geometry import Box, box_meets_segment, norm, project

LANE, ROAD_EDGE = int(RoadType.LANE), int(RoadType.ROAD_EDGE)
STRAIGHTNESS = 0.1  # m: no point of a piece is farther from its chord
LEVEL_GAP = 2.5  # m: a road this far above or below the ego's is another level
_PIECE_SEGMENTS = 24
_PIECE_LENGTH = 15.0  # m, unless a single segment is longer
_SQUARE = 32.0  # m
_LEVEL_DETOUR = 30.0  # m: the ego keeps its level unless another's road is this much nearer


class RoadIndex(NamedTuple):
    """P points in K pieces in G groups."""

    points: Floats  # (P, 3) as in Roads
    chords: Floats  # (K, 6) x, y, z of each piece's first point, then of its last
    pieces: Ints  # (K, 4) first point, last point, RoadType, 1 if the piece ends its polyline
    circles: Floats  # (G, 3) x, y, radius
    groups: Ints  # (G, 3) first piece, one past the last piece, RoadType


def index_roads(roads: Roads) -> RoadIndex:
    """Build the index, in time linear in the number of points."""
    pieces = np.empty((len(roads.points), 4), np.int64)
    pieces = pieces[: _cut(roads.points, roads.offsets, roads.types, pieces)]
    square = (roads.points[pieces[:, 0], :2] // _SQUARE).astype(np.int64)
    keys = (pieces[:, 2] << 52) + (square[:, 0] << 26) + square[:, 1]
    order = np.argsort(keys, kind="stable")
    pieces, ends = pieces[order], roads.points[pieces[order, :2]]
    first = np.flatnonzero(np.diff(keys[order], prepend=0))
    low = np.minimum.reduceat(np.minimum(ends[:, 0, :2], ends[:, 1, :2]), first)
    high = np.maximum.reduceat(np.maximum(ends[:, 0, :2], ends[:, 1, :2]), first)
    circles = np.column_stack([(low + high) / 2, np.hypot(*(high - low).T) / 2 + STRAIGHTNESS])
    groups = np.column_stack([first, np.append(first, len(pieces))[1:], pieces[first, 2]])
    return RoadIndex(roads.points, ends.reshape(-1, 6), pieces, circles, groups)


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
    x, y = points[first, 0], points[first, 1]
    dx, dy = points[last, 0] - x, points[last, 1] - y
    for point in range(first + 1, last):
        if project(points[point, 0] - x, points[point, 1] - y, dx, dy)[1] > STRAIGHTNESS:
            return False
    return norm(dx, dy) <= _PIECE_LENGTH


@inner
def group_distance(roads: RoadIndex, group: int, x: float, y: float) -> float:
    """A lower bound in m on the distance from a point to anything in a group."""
    return norm(roads.circles[group, 0] - x, roads.circles[group, 1] - y) - roads.circles[group, 2]


@inner
def locate(roads: RoadIndex, piece: int, x: float, y: float) -> tuple[float, float]:
    """The distance in m from a point to a piece's chord, and the chord's height there."""
    chords = roads.chords
    x0, y0, z0 = chords[piece, 0], chords[piece, 1], chords[piece, 2]
    share, distance = project(x - x0, y - y0, chords[piece, 3] - x0, chords[piece, 4] - y0)
    return distance, z0 + share * (chords[piece, 5] - z0)


@inner
def ground_height(roads: RoadIndex, x: float, y: float, guess: float) -> float:
    """The height in m of the nearest lane or road edge, preferring the level of `guess`."""
    best, height = np.inf, guess
    for limit in (4.0, np.inf):  # a near hit spares the search of the whole map
        for group in range(len(roads.groups)):
            kind = roads.groups[group, 2]
            if (kind != LANE) & (kind != ROAD_EDGE):
                continue
            away = group_distance(roads, group, x, y)
            if (away > limit) | (away > best):
                continue
            for piece in range(roads.groups[group, 0], roads.groups[group, 1]):
                distance, z = locate(roads, piece, x, y)
                if abs(z - guess) > LEVEL_GAP:
                    distance += _LEVEL_DETOUR
                if distance < best:
                    best, height = distance, z
        if best <= limit:
            break
    return height


@inner
def crosses_edge(roads: RoadIndex, box: Box, ground: float) -> bool:
    """Whether a box touches a road edge on the level of `ground`."""
    reach, points = norm(box[4], box[5]) + STRAIGHTNESS, roads.points
    for group in range(len(roads.groups)):
        if roads.groups[group, 2] != ROAD_EDGE:
            continue
        if group_distance(roads, group, box[0], box[1]) > reach:
            continue
        for piece in range(roads.groups[group, 0], roads.groups[group, 1]):
            distance, z = locate(roads, piece, box[0], box[1])
            if (distance > reach) | (abs(z - ground) > LEVEL_GAP):
                continue
            for p in range(roads.pieces[piece, 0], roads.pieces[piece, 1]):
                x, y = points[p, 0], points[p, 1]
                if box_meets_segment(box, x, y, points[p + 1, 0], points[p + 1, 1]):
                    return True
    return False
