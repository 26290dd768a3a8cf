"""What the traffic around a road user says about where it may go."""

import math

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ...._compiled import allocating

TRAFFIC_FEATURES = 10


@allocating
def traffic_features(
    start: Floats, rows: Ints, states: Floats, accel: Floats, vehicle: Bools
) -> Floats:
    """Features (M, 10) of the leader, the follower and the flow around each of `start` (M, 4).

    `states` (N, 4), `accel` (N,) and `vehicle` (N,) describe everyone, and the M are `rows` there.
    """
    out = np.zeros((len(start), TRAFFIC_FEATURES))
    for m in range(len(start)):
        cos, sin, own = math.cos(start[m, 2]), math.sin(start[m, 2]), abs(start[m, 3])
        flow, faster, gaining = 0.2, 0.0, 0.0
        for n in range(len(states)):
            if n == rows[m] or not vehicle[n]:
                continue
            dx, dy, speed = (
                states[n, 0] - start[m, 0],
                states[n, 1] - start[m, 1],
                abs(states[n, 3]),
            )
            ahead, aside = cos * dx + sin * dy, abs(cos * dy - sin * dx)
            stir = math.exp(-math.sqrt(dx * dx + dy * dy) / 20) * math.tanh(speed / 3)
            out[m, 9] = max(out[m, 9], stir)
            if math.cos(states[n, 2] - start[m, 2]) <= 0.7:
                continue
            weight = math.exp(-abs(ahead - 8) / 25 - (aside / 5) ** 2)
            flow += weight
            faster += weight * (speed - own)
            gaining += weight * accel[n]
            if ahead == 0 or aside >= 1.8 + 0.02 * abs(ahead):
                continue
            near, first = math.exp(-abs(ahead) / (15 + 2 * own)), 0 if ahead > 0 else 3
            if near > out[m, first]:
                out[m, first], out[m, first + 1] = near, near * math.tanh((speed - own) / 3)
                out[m, first + 2] = near * math.tanh(accel[n])
            if ahead > 0:
                out[m, 8] = max(out[m, 8], math.exp(-ahead / 40) * math.tanh(speed))
        out[m, 6], out[m, 7] = math.tanh(faster / flow / 2), math.tanh(2 * gaining / flow)
        for i in range(TRAFFIC_FEATURES):
            out[m, i] *= 2
    return out
