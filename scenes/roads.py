"""The map: polylines and traffic lights."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints
from .._errors import SceneError
from ._frozen import FrozenArrays
from .tracks import MAX_MAGNITUDE

# A light's state is its index here, or -1 where the log has none.
LIGHT_STATES = (
    *("unknown", "stop", "caution", "go"),
    *("arrow_stop", "arrow_caution", "arrow_go", "flashing_stop", "flashing_caution"),
)


class Colour(IntEnum):
    """What a light's state tells the traffic of its lane, be it a disc or an arrow."""

    NONE = 0  # unseen or unknown
    RED = 1
    AMBER = 2
    GREEN = 3
    FLASHING_RED = 4  # stop, then go, as at a stop sign. It is never waited out
    FLASHING_AMBER = 5  # go with care


_COLOURS = np.array([0, 1, 2, 3, 1, 2, 3, 4, 5, 0])  # by LIGHT_STATES; the last is for -1


def colours(states: ArrayLike) -> Ints:
    """The Colour of each of `states`, which are indices into LIGHT_STATES or -1."""
    return _COLOURS[np.asarray(states, np.int64)]


class RoadType(IntEnum):
    """What a polyline marks. The numbers are Nocturne's."""

    LANE = 1  # a centre line, in the direction of travel
    ROAD_LINE = 2
    ROAD_EDGE = 3
    STOP_SIGN = 4
    CROSSWALK = 5
    SPEED_BUMP = 6
    OTHER = 7


class Link(IntEnum):
    """How the second polyline of a link stands to the first."""

    SUCCESSOR = 0  # a lane that goes on from the first's end
    LEFT = 1  # a lane beside the first, in the same direction
    RIGHT = 2
    STOPS = 3  # a lane for which the first, a stop sign, stands


def _absent() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Roads(FrozenArrays):
    """R open polylines with P points in all. Polyline r is `points[offsets[r]:offsets[r + 1]]`."""

    points: Floats  # (P, 3) x, y, z in m; z is 0 where the source has no heights
    offsets: Ints  # (R + 1,)
    types: Ints  # (R,) RoadType
    links: Ints = field(default_factory=_absent)  # (K, 3) polyline, polyline, Link, as stated
    speed_limits: Floats = field(default_factory=lambda: np.zeros(0))  # (R,) m/s; 0 if not stated

    def __post_init__(self) -> None:
        points = self._store("points", self.points, np.float64, -1, 3)
        types = self._store("types", self.types, np.int64, -1)
        offsets = self._store("offsets", self.offsets, np.int64, len(types) + 1)
        if offsets[0] != 0 or offsets[-1] != len(points) or (np.diff(offsets) < 1).any():
            raise SceneError("road offsets must rise from 0 to the number of points")
        if ((types < 1) | (types > len(RoadType))).any():
            raise SceneError("a road has an unknown type")
        if not (np.abs(points) < MAX_MAGNITUDE).all():
            raise SceneError("a road point is non-finite or huge")
        links = self.links if np.size(self.links) else np.zeros((0, 3))
        links = self._store("links", links, np.int64, -1, 3)
        if ((links < 0) | (links >= [len(types), len(types), len(Link)])).any():
            raise SceneError("a link names a polyline that is not there, or has an unknown kind")
        limits = self.speed_limits if np.size(self.speed_limits) else np.zeros(len(types))
        limits = self._store("speed_limits", limits, np.float64, len(types))
        if not ((limits >= 0) & (limits < MAX_MAGNITUDE)).all():
            raise SceneError("a speed limit is negative, non-finite or huge")

    def __setstate__(self, state: dict[str, Any]) -> None:
        links, limits = np.zeros((0, 3), np.int64), np.zeros(len(state["types"]))
        super().__setstate__({"links": links, "speed_limits": limits, **state})  # older pickles

    @classmethod
    def from_polylines(cls, polylines: Iterable[tuple[int, ArrayLike]] = ()) -> "Roads":
        """Build from (type, points) pairs, points (n, 2) or (n, 3). Empty ones are dropped."""
        types, lines = [], [np.zeros((0, 3))]
        for road_type, points in polylines:
            line = np.asarray(points, dtype=np.float64)
            if line.size == 0:
                continue
            if line.ndim != 2 or line.shape[1] not in (2, 3):
                raise SceneError(f"a polyline has shape {line.shape}, not (n, 2) or (n, 3)")
            types.append(road_type)
            lines.append(line if line.shape[1] == 3 else np.c_[line, np.zeros(len(line))])
        offsets = np.cumsum([len(line) for line in lines])
        return cls(np.concatenate(lines), offsets, np.array(types, np.int64))

    def polylines(self, road_type: int) -> list[Floats]:
        """The points (n, 3) of each polyline of one type."""
        chosen = np.flatnonzero(self.types == road_type)
        return [self.points[self.offsets[r] : self.offsets[r + 1]] for r in chosen]

    def segments(self, road_type: int) -> Floats:
        """Both ends (S, 2, 3) of every segment of one type."""
        starts = np.repeat(self.types == road_type, np.diff(self.offsets))
        starts[self.offsets[1:] - 1] = False
        return self.points[np.flatnonzero(starts)[:, None] + np.arange(2)]


@dataclass(frozen=True, eq=False)
class Lights(FrozenArrays):
    """L traffic lights over T steps."""

    positions: Floats  # (L, 2) m: where traffic stops for each
    states: Ints  # (L, T) index into LIGHT_STATES, or -1
    lanes: Ints = field(default_factory=_absent)  # (L,) the polyline that each rules, or -1

    def __post_init__(self) -> None:
        positions = self._store("positions", self.positions, np.float64, -1, 2)
        states = self._store("states", self.states, np.int8, len(positions), -1)
        if not (np.abs(positions) < MAX_MAGNITUDE).all():
            raise SceneError("a traffic light's position is non-finite or huge")
        if ((states < -1) | (states >= len(LIGHT_STATES))).any():
            raise SceneError("a traffic light has an unknown state")
        lanes = self.lanes if np.size(self.lanes) else np.full(len(positions), -1)
        if (self._store("lanes", lanes, np.int64, len(positions)) < -1).any():
            raise SceneError("a traffic light's lane is neither a polyline nor -1")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"lanes": np.full(len(state["states"]), -1), **state})  # older pickles

    def until(self, step: int) -> "Lights":
        """The lights that have been seen by `step`, with no later state."""
        seen = (self.states[:, : step + 1] >= 0).any(axis=1)
        return Lights(self.positions[seen], self.states[seen, : step + 1], self.lanes[seen])
