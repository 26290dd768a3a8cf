"""A sensor's errors: Gaussian, and correlated from step to step.

Each draw depends on the seed, the track's id and the step alone, so neither the other road users
nor anything later can change it.
"""

import math

import numpy as np

from .._arrays import Floats, Ints
from .._compiled import inner, kernel
from .tracks import Tracks

CORRELATION = 0.8
DEVIATIONS = (0.2, 0.2, 0.05, 0.4, 0.4)  # of x, y in m; heading in rad; vx, vy in m/s
_FRESH = math.sqrt(1 - CORRELATION**2)


def with_noise(
    tracks: Tracks, ego: int | None, random: np.random.Generator, scale: float = 1.0
) -> Tracks:
    """`tracks` with `scale` times these errors on every row but `ego`."""
    errors = np.zeros(tracks.states.shape)
    _fill(errors, int(random.integers(2**63)), tracks.ids)
    if ego is not None:
        errors[ego] = 0.0
    states = tracks.states + scale * errors
    return Tracks(tracks.ids, tracks.types, tracks.sizes, states, tracks.valid)


@kernel
def _fill(errors: Floats, seed: int, ids: Ints) -> None:
    for row in range(len(ids)):
        for step in range(errors.shape[1]):
            next_errors(errors[row, max(step - 1, 0)], seed, ids[row], step, errors[row, step])


@inner
def next_errors(last: Floats, seed: int, track: int, step: int, out: Floats) -> None:
    """Write a track's errors (5,) at `step`, from those a step earlier. `out` may be `last`."""
    key = _mix(_mix(_mix(np.uint64(seed)) + np.uint64(track)) + np.uint64(step))
    kept, fresh = (CORRELATION, _FRESH) if step > 0 else (0.0, 1.0)
    for column in range(5):
        key = _mix(key)
        radius = math.sqrt(-2 * math.log((float(key >> np.uint64(32)) + 0.5) / 2**32))
        normal = radius * math.cos(2 * math.pi * float(key & np.uint64(2**32 - 1)) / 2**32)
        out[column] = kept * last[column] + fresh * DEVIATIONS[column] * normal


@inner
def _mix(key: np.uint64) -> np.uint64:
    """SplitMix64's step."""
    key = key + np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))
