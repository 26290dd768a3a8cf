"""The forecast seen from the route, and what it costs to drive close to it."""

import numpy as np

from ..._arrays import DT, STRIDE, Floats
from ...envs.compiled import inner
from ...envs.geometry import norm
from ..prediction import Prediction
from .rollout import OFFSET, SPEED, STATION, Course, clip
from .route import Route

_MODES = 3  # of each road user, the most likely
_CORRIDOR = 6.0  # m from the route beyond which a body is of no concern
_ROOM = 1.0  # m wanted all round
_GAP, _HEADWAY, _BRAKING = 1.5, 0.6, 3.0  # m, s, m/s²: what makes up a safe distance in a lane


def traffic_on(route: Route, prediction: Prediction) -> Floats:
    """The likely modes that come near the route, (H + 1, N, 6).

    Columns: station and offset, half extents along and across the route, all in m; speed along
    the route in m/s; probability.
    """
    forecast = prediction.forecast
    rows = np.arange(len(forecast.start))[:, None]
    modes = np.argsort(-forecast.weights, axis=1, kind="stable")[:, :_MODES]
    weights = forecast.weights[rows, modes]
    weights = weights / weights.sum(axis=1, keepdims=True)
    rows, ranks = np.nonzero(weights > 0.05)
    start = forecast.start[rows]
    points = np.concatenate([start[:, None, :2], forecast.positions[rows, modes[rows, ranks]]], 1)
    moves = np.gradient(points, axis=1)
    moving = np.hypot(moves[..., 0], moves[..., 1]) > 0.5
    headings = np.where(moving, np.arctan2(moves[..., 1], moves[..., 0]), start[:, 2:3])
    poses = np.concatenate([points, headings[..., None]], axis=-1)
    stations, offsets, along, across = route.footprints(poses, prediction.sizes[rows, None])
    speeds = np.gradient(stations, axis=1) / (STRIDE * DT)
    chances = np.broadcast_to(weights[rows, ranks][:, None], stations.shape)
    knots = np.stack([stations, offsets, along, across, speeds, chances], axis=-1)
    knots = knots[(np.abs(offsets) - across).min(axis=1) < _CORRIDOR].transpose(1, 0, 2)
    frames = np.arange((len(knots) - 1) * STRIDE + 1)
    before = np.minimum(frames // STRIDE, len(knots) - 2)
    share = (frames / STRIDE - before)[:, None, None]
    return np.ascontiguousarray((1 - share) * knots[before] + share * knots[before + 1])


@inner
def crowding(course: Course, traffic: Floats, path: Floats, frame: int) -> tuple[float, float]:
    """The expected lack of room at `frame`, and the expected harm of contact.

    Room is lacking beside a body, and in a lane within the distance that the one behind needs to
    stop. Contact does more harm the faster it is, and less when the ego is struck from behind.
    """
    speed, tightness, harm = path[frame, SPEED], 0.0, 0.0
    for mode in range(traffic.shape[1]):
        aside = abs(traffic[frame, mode, 1] - path[frame, OFFSET])
        aside -= traffic[frame, mode, 3] + 0.5 * course.width
        if aside > _ROOM:
            continue
        ahead = traffic[frame, mode, 0] - path[frame, STATION]
        gap = abs(ahead) - traffic[frame, mode, 2] - 0.5 * course.length
        other, chance = max(traffic[frame, mode, 4], 0.0), traffic[frame, mode, 5]
        rear, front = (speed, other) if ahead > 0 else (other, speed)
        closing = max(rear - front, 0.0)
        safe = _GAP + _HEADWAY * rear + closing * closing / (2 * _BRAKING)
        short = clip(1 - gap / safe, 0.0, 1.0)
        near = max(1 - norm(max(gap, 0.0), max(aside, 0.0)) / _ROOM, 0.0)
        tightness += chance * (short * short * clip(-aside / 0.5, 0.0, 1.0) + near * near)
        if gap < 0 and aside < 0:
            behind = traffic[0, mode, 0] < path[0, STATION] - 0.5 * course.length
            impact = (1 + 0.3 * abs(speed - traffic[frame, mode, 4])) * min(
                0.5 - max(gap, aside), 1.0
            )
            harm += chance * impact * (0.5 if behind else 1.0)
    return tightness, harm
