"""How far the ego can leave its route before it is on the oncoming traffic's side of the road."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from ...._arrays import Floats
from ....scenes.roads import Roads, RoadType
from .curves import runs, unit
from .route import Route

_OPEN = 50.0  # m: stands for no bound
_REACH = 9.0  # m from the route within which lanes count
_ALIGNED = 0.9  # the cosine within which a lane runs along the route, with it or against it
_SPACING = 1.0  # m between the points of lanes that are looked at
_SHARED = 1.0  # m: an oncoming lane so near shares the route's, as in a narrow street


def own_side(roads: Roads, route: Route) -> Floats:
    """At each of the route's points, the m (n, 2) to the right and left at which its side ends.

    That is halfway from the last lane that goes its way to the first that comes against it.
    """
    points, directions = _lane_points(roads, route)
    distances, rows = KDTree(route.points).query(points, distance_upper_bound=_REACH)
    near = np.isfinite(distances)
    rows = np.asarray(rows)[near]
    away, directions = points[near] - route.points[rows], directions[near]
    forward = unit(route.courses[rows])
    offsets = forward[:, 0] * away[:, 1] - forward[:, 1] * away[:, 0]
    flow, sides, apart = (forward * directions).sum(axis=1), (offsets > 0) * 1, np.abs(offsets)
    oncoming, own = np.full((len(route.points), 2), 2 * _OPEN), np.zeros((len(route.points), 2))
    against = (flow < -_ALIGNED) & (apart > _SHARED)
    np.minimum.at(oncoming, (rows[against], sides[against]), apart[against])
    oncoming = -maximum_filter1d(-oncoming, 3, axis=0)  # a row may fall between two points
    ours = (flow > _ALIGNED) & (apart < oncoming[rows, sides])
    np.maximum.at(own, (rows[ours], sides[ours]), apart[ours])
    return np.minimum((maximum_filter1d(own, 3, axis=0) + oncoming) / 2, _OPEN)


def _lane_points(roads: Roads, route: Route) -> tuple[Floats, Floats]:
    """Close points (m, 2) along the lanes round the route, and their unit directions."""
    ends = roads.segments(RoadType.LANE)[..., :2]
    low, high = route.points.min(axis=0) - _REACH, route.points.max(axis=0) + _REACH
    ends = ends[((ends.max(axis=1) > low) & (ends.min(axis=1) < high)).all(axis=1)]
    chords = ends[:, 1] - ends[:, 0]
    lengths = np.hypot(*chords.T)
    counts = np.minimum(np.ceil(lengths / _SPACING), 10 * len(route.points)).astype(np.int64)
    segment, index = runs(counts)
    points = ends[segment, 0] + (index / counts[segment])[:, None] * chords[segment]
    return points, chords[segment] / lengths[segment, None]
