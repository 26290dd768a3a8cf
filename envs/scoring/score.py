"""nuPlan's closed-loop score, and the figures that it is made of. See docs/score.md."""

import math

import numpy as np

from ..._arrays import Floats
from ..._compiled import allocating, inner, kernel
from ..._geometry import norm, project, quick_box
from ..._intrinsics import prefetch
from ..simulator.road_index import RoadIndex, locate
from ..simulator.signs import HALF_LANE, direction_of, lane_at
from ..simulator.world import AT_FAULT, COLLISION, GROUND, HEADING, SPEED, World, X, Y
from .ttc import HORIZON, time_to_contact

SAFE_TTC = 0.95  # s
_AGAINST_FLOW = 2.0, 6.0  # m within a second that halve the score, and that make it 0
_SECOND = 10  # steps
_OVERSPEED = 2.23  # m/s: the mean overspeed that scores 0
_LEAST_PROGRESS = 2.0  # m
_MAKING_PROGRESS = 0.2
_ON_ROUTE = 8.0  # m from the logged path: two lanes to either side
_ROUTE_STEP = 0.5  # m: shorter moves of the log may be noise
_ALIGNED, _PARALLEL = 0.8, 0.95  # cosines: of the ego and its lane, of the lanes of one road
_WELL_IN_LANE = 1.0, 0.9  # m from the centre line, and cosine, within which the ego keeps its lane


@inner
def score_of(
    failed: bool,
    wrong_way: float,
    progress: float,
    least_ttc: float,
    speeding: float,
    comfortable: bool,
) -> float:
    """From 0 to 1. A figure that is NaN is left out, with its weight."""
    if failed or progress <= _MAKING_PROGRESS or wrong_way >= _AGAINST_FLOW[1]:
        return 0.0
    total, weight = 5 * progress + 5 * (least_ttc > SAFE_TTC) + 2 * comfortable, 12
    if not math.isnan(speeding):
        total, weight = total + 4 * max(1.0 - speeding / _OVERSPEED, 0.0), weight + 4
    return total / weight * (0.5 if wrong_way >= _AGAINST_FLOW[0] else 1.0)


@inner
def least_time_to_contact(world: World) -> float:
    """In s over the episode so far: 0 after a collision at fault, and at most the horizon."""
    stage, trail, now, least = world.stage, world.trail, world.clock[0], HORIZON
    if trail[now, AT_FAULT] > 0:
        return 0.0
    sizes = stage.sizes
    for step in range(stage.start, now + 1):
        prefetch(world.states[min(step + 3, now)])
        if trail[step, COLLISION] == 0 and (stage.logged[step] or not stage.on_log):
            box = quick_box(trail[step], sizes[stage.ego, 0], sizes[stage.ego, 1])
            states, present = world.states[step], world.present[step]
            least = time_to_contact(box, trail[step, SPEED], states, present, sizes, least)
    return least


@allocating
def lane_keeping(roads: RoadIndex, limits: Floats, drive: Floats) -> tuple[float, float]:
    """The most m against the flow within a second, and the mean m/s over the limit.

    `drive` is rows of a trail. They are NaN if it is never in a lane, or in one with a limit.
    """
    flow, piece = np.zeros(len(drive)), -1  # m with the flow, up to each step
    against, over, in_lane, limited = 0.0, 0.0, False, False
    for step in range(1, len(drive)):
        x, y = drive[step, X], drive[step, Y]
        dx, dy = x - drive[step - 1, X], y - drive[step - 1, Y]
        moved = norm(dx, dy)
        if moved > 0.0:
            cos, sin = dx / moved, dy / moved
        else:
            cos, sin = math.cos(drive[step, HEADING]), math.sin(drive[step, HEADING])
        if piece < 0 or not _keeps_lane(roads, piece, x, y, cos, sin):
            piece = _lane_taken(roads, x, y, drive[step, GROUND], cos, sin)
        flow[step] = flow[step - 1]
        if piece >= 0:
            ax, ay = direction_of(roads, piece)
            flow[step] += dx * ax + dy * ay
            in_lane = True
            if limits[piece] > 0.0:
                over += max(abs(drive[step, SPEED]) - limits[piece], 0.0)
                limited = True
        against = max(against, flow[max(step - _SECOND, 0)] - flow[step])
    return against if in_lane else np.nan, over / (len(drive) - 1) if limited else np.nan


@inner
def _lane_taken(roads: RoadIndex, x: float, y: float, ground: float, cos: float, sin: float) -> int:
    """The piece of lane that holds the ego, or -1. Lanes are twice as wide where they cross.

    Drivers cut and widen their turns, and are then nearer to some oncoming lane than to their own.
    """
    piece = lane_at(roads, x, y, ground, cos, sin, HALF_LANE)
    if piece < 0:
        return piece
    ax, ay = direction_of(roads, piece)
    if ax * cos + ay * sin >= 0.0:
        return piece
    own = lane_at(roads, x, y, ground, cos, sin, 2 * HALF_LANE)
    bx, by = direction_of(roads, own)
    if bx * cos + by * sin >= _ALIGNED:
        for side in (1.0, -1.0):
            other = lane_at(roads, x, y, ground, -side * ay, side * ax, 2 * HALF_LANE)
            cx, cy = direction_of(roads, other)
            if min(abs(ax * bx + ay * by), abs(ax * cx + ay * cy)) < _PARALLEL:
                return own
    return piece


@inner
def _keeps_lane(roads: RoadIndex, piece: int, x: float, y: float, cos: float, sin: float) -> bool:
    ax, ay = direction_of(roads, piece)
    return (
        ax * cos + ay * sin >= _WELL_IN_LANE[1]
        and (roads.chords[piece, 3] - x) * ax + (roads.chords[piece, 4] - y) * ay >= 0.0
        and locate(roads, piece, x, y)[0] <= _WELL_IN_LANE[0]
    )


@kernel
def route_progress(log: Floats, drive: Floats) -> float:
    """How far along the logged path a drive was when last near it, as a share of that path."""
    along, whole, step = 0.0, 0.0, len(drive) - 1
    while step >= 0:
        x, y = drive[step, X], drive[step, Y]
        along, whole, away = _place_on(log, x, y)
        if away <= _ON_ROUTE:
            break
        while step >= 0 and norm(drive[step, X] - x, drive[step, Y] - y) < away - _ON_ROUTE:
            step -= 1
    if along < -_LEAST_PROGRESS:
        return 0.0
    return min(max(along, _LEAST_PROGRESS) / max(whole, _LEAST_PROGRESS), 1.0)


@inner
def _place_on(log: Floats, x: float, y: float) -> tuple[float, float, float]:
    """Metres along the logged path to its place nearest a point, its length, and the distance."""
    x0, y0, whole = log[0, X], log[0, Y], 0.0
    ahead = (x - x0) * math.cos(log[0, HEADING]) + (y - y0) * math.sin(log[0, HEADING])
    along, least = min(ahead, 0.0), norm(x - x0, y - y0)
    for step in range(1, len(log)):
        dx, dy = log[step, X] - x0, log[step, Y] - y0
        length = norm(dx, dy)
        if length >= _ROUTE_STEP or step == len(log) - 1:
            share, distance = project(x - x0, y - y0, dx, dy)
            if distance < least - 1e-9:
                along, least = whole + share * length, distance
            x0, y0, whole = log[step, X], log[step, Y], whole + length
    return along, whole, least
