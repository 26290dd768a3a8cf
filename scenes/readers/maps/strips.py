"""Lanes that are given by their two borders, and the edges of the road that they make."""

from collections.abc import Iterable, Iterator

import numpy as np
import shapely

from ...._arrays import Floats
from ...._errors import SceneError
from ...files.limits import require_within
from ...roads import RoadType
from ...tracks import MAX_MAGNITUDE
from ..drafting.features import Feature
from ..drafting.outlines import densified

_SLIVER = 0.4  # m: half the widest gap between lanes that is still road


def polyline(points: Iterable[Iterable[float]], what: str) -> Floats:
    """Points (n, 2), of which there must be two or more."""
    line = np.array([tuple(point) for point in points], np.float64).reshape(-1, 2)
    if len(line) < 2 or not (np.abs(line) < MAX_MAGNITUDE).all():
        raise SceneError(f"{what} has fewer than two points, or one that is huge")
    return line


def centreline(left: Floats, right: Floats) -> Floats:
    """Halfway between two borders (n, 2) and (m, 2), at equal shares of their lengths."""
    stations = [np.r_[0.0, np.cumsum(np.hypot(*np.diff(b, axis=0).T))] for b in (left, right)]
    count = max(stations[0][-1], stations[1][-1]) // 1.0 + 2  # about a point for each m
    require_within("road points", count)
    shares = np.linspace(0.0, 1.0, int(count))
    sides = [
        np.column_stack([np.interp(shares * along[-1], along, axis) for axis in border.T])
        for along, border in zip(stations, (left, right), strict=True)
    ]
    return (sides[0] + sides[1]) / 2


def edges_round(areas: list[shapely.Geometry]) -> Iterator[Feature]:
    """The outline of the union of areas, with the road on its left as in Waymo's maps."""
    try:
        grown = shapely.buffer(shapely.make_valid(areas), _SLIVER, join_style="mitre")
        whole = shapely.union_all(grown).buffer(-_SLIVER, join_style="mitre").reverse()
    except shapely.errors.ShapelyError as error:
        raise SceneError(f"its lanes have no outline ({str(error)[:80]})") from error
    for ring in shapely.get_rings(shapely.get_parts(whole)):
        yield Feature(RoadType.ROAD_EDGE, densified(shapely.get_coordinates(ring.simplify(0.02))))
