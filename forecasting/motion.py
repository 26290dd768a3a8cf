"""States and controls estimated from past frames alone, and controls integrated to paths."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import DT, TUBE_DT, Bools, Floats, Ints, rotate, wrap
from .._compiled import inner, kernel
from .._geometry import half_turn, norm
from ..scenes.tracks import Tracks, TrackType
from .forecast import Forecast

_WINDOW = 10  # frames in the fits
_FADE = 0.25  # s: a frame's weight in the fits falls by e over this age
_WEIGHTS = np.exp(DT * np.arange(1 - _WINDOW, 1) / _FADE)
_HEADING, _VX, _VY = np.arange(2, 5)  # columns of a state; literals would each compile
_COURSE_SPEED = 1.5  # m/s: above it the direction of travel is a better heading than the box
_WALKING_SPEED = 0.3  # m/s: the same for pedestrians, whose boxes point anywhere
_MAX_CONTROLS = np.array([8.0, 1.5])  # m/s², rad/s: anything larger is a jump in the log
_NODES = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))  # Gauss-Legendre's, in a step


@dataclass(frozen=True, eq=False)
class Motion:
    """How M road users move now."""

    state: Floats  # (M, 4) x, y in m; heading in rad; speed in m/s along it
    holonomic: Bools  # (M,) pedestrians, who can step in any direction
    controls: Floats  # (M, 2) acceleration in m/s², yaw rate in rad/s
    jitter: Floats  # (M,) m/s: RMS of the recent velocities about their trend


def estimate_motion(history: Tracks, rows: Ints) -> Motion:
    """Fit the last second of `rows` (M,), which are valid at the last step of `history`."""
    states, valid = history.states[rows, -_WINDOW:], history.valid[rows, -_WINDOW:]
    count, holonomic = len(states), history.types[rows] == TrackType.PEDESTRIAN
    motion = Motion(np.empty((count, 4)), holonomic, np.empty((count, 2)), np.empty(count))
    weights = np.where(valid, _WEIGHTS[-valid.shape[1] :], 0.0)
    _fit_motion(states, weights, holonomic, motion.state, motion.controls, motion.jitter)
    return motion


@kernel
def _fit_motion(
    states: Floats, weights: Floats, walking: Bools, state: Floats, controls: Floats, jitter: Floats
) -> None:
    for m in range(len(states)):
        track, weight, box = states[m], weights[m], states[m, -1, 2]
        (vx, ax), (vy, ay) = _line(track, weight, _VX), _line(track, weight, _VY)
        total = squares = facing = 0.0
        for t in range(len(track)):
            time = DT * (t + 1 - len(track))
            x, y = track[t, _VX] - vx - ax * time, track[t, _VY] - vy - ay * time
            total, squares = total + weight[t], squares + weight[t] * (x * x + y * y)
            facing += (weight[t] > 0) * math.cos(track[t, _HEADING] - box)
        heading = (box + math.pi * (facing < 0) + math.pi) % (2 * math.pi) - math.pi
        if norm(vx, vy) > (_WALKING_SPEED if walking[m] else _COURSE_SPEED):
            heading = math.atan2(vy, vx)
        cos, sin = math.cos(heading), math.sin(heading)
        state[m, 0], state[m, 1] = track[-1, 0], track[-1, 1]
        state[m, 2], state[m, 3] = heading, cos * vx + sin * vy
        for i, control in enumerate((cos * ax + sin * ay, _line(track, weight, _HEADING)[1])):
            controls[m, i] = min(max(control, -_MAX_CONTROLS[i]), _MAX_CONTROLS[i])
        jitter[m] = math.sqrt(squares / total)


@inner
def _line(track: Floats, weights: Floats, column: int | np.integer) -> tuple[float, float]:
    """The value at the last frame, and the slope, of a weighted line through one column."""
    total = first = second = level = tilt = 0.0
    for t in range(len(track)):
        weight, time, value = weights[t], DT * (t + 1 - len(track)), track[t, column]
        if column == _HEADING:
            value = half_turn(value - track[-1, column])
        total, first, second = total + weight, first + weight * time, second + weight * time * time
        level, tilt = level + weight * value, tilt + weight * time * value
    middle, mean = first / total, level / total
    spread = second / total - middle * middle + 2e-3  # the ridge tames tracks of a frame or two
    slope = (tilt / total - middle * mean) / spread
    return mean - slope * middle, slope


def realised_controls(
    before: Floats, after: Floats, holonomic: Bools, start_heading: Floats
) -> tuple[Floats, Floats]:
    """The controls (M, 2) that took states `before` to `after` (M, 4) in 0.5 s.

    Also returns `after` as the next step should see it: (θ + π, -v) is the same motion as
    (θ, v), and the one nearer to `before` keeps a flip or a reversal from reading as a spin.
    """
    change = wrap(after[:, 2] - before[:, 2])
    flip = np.abs(change) > np.pi / 2
    turn = wrap(change + np.pi * flip)
    speed = np.where(flip, -after[:, 3], after[:, 3])
    wheeled = np.stack([speed - before[:, 3], turn], axis=-1)
    walked = rotate(after[:, :2] - before[:, :2], -start_heading)
    controls = np.where(holonomic[:, None], walked, wheeled) / TUBE_DT
    return controls, np.column_stack([after[:, :2], before[:, 2] + turn, speed])


def integrate(start: Floats, holonomic: Bools, controls: Floats) -> Floats:
    """States (M, Z, K, 4) at the end of each half second under `controls` (M, Z, K, 2)."""
    states = np.empty((*controls.shape[:3], 4))
    start, controls = (np.array(a, float, order="C") for a in (start, controls))
    _integrate(start, np.array(holonomic, bool), controls, states)
    return states


@kernel
def _integrate(start: Floats, holonomic: Bools, controls: Floats, out: Floats) -> None:
    for m in range(len(start)):
        cos, sin = math.cos(start[m, 2]), math.sin(start[m, 2])
        for z in range(controls.shape[1]):
            x, y, heading, speed = 0.0, 0.0, start[m, 2], start[m, 3]
            for k in range(controls.shape[2]):
                first, second = TUBE_DT * controls[m, z, k, 0], TUBE_DT * controls[m, z, k, 1]
                if holonomic[m]:
                    x, y = x + cos * first - sin * second, y + sin * first + cos * second
                else:
                    for node in _NODES:
                        stride, course = (
                            TUBE_DT / 2 * (speed + node * first),
                            heading + node * second,
                        )
                        x, y = x + stride * math.cos(course), y + stride * math.sin(course)
                    speed, heading = speed + first, heading + second
                out[m, z, k, 0], out[m, z, k, 1] = start[m, 0] + x, start[m, 1] + y
                out[m, z, k, 2], out[m, z, k, 3] = heading, speed


def likely_turns(forecast: Forecast) -> Floats:
    """How far (M, K), in rad, each most likely mode has turned by the end of each step."""
    controls = forecast.most_likely(forecast.controls)[:, None]
    states = integrate(forecast.start, forecast.holonomic, controls)
    return states[:, 0, :, 2] - forecast.start[:, 2:3]
