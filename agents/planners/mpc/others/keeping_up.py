"""Where a road user gets to if it keeps up what it has just begun."""

import math

import numpy as np

from ....._arrays import DT, STRIDE, Bools, Floats
from ....._compiled import allocating, inner
from ....._geometry import norm, turn

_RECENT = 4  # frames that tell what that is
_QUIET = 0.4  # m/s² that are taken for the log's noise
_BRAKES, _SPEEDS_UP, _WALKS, _STEERS = 2.5, 1.5, 0.7, 1.5  # s over which each falls by e
_STEADY = 0.02  # rad/s likewise
_JUDGED = 6  # frames that tell how rough a track is
_PER_ROUGHNESS = 4.0  # 1/s: m/s² more that are noise, for each m/s by which its velocity jitters
_SMOOTH = 0.1  # m/s of jitter that any track has
_ROUGH = 0.3  # m/s of jitter from which only the mean velocity is believed


@allocating
def keeping_up(states: Floats, valid: Bools, walks: Bools, steps: int) -> Floats:
    """Positions (M, K, 2) under the last moments' acceleration, which fades. Braking ends at rest.

    A learned forecaster expects the usual, and is slow to believe anything else.
    """
    places = np.empty((len(states), steps, 2))
    for row in range(len(states)):
        x, y, vx, vy = (
            states[row, -1, 0],
            states[row, -1, 1],
            states[row, -1, 3],
            states[row, -1, 4],
        )
        ax, ay, rough = 0.0, 0.0, 0.0
        if valid[row, -_JUDGED:].all():
            vx, ax = _trend(states[row, -_RECENT:, 3])
            vy, ay = _trend(states[row, -_RECENT:, 4])
            rough = _roughness(states[row, -_JUDGED:])
            share = min(rough / _ROUGH, 1.0) ** 2
            vx += share * (states[row, -_JUDGED:, 3].mean() - vx)
            vy += share * (states[row, -_JUDGED:, 4].mean() - vy)
        speed, course = norm(vx, vy), math.atan2(vy, vx)
        cos, sin = math.cos(course), math.sin(course)
        along, across = ax * cos + ay * sin, ay * cos - ax * sin
        along, across = _beyond_noise(along, rough), _beyond_noise(across, rough)
        along *= speed > _QUIET
        bend = min(max(across / max(speed, 1.0) ** 2, -0.2), 0.2) * (not walks[row])
        if not walks[row] and speed > _QUIET and valid[row, -_JUDGED:].all():
            # At low speed the box shows a turn long before the velocity does.
            shown = min(max(_yaw_rate(states[row, -_JUDGED:]) / max(speed, 1.0), -0.2), 0.2)
            bend = shown if abs(shown) > abs(bend) and shown * bend >= 0 else bend
        for frame in range(steps * STRIDE):
            time = (frame + 0.5) * DT
            gain = along * math.exp(
                -time / (_BRAKES if along < 0 else _WALKS if walks[row] else _SPEEDS_UP)
            )
            travel, speed = max(speed + 0.5 * gain * DT, 0.0) * DT, max(speed + gain * DT, 0.0)
            course += travel * bend * math.exp(-time / _STEERS)
            x, y = x + travel * math.cos(course), y + travel * math.sin(course)
            places[row, frame // STRIDE, 0], places[row, frame // STRIDE, 1] = x, y
    return places


@inner
def _trend(values: Floats) -> tuple[float, float]:
    """The last value and the slope per s of a line through recent frames, a lone spike left out."""
    a, b, c, d = values[0], values[1], values[2], values[3]
    steps = (b - a, c - b, d - c)
    change = steps[0] + steps[1] + steps[2] - max(steps) - min(steps)
    change = 0.5 * (change + min(max((d - a) / 3, change - 0.2), change + 0.2))
    last = 0.25 * (a + b + c + d) + 1.5 * change
    return 0.5 * (last + min(max(d, last - 0.5), last + 0.5)), change / DT


@inner
def _yaw_rate(states: Floats) -> float:
    """The box's turning in rad/s over the last 0.2 s, less what its jitter could explain."""
    last, before, kinks, largest = 0.0, 0.0, 0.0, 0.0
    for frame in range(1, len(states)):
        before, last = last, 0.5 * turn(2 * turn(states[frame, 2] - states[frame - 1, 2]))
        kink = abs(last - before) if frame > 1 else 0.0
        kinks, largest = kinks + kink, max(largest, kink)
    beyond = abs(last + before) / (2 * DT) - _STEADY - (kinks - largest) / (len(states) - 3) / DT
    return math.copysign(max(beyond, 0.0), last) if last * before > 0 else 0.0


@inner
def _beyond_noise(acceleration: float, rough: float) -> float:
    beyond = abs(acceleration) - _QUIET - _PER_ROUGHNESS * rough
    return math.copysign(min(max(beyond, 0.0), 8.0), acceleration)


@inner
def _roughness(states: Floats) -> float:
    """The velocities' mean second difference in m/s, but for the largest: a manoeuvre's start."""
    total, largest = 0.0, 0.0
    for frame in range(1, len(states) - 1):
        before, now, after = states[frame - 1], states[frame], states[frame + 1]
        kink = norm(before[3] - 2 * now[3] + after[3], before[4] - 2 * now[4] + after[4])
        total, largest = total + kink, max(largest, kink)
    return max((total - largest) / (len(states) - 3) - _SMOOTH, 0.0)
