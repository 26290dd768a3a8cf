"""What the shapes of lanes tell of their links, for maps that state none."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Bools, Floats, Ints
from .roads import Lights, RoadType

_MEET = 0.25  # m between ends that are one point
_GAP = 2.0  # m that is bridged, from an end that meets nothing to a start that nothing meets
_LEVEL = 1.5  # m of height between roads that are one
_SPACING = 2.0  # m between the samples that are compared sideways
_MAX_SAMPLES = 200_000  # a larger map is sampled more coarsely
_CROWD = 16  # the most that are looked at round one point, which bounds the work on any map
_NEAR, _FAR = 1.5, 5.0  # m between the centres of lanes side by side
_PARALLEL = 0.95  # the least cosine between them
_SIDE_BY_SIDE = 2  # samples
_FAN = 15.0  # m from a fork at which its lanes are told apart
_SIGN_REACH, _STOP_LINE = 12.0, 1.5  # m from a sign to its nearest lane; m along, to its others
_LIGHT_REACH = 3.0  # m from a stop point to the start of its lane


class _Samples(NamedTuple):
    points: Floats  # (n, 3)
    courses: Floats  # (n, 2) unit vectors
    rows: Ints  # (n,) the polyline of each

    def without(self, rows: Ints) -> "_Samples":
        kept = ~np.isin(self.rows, rows)
        return _Samples(self.points[kept], self.courses[kept], self.rows[kept])


class Centrelines:
    """The lanes of a map, given as the arrays of its Roads. Links are pairs (K, 2) of polylines."""

    def __init__(self, points: Floats, offsets: Ints, types: Ints) -> None:
        self._points, self._offsets, self._types = points, offsets, types
        # All polylines end to end, so that any number of them is sampled in one go.
        self._stations = np.r_[0.0, np.cumsum(np.hypot(*np.diff(points[:, :2], axis=0).T))]
        self._begins = self._stations[offsets[:-1]]
        self._lengths = self._stations[offsets[1:] - 1] - self._begins
        self._lanes = np.flatnonzero(types == RoadType.LANE)

    def successors(self, besides: Ints | None = None) -> Ints:
        """From each lane to those that begin where it ends, and do not turn back.

        With the stated links as `besides`, only ends that these leave loose and that meet.
        """
        ends, starts = self._ends, self._starts
        if besides is not None:
            ends, starts = ends.without(besides[:, 0]), starts.without(besides[:, 1])
        a, b = _pairs(ends.points, starts.points, _GAP if besides is None else _MEET)
        step = starts.points[b] - ends.points[a]
        cosine, distance = _dot(ends.courses[a], starts.courses[b]), np.hypot(*step[:, :2].T)
        possible = (ends.rows[a] != starts.rows[b]) & (np.abs(step[:, 2]) < _LEVEL)
        meet = possible & (distance < _MEET) & (cosine > -0.5)
        bridged = possible & ~np.isin(a, a[meet]) & ~np.isin(b, b[meet])
        bridged &= (cosine > 0.7) & (np.abs(_cross(ends.courses[a], step)) < 1.0)
        return np.c_[ends.rows[a], starts.rows[b]][meet | bridged]

    def neighbours(self) -> tuple[Ints, Ints]:
        """From each lane to those on its left, and on its right, with no road edge between.

        As in Waymo's maps, lanes that fork from one point or merge into one are neighbours too.
        """
        points, courses, rows = self._sampled(RoadType.LANE, _SPACING)
        a, b = _pairs(points, points, float(np.hypot(_FAR, _SPACING / 2)))
        parallel = (rows[a] < rows[b]) & (_dot(courses[a], courses[b]) > _PARALLEL)
        a, b = a[parallel], b[parallel]
        step = points[b] - points[a]
        left = _cross(courses[a], step)
        beside = (np.abs(_dot(courses[a], step)) <= _SPACING / 2) & (np.abs(step[:, 2]) < _LEVEL)
        beside &= (np.abs(left) > _NEAR) & (np.abs(left) < _FAR)
        a, b, left = a[beside], b[beside], left[beside]
        middles, edges = (points[a] + points[b]) / 2, self._sampled(RoadType.ROAD_EDGE, 1.0).points
        middle, edge = _pairs(middles, edges, 1.0, most=2)
        free = np.ones(len(a), bool)
        free[middle[np.abs(middles[middle, 2] - edges[edge, 2]) < _LEVEL]] = False
        pairs = np.c_[rows[a], rows[b]]
        lefts = np.where(left[:, None] > 0, pairs, pairs[:, ::-1])[free]
        # One pair of samples side by side is chance, as where a turn crosses a lane.
        count = len(self._types)
        codes, times = np.unique(lefts[:, 0] * count + lefts[:, 1], return_counts=True)
        lefts = np.c_[codes // count, codes % count]
        lefts = lefts[(times >= _SIDE_BY_SIDE) | (self._lengths[lefts].min(axis=1) < 3 * _SPACING)]
        fans = np.r_[self._fans(self._starts, 1.0), self._fans(self._ends, -1.0)]
        settled = np.isin(fans[:, 1] * count + fans[:, 0], lefts[:, 0] * count + lefts[:, 1])
        lefts = np.r_[lefts, fans[~settled]]
        return lefts, lefts[:, ::-1]

    def stopped_by(self, signs: Floats) -> Ints:
        """The lanes that begin at the stop line of one of `signs` (S, 3), which stand beside it."""
        starts = self._starts
        sign, lane = _pairs(signs, starts.points, _SIGN_REACH, most=2 * _CROWD)
        step = signs[sign] - starts.points[lane]
        ahead, left = _dot(starts.courses[lane], step), _cross(starts.courses[lane], step)
        # A sign stands on the right, and before the junction: lanes that leave it begin beyond.
        cost = np.hypot(ahead + 1.0, left + 3.0) + 5.0 * (left > 0)
        order = np.lexsort((cost, sign))
        best = np.zeros(len(signs), np.int64)
        best[sign[order][::-1]] = lane[order][::-1]
        best = best[sign]
        along = _dot(starts.courses[best], starts.points[lane] - starts.points[best])
        abreast = (np.abs(along) < _STOP_LINE) & (
            _dot(starts.courses[best], starts.courses[lane]) > 0.8
        )
        return self._lanes[lane[abreast | (lane == best)]]

    def lit_by(self, lights: Lights) -> Ints:
        """The lane (L,) of each light, found for those that state none; -1 if there is none."""
        lanes, unplaced = lights.lanes.copy(), lights.lanes < 0
        for tips, reach in (self._starts, _MEET), (self._ends, _MEET), (self._starts, _LIGHT_REACH):
            light, near = _pairs(lights.positions, tips.points, reach)
            distance = np.hypot(*(tips.points[near, :2] - lights.positions[light]).T)
            # Files list lights in the order of their lanes, so each takes the first that is left.
            for row in np.unique(light[unplaced[light]]):
                own = light == row
                nearest = own & (distance < distance[own].min() + _MEET)
                left = np.setdiff1d(tips.rows[near[nearest]], lanes)
                lanes[row], unplaced[row] = left[0] if len(left) else -1, False
        return lanes

    def _fans(self, tips: _Samples, inward: float) -> Ints:
        """From each lane to those that share one of its `tips`, and lie to its left further in."""
        a, b = _pairs(tips.points, tips.points, _MEET)
        shared = (a != b) & (_dot(tips.courses[a], tips.courses[b]) > 0.7)
        shared &= np.abs(tips.points[a, 2] - tips.points[b, 2]) < _LEVEL
        a, b = a[shared], b[shared]
        pairs = np.c_[tips.rows[a], tips.rows[b]]
        lengths = self._lengths[pairs]
        depth = lengths.min(axis=1, keepdims=True, initial=_FAN)
        along = depth.repeat(2, axis=1) if inward > 0 else lengths - depth
        apart = self._at(pairs[:, 1], along[:, 1]) - self._at(pairs[:, 0], along[:, 0])
        return pairs[_cross(tips.courses[a] + tips.courses[b], apart) > 0]

    @cached_property
    def _starts(self) -> _Samples:
        rows = self._lanes
        first = self._points[self._offsets[rows]]
        return _Samples(first, self._courses(rows, np.zeros(len(rows))), rows)

    @cached_property
    def _ends(self) -> _Samples:
        rows = self._lanes
        last = self._points[self._offsets[rows + 1] - 1]
        return _Samples(last, self._courses(rows, self._lengths[rows]), rows)

    def _at(self, rows: Ints, along: Floats) -> Floats:
        """Points (n, 3) that lie `along` m down the polylines `rows`."""
        if not len(rows):
            return np.zeros((0, 3))
        wanted = self._begins[rows] + np.clip(along, 0.0, self._lengths[rows])
        return np.column_stack([np.interp(wanted, self._stations, c) for c in self._points.T])

    def _courses(self, rows: Ints, along: Floats) -> Floats:
        """Unit vectors (n, 2) of travel there; zero on a lane of no length."""
        chord = (self._at(rows, along + 0.5) - self._at(rows, along - 0.5))[:, :2]
        return chord / np.maximum(np.hypot(*chord.T), 1e-6)[:, None]

    def _sampled(self, road_type: RoadType, spacing: float) -> _Samples:
        """The middles of equal pieces, at most `spacing` m long, of the polylines of one type."""
        chosen = np.flatnonzero(self._types == road_type)
        lengths = self._lengths[chosen]
        counts = np.ceil(lengths / max(spacing, lengths.sum() / _MAX_SAMPLES)).astype(np.int64)
        line = np.repeat(np.arange(len(chosen)), counts)
        piece = np.arange(len(line)) - (np.cumsum(counts) - counts)[line]
        rows, along = chosen[line], (piece + 0.5) * lengths[line] / counts[line]
        directed = rows if road_type == RoadType.LANE else rows[:0]
        return _Samples(
            self._at(rows, along), self._courses(directed, along[: len(directed)]), rows
        )


def _pairs(these: Floats, those: Floats, reach: float, most: int = _CROWD) -> tuple[Ints, Ints]:
    """Indices of each of `these` and its nearest `most` of `those` within `reach` m, in plan."""
    tree = KDTree(those[:, :2], balanced_tree=False, compact_nodes=False)
    found = np.reshape(tree.query(these[:, :2], most, distance_upper_bound=reach)[1], (-1, most))
    within: Bools = found < len(those)
    return np.nonzero(within)[0], found[within]


def _dot(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1]


def _cross(a: Floats, b: Floats) -> Floats:
    """How far `b` reaches to the left of `a`, times the length of `a`."""
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
