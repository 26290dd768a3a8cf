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
_SIGN_REACH, _STOP_LINE = 12.0, 1.5  # m from a sign to its nearest lane; m along, to its others
_LIGHT_REACH = 3.0  # m from a stop point to the start of its lane


class _Samples(NamedTuple):
    points: Floats  # (n, 3)
    courses: Floats  # (n, 2) unit vectors
    rows: Ints  # (n,) the polyline of each


class Centrelines:
    """The lanes of a map, given as the arrays of its Roads. Links are pairs (K, 2) of polylines."""

    def __init__(self, points: Floats, offsets: Ints, types: Ints) -> None:
        self._points, self._offsets, self._types = points, offsets, types
        # All polylines end to end, so that any number of them is sampled in one go.
        self._stations = np.r_[0.0, np.cumsum(np.hypot(*np.diff(points[:, :2], axis=0).T))]
        self._begins = self._stations[offsets[:-1]]
        self._lengths = self._stations[offsets[1:] - 1] - self._begins
        self._lanes = np.flatnonzero(types == RoadType.LANE)

    def successors(self) -> Ints:
        """From each lane to those that begin where it ends, and do not turn back."""
        ends, starts = self._ends, self._starts
        a, b = _pairs(ends.points, starts.points, _GAP)
        step = starts.points[b] - ends.points[a]
        cosine, distance = _dot(ends.courses[a], starts.courses[b]), np.hypot(*step[:, :2].T)
        possible = (a != b) & (np.abs(step[:, 2]) < _LEVEL)
        meet = possible & (distance < _MEET) & (cosine > -0.5)
        bridged = possible & ~np.isin(a, a[meet]) & ~np.isin(b, b[meet])
        bridged &= (cosine > 0.7) & (np.abs(_cross(ends.courses[a], step)) < 1.0)
        return self._lanes[np.c_[a, b][meet | bridged]]

    def neighbours(self) -> tuple[Ints, Ints]:
        """From each lane to those on its left, and on its right, with no road edge between."""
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
        lanes, starts = lights.lanes.copy(), self._starts
        light, near = _pairs(lights.positions, starts.points, _LIGHT_REACH)
        distance = np.hypot(*(starts.points[near, :2] - lights.positions[light]).T)
        # Files list lights in the order of their lanes, so each takes the first that is left.
        for row in np.flatnonzero(lanes < 0):
            own = light == row
            nearest = own & (distance < distance[own].min(initial=np.inf) + _MEET)
            choices = self._lanes[np.sort(near[nearest])]
            if len(choices):
                lanes[row] = choices[np.isin(choices, lanes).argmin()]
        return lanes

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
    """How far `b` reaches to the left of the unit vectors `a`."""
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
