"""Velocities, accelerations and turn rates at several time scales, out of noisy 10 Hz tracks.

Plane vectors are complex numbers x + iy, so that a product turns them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import DT, HISTORY, STRIDE, Bools, Floats, wrap

Vectors = NDArray[np.complexfloating[Any, Any]]

_SPANS = np.array([3, 6, 12, 24])  # frames in each fit
_JUMP = 6.0  # m/s: a frame's velocity this far from both of its neighbours' is a jump
_TOP_SPEED = 100.0  # m/s
_TOP_TURN_RATE = 2.5  # rad/s
_DOUBTED = 1e-3  # the weight of a frame that counts only where there is no other

_AGES = np.arange(HISTORY - 2, -1, -1) + 0.5  # frames from the middle of each difference to now
# Parabolic weights on differences are what a least-squares fit to the positions amounts to.
_KERNELS = np.maximum(_AGES * (_SPANS[:, None] - _AGES), 0.0) / _SPANS[:, None] ** 2
_MOMENTS = np.stack([_KERNELS * (-DT * _AGES) ** power for power in range(3)])


@dataclass(frozen=True, eq=False)
class Trends:
    """How N road users have moved: by 4 fits, shortest first, and over 8 half seconds."""

    velocity: Vectors  # (N, 4) m/s, now
    acceleration: Vectors  # (N, 4) m/s²
    turn_rate: Floats  # (N, 4) rad/s of the box, now
    past_velocity: Vectors  # (N, 8) m/s, the mean of each half second
    past_turn_rate: Floats  # (N, 8) rad/s
    past_seen: Floats  # (N, 8) the share of each half second that was measured
    jitter: Floats  # (N,) m/s: the mean second difference of the recent velocities


def fit_trends(states: Floats, valid: Bools) -> Trends:
    """Fit `states` (N, 41, 5) of road users that are valid at the last step."""
    velocity, turn_rate, measured = _differences(states, valid)
    weight = np.where(measured, 1.0, 0.0)
    weight[:, -1] += _DOUBTED
    series = np.stack([velocity.real, velocity.imag, turn_rate], axis=1) * weight[:, None]

    total, first, second = np.einsum("nt,pst->pns", weight, _MOMENTS)[:, :, None]
    level, tilt = np.einsum("nct,pst->pncs", series, _MOMENTS[:2])
    middle, mean = first / total, level / total
    ridge = 1e-4 + 2e-3 * (1 - total / _KERNELS.sum(axis=1))  # s²: tames fits to a frame or two
    slope = (tilt / total - middle * mean) / (second / total - middle**2 + ridge)
    now = mean - slope * middle

    seen = weight.reshape(len(weight), -1, STRIDE).sum(axis=-1)
    past = series.reshape(*series.shape[:2], -1, STRIDE).sum(axis=-1)
    past /= np.maximum(seen, _DOUBTED)[:, None]
    triples = (measured[:, 2:] & measured[:, 1:-1] & measured[:, :-2])[:, -12:]
    roughness = (np.abs(np.diff(velocity[:, -14:], 2)) * triples).sum(axis=1)
    return Trends(
        velocity=now[:, 0] + 1j * now[:, 1],
        acceleration=slope[:, 0] + 1j * slope[:, 1],
        turn_rate=now[:, 2],
        past_velocity=past[:, 0] + 1j * past[:, 1],
        past_turn_rate=past[:, 2],
        past_seen=seen / STRIDE,
        jitter=(roughness + 0.1) / (triples.sum(axis=1) + 0.2),
    )


def _differences(states: Floats, valid: Bools) -> tuple[Vectors, Floats, Bools]:
    """Velocity and turn rate (N, 40) into each frame, and whether they can be trusted.

    Logged velocities are a last resort: some logs smooth them with later frames.
    """
    frames = np.arange(valid.shape[1])
    previous = np.maximum.accumulate(np.where(valid, frames, -1), axis=1)[:, :-1]
    before = states[np.arange(len(states))[:, None], previous, :3]
    change = states[:, 1:, :3] - before
    elapsed = DT * (frames[1:] - previous)
    velocity = (change[..., 0] + 1j * change[..., 1]) / elapsed
    turn_rate = wrap(2 * change[..., 2]) / 2 / elapsed  # boxes flip end for end
    measured = valid[:, 1:] & (previous >= 0) & (np.abs(velocity) < _TOP_SPEED)

    steady = (np.abs(np.diff(velocity)) < _JUMP) & measured[:, 1:] & measured[:, :-1]
    supported = np.zeros_like(measured)
    supported[:, 1:] = steady
    supported[:, :-1] |= steady
    measured &= supported | ~steady.any(axis=1, keepdims=True)

    latest = (measured * frames[1:]).argmax(axis=1)
    logged = states[:, -1, 3] + 1j * states[:, -1, 4]
    logged *= np.abs(logged) < _TOP_SPEED
    trusted = velocity[np.arange(len(states)), latest]
    velocity[:, -1] = np.where(measured.any(axis=1), trusted, logged)
    return velocity, turn_rate * (measured & (np.abs(turn_rate) < _TOP_TURN_RATE)), measured
