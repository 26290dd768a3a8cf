"""The lane graph: what a map states about its lanes, completed from their shapes."""

import weakref
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats, Ints
from .inference import Centrelines
from .roads import Lights, Link, Roads, RoadType

_CUT_AWAY = 10.0  # m to a stated successor, beyond which the map's border has cut out the way there


class LaneGraph:
    """How lanes connect. All is indexed by polyline number, and is empty for what is no lane.

    Links of a kind that the map does not state at all are inferred, when they are first asked for.
    Waymo leaves out some successors, so a stated dead end is also joined to a lane that begins at
    that very point and has no predecessor.
    """

    def __init__(self, roads: Roads) -> None:
        # Its arrays, and not the Roads, which could then never leave the cache.
        self._points, self._offsets, self._types = roads.points, roads.offsets, roads.types
        self._links = roads.links
        self.lanes: Ints = np.flatnonzero(roads.types == RoadType.LANE)
        self.limits: Floats = roads.speed_limits  # (R,) m/s; 0 if not stated

    def line(self, r: int) -> Floats:
        """The points (n, 3) of polyline `r`. A lane may have just one."""
        return self._points[self._offsets[r] : self._offsets[r + 1]]

    @cached_property
    def successors(self) -> list[list[int]]:
        """The lanes that go on from each lane's end."""
        return self._lists(self._onward)

    @cached_property
    def predecessors(self) -> list[list[int]]:
        """The lanes that lead to each lane's start."""
        return self._lists(self._onward[:, ::-1])

    @cached_property
    def left(self) -> list[list[int]]:
        """The lanes in the same direction on the left of each, for all or part of its length."""
        return self._lists(self._beside[0])

    @cached_property
    def right(self) -> list[list[int]]:
        """As `left`, on the right."""
        return self._lists(self._beside[1])

    @cached_property
    def stop_signs(self) -> Bools:
        """Whether (R,) a stop sign rules each lane. Nearly all such lanes begin at the sign."""
        ruled = np.zeros(len(self._types), bool)
        stated = self._stated(Link.STOPS)[:, 1]
        signs = self._points[self._offsets[:-1][self._types == RoadType.STOP_SIGN]]
        if len(stated) or len(signs):
            ruled[stated if len(stated) else self._shapes.stopped_by(signs)] = True
        ruled.flags.writeable = False
        return ruled

    @cached_property
    def _shapes(self) -> Centrelines:
        return Centrelines(self._points, self._offsets, self._types)

    @cached_property
    def _onward(self) -> Ints:
        stated = self._stated(Link.SUCCESSOR)
        if not len(stated):
            return self._shapes.successors()
        ends = self._points[self._offsets[stated[:, 0] + 1] - 1, :2]
        gaps = np.hypot(*(self._points[self._offsets[stated[:, 1]], :2] - ends).T)
        return np.r_[stated[gaps < _CUT_AWAY], self._shapes.successors(besides=stated)]

    @cached_property
    def _beside(self) -> tuple[Ints, Ints]:
        left, right = self._stated(Link.LEFT), self._stated(Link.RIGHT)
        return (left, right) if len(left) or len(right) else self._shapes.neighbours()

    def _stated(self, kind: Link) -> Ints:
        """Pairs (K, 2) of polylines, without any that a hand-made map links but are no lanes."""
        pairs = self._links[self._links[:, 2] == kind, :2]
        first = RoadType.STOP_SIGN if kind == Link.STOPS else RoadType.LANE
        return pairs[(self._types[pairs] == (first, RoadType.LANE)).all(axis=1)]

    def _lists(self, pairs: Ints) -> list[list[int]]:
        count = len(self._types)
        lists: list[list[int]] = [[] for _ in range(count)]
        for code in np.unique(pairs[:, 0] * count + pairs[:, 1]).tolist():
            lists[code // count].append(code % count)
        return lists


_graphs: dict[int, LaneGraph] = {}  # by the id of a Roads, which has no hash, while it lives


def lane_graph(roads: Roads) -> LaneGraph:
    """The lane graph of a map. It is made once for each Roads object and shared: leave it as is."""
    if id(roads) not in _graphs:
        _graphs[id(roads)] = LaneGraph(roads)
        weakref.finalize(roads, _graphs.pop, id(roads), None)
    return _graphs[id(roads)]


def light_lanes(roads: Roads, lights: Lights) -> Ints:
    """The lane (L,) that each light rules: as stated, else one that begins at its stop point.

    Where none begins, it is one that ends there, as Waymo states it too; else -1. Lights that share
    a stop point get its lanes in order, which is a guess, and no lane gets a second light.
    """
    if (lights.lanes >= 0).all():
        return lights.lanes
    return lane_graph(roads)._shapes.lit_by(lights)
