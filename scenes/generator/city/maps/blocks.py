"""The lanes of a street between two junctions, with their turning bays and ramps."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from ....._arrays import Floats
from ....roads import RoadType
from ...curves import SPACING, ease
from ...streets import PARKING, Street
from .network import Lane, Network, side_by_side

WIDE = 3.4  # m of shoulder that has room for a right-turn bay
ISLAND = 1.0  # m by which a median must be wider than a lane to have a kerb


@dataclass(frozen=True, eq=False)
class Way:
    """One direction of a block. Lanes are listed from the innermost."""

    pieces: list[list[Lane]]  # the through lanes of each stretch, in the order of travel
    bays: dict[int, Lane]  # 1 for left turns, -1 for right turns
    inner: Floats  # (n,) m from the axis to the median's edge, along the axis


def lay_block(
    rng: Generator,
    network: Network,
    street: Street,
    turns: dict[int, list[int]],
    mapped: bool = True,
) -> dict[int, Way]:
    """Both ways by their side. `turns` lists for each side the turns that may get a bay."""
    ways = {side: _lay_way(rng, network, street, side, turns[side], mapped) for side in (-1, 1)}
    if not mapped:
        return ways
    profile = street.profile
    network.streets.append(street)
    for side in (-1, 1):
        for lane in range(1, profile.lanes):
            between = profile.centre(lane) - profile.lane_width / 2
            network.marks.append((RoadType.ROAD_LINE, street.line(side, between)))
    if profile.median >= profile.lane_width + ISLAND:
        left, right = (street.line(side, ways[side].inner - 0.3) for side in (1, -1))
        network.marks.append((RoadType.ROAD_EDGE, np.vstack([right, left, right[:1]])[::-1]))
    elif profile.shoulder != PARKING or profile.lanes > 1:
        network.marks += [
            (RoadType.ROAD_LINE, street.line(side, ways[side].inner)) for side in ways
        ]
    return ways


def _lay_way(
    rng: Generator, network: Network, street: Street, side: int, turns: list[int], mapped: bool
) -> Way:
    profile, last = street.profile, len(street.axis) - 1
    room = {1: profile.median >= profile.lane_width, -1: profile.shoulder == WIDE}
    bay = min(int(rng.uniform(40, 80) / SPACING), last // 2)  # points
    turns = [turn for turn in turns if room[turn] and bay * SPACING > 25]
    fork = last - bay if turns else last
    cuts = [0]
    while (cut := cuts[-1] + int(rng.uniform(20, 130) / SPACING)) < fork - 20:
        cuts.append(cut)
    cuts += [fork, last] if turns else [last]
    lines = [street.lane(side, lane) for lane in range(profile.lanes)]
    pieces = [
        [Lane(line[start : end + 1], profile.speed, mapped) for line in lines]
        for start, end in pairwise(cuts)
    ]
    for before, after in pairwise(pieces):
        for lane, onward in zip(before, after, strict=True):
            lane.successors.append(onward)
    for piece in pieces:
        side_by_side(piece)
        network.lanes += piece
    taper = min(rng.uniform(20, 40) / SPACING, 0.75 * bay)
    opening, bays = ease((np.arange(last + 1) - fork) / taper)[::-side], {}
    for turn in turns:
        lane, width = (0, profile.lane_width) if turn == 1 else (profile.lanes - 1, WIDE - 0.4)
        points = street.line(side, profile.centre(lane) - turn * width * opening)[fork:]
        bays[turn] = Lane(points, profile.speed, weight=0.55)
        pieces[-2][lane].successors.append(bays[turn])
        side_by_side([pieces[-1][lane], bays[turn]][::-turn])
        network.lanes.append(bays[turn])
    return Way(pieces, bays, profile.median / 2 - profile.lane_width * opening * (1 in bays))


def add_ramp(rng: Generator, network: Network, street: Street, way: Way) -> Floats:
    """Add a ramp on or off to side -1 of a street. Return the m (n,) by which it is widened."""
    profile, joints = street.profile, np.cumsum([len(piece[0].points) - 1 for piece in way.pieces])
    piece = int(np.argmin(np.hypot(*street.axis[joints[:-1]].T)))
    joint, joins = joints[piece], rng.random() < 0.55
    away = (np.arange(len(street.axis)) - joint) * SPACING * (-1 if joins else 1)
    taper = rng.uniform(2, 4) * profile.speed
    apart = profile.lane_width * ease(away / taper) + 14 * ease((away - taper - 20) / 160)
    line = street.line(-1, profile.centre(profile.lanes - 1) + apart)
    if joins:
        ramp = Lane(line[: joint + 1], profile.speed, deference=0.5)
        ramp.successors.append(way.pieces[piece + 1][-1])
        network.sources.append((ramp, rng.uniform(0.05, 0.2)))
    else:
        ramp = Lane(line[joint:], 0.7 * profile.speed, weight=0.5)
        way.pieces[piece][-1].successors.append(ramp)
    network.lanes.append(ramp)
    return apart
