"""Between decisions: whether what the ego now sees calls for a new plan."""

import numpy as np

from .._arrays import DT, STRIDE, TUBE_DT, Floats, rotate
from ..envs.observations.dictionary import Observation
from .agent import Decision

_ASTRAY = 0.1  # m, rad or m/s between the ego and its plan, as when a shield has stepped in
_RECHECK = 2  # steps for which a plan that is not assured is followed
_SURPRISE = 0.35  # m/s off the forecast
_NOISE = 2.5  # times the median of that over all road users, which is the sensor's doing
_CLOSE = 1.0, 0.5  # m, and m for each second ahead, within which a road user is in the way
_TREND = 1.5  # times that the surprise is taken to grow


def is_stale(decision: Decision, obs: Observation, age: int) -> bool:
    """Whether a plan made `age` steps ago has to be replaced before its half second is up."""
    plan, prediction = decision.plan, decision.prediction
    if age >= min(STRIDE, len(plan.controls)):
        return True
    if np.abs(plan.states[age] - obs["ego"]).max() > _ASTRAY:
        return True
    if prediction is None:
        return False
    present = np.flatnonzero(obs["track_valid"][1:, -1]) + 1
    now, forecast = obs["tracks"][present, -1], prediction.forecast
    _, rows, known = np.intersect1d(obs["track_id"][present], prediction.ids, return_indices=True)
    start = forecast.start[known]
    first = start[:, 3:] * np.column_stack([np.cos(start[:, 2]), np.sin(start[:, 2])])
    mean = (forecast.most_likely(forecast.positions)[known, 0] - start[:, :2]) / TUBE_DT
    error = np.zeros((len(present), 2))
    error[rows] = now[rows, 3:] - first - 2 * (mean - first) * age / STRIDE
    sizes = np.hypot(*error.T)
    off = np.zeros(len(present))
    off[rows] = np.hypot(*(now[rows, :2] - start[:, :2] - mean * age * DT).T)
    noise = _NOISE * np.median(sizes[rows]) if len(rows) > 2 else 0.0
    surprising = np.maximum(sizes, off) > _SURPRISE + noise
    surprising |= ~obs["track_valid"][present, -1 - age]
    surprising |= not (plan.assured or plan.certified) and age >= _RECHECK
    if not surprising.any():
        return False
    ahead = (plan.states if plan.intended is None else plan.intended)[age::2]
    now[:, 3:] += _TREND * error
    others = now[surprising], obs["track_size"][present[surprising]]
    return _is_in_the_way(ahead, obs["ego_size"], *others)


def _is_in_the_way(path: Floats, size: Floats, states: Floats, sizes: Floats) -> bool:
    """Whether any of `states` (n, 5), going straight on, nears `path`, a row for every 0.2 s."""
    times = 2 * DT * np.arange(len(path))[:, None]
    places = states[:, None, :2] + times * states[:, None, 3:]
    seen = np.abs(rotate(places - path[:, :2], -path[:, 2]))
    turn = states[:, 2:3] - path[:, 2]
    cos, sin = np.abs(np.cos(turn))[..., None], np.abs(np.sin(turn))[..., None]
    extents = (size + cos * sizes[:, None] + sin * sizes[:, None, ::-1]) / 2
    room = _CLOSE[0] + _CLOSE[1] * times + 0.5 * np.abs(path[:, 3:]) * [1, 0]
    return bool((seen < extents + room).all(axis=-1).any())
