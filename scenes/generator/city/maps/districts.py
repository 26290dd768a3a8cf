"""The map of each city kind: a main road through the origin, and the streets that meet it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from ....._arrays import Floats
from ....roads import RoadType
from ...curves import SPACING, drift, ease, integrate
from ...streets import BIKE_LANE, PARKING, Profile, Street, lay_street
from .blocks import WIDE, Way, add_ramp, lay_block
from .junctions import Arm, Control, join
from .network import MPH, Crossing, Network

Choice = TypeVar("Choice")

AISLE = 1.0  # m: the shoulder of a car park's aisle, beyond which are its bays


def pick(rng: Generator, shares: dict[Choice, float]) -> Choice:
    """One key, as often as its share."""
    left = rng.random() * sum(shares.values())
    return next(key for key, share in shares.items() if (left := left - share) <= 1e-12)


def _arterial(rng: Generator) -> Profile:
    lanes, width = pick(rng, {1: 0.12, 2: 0.53, 3: 0.35}), rng.uniform(3.2, 3.7)
    median = pick(rng, {0.0: 0.25, width: 0.35, width + rng.uniform(1.2, 3.5): 0.4})
    shoulder = pick(rng, {0.7: 0.25, BIKE_LANE: 0.25, PARKING: 0.25, WIDE: 0.25})
    slow = shoulder == PARKING or lanes == 1
    limit = pick(rng, {25: 5, 30: 2, 35: 2} if slow else {30: 1, 35: 3, 40: 2.5, 45: 4})
    return Profile(lanes, width, median, shoulder, limit * MPH)


def _local(rng: Generator) -> Profile:
    shoulder, limit = pick(rng, {BIKE_LANE: 0.2, PARKING: 0.8}), pick(rng, {15: 1, 25: 8, 30: 1})
    return Profile(1, rng.uniform(3.0, 3.9), 0.0, shoulder, limit * MPH)


def _aisle(rng: Generator) -> Profile:
    return Profile(1, rng.uniform(3.0, 3.6), 0.0, AISLE, pick(rng, {10: 1, 15: 6}) * MPH)


def _freeway(rng: Generator) -> Profile:
    limit = pick(rng, {45: 5, 50: 1, 55: 1, 65: 3}) * MPH
    return Profile(int(rng.integers(2, 5)), rng.uniform(3.4, 3.8), rng.uniform(5, 9), 1.5, limit)


@dataclass(frozen=True)
class District:
    """What the maps of one kind are drawn from."""

    share: float  # of the scenes of `city`
    profile: Callable[[Generator], Profile]  # of the main road
    flow: float  # vehicles per s in each of its lanes, typically
    central: dict[Control, float]  # the junction at the origin
    others: dict[Control, float]
    spacing: tuple[float, float]  # m of road between junctions
    people: float  # groups on foot, on average


_MINOR: dict[Control, float] = {"two-way": 0.35, "yield": 0.25, "driveway": 0.4}
DISTRICTS = {
    "arterial": District(0.3, _arterial, 0.19, {"lights": 1}, _MINOR, (60, 160), 1.3),
    "side-road": District(0.2, _arterial, 0.16, {**_MINOR, "two-way": 0.9}, _MINOR, (40, 140), 0.8),
    "neighbourhood": District(
        0.29, _local, 0.05, {**_MINOR, "all-way": 1.1, "two-way": 0.9}, _MINOR, (25, 90), 1.4
    ),
    "car-park": District(0.08, _aisle, 0.04, {"yield": 3, "two-way": 1}, {"yield": 1}, (9, 35), 2),
    "freeway": District(0.13, _freeway, 0.25, {}, {}, (0, 0), 0.0),
}


@dataclass(frozen=True, eq=False)
class _Site:
    """Where a junction interrupts the main road."""

    first: int  # points of the main road's axis
    last: int
    control: Control
    streets: dict[int, Street]  # by arm: 1 on the left, 3 on the right


def lay_district(rng: Generator, district: District) -> Network:
    """A map of one kind."""
    network, main = Network(), _main_road(rng, district.profile(rng))
    flow = district.flow * rng.lognormal(0, 0.45)
    sites = _sites(rng, district, main) if district.central else []
    cuts = [0, *(end for site in sites for end in (site.first, site.last)), len(main.axis) - 1]
    blocks = [
        Street(main.profile, main.axis[start : end + 1])
        for start, end in zip(cuts[::2], cuts[1::2], strict=True)
    ]
    ways = []
    for before, block, after in zip([None, *sites], blocks, [*sites, None], strict=True):
        turns = {-1: _turns(after, 2), 1: _turns(before, 0)}
        ways.append(lay_block(rng, network, block, turns))
        if not sites and rng.random() < 0.2:  # the map lacks the far carriageway
            for lane in chain(*ways[0][1].pieces):
                lane.mapped = False
        ramp = not sites and len(ways[0][-1].pieces) > 1 and rng.random() < 0.45
        _add_kerbs(network, block, add_ramp(rng, network, block, ways[0][-1]) if ramp else 0.0)
    for way in (ways[0][-1], ways[-1][1]):
        _feed(rng, network, way, flow)
    for place, site in enumerate(sites):
        behind = Street(main.profile, blocks[place].axis[::-1])
        arms = {
            0: Arm(blocks[place + 1], ways[place + 1][1], ways[place + 1][-1], 1.0),
            2: Arm(behind, ways[place][-1], ways[place][1], 1.0),
        }
        central = site.first <= len(main.axis) // 2 <= site.last
        for number in site.streets:
            arms[number] = _side_arm(rng, network, site, number, flow, central)
        join(rng, network, arms, site.control)
    for block in blocks if sites else []:
        station, marked = rng.uniform(0.1, 0.9) * block.length, rng.random() < 0.08
        network.crossings.append(Crossing(block, station, marked=marked))
        network.marks += [block.crosswalk(station)] * marked
    return network


def _main_road(rng: Generator, profile: Profile) -> Street:
    count = 2 * int((65 + 6 * profile.speed) / SPACING) + 1
    tightest = min(1 / 40, 1.5 / profile.speed**2)  # 1/m
    bend = pick(rng, {0.0: 0.45, 0.08: 0.35, 0.5: 0.2})
    heading = np.cumsum(tightest * np.tanh(bend * drift(rng, count, 9 * profile.speed))) * SPACING
    heading = 0.8 * np.tanh((heading - heading[count // 2]) / 0.8)
    if profile.lanes == 1 and profile.speed < 12 and rng.random() < 0.25:  # a corner
        away = np.arange(-(count // 2), count // 2 + 1) * SPACING * rng.choice([-1, 1])
        heading += rng.uniform(-1.5, 1.5) * ease((away - 20) / rng.uniform(35, 60))
    axis = integrate(np.zeros(2), heading)
    return Street(profile, axis - axis[count // 2])


def _sites(rng: Generator, district: District, main: Street) -> list[_Site]:
    """The junction at the origin, and up to two either way, in order along the main road."""
    middle = len(main.axis) // 2
    sites = [_site(rng, main, middle, 0, pick(rng, district.central))]
    for way in (-1, 1):
        end = sites[0].last if way > 0 else sites[0].first
        for _ in range(2):
            end += way * int(rng.uniform(*district.spacing) / SPACING)
            if abs(end - middle) * SPACING > min(110, main.length / 2 - 55):
                break
            site = _site(rng, main, end, way, pick(rng, district.others))
            if all(_are_apart(site, other) for other in sites):
                sites.append(site)
                end = site.last if way > 0 else site.first
    return sorted(sites, key=lambda site: site.first)


def _site(rng: Generator, main: Street, point: int, way: int, control: Control) -> _Site:
    """A junction that extends from a point forward (`way` 1), backward (-1) or to both sides."""
    if control == "lights":
        profile = pick(rng, {_arterial: 0.6, _local: 0.4})(rng)
    elif control == "driveway" or main.profile.shoulder == AISLE:
        profile = _aisle(rng)
    else:
        profile = pick(rng, {_aisle: 0.65 if control == "yield" else 0.15, _local: 0.6})(rng)
    skew = np.clip(rng.normal(0, pick(rng, {0.02: 0.6, 0.25: 0.4})), -0.45, 0.45)
    corner = rng.uniform(5, 9) if control == "lights" else rng.uniform(2.5, 7)
    corner = rng.uniform(0.5, 3) if control == "driveway" else corner
    slant, kerb = abs(np.tan(skew)), main.profile.kerb
    half = int((profile.kerb / np.cos(skew) + corner + slant * kerb) / SPACING)
    point += way * half
    setback = kerb / np.cos(skew) + corner + slant * profile.kerb
    length = 35 + (6 if way == 0 else 2) * profile.speed
    length = rng.uniform(15, 35) if control == "driveway" else length
    crosses = rng.random() < {"lights": 0.8, "all-way": 0.75}.get(control, 0.3)
    normal, streets = main.normals[point], {}
    for number in (1, 3) if crosses else (int(rng.choice([1, 3])),):
        heading = np.arctan2(normal[1], normal[0]) + skew + np.pi * (number == 3)
        start = main.axis[point] + setback * np.array([np.cos(heading), np.sin(heading)])
        streets[number] = lay_street(rng, profile, start, heading, length)
    return _Site(point - half, point + half, control, streets)


def _are_apart(site: _Site, other: _Site) -> bool:
    return all(
        cdist(one.axis[::8], two.axis[::8]).min() > one.profile.kerb + two.profile.kerb + 4
        for one in site.streets.values()
        for two in other.streets.values()
    )


def _turns(site: _Site | None, arm: int) -> list[int]:
    """The turns that one arm of a junction offers."""
    if site is None or site.control == "driveway":
        return []
    return [turn for turn in (1, -1) if (arm + 2 + turn) % 4 in (0, 2, *site.streets)]


def _side_arm(
    rng: Generator, network: Network, site: _Site, number: int, flow: float, central: bool
) -> Arm:
    street, mapped = site.streets[number], site.control != "driveway"
    ways = lay_block(rng, network, street, {1: _turns(site, number), -1: []}, mapped)
    if mapped:
        _add_kerbs(network, street)
    if site.control in ("lights", "all-way"):
        flow, draw = 0.85 * flow, 0.7
    else:
        share = min(0.05 / flow, 1.0)  # few of a busy road's cars turn off
        flow, draw = (0.04, 0.7 * share) if central else (0.012, 0.1 * share)
    _feed(rng, network, ways[1], flow)
    return Arm(street, ways[1], ways[-1], draw)


def _add_kerbs(network: Network, street: Street, widening: Floats | float = 0.0) -> None:
    kerbs = street.line(1, street.profile.kerb), street.line(-1, street.profile.kerb + widening)
    network.marks += [(RoadType.ROAD_EDGE, kerb) for kerb in kerbs]


def _feed(rng: Generator, network: Network, way: Way, flow: float) -> None:
    flow *= rng.lognormal(0, 0.3)
    network.sources += [(lane, min(flow, 0.5)) for lane in way.pieces[0]]
