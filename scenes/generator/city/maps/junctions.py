"""A junction: the lanes that fan out from each stop point, its signs, lights and crossings."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from ....roads import RoadType
from ...curves import connect
from ...streets import Street
from .blocks import Way
from .network import CLOSED, OPEN, Approach, Crossing, Lane, Network, side_by_side
from .signals import plan_phases

# "yield" has no sign, and "driveway" is not in the map either.
Control = Literal["lights", "all-way", "two-way", "yield", "driveway"]

CROSSWALK = -2.4  # m along each arm: beyond the stop point
U_TURN = 8.5  # m between two lanes that a car can turn between


@dataclass(frozen=True, eq=False)
class Arm:
    """A street whose axis leaves the junction."""

    street: Street
    inbound: Way
    outbound: Way
    draw: float  # how much traffic it attracts, against 1 for the main road


def join(rng: Generator, network: Network, arms: dict[int, Arm], control: Control) -> None:
    """Connect arms, numbered anticlockwise from 0 to 3. The even ones are the main road."""
    bays = [any(1 in arms[a].inbound.bays for a in arms if a % 2 == road) for road in (0, 1)]
    arrows = [bay and rng.random() < 0.7 for bay in bays]
    phases = plan_phases(rng, network, arrows) if control == "lights" else None
    marked = rng.random() < {"lights": 0.95, "all-way": 0.6, "two-way": 0.25}.get(control, 0.0)
    centre = (arms[0].street.axis[0] + arms[2].street.axis[0]) / 2
    for number, arm in arms.items():
        road, street = number % 2, arm.street
        lanes = _connectors(rng, arms, number)
        network.lanes += lanes
        minor = road == 1 and control not in ("lights", "all-way")
        stops = control == "all-way" or (minor and control == "two-way")
        for lane in lanes:
            lane.deference = 2.5 * minor + (control != "all-way") * (1.5 * (lane.turn > 0))
            if phases:
                lane.signal = phases[road].left if lane.turn > 0 else phases[road].through
                lane.deference *= not arrows[road]
            elif stops:
                lane.signal = CLOSED
        if phases:
            network.approaches.append(Approach(lanes, centre, arrows[road]))
        if stops:
            along, aside = rng.uniform([-2.5, 0.4], [2.5, 2.0])[:, None]
            network.signs.append((street.place(along, street.profile.kerb + aside)[0][0], lanes))
        if control != "driveway":
            painted = marked and (minor or stops or bool(phases) or rng.random() < 0.3)
            walk = phases[1 - road].walk if phases else OPEN
            network.crossings.append(Crossing(street, CROSSWALK, walk, painted or stops or minor))
            network.marks += [street.crosswalk(CROSSWALK)] * painted
    streets = [arms[a].street for a in sorted(arms) if control != "driveway" or a % 2 == 0]
    for street, following in zip(streets, [*streets[1:], streets[0]], strict=True):
        kerbs = street.line(1, street.profile.kerb), following.line(-1, following.profile.kerb)
        network.marks.append((RoadType.ROAD_EDGE, connect(*kerbs)))


def _connectors(rng: Generator, arms: dict[int, Arm], number: int) -> list[Lane]:
    """The lanes through the junction from one arm."""
    way, lanes = arms[number].inbound, []
    through = way.pieces[-1]

    def link(source: Lane, target: Lane, turn: int, weight: float) -> Lane:
        points, mapped = connect(source.points, target.points), source.mapped and target.mapped
        lane = Lane(points, max(source.limit, target.limit), mapped, turn, weight)
        source.successors.append(lane)
        lane.successors.append(target)
        lanes.append(lane)
        return lane

    if ahead := arms.get((number + 2) % 4):
        pairs = zip(through, ahead.outbound.pieces[0], strict=True)
        side_by_side([link(source, target, 0, ahead.draw) for source, target in pairs])
    for turn in (1, -1):
        if (arm := arms.get((number + 2 + turn) % 4)) is None:
            continue
        inner, targets = through[::turn], arm.outbound.pieces[0][::turn]
        source, draw = way.bays.get(turn, inner[0]), arm.draw * rng.lognormal(0.15 * turn, 0.4)
        link(source, targets[0], turn, draw)
        for target in targets[1:]:  # many swing wide
            if rng.random() < 0.6:
                link(source, target, turn, 0.4 * draw)
        if not ahead and turn == 1:  # at the foot of a T, no lane may end
            for place, lane in enumerate(inner):
                if lane is not source:
                    link(lane, targets[min(place + (1 in way.bays), len(targets) - 1)], turn, draw)
    source, back = way.bays.get(1, through[0]), arms[number].outbound.pieces[0][-1]
    wide = np.hypot(*(source.points[-1] - back.points[0])) > U_TURN
    if source.mapped and rng.random() < (0.7 if wide else 0.25 * (len(through) == 1)):
        link(source, back, 2, 0.1 * wide * min(lane.weight for lane in source.successors))
    return lanes
