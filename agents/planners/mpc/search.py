"""The search over candidates. A candidate is a head, which is driven, and a tail, which is not.

A head is valued by how well the drive would go on if the forecast came true. It is taken only
with a tail that keeps clear of every tube, so caution about what is 3 s away costs nothing until
the way out is needed.
"""

import math
from typing import NamedTuple

from ...._arrays import DT, STRIDE, Floats, Ints
from ...._compiled import inner, kernel
from ...._geometry import box_of
from ....reachability.clearance import Pieces, intrusion
from ..route.edges import EDGE_MARGIN, EdgeGrid, edge_depth
from .rollout import (
    ACCELERATION,
    COLUMNS,
    HARM,
    OFFSET,
    REFERENCE,
    SPEED,
    STATION,
    SWERVE,
    Course,
    apply,
    follow,
    reference,
)
from .traffic import crowding

KERB_ROOM = 0.25  # m that a plan would like to keep from a road edge


class Weights(NamedTuple):
    """Costs per second, in units of that of straying 1 m/s² from the reference acceleration."""

    jerk: float = 0.08  # per (m/s³)²
    swerve: float = 1.5  # per (m/s²)²
    offset: float = 1.5  # per m²
    tightness: float = 8.0
    harm: float = 40.0
    kerb: float = 30.0  # per m of missing room at a road edge
    foresight: float = 2.5  # s over which the weight of the forecast falls by e
    intrusion: float = 20.0  # per m inside a tube
    urgency: float = 0.8  # s over which the weight of an intrusion falls by e
    offroad: float = 1000.0


class Surroundings(NamedTuple):
    """All that candidates are measured against."""

    course: Course
    edges: EdgeGrid
    pieces: Pieces
    traffic: Floats  # (H + 1, N, TRAFFIC_COLUMNS) from `traffic_on`
    weights: Weights


class Heads(NamedTuple):
    """The first `frames` steps of n paths."""

    paths: Floats  # (n, H + 1, COLUMNS); the later rows are the search's to write on
    frames: int
    aims: Floats  # (n,) offsets in m that the tails go on from
    values: Floats  # (n,) costs
    order: Ints  # (n,) sorts the values


@kernel
def drive_heads(around: Surroundings, commands: Floats, heads: Floats, values: Floats) -> None:
    """Fill `heads` (n, H + 1, COLUMNS) from their row 0 by `commands` (n, 4), and value them.

    A command's last column is the number of frames that it lasts. The drive goes on by the
    reference, at once or after keeping to the command for longer, whichever is better.
    """
    course, horizon = around.course, heads.shape[1] - 1
    for head in range(len(heads)):
        path, frames = heads[head], int(commands[head, 3])
        share, push, aim = commands[head, 0], commands[head, 1], commands[head, 2]
        path[0, REFERENCE] = reference(course, path[0, STATION], path[0, SPEED], 0)
        values[head], so_far = math.inf, 0.0
        for kept in range(horizon):
            follow(course, path, kept, share, push, aim)
            so_far += _running_cost(around, path, kept + 1)
            if so_far >= values[head]:
                break
            if kept + 1 == frames or kept + 1 == 3 * frames or kept + 1 == horizon:
                cost = so_far
                for frame in range(kept + 1, horizon):
                    follow(course, path, frame, 1.0, 0.0, aim)
                    cost += _running_cost(around, path, frame + 1)
                    if cost >= values[head]:
                        break
                values[head] = min(values[head], cost)


@kernel
def hold_heads(course: Course, controls: Floats, frames: int, heads: Floats) -> None:
    """Fill `heads` (n, H + 1, COLUMNS) from their row 0 by holding `controls` (n, 2)."""
    for head in range(len(heads)):
        for frame in range(frames):
            apply(course, heads[head], frame, controls[head, 0], controls[head, 1])


@kernel
def best_candidate(
    around: Surroundings, heads: Heads, tails: Floats, strict: bool, best: Floats
) -> float:
    """Write the cheapest candidate's path into `best` (H + 1, COLUMNS), and return its cost.

    If `strict`, only candidates that are on the road and clear of all tubes count, and the cost
    is infinite if there is none. Otherwise risk adds to the cost. `tails` (t, 7) are sorted by
    price, as `candidates.py` lays them out, so the bounds skip no better candidate.
    """
    lowest, horizon, frames = math.inf, len(best) - 1, heads.frames
    for head in heads.order:
        if heads.values[head] >= lowest:
            break
        path, aim, so_far = heads.paths[head], float(heads.aims[head]), heads.values[head]
        for frame in range(frames + 1):
            so_far += _risk(around, path, frame, strict)
            so_far += 0.0 if strict else _traffic_cost(around, path, frame)
        for tail in range(len(tails)):
            shift, cost = tails[tail, 5], so_far + tails[tail, 6]
            if cost >= lowest:
                break
            if shift * (aim - path[0, OFFSET]) < -0.2:
                continue  # no weaving: a tail swerves to the same side as its head
            cost += _drive_tail(around, path, frames, tails[tail], aim, strict, lowest - cost)
            if cost < lowest:
                lowest = cost
                for frame in range(horizon + 1):
                    for column in range(COLUMNS):
                        best[frame, column] = path[frame, column]
    return lowest


@inner
def _drive_tail(
    around: Surroundings,
    path: Floats,
    first: int,
    tail: Floats,
    aim: float,
    strict: bool,
    budget: float,
) -> float:
    """Fill `path` after row `first` by `tail`, and return its risk; infinite if over `budget`."""
    risk, horizon = 0.0, len(path) - 1
    for frame in range(first, horizon):
        phase = 0 if frame < first + tail[4] else 2
        follow(around.course, path, frame, tail[phase], tail[phase + 1], aim + tail[5])
        # One frame in each half second is enough to weigh a tail, and to rule most out.
        if (frame + 1) % STRIDE == 0:
            risk += STRIDE * _risk(around, path, frame + 1, strict)
        risk += 0.0 if strict else _traffic_cost(around, path, frame + 1)
        if risk >= budget:
            return math.inf
    for frame in range(first + 1, horizon if strict else 0):
        if _risk(around, path, frame, strict) > 0:
            return math.inf
    return risk


@inner
def _risk(around: Surroundings, path: Floats, frame: int, strict: bool) -> float:
    """The cost of being where `path` is at `frame`. If `strict`, it is 0 or infinite."""
    course, weights = around.course, around.weights
    box = box_of(path[frame], course.length, course.width)
    inside = intrusion(around.pieces, frame, box, 0.0 if strict else math.inf)
    if strict and inside > 0:
        return math.inf
    wider = (box[0], box[1], box[2], box[3], box[4] + EDGE_MARGIN, box[5] + EDGE_MARGIN)
    over = edge_depth(around.edges, wider) if frame > 0 else 0.0
    if strict:
        return math.inf if over > 0 else 0.0
    risk = weights.intrusion * inside * (1 + 0.05 * abs(path[frame, SPEED]))
    risk += weights.offroad * (0.2 + over) if over > 0 else 0.0
    return risk * DT * math.exp(-frame * DT / weights.urgency)


@inner
def _traffic_cost(around: Surroundings, path: Floats, frame: int) -> float:
    weights = around.weights
    tightness, harm = crowding(around.course, around.traffic, path, frame)
    # Harm lasts, or else driving through someone quickly would be the cheapest way past.
    path[frame, HARM] = max(harm, path[frame - 1, HARM]) if frame > 0 else 0.0
    cost = weights.tightness * tightness + weights.harm * path[frame, HARM]
    return cost * DT * math.exp(-frame * DT / weights.foresight) if cost > 0 else 0.0


@inner
def _running_cost(around: Surroundings, path: Floats, frame: int) -> float:
    """The cost of the step that led to `frame`."""
    course, weights = around.course, around.weights
    stray = path[frame, ACCELERATION] - path[frame - 1, REFERENCE]
    jerk = (path[frame, ACCELERATION] - path[frame - 1, ACCELERATION]) / DT
    swerve, offset = path[frame, SWERVE], path[frame, OFFSET]
    cost = stray * stray + weights.jerk * jerk * jerk
    cost += weights.swerve * swerve * swerve + weights.offset * offset * offset
    if frame % 3 == 0:
        roomy = box_of(path[frame], course.length + 2 * KERB_ROOM, course.width + 2 * KERB_ROOM)
        cost += 3 * weights.kerb * edge_depth(around.edges, roomy)
    return cost * DT + _traffic_cost(around, path, frame)
