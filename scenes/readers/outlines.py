"""Make sparse maps look like Waymo's, whose lines have a point every metre or less."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats
from .limits import require_within

_SPACING = 2.0  # m


def densified(line: Floats) -> Floats:
    """The same polyline (n, 2) with points added, so that no segment is longer than 2 m."""
    if len(line) < 2:
        return line
    pieces = np.ceil(np.linalg.norm(np.diff(line, axis=0), axis=1) / _SPACING)
    if not np.isfinite(pieces).all():
        return line  # Roads refuses it, with the cause
    require_within("road points", pieces.sum())
    knots = np.r_[0, np.cumsum(pieces)]
    return np.stack([np.interp(np.arange(knots[-1] + 1), knots, axis) for axis in line.T], axis=1)


def outline(areas: list[Floats]) -> Iterator[Floats]:
    """The closed rings (n, 2) round the union of polygons: borders that they share are no edges."""
    import shapely

    polygons = [shapely.make_valid(shapely.Polygon(area)) for area in areas if len(area) > 2]
    # Growing and shrinking closes the slivers that rounding leaves between neighbours.
    grown = shapely.union_all(shapely.buffer(polygons, 0.05, join_style="mitre"))
    whole = grown.buffer(-0.05, join_style="mitre").reverse()  # the road on the left, as in Waymo
    for ring in shapely.get_rings(shapely.get_parts(whole)):
        yield shapely.get_coordinates(ring)
