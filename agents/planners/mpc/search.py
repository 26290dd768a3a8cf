"""The search over candidates. A candidate is a head, which is driven, and tails, which are not.

A head is valued by how well the drive would go on if the forecast came true. To that comes the
price of its risk: for each mode, the best branch that the ego could still take after the head.
So caution about what is 3 s away costs nothing until the way out begins to close.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import DT, STRIDE, Floats
from ...._compiled import allocating, inner, kernel
from ..route.edges import EDGE_MARGIN, EdgeGrid, edge_depth
from ..route.route import THRUST
from .candidates import (
    AIM,
    BRAKING,
    FRAMES,
    HASTE,
    HURRIES,
    KEPT,
    ONWARD,
    PUSH,
    SHARE,
    SHIFT,
    TIGHT,
)
from .crossing import stakes_of, surcharge
from .rollout import (
    ACCELERATION,
    OFFSET,
    REFERENCE,
    SLIP,
    SPEED,
    STATION,
    SWERVE,
    URGENT,
    Course,
    box_at,
    clip,
    follow,
    is_off_edges,
    nose_offset,
    reference,
    wrong_side,
)
from .traffic import FINDINGS, NEAR, RISK, Traffic, meet
from .weights import Weights

KERB_ROOM = 0.25  # m that a plan would like to keep from a road edge
_KERB_FORESIGHT = 2.0  # s over which the cost of leaving the road falls by e
_ACROSS = 4.4  # m/s²: a little within what is comfortable
_AT_GOAL = 1.0  # m
_NEXT_LANE = 3.0  # m from the route
_WAY_BACK = 20.0  # m that it takes to return to the route
_LINGERING = 1.0  # m/s that count as driven by an ego that stands in oncoming traffic's way
_WELL_PAST = 20.0  # m beyond a blockage
_RUN_UP = 2.6  # m ahead that the nose needs to move 1 m aside; it grows as the root, on a circle
_SLIGHT = 0.3  # m aside that are hardly in the way
_NEGLIGIBLE, _WORTH_A_SWERVE, _DIRE = 0.05, 8.0, 60.0  # costs


class Surroundings(NamedTuple):
    """All that candidates are measured against."""

    course: Course
    edges: EdgeGrid
    traffic: Traffic
    weights: Weights


@allocating
def value_heads(
    around: Surroundings, commands: Floats, tails: Floats, paths: Floats, prune: bool
) -> Floats:
    """Drive `commands` (n, COMMAND) from row 0 of `paths` (n, frames + 1, COLUMNS), and value them.

    Returns rows (n, 2) of the cost and of the tail by which each drive is meant to go on. With
    `prune`, the cost is infinite for those that cannot be the cheapest.
    """
    values, tried = np.full((len(paths), 2), np.inf), np.zeros(len(paths), np.bool_)
    costs = np.empty(len(tails))
    modes = np.empty((len(tails), len(around.traffic.chances), FINDINGS))
    # Braking answers most risks. Swerves are tried only if it leaves the first, plain head much.
    left = _value(around, paths[0], commands[0], tails, math.inf, BRAKING, costs, modes)[1]
    branches = len(tails) if left > _WORTH_A_SWERVE else BRAKING
    stakes = stakes_of(around.course, around.traffic, around.weights, paths[0, 0], modes[0])
    best, plain_risk = 0, 0.0
    dire = _DIRE + _stuck(around, paths[0, 0, STATION])
    # Speed, then aim, then speed again. The other pairs are for when all of those are bad.
    for stage in range(4):
        lead = commands[best]
        for head in range(len(paths)):
            command, lowest = commands[head], values[best, 0]
            shares_speed = (command[SHARE] == lead[SHARE]) & (command[PUSH] == lead[PUSH])
            shares_line = (command[AIM] == lead[AIM]) & (command[TIGHT] == lead[TIGHT])
            shares = shares_speed if stage == 1 else shares_line
            desperate = (stage == 3) & (lowest > dire) & (command[TIGHT] == 0)
            if tried[head] or not (shares or desperate or not prune):
                continue
            tried[head], budget = True, lowest if prune else math.inf
            cost, risk, meant = _value(
                around, paths[head], command, tails, budget, branches, costs, modes
            )
            plain_risk = risk if head == 0 else plain_risk
            if command[PUSH] > 0:  # speeding up is no way to buy safety
                risk = max(risk, plain_risk)
            values[head, 0] = (
                cost + risk + surcharge(stakes, paths[head], command, commands[0, AIM])
            )
            values[head, 1] = meant
            best = head if values[head, 0] < lowest else best
    return values


@kernel
def _value(
    around: Surroundings,
    path: Floats,
    command: Floats,
    tails: Floats,
    budget: float,
    branches: int,
    costs: Floats,
    modes: Floats,
) -> tuple[float, float, int]:
    """A head's cost if the forecast comes true, the price of its risk, and the tail that is meant.

    The cost is infinite if it is over `budget`. `costs` and `modes` are scratch, a row a tail.
    """
    effort, weights = drive_head(around, path, command), around.weights
    cheapest, meant = math.inf, 0
    for tail in range(ONWARD):
        most = min(budget, cheapest) - effort
        costs[tail] = _tail_cost(around, path, command, tails[tail], most, modes[tail])
        if effort + costs[tail] < cheapest:
            cheapest, meant = effort + costs[tail], tail
    if cheapest >= budget:
        return math.inf, 0.0, meant
    if _branching_cost(weights, costs[:ONWARD], modes, meant) < _NEGLIGIBLE:
        return cheapest, 0.0, meant
    for tail in range(ONWARD, branches):
        costs[tail] = _tail_cost(around, path, command, tails[tail], 1e30, modes[tail])
    return cheapest, _branching_cost(weights, costs[:branches], modes, meant), meant


@inner
def _branching_cost(weights: Weights, costs: Floats, modes: Floats, meant: int) -> float:
    """For each mode, the risk that its best branch leaves, and that branch's cost if needed."""
    total = 0.0
    for mode in range(modes.shape[1]):
        best, needed = math.inf, weights.branch * modes[meant, mode, NEAR]
        for tail in range(len(costs)):
            if costs[tail] == math.inf:
                continue
            extra = max(costs[tail] - costs[meant], 0.0)
            best = min(best, weights.risk * modes[tail, mode, RISK] + needed * extra)
        total += best
    return total / (1 + total / weights.price)


@kernel
def drive_head(around: Surroundings, path: Floats, command: Floats) -> float:
    """Fill the first half second of `path` from its row 0, and return the effort."""
    course = around.course
    path[0, REFERENCE] = reference(course, path[0, STATION], path[0, SPEED], 0)
    effort = around.weights.urgent * ((abs(command[PUSH]) >= URGENT) + command[HASTE])
    for frame in range(STRIDE):
        share, push, haste = command[SHARE], command[PUSH], command[HASTE] > 0
        follow(course, path, frame, share, push, command[AIM], haste, command[TIGHT])
        effort += _effort(around, path, frame + 1, 1)
    return effort


@kernel
def drive_tail(
    around: Surroundings, path: Floats, first: int, command: Floats, tail: Floats, budget: float
) -> float:
    """Fill `path` after row `first`, and return the effort; infinite if that is over `budget`."""
    aim, haste = command[AIM] + tail[SHIFT], (tail[HURRIES] > 0) | (command[HASTE] > 0)
    effort = around.weights.urgent * ((abs(tail[PUSH]) >= URGENT) + tail[HURRIES])
    for frame in range(first, len(path) - 1):
        if effort >= budget:
            return math.inf
        phase = 0 if frame < first + tail[FRAMES] else 2
        share, push = tail[phase], tail[phase + 1]
        if share == KEPT:
            share, push = command[SHARE], command[PUSH]
        follow(around.course, path, frame, share, push, aim, haste, command[TIGHT])
        effort += _effort(around, path, frame + 1, 3)
    effort += _stuck(around, path[-1, STATION])
    # Only for getting closer, or else it would push an ego that is too close to squeeze past.
    boxed_in = _boxed_in(around, path, len(path) - 1)
    if boxed_in > 0:
        effort += max(boxed_in - _boxed_in(around, path, 0), 0.0)
    return effort if effort < budget else math.inf


@kernel
def _tail_cost(
    around: Surroundings, path: Floats, command: Floats, tail: Floats, budget: float, out: Floats
) -> float:
    effort = drive_tail(around, path, STRIDE, command, tail, budget)
    if effort == math.inf:
        return effort
    return effort + meet(around.course, around.traffic, around.weights, path, out)


@inner
def _beyond(course: Course) -> float:
    """The m of the trip past a blockage that are at stake."""
    return min(course.goal_station - course.blockage.near, _WELL_PAST)


@inner
def _stuck(around: Surroundings, station: float) -> float:
    """The cost of a path that ends at `station` m, for how little it has got past a blockage."""
    course = around.course
    beyond = _beyond(course)
    short = beyond - clip(station - course.blockage.near, 0.0, beyond)
    return around.weights.stuck * course.blockage.urge * course.lateness * short


@inner
def _boxed_in(around: Surroundings, path: Floats, frame: int) -> float:
    """The cost of being too close to a blockage at `frame` to steer round it from there."""
    course, blockage = around.course, around.course.blockage
    ahead = blockage.near - path[frame, STATION]
    aside = blockage.side - abs(nose_offset(course, path, frame) - blockage.offset)
    if aside <= 0 or ahead < -0.5 * course.length:
        return 0.0
    lack = clip(1 - ahead / (_RUN_UP * math.sqrt(aside)), 0.0, 1.0)
    lost = course.lateness * _beyond(course)
    return around.weights.boxed * blockage.lasting * lost * lack * lack * min(aside / _SLIGHT, 1.0)


@inner
def _effort(around: Surroundings, path: Floats, frame: int, every: int) -> float:
    """The cost, traffic aside, of the step that led to `frame`. Kerbs count at `every` frame."""
    course, weights = around.course, around.weights
    stray = path[frame, ACCELERATION] - path[frame - 1, REFERENCE]
    jerk = (path[frame, ACCELERATION] - path[frame - 1, ACCELERATION]) / DT
    swerve, offset = path[frame, SWERVE], path[frame, OFFSET]
    cost = stray * stray + weights.jerk * min(jerk * jerk, 400.0)
    cost += weights.swerve * swerve * swerve + weights.offset * min(offset * offset, abs(offset))
    cost += weights.far * max(abs(offset) - _NEXT_LANE, 0.0) ** 2
    exposed = _LINGERING + abs(path[frame, SPEED])
    cost += weights.oncoming * wrong_side(course, path, frame) * exposed
    across = 2 * path[frame, SPEED] ** 2 * abs(path[frame, SLIP]) / course.model.wheelbase
    cost += weights.cornering * clip(across - _ACROSS, 0.0, 0.5)
    right, left = course.blockage.right, course.blockage.left
    if right > -math.inf or left < math.inf:
        nose = nose_offset(course, path, frame)
        cost += weights.trespass * max(right - nose, nose - left, 0.0)
    if frame * DT <= course.time_left:
        # With no thrust to spare, what is lost now is never made up.
        spent = clip(path[frame - 1, REFERENCE] / THRUST, 0.0, 1.0) ** 2
        lost = max(-stray, 0.0) * min(course.time_left - frame * DT, 3.0) * course.lateness
        cost += weights.lateness * spent * lost
        past = path[frame, STATION] - course.goal_station - _AT_GOAL
        cost += weights.overshoot * clip(past, 0.0, 6.0) ** 2
        for_good = clip(1 + past / _WAY_BACK, 0.0, 1.0)
        cost += weights.astray * for_good * max(abs(offset) - KERB_ROOM, 0.0) * course.lateness
    if frame % every == 0 and not is_off_edges(course, path, frame, KERB_ROOM):
        depth = edge_depth(around.edges, box_at(course, path, frame, KERB_ROOM))
        over = depth - KERB_ROOM + EDGE_MARGIN
        cost += every * weights.kerb * depth
        if over > 0:
            cost += every * weights.offroad * (1 + over) * math.exp(-frame * DT / _KERB_FORESIGHT)
    passes = path[frame - 1, STATION] < course.stop_line <= path[frame, STATION]
    return cost * DT + (weights.red_light if passes else 0.0)
