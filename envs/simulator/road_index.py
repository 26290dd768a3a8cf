"""A spatial index of the map, and the questions that a step asks of it.

Polylines are cut into nearly straight pieces, and the map into strips along each axis. A strip has
a bit for each piece that begins by it, and one for each that has not yet ended. The pieces near a
place are then the bits that four such rows share, 64 at a time.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compiled import inner, kernel
from ..._geometry import Box, box_meets_segment, norm, project
from ..._intrinsics import lowest_bit
from ...scenes.roads import Roads, RoadType

LANE, ROAD_EDGE = int(RoadType.LANE), int(RoadType.ROAD_EDGE)
STRAIGHTNESS = 0.1  # m: no point of a piece is farther from its chord
LEVEL_GAP = 2.5  # m: a road this far above or below the ego's is another level
_PIECE_SEGMENTS = 24
_PIECE_LENGTH = 15.0  # m, unless a single segment is longer
_SQUARE = 32.0  # m: the pieces of one square lie together in memory
_STRIPS = 128
_BESIDE = 2.5  # m
_LEVEL_DETOUR = 30.0  # m: the ego keeps its level unless another's road is this much nearer

Window = tuple[int, int, int, int, int, int]  # its pieces' range; the strips of its four sides


class RoadIndex(NamedTuple):
    """P points in K pieces."""

    points: Floats  # (P, 3) as in Roads
    chords: Floats  # (K, 6) x, y, z of each piece's first point, then of its last
    pieces: Ints  # (K, 4) first point, last point, RoadType, 1 if the piece ends its polyline
    kinds: Ints  # RoadType k has the pieces from kinds[k] up to kinds[k + 1]
    strips: Ints  # (4 * _STRIPS, K / 64) bits: begun in x, begun in y, not ended in x, nor in y
    spans: Ints  # (types * _STRIPS, 2) the range of a type's pieces that may cross a strip in x
    courses: Floats  # (K, 3) each chord's cosine, sine and length; NaN for a single point
    frame: tuple[float, float, float, float]  # the least x and y in m, and strips per m of each


def index_roads(roads: Roads) -> RoadIndex:
    """Build the index, in time linear in the number of points."""
    pieces = np.empty((len(roads.points), 4), np.int64)
    pieces = pieces[: _cut(roads.points, roads.offsets, roads.types, pieces)]
    x, y, _ = np.floor(roads.points.take(pieces[:, 0], axis=0) / _SQUARE).astype(np.int64).T
    keys = (pieces[:, 2] << 52) + (x << 26) + y
    order = np.argsort(keys, kind="stable")
    pieces = pieces.take(order, axis=0)
    chords = roads.points.take(pieces[:, :2], axis=0).reshape(-1, 6)
    kinds = np.searchsorted(pieces[:, 2], np.arange(len(RoadType) + 2))
    strips, spans, frame = _strips(chords, pieces[:, 2])
    dx, dy = chords[:, 3] - chords[:, 0], chords[:, 4] - chords[:, 1]
    length = np.sqrt(dx * dx + dy * dy)
    with np.errstate(invalid="ignore"):
        courses = np.column_stack([dx / length, dy / length, length])
    return RoadIndex(roads.points, chords, pieces, kinds, strips, spans, courses, frame)


def _strips(chords: Floats, types: Ints) -> tuple[Ints, Ints, tuple[float, float, float, float]]:
    ends = np.ascontiguousarray(chords.T)
    low, high = np.minimum(ends[:2], ends[3:5]), np.maximum(ends[:2], ends[3:5])
    origin = low.min(axis=1, keepdims=True) if len(chords) else np.zeros((2, 1))
    scale = (_STRIPS - 1) / (high - origin).max(axis=1, keepdims=True, initial=1.0)
    first, last = (((side - origin) * scale).astype(np.uint8)[:, None] for side in (low, high))
    strip = np.arange(_STRIPS, dtype=np.uint8)[:, None]
    bits = np.zeros((4, _STRIPS, -(-len(chords) // 64) * 64), bool)
    bits[:2, :, : len(chords)], bits[2:, :, : len(chords)] = first <= strip, last >= strip
    words = np.packbits(bits, axis=-1, bitorder="little").reshape(4 * _STRIPS, -1)
    x, y, x_scale, y_scale = np.append(origin, scale).tolist()
    begun, ended = types * _STRIPS + first[0, 0], types * _STRIPS + last[0, 0]
    every = np.arange((len(RoadType) + 1) * _STRIPS)
    spans = np.column_stack(
        [
            np.maximum.accumulate(ended).searchsorted(every),
            np.minimum.accumulate(begun[::-1])[::-1].searchsorted(every, "right"),
        ]
    )
    return words.view("<i8"), spans, (x, y, x_scale, y_scale)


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
def window(roads: RoadIndex, kind: int, x: float, y: float, reach: float) -> Window:
    """What `next_piece` needs to find all pieces of a RoadType within `reach` m of a point."""
    x, y, reach = x - roads.frame[0], y - roads.frame[1], reach + 1e-6
    low, high = _strip((x - reach) * roads.frame[2]), _strip((x + reach) * roads.frame[2])
    return (
        roads.spans[kind * _STRIPS + low, 0],
        roads.spans[kind * _STRIPS + high, 1],
        high,
        _strip((y + reach) * roads.frame[3]) + _STRIPS,
        low + 2 * _STRIPS,
        _strip((y - reach) * roads.frame[3]) + 3 * _STRIPS,
    )


@inner
def _strip(place: float) -> int:
    place = place if place > 0.0 else 0.0
    return int(place if place < _STRIPS - 1.0 else _STRIPS - 1.0)


@inner
def next_piece(roads: RoadIndex, near: Window, piece: int, bits: int) -> tuple[int, int]:
    """The window's piece after `piece`, or -1, and the bits of its word that are left.

    Begin with -1 and 0. Some of the pieces are farther away than was asked.
    """
    first, end, word = near[0], near[1], piece >> 6 if piece >= 0 else (near[0] >> 6) - 1
    while bits == 0:
        word += 1
        if word << 6 >= end:
            return -1, 0
        strips, column = roads.strips, np.uint64(word)  # unsigned spares a check of each index
        bits = strips[near[2], column] & strips[near[3], column]
        bits &= strips[near[4], column] & strips[near[5], column]
        bits &= -1 << (first & 63) if word == first >> 6 else -1
        bits &= (1 << (end & 63)) - 1 if word == end >> 6 else -1
    return (word << 6) + lowest_bit(bits), bits & (bits - 1)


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
def distance_to(roads: RoadIndex, piece: int, x: float, y: float) -> float:
    """As `locate`'s, but sooner. It is NaN for a single point."""
    row = np.uint64(piece)
    dx, dy = x - roads.chords[row, 0], y - roads.chords[row, 1]
    cos, sin = roads.courses[row, 0], roads.courses[row, 1]
    along = dx * cos + dy * sin
    return norm(max(max(-along, along - roads.courses[row, 2]), 0.0), dy * cos - dx * sin)


@inner
def ground_height(roads: RoadIndex, x: float, y: float, guess: float) -> float:
    """The height in m of the road at a point, preferring the level of `guess`.

    It is that of a lane or road edge right beside the point, or else of the nearest.
    """
    best, height, reach = np.inf, guess, _BESIDE
    while True:
        for kind in (LANE, ROAD_EDGE):
            near, piece, bits = window(roads, kind, x, y, reach), -1, 0
            while True:
                piece, bits = next_piece(roads, near, piece, bits)
                if piece < 0:
                    break
                distance, z = locate(roads, piece, x, y)
                distance += _LEVEL_DETOUR if abs(z - guess) > LEVEL_GAP else 0.0
                if distance <= _BESIDE:
                    return z
                if distance < best:
                    best, height = distance, z
        if best <= reach:
            return height
        reach = min(best, 3 * reach if reach < _SQUARE else np.inf)


@inner
def crosses_edge(roads: RoadIndex, box: Box, ground: float) -> bool:
    """Whether a box touches a road edge on the level of `ground`."""
    reach, points = norm(box[4], box[5]) + STRAIGHTNESS, roads.points
    near, piece, bits = window(roads, ROAD_EDGE, box[0], box[1], reach), -1, 0
    grown = (box[0], box[1], box[2], box[3], box[4] + 2 * STRAIGHTNESS, box[5] + 2 * STRAIGHTNESS)
    while True:
        piece, bits = next_piece(roads, near, piece, bits)
        if piece < 0:
            return False
        chord = roads.chords[piece]
        if not box_meets_segment(grown, chord[0], chord[1], chord[3], chord[4]):
            continue
        if abs(locate(roads, piece, box[0], box[1])[1] - ground) > LEVEL_GAP:
            continue
        for p in range(roads.pieces[piece, 0], roads.pieces[piece, 1]):
            x, y = points[p, 0], points[p, 1]
            if box_meets_segment(box, x, y, points[p + 1, 0], points[p + 1, 1]):
                return True
