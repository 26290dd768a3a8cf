"""Where a road user gets to if it keeps up what it has just begun."""

import math

import numpy as np

from ....._arrays import DT, STRIDE, Bools, Floats
from ....._compiled import allocating
from .begun import begun

_BRAKES, _SPEEDS_UP, _WALKS, _STEERS = 2.5, 1.5, 0.7, 1.5  # s over which each falls by e


@allocating
def keeping_up(states: Floats, valid: Bools, walks: Bools, steps: int) -> Floats:
    """Positions (M, K, 2) under the last moments' acceleration, which fades. Braking ends at rest.

    A learned forecaster expects the usual, and is slow to believe anything else.
    """
    places = np.empty((len(states), steps, 2))
    for row in range(len(states)):
        x, y = states[row, -1, 0], states[row, -1, 1]
        speed, course, along, bend = begun(states[row], valid[row], walks[row])
        fades = _BRAKES if along < 0 else _WALKS if walks[row] else _SPEEDS_UP
        for frame in range(steps * STRIDE):
            time = (frame + 0.5) * DT
            gain = along * math.exp(-time / fades)
            travel, speed = max(speed + 0.5 * gain * DT, 0.0) * DT, max(speed + gain * DT, 0.0)
            course += travel * bend * math.exp(-time / _STEERS)
            x, y = x + travel * math.cos(course), y + travel * math.sin(course)
            places[row, frame // STRIDE, 0], places[row, frame // STRIDE, 1] = x, y
    return places
