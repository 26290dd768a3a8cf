"""What `adaptive` knows of a road user when it sizes its tubes. All of it is causal."""

import math
from typing import Any

import numpy as np

from ...._arrays import DT, Bools, Floats, Ints
from ...._compiled import allocating, inner
from ...._geometry import norm
from ....scenes.tracks import TrackType
from ...calibrator import Query
from ...map_features import LANE_FEATURES, MAP_FEATURES, lane_features, map_features
from ...prediction import GROUPS
from .traffic import TRAFFIC_FEATURES, traffic_features

FEATURE_STEPS = 6  # the forecast is read this far, whatever the horizon
FEATURES = len(GROUPS) + 21 + 11 + TRAFFIC_FEATURES + MAP_FEATURES + LANE_FEATURES


def describe(query: Query, path: Floats) -> Floats:
    """Features (M, FEATURES), each of order 1, given the mean path's states (M, K, 4)."""
    forecast, history, motion, rows = query.forecast, query.history, query.motion, query.rows.copy()
    start, ego = forecast.start.copy(), -1 if query.ego is None else query.ego
    state, controls = motion.state.copy(), motion.controls.copy()
    modes = (forecast.weights.copy(), forecast.positions.copy(), forecast.covariance.copy())
    travel = np.linalg.norm(path[:, FEATURE_STEPS - 1, :2] - start[:, :2], axis=1)
    blocks = [
        np.eye(len(GROUPS))[query.groups],
        _past(
            history.states,
            history.valid,
            history.sizes,
            rows,
            start,
            state,
            controls,
            motion.jitter,
            ego,
        ),
        _forecast(start, *modes, path.copy(), travel),
        traffic_features(
            start, rows, state, controls[:, 0].copy(), history.types == TrackType.VEHICLE
        ),
        map_features(start, travel + 3.0, query.map),
        lane_features(start, path, query.map),
    ]
    return np.clip(np.hstack(blocks), -4.0, 4.0)


def worth_keeping(query: Query, turn: int, turns: int) -> Ints:
    """Rows to learn from. Far standing cars are most of all samples, so they take turns."""
    rows = np.arange(len(query.rows) if query.scored else 0)
    return rows[
        ((rows + turn) % turns == 0) | (rows < 2 * query.guarded) | (query.groups[rows] > 0)
    ]


@inner
def log_size(value: Any, small: float, typical: float) -> Any:
    """A magnitude on a log scale that flattens below `small` and is 0 at `typical`."""
    return np.log((np.abs(value) + small) / (typical + small)) / 1.5


@allocating
def _past(
    logs: Floats,
    seen: Bools,
    sizes: Floats,
    rows: Ints,
    start: Floats,
    state: Floats,
    controls: Floats,
    jitter: Floats,
    ego: int,
) -> Floats:
    """Features (M, 21) of `rows` of a history, whose motion is `state`, `controls`, `jitter`."""
    out = np.empty((len(rows), 21))
    for m, row in enumerate(rows):
        log, valid, now = logs[row], seen[row], logs[row, -1]
        speed, accel, yaw_rate = abs(state[row, 3]), controls[row, 0], controls[row, 1]
        fastest, moved, lately = 0.0, 0.0, 0.0
        for t in range(len(log)):
            if valid[t]:
                away = norm(log[t, 0] - now[0], log[t, 1] - now[1])
                fastest, moved = max(fastest, norm(log[t, 3], log[t, 4])), max(moved, away)
                lately = max(lately, away if t >= len(log) - 11 else 0.0)
        # The surprise of the last second: where the velocity of then would have put it now.
        then, cos, sin = log[-11], math.cos(start[m, 2]), math.sin(start[m, 2])
        dx = valid[-11] * (now[0] - then[0] - 10 * DT * then[3])
        dy = valid[-11] * (now[1] - then[1] - 10 * DT * then[4])
        along, across = cos * dx + sin * dy, cos * dy - sin * dx
        from_ego = 20.0 if ego < 0 else norm(now[0] - state[ego, 0], now[1] - state[ego, 1])
        columns = (
            speed / 8 - 0.5,
            log_size(speed, 0.03, 1.0),
            math.tanh(accel / 1.5) * 2,
            log_size(accel, 0.05, 0.3),
            math.tanh(yaw_rate * 8) * 2,
            log_size(yaw_rate, 0.005, 0.03),
            log_size(jitter[row], 0.01, 0.1),
            2 - 2 * valid.sum() / len(valid),
            3 - 3 * valid[-10:].sum() / 10,
            3.0 - valid[-3:].sum(),
            log_size(sizes[row, 0], 0.5, 4.5) * 2,
            valid[-11] * math.tanh((speed - norm(then[3], then[4])) / 2) * 2,
            valid[-26] * math.tanh((speed - norm(log[-26, 3], log[-26, 4])) / 4) * 2,
            log_size(fastest, 0.05, 1.0),
            log_size(lately, 0.02, 1.0),
            log_size(moved, 0.05, 3.0),
            log_size(along, 0.02, 0.2),
            math.tanh(across * 3) * 2,
            log_size(across, 0.02, 0.1),
            log_size(math.sin(now[2] - state[row, 2]), 0.01, 0.02),
            log_size(from_ego, 3.0, 20.0) * 2,
        )
        for i, column in enumerate(columns):
            out[m, i] = column
    return out


@allocating
def _forecast(
    start: Floats,
    weights: Floats,
    positions: Floats,
    covariance: Floats,
    path: Floats,
    travel: Floats,
) -> Floats:
    """Features (M, 11) of a mixture's spread and of its mean `path`."""
    out, last = np.empty((len(start), 11)), FEATURE_STEPS - 1
    for m in range(len(start)):
        cos, sin, end = math.cos(start[m, 2]), math.sin(start[m, 2]), path[m, last]
        along, across, top, variance = 0.0, 0.0, 0.0, np.zeros((FEATURE_STEPS, 2))
        for z, weight in enumerate(weights[m]):
            dx, dy = positions[m, z, last, 0] - end[0], positions[m, z, last, 1] - end[1]
            along += weight * (cos * dx + sin * dy) ** 2
            across += weight * (cos * dy - sin * dx) ** 2
            top = max(top, weight)
            for k in range(FEATURE_STEPS):
                variance[k, 0] += weight * covariance[m, z, k, 0, 0]
                variance[k, 1] += weight * covariance[m, z, k, 1, 1]
        first, second = 0.0, 0.0  # the controls' mean standard deviations
        for k in range(FEATURE_STEPS):
            first += math.sqrt(variance[k, 0]) / FEATURE_STEPS
            second += math.sqrt(variance[k, 1]) / FEATURE_STEPS
        aside = cos * (end[1] - start[m, 1]) - sin * (end[0] - start[m, 0])
        columns = (
            log_size(math.sqrt(along), 0.02, 0.7),
            log_size(math.sqrt(across), 0.02, 0.2),
            log_size(math.sqrt(variance[0, 0]), 0.02, 0.4),
            log_size(math.sqrt(variance[0, 1]), 0.003, 0.05),
            log_size(first, 0.02, 0.4),
            log_size(second, 0.003, 0.05),
            log_size(travel[m], 0.1, 3.0),
            math.tanh(aside / 3) * 2,
            log_size(aside, 0.1, 0.5),
            math.tanh((end[3] - start[m, 3]) / 3) * 2,
            2 * top - 1,
        )
        for i, column in enumerate(columns):
            out[m, i] = column
    return out
