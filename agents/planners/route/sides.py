"""How far the ego can leave its route before it is on the oncoming traffic's side of the road."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.spatial import KDTree

from ...._arrays import Floats, rotate
from ....envs.simulator.road_index import LEVEL_GAP
from ....scenes.roads import Roads, RoadType
from .edges import edge_segments
from .route import Route

_REACH = 9.0  # m from the route within which lanes count
_ALIGNED = 0.9  # the cosine within which a lane runs along the route, with it or against it
_SHARED = 1.0  # m: an oncoming lane so near shares the route's, as in a narrow street


def own_side(roads: Roads, route: Route) -> Floats:
    """At each of the route's points, the m (n, 2) to the right and left at which its side ends.

    That is halfway from the last lane that goes its way to the first that comes against it, and
    infinite where none does.
    """
    middle, radius = route.points[len(route.points) // 2], route.stations[-1] / 2 + _REACH + 1
    ends = edge_segments(roads, middle, radius, RoadType.LANE)
    distances, rows = KDTree(route.points).query(ends[:, 0, :2], distance_upper_bound=_REACH)
    ends, rows = ends[np.isfinite(distances)], np.asarray(rows)[np.isfinite(distances)]
    level = np.abs(ends[:, 0, 2] - route.heights[rows]) < LEVEL_GAP
    ends, rows = ends[level, :, :2], rows[level]
    offsets = rotate(ends[:, 0] - route.points[rows], -route.courses[rows])[:, 1]
    chords = ends[:, 1] - ends[:, 0]
    flow = np.cos(np.arctan2(chords[:, 1], chords[:, 0]) - route.courses[rows])
    sides, apart = (offsets > 0) * 1, np.abs(offsets)
    oncoming, own = np.full((len(route.points), 2), np.inf), np.zeros((len(route.points), 2))
    against = (flow < -_ALIGNED) & (apart > _SHARED)
    np.minimum.at(oncoming, (rows[against], sides[against]), apart[against])
    oncoming = minimum_filter1d(oncoming, 3, axis=0)  # a row may fall between two points
    ours = (flow > _ALIGNED) & (apart < oncoming[rows, sides])
    np.maximum.at(own, (rows[ours], sides[ours]), apart[ours])
    return (maximum_filter1d(own, 3, axis=0) + oncoming) / 2
