"""Road layouts: a map, and the ways that traffic takes through it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ...._arrays import Floats, wrap
from ...roads import RoadType
from ..curves import SPACING, arc_lengths, connect, driving_line, ease
from ..streets import BIKE_LANE, PARKING, PIECE, Polylines, Profile, Street, lay_street

NEVER = (np.inf, np.inf)
CROSSWALK = 0.5  # m along each arm of a junction
STOP_LINE = 3.0  # m along each arm
ALL_RED = 4.0  # s from the end of one green to the start of the next


@dataclass(frozen=True, eq=False)
class Route:
    """One way through a layout."""

    parts: tuple[Floats, ...]  # polylines that meet end to start
    turn: int = 0  # 1 left, -1 right

    @cached_property
    def path(self) -> Floats:
        """The line (n, 2) that drivers follow, at points 1 m apart."""
        return driving_line(np.vstack([self.parts[0], *(part[1:] for part in self.parts[1:])]))


@dataclass(frozen=True, eq=False)
class Entry:
    """A lane by which traffic enters a layout."""

    profile: Profile
    lane: int  # 0 is the innermost; an on-ramp is one past the outermost
    arm: int  # entries of one arm run side by side
    routes: tuple[Route, ...]
    focus: float  # m along the routes of the stop line, or of the place that the scene is about
    red: tuple[float, float] = NEVER  # s between which its light is not green
    stop_sign: bool = False

    @property
    def shifts(self) -> list[float]:
        """The distances in m to the left at which a lane runs the same way."""
        lanes, width = self.profile.lanes, self.profile.lane_width
        if self.lane == lanes:
            return []
        return [width * side for side in (-1, 1) if 0 <= self.lane - side < lanes]


@dataclass(eq=False)
class Layout:
    """A map with its entries."""

    streets: list[Street]
    focus: float  # m along each street around which the scene plays
    polylines: Polylines = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    crossings: list[tuple[Street, float, float]] = field(default_factory=list)  # m; walk from s
    urban: bool = True


def street(rng: Generator) -> Layout:
    """A town road with no junction."""
    profile = _side_road(rng) if rng.random() < 0.45 else _main_road(rng, fastest=18.0)
    layout = _corridor(rng, profile)
    road = layout.streets[0]
    layout.polylines += [(RoadType.ROAD_EDGE, road.line(side, profile.kerb)) for side in (-1, 1)]
    if profile.lanes == 1 and rng.random() < 0.4:
        layout.polylines.append(road.crosswalk(layout.focus))
        layout.crossings.append((road, layout.focus, rng.uniform(-4, 4)))
    return layout


def highway(rng: Generator, ramp: bool = False) -> Layout:
    """A divided road, with an on-ramp that merges into its outer lane if `ramp`."""
    speed = rng.uniform(16, 23) if rng.random() < 0.75 else rng.uniform(23, 31)
    profile = Profile(int(rng.integers(2, 4)), rng.uniform(3.5, 3.8), rng.uniform(3, 8), 1.0, speed)
    layout = _corridor(rng, profile)
    layout.urban = False
    road = layout.streets[0]
    widening = _add_ramp(rng, layout) if ramp else 0.0
    layout.polylines.append((RoadType.ROAD_EDGE, road.line(-1, profile.kerb + widening)))
    layout.polylines.append((RoadType.ROAD_EDGE, road.line(1, profile.kerb)))
    return layout


def merge(rng: Generator) -> Layout:
    """A highway with an on-ramp."""
    return highway(rng, ramp=True)


def signals(rng: Generator, changes: tuple[float, float] = (-15, 6)) -> Layout:
    """A junction whose lights give green to one road until a time in `changes`, then the other."""
    profiles = _main_road(rng), _main_road(rng) if rng.random() < 0.5 else _side_road(rng)
    change, first = rng.uniform(*changes), rng.integers(2)
    reds = [(change, np.inf) if road == first else (-np.inf, change + ALL_RED) for road in (0, 1)]
    return _junction(rng, profiles, reds, [False, False])


def stop_signs(rng: Generator, all_way: float = 0.5) -> Layout:
    """A junction where the side road stops, and with probability `all_way` the other too."""
    both = rng.random() < all_way
    through = _side_road(rng) if both or rng.random() < 0.5 else _main_road(rng)
    return _junction(rng, (through, _side_road(rng)), [NEVER, NEVER], [both, True])


def _main_road(rng: Generator, fastest: float = 14.0) -> Profile:
    lanes = int(rng.choice([1, 2, 3], p=[0.2, 0.6, 0.2]))
    median = rng.uniform(2, 4) if rng.random() < 0.3 else 0.0
    shoulder = rng.choice([0.7, BIKE_LANE, PARKING], p=[0.35, 0.25, 0.4])
    return Profile(lanes, rng.uniform(3.3, 3.7), median, shoulder, rng.uniform(8, fastest) + lanes)


def _side_road(rng: Generator) -> Profile:
    shoulder = rng.choice([BIKE_LANE, PARKING], p=[0.15, 0.85])
    return Profile(1, rng.uniform(3.2, 3.7), 0.0, shoulder, rng.uniform(4, 11.5))


def _corridor(rng: Generator, profile: Profile) -> Layout:
    road = lay_street(rng, profile, np.zeros(2), 0.0, 160 + 24 * profile.speed)
    focus = 0.55 * road.length
    entries = [
        Entry(profile, lane, arm, (Route((road.lane(side, lane),)),), middle)
        for arm, (side, middle) in enumerate([(-1, focus), (1, road.length - focus)])
        for lane in range(profile.lanes)
    ]
    return Layout([road], focus, road.markings(), entries)


def _add_ramp(rng: Generator, layout: Layout) -> Floats:
    """Add the lane and its entry; return by how many m (n,) it widens the road."""
    road = layout.streets[0]
    profile, outer = road.profile, road.profile.lanes - 1
    joint = PIECE * int(np.ceil(layout.focus / SPACING / PIECE))  # where the outer lane is split
    to_go = (joint - np.arange(len(road.axis))) * SPACING
    taper = rng.uniform(3.5, 5) * profile.speed
    apart = profile.lane_width * ease(to_go / taper) + 14 * ease((to_go - taper - 40) / 160)
    line = road.line(-1, profile.centre(outer) + apart)
    layout.polylines.append((RoadType.LANE, line[: joint + 1]))
    gore = np.flatnonzero(apart > profile.lane_width + 2 * profile.shoulder)
    if len(gore) > 1:
        inner = profile.centre(outer) + apart - profile.lane_width / 2 - profile.shoulder
        sides = road.line(-1, profile.kerb)[gore], road.line(-1, inner)[gore[::-1]]
        layout.polylines.append((RoadType.ROAD_EDGE, np.vstack(sides)))
    layout.entries.append(Entry(profile, profile.lanes, 0, (Route((line,)),), layout.focus))
    return apart


def _junction(
    rng: Generator,
    profiles: tuple[Profile, Profile],
    reds: list[tuple[float, float]],
    stops: list[bool],
) -> Layout:
    """Three or four arms, anticlockwise, each pointing outward. Even arms are the first road."""
    skew, corner = np.clip(rng.normal(0, 0.1), -0.25, 0.25), rng.uniform(3.5, 7)
    arms = []
    for arm in range(3 if rng.random() < 0.25 else 4):
        profile, other = profiles[arm % 2], profiles[1 - arm % 2]
        heading = arm * np.pi / 2 + skew * (arm % 2)
        setback = other.kerb + corner + abs(skew) * profile.kerb
        start = setback * np.array([np.cos(heading), np.sin(heading)])
        arms.append(lay_street(rng, profile, start, heading, 50 + 13 * profile.speed))
    layout = Layout(arms, 0.0)
    for arm, road in enumerate(arms):
        following = arms[(arm + 1) % len(arms)]
        kerbs = road.line(1, road.profile.kerb), following.line(-1, following.profile.kerb)
        edge = np.vstack([kerbs[0], connect(*kerbs)[1:-1], kerbs[1]])
        layout.polylines += [*road.markings(), (RoadType.ROAD_EDGE, edge)]
        layout.polylines.append(road.crosswalk(CROSSWALK))
        if stops[arm % 2]:
            layout.polylines.append((RoadType.STOP_SIGN, road.line(1, road.profile.kerb + 1)[-1:]))
        red = reds[arm % 2]
        walk = rng.uniform(-10, 8) if red == NEVER else red[0] + ALL_RED
        layout.crossings.append((road, CROSSWALK, walk))
        for lane in range(road.profile.lanes):
            routes = _routes(arms, arm, lane)
            layout.polylines += [(RoadType.LANE, route.parts[1]) for route in routes]
            line = arc_lengths(routes[0].parts[0])[-1] - STOP_LINE
            layout.entries.append(Entry(road.profile, lane, arm, routes, line, red, stops[arm % 2]))
    return layout


def _routes(arms: list[Street], arm: int, lane: int) -> tuple[Route, ...]:
    """Straight on from any lane, left from the innermost and right from the outermost."""
    approach, outermost = arms[arm].lane(1, lane), arms[arm].profile.lanes - 1
    dead_end = (arm + 2) % 4 >= len(arms)
    routes = []
    for other, road in enumerate(arms):
        if other == arm:
            continue
        turn = round(wrap((other - arm - 2) * np.pi / 2) / (np.pi / 2))
        if (turn == 1 and lane > 0) or (
            turn == -1 and lane < outermost and not (dead_end and lane)
        ):
            continue
        onward = road.lane(-1, {0: lane, 1: 0, -1: road.profile.lanes - 1}[turn])
        routes.append(Route((approach, connect(approach, onward), onward), turn))
    return tuple(routes)
