"""Independent truth for the reach engines: random control bounds and finely integrated paths."""

import numpy as np

from reachgym.reachability.bounds import ControlBounds

FINE = 25  # integration steps per half second


def constant_bounds(speed, accel, yaw_rate, *, steps=6, heading=0.0, holonomic=False):
    low, high = np.array([accel, yaw_rate], float).T
    return ControlBounds(
        np.array([[0.0, 0.0, heading, speed]]),
        np.array([holonomic]),
        np.tile(low, (1, steps, 1)),
        np.tile(high, (1, steps, 1)),
    )


def random_bounds(rng, *, steps=6, holonomic=False):
    """One road user, from reversing to 35 m/s, with boxes from very thin to very wide."""
    start = [*rng.uniform(-1e4, 1e4, 2), rng.uniform(-np.pi, np.pi), 38 * rng.random() ** 2 - 3]
    centre = rng.normal(0, [1.0, 0.2], (1, steps, 2))
    half = rng.random((1, steps, 2)) * [5.0, 1.5] * rng.random(2) ** 2
    return ControlBounds(np.array([start]), np.array([holonomic]), centre - half, centre + half)


def sample_paths(bounds, count, rng):
    """Positions (count, K, FINE + 1, 2) of admissible paths of the first road user.

    Most are bang-bang with at most two switches, since those trace the boundary.
    """
    steps = bounds.low.shape[1]
    total, dt = steps * FINE, 0.5 / FINE
    switches = rng.integers(0, 2 * total, (2, count, 1, 2))
    passed = (np.arange(total)[:, None] >= switches).sum(axis=0)
    mix = ((passed + rng.integers(0, 2, (count, 1, 2))) % 2).astype(float)
    mix[: count // 5] = rng.random((count // 5, steps, 2)).repeat(FINE, axis=1)
    low, high = bounds.low[0].repeat(FINE, axis=0), bounds.high[0].repeat(FINE, axis=0)
    first, second = np.moveaxis(low + mix * (high - low), -1, 0)
    x, y, heading, speed = bounds.start[0]
    if bounds.holonomic[0]:
        velocity = (first + 1j * second) * np.exp(1j * heading)
    else:
        v, theta = speed + dt * first.cumsum(axis=1), heading + dt * second.cumsum(axis=1)
        simpson = ((0.0, 1 / 6), (dt / 2, 4 / 6), (dt, 1 / 6))
        velocity = sum(w * (v - s * first) * np.exp(1j * (theta - s * second)) for s, w in simpson)
    path = x + 1j * y + dt * np.pad(velocity, ((0, 0), (1, 0))).cumsum(axis=1)
    path = path[:, FINE * np.arange(steps)[:, None] + np.arange(FINE + 1)]
    return np.stack([path.real, path.imag], axis=-1)


def escapes(tubes, paths):
    """How many sampled positions lie outside the first road user's tube of their step."""
    return sum(
        int((~tubes.contains(paths[:, k].reshape(-1, 2), k)).sum()) for k in range(paths.shape[1])
    )
