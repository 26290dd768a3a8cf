"""A map as traffic uses it: lanes that lead to one another, and what rules each."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ....._arrays import DT, Floats, Ints
from ....roads import Link, Roads, RoadType
from ...stage import TIMES, WARM_UP
from ...streets import Polylines, Street

MPH = 0.44704  # m/s
SETTLING = 80  # steps that traffic runs before `TIMES`, so that queues have formed
CLOCK = DT * np.arange(-SETTLING - WARM_UP, len(TIMES) - WARM_UP)  # s

GREEN, AMBER, RED = range(3)
OPEN, CLOSED = 0, 1  # the signals that are always green, and always red


@dataclass(eq=False)
class Lane:
    """A centre line. Lanes side by side have their points abreast."""

    points: Floats  # (n, 2) m
    limit: float  # m/s
    mapped: bool = True  # a driveway is driven on, but is not in the map
    turn: int = 0  # 1 left, -1 right, 2 back
    weight: float = 1.0  # how often it is taken, against the other lanes of its fork
    deference: float = 0.0  # s by which its drivers must be first to go ahead of others
    signal: int = OPEN  # the row of `Network.signals` that rules its start
    successors: list["Lane"] = field(default_factory=list)
    beside: dict[int, "Lane"] = field(default_factory=dict)  # 1 on the left, -1 on the right


@dataclass(frozen=True, eq=False)
class Crossing:
    """A place where people cross a street."""

    street: Street
    station: float  # m
    signal: int = OPEN
    marked: bool = True


@dataclass(frozen=True, eq=False)
class Approach:
    """The lanes that begin at the lights of one arm of a junction."""

    lanes: list[Lane]
    centre: Floats  # (2,) m, of the junction
    arrows: bool  # left turns have a light of their own


@dataclass(eq=False)
class Network:
    """A map whose scene plays around the origin."""

    lanes: list[Lane] = field(default_factory=list)
    marks: Polylines = field(default_factory=list)  # all but lanes and stop signs
    signs: list[tuple[Floats, list[Lane]]] = field(default_factory=list)
    sources: list[tuple[Lane, float]] = field(default_factory=list)  # with vehicles per s
    streets: list[Street] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    approaches: list[Approach] = field(default_factory=list)
    # Each speed bump's centre, the m that it spans to either side, and the usual m/s over it.
    bumps: list[tuple[Floats, float, float]] = field(default_factory=list)
    signals: list[Ints] = field(
        default_factory=lambda: [np.full(len(CLOCK), GREEN), np.full(len(CLOCK), RED)]
    )

    def add_signal(self, colours: Ints) -> int:
        """Keep the colours (len(CLOCK),) of a light, and return their row."""
        self.signals.append(colours)
        return len(self.signals) - 1

    def rows(self) -> dict[Lane, int]:
        """The polyline of `roads` that each mapped lane is."""
        return {lane: row for row, lane in enumerate(lane for lane in self.lanes if lane.mapped)}

    def roads(self, limits: bool) -> Roads:
        """The map as a log has it, with or without its speed limits."""
        rows, links = self.rows(), []
        for lane, row in rows.items():
            linked = [(other, Link.SUCCESSOR) for other in lane.successors]
            linked += [(lane.beside.get(1), Link.LEFT), (lane.beside.get(-1), Link.RIGHT)]
            links += [(row, rows[other], link) for other, link in linked if other in rows]
        for row, (_, lanes) in enumerate(self.signs, len(rows)):
            links += [(row, rows[lane], Link.STOPS) for lane in lanes if lane.mapped]
        types, lines = zip(
            *((RoadType.LANE, lane.points) for lane in rows),
            *((RoadType.STOP_SIGN, place[None]) for place, _ in self.signs),
            *self.marks,
            strict=True,
        )
        points, speeds = np.concatenate(lines), np.zeros(len(types))
        speeds[: len(rows)] = [lane.limit * limits for lane in rows]
        return Roads(
            np.column_stack([points, np.zeros(len(points))]),
            np.cumsum([0, *map(len, lines)]),
            np.array(types),
            np.array(links, np.int64),
            speeds,
        )


def side_by_side(lanes: list[Lane]) -> None:
    """Make neighbours of lanes that are listed from left to right."""
    for left, right in pairwise(lanes):
        left.beside[-1], right.beside[1] = right, left
