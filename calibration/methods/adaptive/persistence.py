"""The controls of a road user that keeps up what it has just begun, whatever was forecast."""

import math

import numpy as np

from ...._arrays import DT, TUBE_DT, Bools, Floats
from ...._compiled import kernel
from ...calibrator import Query

_FRAMES = 3  # that tell what has begun
_BRAKE, _FORWARD, _YAW_RATE = 8.0, 4.0, 0.8  # m/s², rad/s: anything more is a jump in the log
_CURVATURE = 0.2  # 1/m: a box that turns more tightly is mislabelled
_WIDEST_TURN = math.pi / 2  # rad


def kept_up(query: Query) -> Floats:
    """Controls (M, K, 2) that go on with the last 0.3 s of acceleration and turning, or walking.

    Braking ends at a standstill, and a turn at a right angle.
    """
    forecast, history = query.forecast, query.history
    now = (forecast.start.copy(), forecast.holonomic.copy())
    controls = np.empty((len(query.rows), forecast.controls.shape[2], 2))
    seen = history.valid[query.rows, -1 - _FRAMES :].all(axis=1).astype(float)
    _kept_up(history.states[query.rows, -1 - _FRAMES :], seen, *now, controls)
    return controls


def swerve(query: Query, seconds: float) -> Floats:
    """The m (M,) by which the last 0.3 s of turning lead a vehicle aside from the 0.6 s before."""
    frames = (query.rows[:, None], [-1 - 3 * _FRAMES, -1 - _FRAMES, -1])
    known = query.history.valid[frames].all(axis=1) & ~query.forecast.holonomic
    turns = (np.diff(query.history.states[(*frames, 2)]) + np.pi / 2) % np.pi - np.pi / 2
    change = (turns[:, 1] - turns[:, 0] / 2) / (_FRAMES * DT)
    return known * change * query.forecast.start[:, 3] * seconds**2 / 2


@kernel
def _kept_up(
    states: Floats, known: Floats, start: Floats, walking: Bools, controls: Floats
) -> None:
    steps = controls.shape[1]
    for m in range(len(start)):
        seen, now, before = known[m], states[m, -1], states[m, -2 if walking[m] else 0]
        cos, sin, speed = math.cos(start[m, 2]), math.sin(start[m, 2]), start[m, 3]
        dx, dy = seen * (now[3] - before[3]), seen * (now[4] - before[4])
        if walking[m]:
            vx, vy = now[3] - dx / 2, now[4] - dy / 2
            for k in range(steps):
                controls[m, k, 0], controls[m, k, 1] = cos * vx + sin * vy, cos * vy - sin * vx
            continue
        accel = min(max((cos * dx + sin * dy) / (_FRAMES * DT), -_BRAKE), _FORWARD)
        # Boxes flip end for end, so headings are only compared modulo π.
        turn = seen * ((now[2] - before[2] + math.pi / 2) % math.pi - math.pi / 2)
        yaw_rate = min(max(turn / (_FRAMES * DT), -_YAW_RATE), _YAW_RATE)
        curvature = min(max(yaw_rate / max(abs(speed), 1.0), -_CURVATURE), _CURVATURE)
        sense = -1.0 if speed < -0.3 else 1.0
        last, turned = max(sense * speed, 0.0), 0.0
        for k in range(steps):
            pace = max(sense * (speed + accel * TUBE_DT * (k + 1)), 0.0)
            later = turned + curvature * TUBE_DT * (last + pace) / 2
            later = min(max(later, -_WIDEST_TURN), _WIDEST_TURN)
            controls[m, k, 0] = sense * (pace - last) / TUBE_DT
            controls[m, k, 1] = (later - turned) / TUBE_DT
            last, turned = pace, later
