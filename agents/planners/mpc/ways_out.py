"""Whether a head has a way out: a tail on the road on which the ego is not at fault."""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import DT, STRIDE, Floats, Ints
from ...._compiled import allocating, inner, kernel
from ....reachability.clearance import Pieces, intrusion
from ..route.edges import EDGE_MARGIN, edge_depth
from .candidates import AIM, COMMAND, SHIFT
from .rollout import COLUMNS, OFFSET, SPEED, STATION, Course, apply, box_at
from .search import Surroundings, drive_tail
from .traffic import FAULT, FINDINGS, RISK, SKIP, meet

_TIE_BREAK = 0.1
_OVERSHOOT = 2.0  # m past the goal
_FIRM_BRAKING = 2.0  # m/s²


class Heads(NamedTuple):
    """The first `frames` steps of n paths."""

    paths: Floats  # (n, H + 1, COLUMNS); the later rows are the search's to write on
    frames: int
    commands: Floats  # (n, COMMAND) that the tails go on from
    order: Ints  # those to try, the best first


def paths_from(start: Floats, count: int, around: Surroundings) -> Floats:
    """Room for `count` paths as long as the traffic's, each with `start` as its row 0."""
    paths = np.zeros((count, SKIP * (len(around.traffic.fading) - 1) + 1, COLUMNS))
    paths[:, 0] = start
    return paths


def held(around: Surroundings, start: Floats, controls: Floats) -> Heads:
    """Heads that apply `controls` (n, frames, 2), in their order."""
    count, frames, _ = controls.shape
    paths, commands = paths_from(start, count, around), np.zeros((count, COMMAND))
    _apply_all(around.course, controls, paths)
    commands[:, AIM] = paths[:, frames, OFFSET]
    return Heads(paths, frames, commands, np.arange(count))


@kernel
def _apply_all(course: Course, controls: Floats, paths: Floats) -> None:
    for head in range(len(paths)):
        for frame in range(controls.shape[1]):
            apply(course, paths[head], frame, controls[head, frame, 0], controls[head, frame, 1])


def within_goal(heads: Heads, course: Course) -> Heads:
    """Without the heads that speed up and so commit the ego to ending well past its goal.

    Bolting through a junction from a far tube is no way to be safe, so only the fallback may.
    """
    ends, time = heads.paths[:, heads.frames], max(course.time_left - heads.frames * DT, 0.0)
    braking = np.clip(ends[:, SPEED] / _FIRM_BRAKING, 0.0, time)
    last = ends[:, STATION] + ends[:, SPEED] * braking - _FIRM_BRAKING * braking**2 / 2
    fine = (last <= course.goal_station + _OVERSHOOT) | (ends[:, SPEED] <= heads.paths[0, 0, SPEED])
    return heads._replace(order=heads.order[fine[heads.order]])


@allocating
def way_out(
    around: Surroundings, heads: Heads, tails: Floats, limits: Pieces, enough: float, out: Floats
) -> float:
    """Write into `out` the first path whose chance of fault is at most `enough`, or else the one
    with the least, and return that chance. It is infinite if no path is on the road and clear of
    `limits`."""
    least, modes = math.inf, np.empty((len(around.traffic.chances), FINDINGS))
    for head in heads.order:
        path, command = heads.paths[head], heads.commands[head]
        if not _is_free(around, limits, path, 0, heads.frames, 1):
            continue
        for tail in tails:
            if tail[SHIFT] * (command[AIM] - path[0, OFFSET]) < -0.3:
                continue  # no weaving: a tail swerves to the same side as its head
            drive_tail(around, path, heads.frames, command, tail, math.inf)
            # One frame in each half second rules most tails out.
            if not _is_free(around, limits, path, STRIDE, around.traffic.horizon, STRIDE):
                continue
            meet(around.course, around.traffic, around.weights, path, modes)
            fault = modes[:, FAULT].sum()
            if fault < least and _is_free(around, limits, path, 0, around.traffic.horizon, 1):
                least = fault
                for frame in range(len(out)):
                    for column in range(COLUMNS):
                        out[frame, column] = path[frame, column]
                if fault <= enough:
                    return least
    return least


@allocating
def least_harmful(around: Surroundings, heads: Heads, tails: Floats) -> Floats:
    """The path on which traffic and road edges cost least. Effort counts for little."""
    best, least = heads.paths[0].copy(), math.inf
    modes, weights = np.empty((len(around.traffic.chances), FINDINGS)), around.weights
    for head in heads.order:
        path = heads.paths[head]
        for tail in tails:
            effort = drive_tail(around, path, heads.frames, heads.commands[head], tail, math.inf)
            cost = meet(around.course, around.traffic, weights, path, modes)
            cost += weights.risk * modes[:, RISK].sum() + _TIE_BREAK * effort
            if cost < least:
                best, least = path.copy(), cost
    return best


@inner
def _is_free(
    around: Surroundings, limits: Pieces, path: Floats, first: int, last: int, every: int
) -> bool:
    for frame in range(first, last + 1, every):
        if intrusion(limits, frame, box_at(around.course, path, frame, 0.0), 0.0) > 0:
            return False
        wider = box_at(around.course, path, frame, EDGE_MARGIN)
        if frame > 0 and edge_depth(around.edges, wider) > 0:
            return False
    return True
