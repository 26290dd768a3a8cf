"""Whether a head has a way out: a tail on the road on which the ego is not at fault."""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import STRIDE, Floats, Ints
from ...._compiled import allocating, inner, kernel
from ....reachability.clearance import Pieces, intrusion
from ..route.edges import EDGE_MARGIN, edge_depth
from .candidates import AIM, SHIFT
from .rollout import COLUMNS, OFFSET, Course, apply, box_at
from .search import Surroundings, drive_tail
from .traffic import FAULT, RISK, meet

_TIE_BREAK = 0.1


class Heads(NamedTuple):
    """The first `frames` steps of n paths."""

    paths: Floats  # (n, H + 1, COLUMNS); the later rows are the search's to write on
    frames: int
    commands: Floats  # (n, 4) that the tails go on from
    order: Ints  # those to try, the best first


@kernel
def hold_heads(course: Course, controls: Floats, frames: int, paths: Floats) -> None:
    """Fill `paths` (n, H + 1, COLUMNS) from their row 0 by holding `controls` (n, 2)."""
    for head in range(len(paths)):
        for frame in range(frames):
            apply(course, paths[head], frame, controls[head, 0], controls[head, 1])


@allocating
def way_out(
    around: Surroundings, heads: Heads, tails: Floats, limits: Pieces, enough: float, out: Floats
) -> float:
    """Write into `out` the first path whose chance of fault is at most `enough`, or else the one
    with the least, and return that chance. It is infinite if no path is on the road and clear of
    `limits`."""
    least, modes = math.inf, np.empty((len(around.traffic.chances), 3))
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
    modes, weights = np.empty((len(around.traffic.chances), 3)), around.weights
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
