"""What `adaptive` knows of a road user when it sizes its tubes. All of it is causal."""

import numpy as np

from ...._arrays import DT, Floats, Ints, rotate
from ....scenes.tracks import TrackType
from ...calibrator import Query
from ...map_features import LANE_FEATURES, MAP_FEATURES, lane_features, map_features
from ...prediction import GROUPS
from .traffic import TRAFFIC_FEATURES, traffic_features

FEATURE_STEPS = 6  # the forecast is read this far, whatever the horizon
FEATURES = len(GROUPS) + 21 + 11 + TRAFFIC_FEATURES + MAP_FEATURES + LANE_FEATURES


def describe(query: Query, path: Floats) -> Floats:
    """Features (M, FEATURES), each of order 1, given the mean path's states (M, K, 4)."""
    start, history = query.forecast.start, query.history
    others = (history.types == TrackType.VEHICLE) & (np.arange(len(history)) != query.rows[:, None])
    travel = np.linalg.norm(path[:, FEATURE_STEPS - 1, :2] - start[:, :2], axis=1)
    blocks = [
        np.eye(len(GROUPS))[query.groups],
        _past(query),
        _forecast(query, path, travel),
        traffic_features(start, query.motion.state, query.motion.controls[:, 0], others * 1.0),
        map_features(start, travel + 3.0, query.map),
        lane_features(start, path, query.map),
    ]
    return np.clip(np.hstack(blocks), -4.0, 4.0)


def worth_keeping(query: Query, turn: int) -> Ints:
    """Rows to learn from. Far standing cars are most of all samples, so they take turns."""
    rows = np.arange(len(query.rows) if query.scored else 0)
    return rows[((rows + turn) % 4 == 0) | (rows < 2 * query.guarded) | (query.groups[rows] > 0)]


def log_size(value: Floats, small: float, typical: float) -> Floats:
    """A magnitude on a log scale that flattens below `small` and is 0 at `typical`."""
    return np.log((np.abs(value) + small) / (typical + small)) / 1.5


def _past(query: Query) -> Floats:
    rows, motion = query.rows, query.motion
    states, valid = query.history.states[rows], query.history.valid[rows]
    speed, (accel, yaw_rate) = np.abs(motion.state[rows, 3]), motion.controls[rows].T
    speeds = np.hypot(states[..., 3], states[..., 4])
    moved = valid * np.hypot(*np.moveaxis(states[..., :2] - states[:, -1:, :2], -1, 0))
    # The surprise of the last second: where the velocity of then would have put it now.
    surprise = states[:, -1, :2] - states[:, -11, :2] - 10 * DT * states[:, -11, 3:]
    along, across = rotate(valid[:, -11, None] * surprise, -query.forecast.start[:, 2]).T
    from_ego = np.full(len(rows), 20.0)
    if query.ego is not None:
        from_ego = np.linalg.norm(states[:, -1, :2] - motion.state[query.ego, :2], axis=1)
    columns = [
        speed / 8 - 0.5,
        log_size(speed, 0.03, 1.0),
        np.tanh(accel / 1.5) * 2,
        log_size(accel, 0.05, 0.3),
        np.tanh(yaw_rate * 8) * 2,
        log_size(yaw_rate, 0.005, 0.03),
        log_size(motion.jitter[rows], 0.01, 0.1),
        2 - 2 * valid.mean(axis=1),
        3 - 3 * valid[:, -10:].mean(axis=1),
        3 - 3 * valid[:, -3:].mean(axis=1),
        log_size(query.history.sizes[rows, 0], 0.5, 4.5) * 2,
        valid[:, -11] * np.tanh((speed - speeds[:, -11]) / 2) * 2,
        valid[:, -26] * np.tanh((speed - speeds[:, -26]) / 4) * 2,
        log_size(speeds.max(axis=1), 0.05, 1.0),
        log_size(moved[:, -11:].max(axis=1), 0.02, 1.0),
        log_size(moved.max(axis=1), 0.05, 3.0),
        log_size(along, 0.02, 0.2),
        np.tanh(across * 3) * 2,
        log_size(across, 0.02, 0.1),
        log_size(np.sin(states[:, -1, 2] - motion.state[rows, 2]), 0.01, 0.02),
        log_size(from_ego, 3.0, 20.0) * 2,
    ]
    return np.stack(columns, axis=-1)


def _forecast(query: Query, path: Floats, travel: Floats) -> Floats:
    forecast, last = query.forecast, FEATURE_STEPS - 1
    start, weights = forecast.start, forecast.weights
    apart = rotate(forecast.positions[:, :, last] - path[:, None, last, :2], -start[:, None, 2])
    spread = np.sqrt(np.einsum("mz,mzc->mc", weights, apart**2))
    variance = forecast.covariance[:, :, :FEATURE_STEPS][..., [0, 1], [0, 1]]
    sigma = np.sqrt(np.einsum("mz,mzkc->mkc", weights, variance))
    aside = rotate(path[:, last, :2] - start[:, :2], -start[:, 2])[:, 1]
    columns = [
        log_size(spread[:, 0], 0.02, 0.7),
        log_size(spread[:, 1], 0.02, 0.2),
        log_size(sigma[:, 0, 0], 0.02, 0.4),
        log_size(sigma[:, 0, 1], 0.003, 0.05),
        log_size(sigma[..., 0].mean(axis=1), 0.02, 0.4),
        log_size(sigma[..., 1].mean(axis=1), 0.003, 0.05),
        log_size(travel, 0.1, 3.0),
        np.tanh(aside / 3) * 2,
        log_size(aside, 0.1, 0.5),
        np.tanh((path[:, last, 3] - start[:, 3]) / 3) * 2,
        2 * weights.max(axis=1) - 1,
    ]
    return np.stack(columns, axis=-1)
