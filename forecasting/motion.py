"""States and controls estimated from past frames alone, and controls integrated to paths."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import DT, TUBE_DT, Bools, Floats, Ints, rotate, wrap
from .._compiled import kernel
from ..scenes.tracks import Tracks, TrackType
from .forecast import Forecast

_WINDOW = 10  # frames in the fits
_FADE = 0.25  # s: a frame's weight in the fits falls by e over this age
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
    states = history.states[rows, -_WINDOW:]
    times = DT * np.arange(1 - states.shape[1], 1)
    weights = history.valid[rows, -_WINDOW:] * np.exp(times / _FADE)
    box = states[:, -1, 2]
    # Boxes flip end for end, so headings are only compared modulo π.
    turned = wrap(2 * (states[..., 2] - box[:, None])) / 2
    series = np.concatenate([states[..., 3:], turned[..., None]], axis=-1)
    now, slope = _fit_lines(times, series, weights)
    residual = series[..., :2] - now[:, None, :2] - slope[:, None, :2] * times[:, None]
    jitter = np.sqrt((weights * (residual**2).sum(axis=-1)).sum(axis=1) / weights.sum(axis=1))

    flipped = (np.cos(states[..., 2] - box[:, None]) * history.valid[rows, -_WINDOW:]).sum(1) < 0
    holonomic = history.types[rows] == TrackType.PEDESTRIAN
    travelling = np.hypot(now[:, 0], now[:, 1]) > np.where(holonomic, _WALKING_SPEED, _COURSE_SPEED)
    heading = np.where(travelling, np.arctan2(now[:, 1], now[:, 0]), wrap(box + np.pi * flipped))
    speed = rotate(now[:, :2], -heading)[:, 0]
    controls = np.stack([rotate(slope[:, :2], -heading)[:, 0], slope[:, 2]], axis=-1)
    state = np.column_stack([states[:, -1, :2], heading, speed])
    return Motion(state, holonomic, np.clip(controls, -_MAX_CONTROLS, _MAX_CONTROLS), jitter)


def _fit_lines(times: Floats, series: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Value at time 0 and slope, each (M, C), of weighted lines through `series` (M, T, C)."""
    share = weights / weights.sum(axis=1, keepdims=True)
    mean_time = share @ times
    offsets = times - mean_time[:, None]
    mean = np.einsum("mt,mtc->mc", share, series)
    spread = (share * offsets**2).sum(axis=1) + 2e-3  # the ridge tames tracks of a frame or two
    slope = np.einsum("mt,mtc->mc", share * offsets, series) / spread[:, None]
    return mean - slope * mean_time[:, None], slope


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
