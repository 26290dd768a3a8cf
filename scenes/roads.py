"""The map: polylines and traffic lights."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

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


class RoadType(IntEnum):
    """What a polyline marks. The numbers are Nocturne's."""

    LANE = 1  # a centre line, in the direction of travel
    ROAD_LINE = 2
    ROAD_EDGE = 3
    STOP_SIGN = 4
    CROSSWALK = 5
    SPEED_BUMP = 6
    OTHER = 7


@dataclass(frozen=True, eq=False)
class Roads(FrozenArrays):
    """R open polylines with P points in all. Polyline r is `points[offsets[r]:offsets[r + 1]]`."""

    points: Floats  # (P, 3) x, y, z in m; z is 0 where the source has no heights
    offsets: Ints  # (R + 1,)
    types: Ints  # (R,) RoadType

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

    positions: Floats  # (L, 2) m
    states: Ints  # (L, T) index into LIGHT_STATES, or -1

    def __post_init__(self) -> None:
        positions = self._store("positions", self.positions, np.float64, -1, 2)
        states = self._store("states", self.states, np.int8, len(positions), -1)
        if not (np.abs(positions) < MAX_MAGNITUDE).all():
            raise SceneError("a traffic light's position is non-finite or huge")
        if ((states < -1) | (states >= len(LIGHT_STATES))).any():
            raise SceneError("a traffic light has an unknown state")
