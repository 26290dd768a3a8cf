"""What the traffic around a road user says about where it may go."""

import numpy as np

from ...._arrays import Floats

TRAFFIC_FEATURES = 10


def traffic_features(start: Floats, states: Floats, accel: Floats, others: Floats) -> Floats:
    """Features (M, 10) of the leader, the follower and the flow around each of `start` (M, 4).

    `states` (N, 4) and `accel` (N,) describe everyone; `others` (M, N) marks the vehicles other
    than the road user itself.
    """
    if not len(start):
        return np.zeros((0, TRAFFIC_FEATURES))
    back = np.exp(-1j * start[:, 2:3])
    place = ((states[:, 0] - start[:, :1]) + 1j * (states[:, 1] - start[:, 1:2])) * back
    ahead, aside = place.real, np.abs(place.imag)
    aligned = others * (np.real(np.exp(1j * states[:, 2]) * back) > 0.7)
    speed, own = np.abs(states[:, 3]), np.abs(start[:, 3])
    in_lane = (aligned > 0) & (aside < 1.8 + 0.02 * np.abs(ahead))
    columns = []
    for gaps in (ahead, -ahead):
        gap = np.where(in_lane & (gaps > 0), gaps, np.inf)
        nearest = gap.argmin(axis=1)
        near = np.exp(-gap.min(axis=1) / (15 + 2 * own))
        columns += [
            near,
            near * np.tanh((speed[nearest] - own) / 3),
            near * np.tanh(accel[nearest]),
        ]
    flow = aligned * np.exp(-np.abs(ahead - 8) / 25 - (aside / 5) ** 2)
    total = flow.sum(axis=1) + 0.2
    queue = in_lane * (ahead > 0) * np.exp(-np.abs(ahead) / 40)
    columns += [
        np.tanh((flow * (speed - own[:, None])).sum(axis=1) / total / 2),
        np.tanh(2 * (flow @ accel) / total),
        (queue * np.tanh(speed)).max(axis=1),
        (others * np.exp(-np.abs(place) / 20) * np.tanh(speed / 3)).max(axis=1),
    ]
    return 2 * np.stack(columns, axis=-1)
