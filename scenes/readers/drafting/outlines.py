"""Lanes and road edges like Waymo's, from maps that give sparse lines and drivable areas."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely

from ...._arrays import Floats
from ...files.limits import require_within
from ...roads import Roads, RoadType

OUTLINE_NOTE = "road edges are the outline of the drivable area"
_SPACING = 2.0  # m between points, at most
_REACH = 2.0  # m by which a lane may stop short of the map's border
_HALF_LANE = 2.0  # m


def densified(line: Floats) -> Floats:
    """The same polyline (n, 2) with points added, so that no segment is longer than 2 m."""
    pieces = np.ceil(np.linalg.norm(np.diff(line, axis=0), axis=1) / _SPACING)
    if len(line) < 2 or not np.isfinite(pieces).all():
        return line  # Roads refuses non-finite points, with the cause
    require_within("road points", pieces.sum())
    knots = np.r_[0, np.cumsum(pieces)]
    return np.stack([np.interp(np.arange(knots[-1] + 1), knots, axis) for axis in line.T], axis=1)


def outline(areas: list[Floats]) -> Iterator[Floats]:
    """The closed rings (n, 2) round the union of polygons: borders that they share are no edges."""
    polygons = [shapely.make_valid(shapely.Polygon(area)) for area in areas if len(area) > 2]
    # Growing and shrinking closes the slivers that rounding leaves between neighbours.
    grown = shapely.union_all(shapely.buffer(polygons, 0.05, join_style="mitre"))
    whole = grown.buffer(-0.05, join_style="mitre").reverse()  # the road on the left, as in Waymo
    for ring in shapely.get_rings(shapely.get_parts(whole)):
        yield shapely.get_coordinates(ring)


def opened_at_lanes(roads: Roads, lanes: dict[str, int]) -> tuple[Roads, dict[str, int]]:
    """Remove the road edges that lie across a lane: there the map ends, but the road goes on.

    Polylines get new numbers by that, so `lanes`, the polyline of each id, is returned anew.
    """
    cut = np.zeros(len(roads.points), bool)  # whether the segment that starts at a point goes
    on_edge = np.repeat(roads.types == RoadType.ROAD_EDGE, np.diff(roads.offsets))
    on_edge[roads.offsets[1:] - 1] = False
    cut[on_edge] = _across_lanes(roads.segments(RoadType.ROAD_EDGE)[..., :2], roads)
    polylines, origins = [], []
    for row, (start, stop) in enumerate(pairwise(roads.offsets)):
        pieces = np.split(roads.points[start:stop], np.flatnonzero(cut[start:stop]) + 1)
        polylines += [(roads.types[row], p) for p in pieces if len(p) > 1 or len(pieces) == 1]
        origins += [row] * (len(polylines) - len(origins))
    # Only edges are cut or lost, so each lane and stop sign has one new number.
    moved = np.searchsorted(origins, np.arange(len(roads.types)))
    links = np.c_[moved[roads.links[:, :2]], roads.links[:, 2]]
    opened = Roads.from_polylines(polylines)
    opened = replace(opened, links=links, speed_limits=roads.speed_limits[origins])
    return opened, {name: int(moved[row]) if row >= 0 else -1 for name, row in lanes.items()}


def _across_lanes(edges: Floats, roads: Roads) -> np.ndarray:
    """Which edge segments (S, 2, 2) stand squarely in the way of a lane, or just beside that."""
    lanes = roads.segments(RoadType.LANE)[..., :2]
    ahead, along = _directions(lanes), _directions(edges)
    probes = np.asarray(shapely.linestrings(lanes + _REACH * np.stack([-ahead, ahead], axis=1)))
    tree = shapely.STRtree(np.asarray(shapely.linestrings(edges)))

    def square(lane: np.ndarray, edge: np.ndarray) -> np.ndarray:
        return np.abs((ahead[lane] * along[edge]).sum(axis=1)) < 0.5

    lane, edge = tree.query(probes, "intersects")
    blocked = np.unique(lane[square(lane, edge)])
    lane, edge = tree.query(probes[blocked], "dwithin", _HALF_LANE)
    return np.isin(np.arange(len(edges)), edge[square(blocked[lane], edge)])


def _directions(segments: Floats) -> Floats:
    vectors = segments[:, 1] - segments[:, 0]
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9)
