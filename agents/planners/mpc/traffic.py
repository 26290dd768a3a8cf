"""The forecast's likely modes, and what it costs to drive close to them."""

import numpy as np

from ...._arrays import DT, STRIDE, TUBE_DT, Floats
from ...._compiled import inner
from ...._geometry import Box, box_of, seen_from
from ....calibration.prediction import Prediction
from ....envs.simulator.contact import STANDING
from ..route.route import Route
from .rollout import OFFSET, SPEED, STATION, Course, clip

# The columns of a mode at one frame. Lengths are in m; extents are halves.
_STATION, _OFFSET, _ALONG, _ACROSS = range(4)  # its place and extents, seen from the route
_X, _Y, _COS, _SIN, _LENGTH, _WIDTH = range(4, 10)  # its box
_SPEED, _PACE, _CHANCE = range(10, 13)  # m/s, m/s along the route, probability
TRAFFIC_COLUMNS = 13

_MODES = 3  # of each road user, the most likely
_CORRIDOR = 6.0  # m from the route beyond which a body is of no concern
_ROOM = 1.0  # m wanted all round
_GAP, _HEADWAY, _BRAKING = 1.5, 0.6, 3.0  # m, s, m/s²: what makes up a safe distance in a lane
_BUMP = 3.0  # m/s of impact speed that double the harm of contact
_BLAMELESS = 0.4  # the weight of a contact that is not the ego's fault
_BLUR, _DRIFT = 0.2, 0.6  # m, m/s: how far a mode that crosses the ego's way may be off


def traffic_on(route: Route, prediction: Prediction) -> Floats:
    """The likely modes that come near the route, (H + 1, N, TRAFFIC_COLUMNS)."""
    forecast = prediction.forecast
    modes = np.argsort(-forecast.weights, axis=1, kind="stable")[:, :_MODES]
    weights = np.take_along_axis(forecast.weights, modes, axis=1)
    weights = weights / weights.sum(axis=1, keepdims=True)
    rows, ranks = np.nonzero(weights > 0.05)
    start, sizes = forecast.start[rows], prediction.sizes[rows, None]
    points = np.concatenate([start[:, None, :2], forecast.positions[rows, modes[rows, ranks]]], 1)
    velocities = np.gradient(points, TUBE_DT, axis=1)
    speeds = np.hypot(velocities[..., 0], velocities[..., 1])
    headings = np.arctan2(velocities[..., 1], velocities[..., 0])
    headings = np.where(speeds > 1.0, headings, start[:, 2:3])
    headings[:, 0] = start[:, 2]
    headings = np.unwrap(headings, period=np.pi)  # a box is the same back to front
    knots = np.empty((*speeds.shape, TRAFFIC_COLUMNS))
    knots[..., :_X] = np.stack(route.footprints(np.dstack([points, headings]), sizes), axis=-1)
    knots[..., _X:_LENGTH] = np.dstack([points, np.cos(headings), np.sin(headings)])
    knots[..., _LENGTH:_SPEED], knots[..., _SPEED] = sizes / 2, speeds
    knots[..., _PACE] = np.clip(np.gradient(knots[..., _STATION], TUBE_DT, axis=1), -speeds, speeds)
    knots[..., _CHANCE] = weights[rows, ranks][:, None]
    near = (np.abs(knots[..., _OFFSET]) - knots[..., _ACROSS]).min(axis=1) < _CORRIDOR
    knots = knots[near].transpose(1, 0, 2)
    frames = np.arange((len(knots) - 1) * STRIDE + 1)
    before = np.minimum(frames // STRIDE, len(knots) - 2)
    share = (frames / STRIDE - before)[:, None, None]
    return np.ascontiguousarray((1 - share) * knots[before] + share * knots[before + 1])


@inner
def crowding(course: Course, traffic: Floats, path: Floats, frame: int) -> tuple[float, float]:
    """The expected lack of room at `frame`, and the expected harm of contact.

    Room is lacking beside a body, and in a lane within the distance that the one behind needs to
    stop. Contact does more harm the faster it is, and less when it is not the ego's fault.
    """
    speed, tightness, harm = path[frame, SPEED], 0.0, 0.0
    if traffic.shape[1] == 0:
        return tightness, harm
    ego = box_of(path[frame], course.length, course.width)
    for index in range(traffic.shape[1]):
        mode = traffic[frame, index]
        aside = abs(mode[_OFFSET] - path[frame, OFFSET]) - mode[_ACROSS] - ego[5]
        if aside < 0:
            short = _shortfall(mode, path[frame, STATION], speed, ego[4])
            tightness += mode[_CHANCE] * short * short * min(-aside / 0.5, 1.0)
        elif aside > 3 * _ROOM:
            continue
        other = (mode[_X], mode[_Y], mode[_COS], mode[_SIN], mode[_LENGTH], mode[_WIDTH])
        gap, askew = _gap(ego, other)
        near = clip(1 - gap / _ROOM, 0.0, 1.0)
        tightness += mode[_CHANCE] * near * near
        blur = _BLUR + _DRIFT * frame * DT * askew * min(mode[_SPEED] / 2, 1.0)
        if gap < blur:
            behind = traffic[0, index, _STATION] < path[0, STATION] - ego[4]
            blame = _BLAMELESS if behind or abs(speed) < STANDING else 1.0
            impact = 1 + (abs(speed - mode[_PACE]) + askew * mode[_SPEED]) ** 2 / _BUMP**2
            harm += mode[_CHANCE] * min(0.5 - 0.5 * gap / blur, 1.0) * impact * blame
    return tightness, harm


@inner
def _shortfall(mode: Floats, station: float, speed: float, half_length: float) -> float:
    """The share of the safe distance that is missing between the ego and a mode in its lane."""
    ahead, pace = mode[_STATION] - station, max(mode[_PACE], 0.0)
    rear, front = (speed, pace) if ahead > 0 else (pace, speed)
    closing = max(rear - front, 0.0)
    safe = _GAP + _HEADWAY * max(rear, 0.0) + closing * closing / (2 * _BRAKING)
    return clip(1 - (abs(ahead) - mode[_ALONG] - half_length) / safe, 0.0, 1.0)


@inner
def _gap(a: Box, b: Box) -> tuple[float, float]:
    """The widest gap in m between two boxes along their axes, and the sine of their angle."""
    cos, sin = abs(a[2] * b[2] + a[3] * b[3]), abs(a[2] * b[3] - a[3] * b[2])
    ax, ay = seen_from(a, b[0], b[1])
    bx, by = seen_from(b, a[0], a[1])
    on_a = max(abs(ax) - a[4] - b[4] * cos - b[5] * sin, abs(ay) - a[5] - b[4] * sin - b[5] * cos)
    on_b = max(abs(bx) - b[4] - a[4] * cos - a[5] * sin, abs(by) - b[5] - a[4] * sin - a[5] * cos)
    return max(on_a, on_b), sin
