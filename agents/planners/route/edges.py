"""Road edges: which ones bound the ego's road, and whether a box crosses one."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from ...._arrays import Bools, Floats, Ints
from ...._compiled import inner
from ...._geometry import Box, norm
from ....envs.simulator.road_index import LEVEL_GAP
from ....scenes.roads import Roads, RoadType
from .curves import runs

EDGE_MARGIN = 0.03  # m that a plan must keep from a road edge
PIECE = 1.0  # m: the longest edge segment
_NEAR = 15.0  # m from the route within which its height tells an edge's level
_CELLS = 128  # the grid wraps round after this many cells, so it fits a map of any size


def edge_segments(
    roads: Roads, centre: Floats, radius: float, kind: RoadType = RoadType.ROAD_EDGE
) -> Floats:
    """Both ends (S, 2, 3) of short pieces of the lines of `kind` within `radius` m of `centre`."""
    segments = roads.segments(kind)
    starts, moves = segments[:, 0], segments[:, 1] - segments[:, 0]
    lengths = np.maximum(np.hypot(moves[:, 0], moves[:, 1]), 1e-9)
    # Cut each segment to the disc first, so that a very long one makes few pieces.
    to_centre = centre - starts[:, :2]
    foot = (to_centre * moves[:, :2]).sum(axis=1) / lengths
    half_chord = np.sqrt(np.maximum(radius**2 - (to_centre**2).sum(axis=1) + foot**2, 0.0))
    low, high = np.maximum(foot - half_chord, 0.0), np.minimum(foot + half_chord, lengths)
    counts = np.ceil(np.maximum(high - low, 0.0) / PIECE).astype(np.int64)
    rows, index = runs(counts)
    along = (
        low[rows, None] + (index[:, None] + [0, 1]) * ((high - low)[rows] / counts[rows])[:, None]
    )
    return starts[rows, None] + (along / lengths[rows, None])[..., None] * moves[rows, None]


class Barriers:
    """Edge segments (S, 2, 3), ready to be tested against straight hops."""

    def __init__(self, segments: Floats) -> None:
        self.segments = segments
        self.middles = KDTree(segments[..., :2].mean(axis=1), balanced_tree=False)

    def crossings(self, hops: Floats) -> Ints:
        """Pairs (2, n) of a row of `hops` (h, 2, 2 or 3) and a segment that it meets."""
        starts, moves = hops[:, 0, :2], hops[:, 1, :2] - hops[:, 0, :2]
        # Points along each hop find the few segments that are worth testing.
        counts = np.ceil(np.hypot(*moves.T) / PIECE).astype(np.int64)
        hop, index = runs(counts)
        probes = starts[hop] + ((index + 0.5) / counts[hop])[:, None] * moves[hop]
        near = KDTree(probes).sparse_distance_matrix(self.middles, PIECE, output_type="ndarray")
        pairs = np.stack([hop[near["i"]], near["j"]])
        lines = [shapely.linestrings(ends) for ends in (hops[pairs[0]], self.segments[pairs[1]])]
        return pairs[:, shapely.intersects(np.asarray(lines[0]), np.asarray(lines[1]))]

    def blocked(self, hops: Floats) -> Bools:
        """Whether each of `hops` (h, 2, 3) meets an edge on its own level."""
        hop, segment = self.crossings(hops)
        level = np.abs(hops[hop, :, 2].mean(axis=1) - self.segments[segment, 0, 2]) < LEVEL_GAP
        return np.bincount(hop[level], minlength=len(hops)) > 0

    def along(self, path: Floats) -> Floats:
        """The segments that bound a road along `path` (n, 3): not those of bridges over it.

        Where heights do not tell, an edge that cuts across the path is taken for a bridge's.
        """
        middles = self.segments.mean(axis=1)
        distance, nearest = KDTree(path[:, :2]).query(middles[:, :2], distance_upper_bound=_NEAR)
        height = path[np.minimum(nearest, len(path) - 1), 2]
        keep = np.isinf(distance) | (np.abs(middles[:, 2] - height) < LEVEL_GAP)
        _, crossed = self.crossings(np.stack([path[:-1], path[1:]], axis=1))
        for row in crossed[keep[crossed]]:
            keep[self._run_through(row)] = False
        return self.segments[keep]

    def _run_through(self, row: int) -> slice:
        """The segments of one edge that lie within `_NEAR` of its segment `row`."""
        ends = self.segments[:, :, :2]
        apart = np.hypot(*(ends[1:, 0] - ends[:-1, 1]).T) > 1e-3
        breaks = np.flatnonzero(apart | (np.hypot(*(ends[1:, 0] - ends[row, 0]).T) > _NEAR)) + 1
        return slice(
            breaks[breaks <= row].max(initial=0), breaks[breaks > row].min(initial=len(ends))
        )


class EdgeGrid(NamedTuple):
    """Edge segments sorted into square cells, for compiled code."""

    cell: float  # m
    starts: Ints  # (_CELLS² + 1,) the segments of cell c are rows starts[c] to starts[c + 1]
    segments: Floats  # (S, 4) middle x, y and half extent x, y in m


def edge_grid(segments: Floats, reach: float) -> EdgeGrid:
    """A grid of `segments` (S, 2, 3) for boxes that reach at most `reach` m from their centre."""
    cell = reach + PIECE / 2
    middles = segments[..., :2].mean(axis=1)
    index = np.floor(middles / cell).astype(np.int64) % _CELLS
    keys = index[:, 0] * _CELLS + index[:, 1]
    order = np.argsort(keys, kind="stable")
    rows = np.column_stack([middles, segments[:, 1, :2] - middles])[order]
    return EdgeGrid(cell, np.searchsorted(keys[order], np.arange(_CELLS**2 + 1)), rows)


@inner
def edge_depth(grid: EdgeGrid, box: Box) -> float:
    """How far in m the deepest edge segment reaches into a box; 0 if none does."""
    cell, starts, segments = grid
    x, y, cos, sin, half_length, half_width = box
    column, line = math.floor(x / cell), math.floor(y / cell)
    deepest = 0.0
    for i in range(column - 1, column + 2):
        for j in range(line - 1, line + 2):
            key = (i & (_CELLS - 1)) * _CELLS + (j & (_CELLS - 1))
            for row in range(starts[key], starts[key + 1]):
                dx, dy = segments[row, 0] - x, segments[row, 1] - y
                py = cos * dy - sin * dx
                if abs(py) > half_width + PIECE / 2:
                    continue
                px = cos * dx + sin * dy
                ex = cos * segments[row, 2] + sin * segments[row, 3]
                ey = cos * segments[row, 3] - sin * segments[row, 2]
                depth = min(half_length + abs(ex) - abs(px), half_width + abs(ey) - abs(py))
                if depth > deepest:
                    across = half_length * abs(ey) + half_width * abs(ex) - abs(px * ey - py * ex)
                    deepest = max(deepest, min(depth, across / (norm(ex, ey) + 1e-12)))
    return deepest
