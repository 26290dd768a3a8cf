"""What the ego's sensors log of the true motion, with the faults of Waymo's labels."""

import numpy as np
from numpy.random import Generator

from ..._arrays import DT, Bools, Floats, Ints, rotate
from ..tracks import TrackType
from .curves import drift
from .stage import LOGGED, Actor

RANGE = 76.0  # m
HAZARD_RANGE = 150.0  # m

# Per step, by TrackType: the noise along and across a box in m, and of its heading in rad.
NOISE = np.array(
    [[0, 0, 0], [0.0098, 0.0034, 0.0013], [0.0072, 0.007, 0.005], [0.024, 0.01, 0.006]]
)


def observe(
    rng: Generator, actors: list[Actor], ego: Actor, faults: tuple[float, float], slips: float = 0.0
) -> tuple[Floats, Bools]:
    """The logged states (N, STEPS, 5) of `actors`, and where they are valid (N, STEPS)."""
    window = slice(LOGGED.start - 1, LOGGED.stop)  # one more, for the first velocity
    poses = np.array([actor.poses[window] for actor in actors]).reshape(
        -1, window.stop - window.start, 4
    )
    types = np.array([actor.type for actor in actors], np.int64)
    hazards = np.array([actor.hazard for actor in actors], np.bool_)
    distance = np.hypot(*(poses[..., :2] - ego.poses[window, :2]).transpose(2, 0, 1))
    valid = np.where(hazards[:, None], distance < HAZARD_RANGE, _visible(rng, distance))
    valid = valid[:, 1:] & np.isfinite(distance[:, :-1])
    # Waymo gives a vehicle that never moves one fixed box. Some that wait here moved earlier.
    waits = np.array([bool(actor.poses[0, 3] or actor.poses[-1, 3]) for actor in actors], np.bool_)
    moves = (poses[..., 3] > 0).any(axis=1) | waits | (rng.random(len(actors)) < 0.025)
    noisy = valid.any(axis=1) & (moves | (types != TrackType.VEHICLE))
    poses[noisy] = _blur(rng, poses[noisy], types[noisy], distance[noisy], faults[0])
    faulty = noisy & ~hazards
    poses[faulty] = _mislabel(rng, poses[faulty], types[faulty], faults[1])
    if slips:
        driving = faulty & (types == TrackType.VEHICLE)
        poses[driving] = _slide(rng, poses[driving], valid[driving], slips)
    return logged_states(poses), valid


def logged_states(poses: Floats) -> Floats:
    """States (..., T - 1, 5) of poses (..., T, 4). Velocity is the backward difference."""
    return np.concatenate([poses[..., 1:, :3], np.diff(poses[..., :2], axis=-2) / DT], axis=-1)


def _visible(rng: Generator, distance: Floats) -> Bools:
    """Far road users are hidden for long spells, and drop out for a step or a few."""
    count, steps = distance.shape
    sight = rng.normal(64, 17, (count, 1)) + 15 * drift(rng, steps, 45, count)
    visible = distance < np.clip(sight, 9, RANGE)
    flickers = rng.random((count, 1)) < 0.36
    drops = flickers & (rng.random((count, steps)) < 0.0007 * distance)
    for row, step in np.argwhere(drops):
        visible[row, step : step + min(rng.zipf(2.1), 40)] = False
    return visible


def _blur(rng: Generator, poses: Floats, types: Ints, distance: Floats, scale: float) -> Floats:
    """Add errors that wander back to zero, larger for some tracks and in some spells."""
    count, steps = distance.shape
    speed, walker = np.nan_to_num(poses[..., 3]), (types == TrackType.PEDESTRIAN)[:, None]
    spread = np.where(walker, 0.6, 1.0)
    level = np.exp(spread * (rng.normal(0, 0.5, (count, 1)) + 0.4 * drift(rng, steps, 10, count)))
    level *= np.where(walker, 1.0, scale * (0.7 + 0.5 * np.tanh(speed / 7)))
    kicks = rng.standard_t(6, (count, steps, 3)) * level[..., None] * NOISE[types, None]
    lags = np.arange(steps)[:, None] - np.arange(steps)
    errors = np.where(lags >= 0, 0.93 ** np.abs(lags), 0.0) @ kicks + 0.15 * kicks
    errors[..., 2] *= np.where(walker, 1.0, 1 + 0.7 * np.exp(-speed / 4))
    seen = poses.copy()
    seen[..., :2] += rotate(errors[..., :2], poses[..., 2])
    seen[..., 2] += errors[..., 2] + rng.normal(0, 0.004, (count, 1))
    # The heading of someone who stands is little more than a guess.
    guess = np.exp(rng.normal(-3.2, 1.0, (count, 1)) - 6 * speed) * rng.standard_t(
        3, distance.shape
    )
    seen[..., 2] += walker * (guess + 0.04 * drift(rng, steps, 12, count))
    return seen


def _mislabel(rng: Generator, poses: Floats, types: Ints, timing: float) -> Floats:
    """Rare gross faults: flipped headings, steps logged early or late, and jumps."""
    steps = poses.shape[1]
    uneven = rng.random() < 0.07 and (poses[..., 3] > 15).any()  # the clock of some fast logs
    for row, (flip, late, jump) in enumerate(rng.random((len(poses), 3))):
        pose, walker = poses[row], types[row] == TrackType.PEDESTRIAN
        if late < (0.7 if uneven else 0.03):
            spell = drift(rng, steps, 20) > (0.0 if uneven else 1.0)
            clock = timing * spell * rng.normal(0, rng.uniform(0.005, 0.026), steps)
            pose[:, :2] += rotate(np.c_[clock * pose[:, 3], np.zeros(steps)], pose[:, 2])
        if jump < 0.01:
            pose[rng.integers(steps) :, :2] += rng.lognormal(-0.5, 1.2) * rng.standard_normal(2)
        if flip < (0.015 if not walker else 0.5 if pose[:, 3].min() < 0.3 else 0.04):
            start = rng.integers(steps)
            turn = rng.uniform(-np.pi, np.pi) if walker else np.pi
            pose[start : start + rng.geometric(0.08), 2] += turn
    return poses


def _slide(rng: Generator, poses: Floats, valid: Bools, share: float) -> Floats:
    """Boxes that settle only after a vehicle comes into sight, and a `share` that slip later."""
    count, steps = poses.shape[:2]
    frames, pace = np.arange(steps), 0.4 + np.nan_to_num(poses[..., 3]).mean(axis=1) / 15
    ahead = np.zeros((count, steps))
    for row, first in np.argwhere(valid[:, 1:] & ~valid[:, :-1]):
        since = np.maximum(frames - first - 1, 0)
        error = 0.25 * pace[row] * np.clip(rng.standard_t(2), -20, 20)
        ahead[row] += (frames > first) * error * np.exp(-since / rng.uniform(1.5, 6))
    for row in np.flatnonzero(rng.random(count) < share):
        size = pace[row] * rng.lognormal(-1.6, 0.9)
        ahead[row] += size * drift(rng, steps, rng.uniform(1, 4)) * (drift(rng, steps, 15) > 0)
    poses[..., :2] += rotate(np.stack([ahead, np.zeros_like(ahead)], axis=-1), poses[..., 2])
    return poses
