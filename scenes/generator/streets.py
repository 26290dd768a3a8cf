"""A stretch of road: its cross-section, its course and what is painted on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..._arrays import Floats
from ..roads import RoadType
from .curves import SPACING, drift, integrate, interpolate, left_of, tangents

Polylines = list[tuple[int, Floats]]

PARKING = 2.6  # m: the width of a shoulder that cars park on
BIKE_LANE = 1.8  # m
PIECE = 160  # points after which a lane is split, as Waymo's are


@dataclass(frozen=True)
class Profile:
    """The cross-section of a two-way road, the same on both sides. Widths are in m."""

    lanes: int  # each way
    lane_width: float
    median: float
    shoulder: float
    speed: float  # m/s of free traffic

    def centre(self, lane: int) -> float:
        """The distance from the road's axis to a lane's centre. Lane 0 is the innermost."""
        return self.median / 2 + (lane + 0.5) * self.lane_width

    @property
    def kerb(self) -> float:
        """The distance from the road's axis to its edge."""
        return self.median / 2 + self.lanes * self.lane_width + self.shoulder


@dataclass(frozen=True, eq=False)
class Street:
    """A road along `axis`. Side -1, on its right, drives along the axis; side 1 against it."""

    profile: Profile
    axis: Floats  # (n, 2) m, SPACING apart

    @cached_property
    def normals(self) -> Floats:
        """Unit vectors (n, 2) to the left of the axis."""
        return left_of(tangents(self.axis))

    @property
    def length(self) -> float:
        """The length of the axis in m."""
        return (len(self.axis) - 1) * SPACING

    def line(self, side: int, distance: Floats | float) -> Floats:
        """The polyline at `distance` m from the axis, in the direction of travel on `side`."""
        points = self.axis + side * np.reshape(distance, (-1, 1)) * self.normals
        return points[::-side]

    def lane(self, side: int, lane: int) -> Floats:
        """A lane's centre line."""
        return self.line(side, self.profile.centre(lane))

    def place(self, station: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Points (..., 2) at `station` m along and `offset` m left of the axis, and its heading."""
        knots = np.arange(len(self.axis)) * SPACING
        normal = interpolate(station, knots, self.normals)
        beyond = (station - np.clip(station, 0, self.length))[..., None]
        foot = interpolate(station, knots, self.axis) - beyond * left_of(normal)
        return foot + offset[..., None] * normal, np.arctan2(-normal[..., 0], normal[..., 1])

    def markings(self) -> Polylines:
        """Lanes, the lines between them and the median. The outer edges are the layout's."""
        profile, marks = self.profile, []
        for side in (-1, 1):
            for lane in range(profile.lanes):
                centre = self.lane(side, lane)
                starts = range(0, len(centre) - 1, PIECE)
                marks += [(RoadType.LANE, centre[start : start + PIECE + 1]) for start in starts]
                if lane:
                    between = profile.centre(lane) - profile.lane_width / 2
                    marks.append((RoadType.ROAD_LINE, self.line(side, between)))
        if not profile.median:
            return [*marks, (RoadType.ROAD_LINE, self.axis)]
        island = [self.line(side, profile.median / 2 - 0.5) for side in (-1, 1)]
        return [*marks, (RoadType.ROAD_EDGE, np.vstack([*island, island[0][:1]])[::-1])]

    def crosswalk(self, station: float) -> tuple[int, Floats]:
        """The outline of a crossing 3 m wide, centred on `station`."""
        along, across = np.array([[-1, -1, 1, 1], [-1, 1, 1, -1]])
        return RoadType.CROSSWALK, self.place(station + 1.5 * along, self.profile.kerb * across)[0]


def lay_street(
    rng: Generator, profile: Profile, start: Floats, heading: float, length: float
) -> Street:
    """A street that leaves `start` straight, and then may bend as far as its speed allows."""
    count = int(length / SPACING)
    tightest = min(1 / 45, 1.3 / profile.speed**2)  # 1/m
    bend = rng.choice([0.0, 0.08, 0.6], p=[0.45, 0.35, 0.2])
    curvature = tightest * np.tanh(bend * drift(rng, count, 8 * profile.speed))
    curvature[:20] = 0.0
    turned = 0.6 * np.tanh(np.cumsum(curvature) * SPACING / 0.6)  # never into another street
    return Street(profile, integrate(start, heading + turned))
