"""The places on a route at which the map tells a driver to slow down."""

import numpy as np

from ...._arrays import Floats
from ....scenes.lanes import lane_graph
from ....scenes.roads import Roads, RoadType
from .route import Route

_BESIDE = 2.2  # m from the route within which a lane may be its own
_ALIGNED = 0.8  # the cosine of their angle
_ON_A_BUMP = 5.0  # m from the route to its middle
_SAME = 8.0  # m within which two places are one


def stop_signs(roads: Roads, route: Route) -> Floats:
    """The stations (n,) in m at which the route enters a lane that a stop sign rules."""
    lanes = np.flatnonzero(lane_graph(roads).stop_signs & (np.diff(roads.offsets) > 1))
    first, second = (roads.points[roads.offsets[lanes] + row, :2] for row in (0, 1))
    (stations, offsets), later = route.locate(first), route.locate(second)[0]
    along = later - stations > _ALIGNED * np.hypot(*(second - first).T)
    return _distinct(stations[along & (np.abs(offsets) < _BESIDE)])


def speed_bumps(roads: Roads, route: Route) -> Floats:
    """The stations (n,) in m of the speed bumps on the route."""
    middles = [line[:, :2].mean(axis=0) for line in roads.polylines(RoadType.SPEED_BUMP)]
    stations, offsets = route.locate(np.reshape(middles, (-1, 2)))
    return _distinct(stations[np.abs(offsets) < _ON_A_BUMP])


def _distinct(stations: Floats) -> Floats:
    stations = np.sort(stations)
    return stations[np.diff(stations, prepend=-np.inf) > _SAME]
