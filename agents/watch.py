"""Between decisions: whether what the ego now sees calls for a new plan."""

import math

import numpy as np

from .._arrays import DT, STRIDE, TUBE_DT, Bools, Floats, Ints
from .._compiled import allocating, inner
from .._geometry import box_of, boxes_meet, norm
from ..envs.observations.dictionary import Observation
from .agent import Decision

_ASTRAY = 0.1  # m, rad or m/s between the ego and its plan, as when a shield has stepped in
_RECHECK = 2  # steps for which a plan that is not assured is followed
_SURPRISE = 0.3  # m/s off the forecast
_NOISE = 1.3  # times the usual error of all road users, which is the sensor's doing
_CLOSE = 1.0, 0.5  # m, and m for each second ahead, within which a road user is in the way
_TREND = 4.0  # times that the surprise is taken to grow


def is_stale(decision: Decision, obs: Observation, age: int) -> bool:
    """Whether a plan made `age` steps ago has to be replaced before its half second is up."""
    plan, prediction = decision.plan, decision.prediction
    if age >= min(plan.lasts, len(plan.controls)):
        return True
    if np.abs(plan.states[age] - obs["ego"]).max() > _ASTRAY:
        return True
    if prediction is None:
        return False
    forecast, ahead = prediction.forecast, plan.states if plan.intended is None else plan.intended
    expected = np.column_stack([forecast.start, forecast.most_likely(forecast.positions)[:, 0]])
    uneasy = not (plan.assured or plan.certified) and age >= _RECHECK
    seen = obs["track_id"], obs["tracks"][:, -1].copy(), obs["track_valid"], obs["track_size"]
    path = np.array(ahead[age::2], np.float64, order="C")
    return _is_surprised(*seen, prediction.ids.astype(np.int64), expected, path, age, uneasy)


@allocating
def _is_surprised(
    ids: Ints,
    states: Floats,
    valid: Bools,
    sizes: Floats,
    predicted: Ints,
    expected: Floats,
    path: Floats,
    age: int,
    uneasy: bool,
) -> bool:
    """Whether someone who is new, or off the forecast, is in the way. If `uneasy`, anyone.

    `expected` (M, 6) has the states of the `predicted` `age` steps ago, and their places 0.5 s on.
    """
    errors, known = np.zeros((len(ids), 4)), np.zeros(len(ids), np.bool_)
    for row in range(1, len(ids)):
        for index in range(len(predicted) if valid[row, -1] else 0):
            if predicted[index] == ids[row]:
                known[row], then = True, expected[index]
                for axis, first in enumerate((math.cos(then[2]), math.sin(then[2]))):
                    first, mean = first * then[3], (then[4 + axis] - then[axis]) / TUBE_DT
                    velocity = first + 2 * (mean - first) * age / STRIDE
                    errors[row, axis] = states[row, 3 + axis] - velocity
                    errors[row, 2 + axis] = states[row, axis] - then[axis] - mean * age * DT
    total = 0.0
    for row in range(len(ids)):
        total += min(norm(errors[row, 0], errors[row, 1]), 2 * _SURPRISE)
    usual = _NOISE * total / max(known.sum(), 3)
    for row in range(1, len(ids)):
        error = errors[row]
        off = max(norm(error[0], error[1]), norm(error[2], error[3])) > _SURPRISE + usual
        if valid[row, -1] and (off or uneasy or not valid[row, -1 - age]):
            vx, vy = states[row, 3] + _TREND * error[0], states[row, 4] + _TREND * error[1]
            if _is_in_the_way(path, sizes[0], states[row], vx, vy, sizes[row]):
                return True
    return False


@inner
def _is_in_the_way(
    path: Floats, size: Floats, state: Floats, vx: float, vy: float, own: Floats
) -> bool:
    """Whether a road user that goes straight on nears `path`, which has a row for every 0.2 s."""
    x, y, cos, sin, long, wide = box_of(state, own[0], own[1])
    for row in range(len(path)):
        time = 2 * DT * row
        room = 2 * (_CLOSE[0] + _CLOSE[1] * time)
        ego = box_of(path[row], size[0] + room + abs(path[row, 3]), size[1] + room)
        if boxes_meet(ego, (x + vx * time, y + vy * time, cos, sin, long, wide)):
            return True
    return False
