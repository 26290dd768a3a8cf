"""How noisy tracks are, judged from the tracks alone.

Road users move smoothly, so a second difference over one frame is nearly all noise. Its growth
over a longer lag tells how much of an error lasts from frame to frame. Medians ignore jumps.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import DT, Bools, Floats
from ..._compiled import inner, kernel
from ..._geometry import half_turn
from ...scenes.tracks import Tracks, TrackType

_SHORT = np.int64(1)  # frame in the shorter difference; a literal would compile on its own
_LAG = 6  # frames in the longer difference, where the history allows
# Second differences in m, rad and m/s. Those of Waymo's labels are about a third of these.
_FLOOR = np.array([0.04, 0.012, 0.15])
_QUIET = 0.3  # a track this much smoother than the scene's others, as the ego is, is exact
_LEAST = np.array([0.01, 0.002, 0.02])  # m, rad, m/s: the least noise of a noisy track
_UNIT = np.array([0.2, 0.05, 0.4])  # m, rad, m/s: the noise of level 1
_MEDIAN = 0.6745  # of the size of a standard normal
_CORRELATIONS = np.linspace(0.0, 0.9, 19)
_USUAL_CORRELATION, _USUAL_SAMPLES = 0.75, 30  # what is assumed, and how many samples outweigh it


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations (N,) of the errors of N tracks; all 0 for a track that is exact."""

    position: Floats  # m, along each axis
    heading: Floats  # rad
    velocity: Floats  # m/s, along each axis
    correlation: Floats  # (3,) of each of those errors, from one frame to the next

    @property
    def level(self) -> Floats:
        """One number (N,) for each track, which is 1 at 0.2 m, 0.05 rad and 0.4 m/s."""
        return (np.column_stack([self.position, self.heading, self.velocity]) / _UNIT).mean(axis=1)


def estimate_noise(history: Tracks) -> Noise:
    """The noise in `history`. It is 0 unless half of the tracks are rougher than good labels."""
    walking = history.types == TrackType.PEDESTRIAN
    scratch = np.empty((4, 2 * max(history.steps - 2, 0)))
    if _is_plainly_exact(history.states, history.valid, walking, scratch):
        return _no_noise(len(history))
    short = _differences(history.states, history.valid, 1)
    rough, counts = _medians(short), np.isfinite(short[:, 0, ::2]).sum(axis=1)
    judged = counts > 0
    # Where velocities are differences of positions, their roughness is the positions'.
    signs = np.column_stack([rough[:, 0], rough[:, 1] * ~walking, rough[:, 2:].min(axis=1)])
    excess = (signs / _FLOOR).max(axis=1)
    if 2 * (excess > 1).sum() < max(judged.sum(), 1):
        return _no_noise(len(history))

    exact = (counts >= 3) & (excess < min(1.0, _QUIET * np.median(excess[excess > 1])))
    pooled = judged & ~exact
    lag = int(np.clip(history.valid.any(axis=0).sum() // 3, 2, _LAG))
    long = _differences(history.states, history.valid, lag)
    usual, correlation = np.zeros(3), np.zeros(3)
    for channel in range(3):
        # A pedestrian's box points anywhere, however good the sensor is.
        rows = pooled & ~walking if channel == 1 and (pooled & ~walking).any() else pooled
        usual[channel], correlation[channel] = _pool(short[rows, channel], long[rows, channel], lag)

    # Far road users may be noisier than near ones: each track scales the scene's noise.
    own = np.log((rough[:, :3] + _LEAST) / (usual + _LEAST))
    shares = np.where(walking[:, None], [0.5, 0.0, 0.5], [0.4, 0.2, 0.4])
    scale = np.exp((own * shares).sum(axis=1) * counts / (counts + 6))
    sigma = np.maximum(scale[:, None] * usual / np.sqrt(_gain(correlation, 1)), _LEAST)
    position, heading, velocity = (sigma * ~exact[:, None]).T
    return Noise(position, heading, velocity, correlation)


def _no_noise(count: int) -> Noise:
    none = np.zeros(count)
    return Noise(none, none, none, np.zeros(3))


@kernel
def _is_plainly_exact(states: Floats, valid: Bools, walking: Bools, found: Floats) -> bool:
    """Whether most tracks have most differences under the floor, which takes no medians to see."""
    lead = 0  # of such tracks over the others that can be judged
    for row in range(len(states)):
        if lead > len(states) - row:
            break
        _write_differences(states[row], valid[row], _SHORT, found)
        over, known = 0, 0  # a bit for each kind of difference whose median may be over its floor
        for kind in range(4):
            limit, known, large = _MEDIAN * _FLOOR[min(kind, 2)], 0, 0
            for size in found[kind]:
                known, large = known + (size >= 0), large + (size > limit)
            over |= (2 * large >= known) << kind
        doubtful = (over & 1) > 0 or ((over & 2) > 0 and not walking[row]) or over >= 12
        lead += 0 if known == 0 else -1 if doubtful else 1
    return lead > 0


def _gain(correlation: Floats, lag: int) -> Floats:
    """The variance of a second difference of autoregressive noise, whose own variance is 1."""
    return 6 - 8 * correlation**lag + 2 * correlation ** (2 * lag)


def _pool(short: Floats, long: Floats, lag: int) -> tuple[float, float]:
    """The standard deviation of `short` differences, and the correlation that `long` ones imply."""
    near, far = _medians(short.reshape(1, 1, -1))[0, 0], _medians(long.reshape(1, 1, -1))[0, 0]
    growth = _gain(_CORRELATIONS, lag) / _gain(_CORRELATIONS, 1)
    found = np.interp((far / (near + 1e-9)) ** 2, growth, _CORRELATIONS)
    samples = np.isfinite(long).sum()
    return near, found + (_USUAL_CORRELATION - found) * _USUAL_SAMPLES / (_USUAL_SAMPLES + samples)


def _differences(states: Floats, valid: Bools, lag: int) -> Floats:
    """Sizes (N, 4, 2 (T - 2)) of second differences, NaN where there is none.

    They are of position, heading, velocity, and velocity less the change of position.
    """
    found = np.empty((len(states), 4, 2 * max(states.shape[1] - 2, 0)))
    _fill_differences(states, valid, lag, found)
    return found


@kernel
def _fill_differences(states: Floats, valid: Bools, lag: int, found: Floats) -> None:
    for row in range(len(states)):
        _write_differences(states[row], valid[row], lag, found[row])


@inner
def _write_differences(track: Floats, valid: Bools, lag: int | np.integer, found: Floats) -> None:
    for kind in range(len(found)):
        for at in range(found.shape[1]):
            found[kind, at] = np.nan
    for last in range(2 * lag, len(track)):
        middle, first, at = last - lag, last - 2 * lag, 2 * (last - 2)
        if not (valid[last] and valid[middle] and valid[first]):
            continue
        turn = half_turn(track[last, 2] - 2 * track[middle, 2] + track[first, 2])
        found[1, at] = abs(turn)
        x = track[last, 0] - 2 * track[middle, 0] + track[first, 0]
        y = track[last, 1] - 2 * track[middle, 1] + track[first, 1]
        for axis in range(2):
            change = track[last, 3 + axis] - track[middle, 3 + axis]
            before = track[middle, 3 + axis] - track[first, 3 + axis]
            found[2, at + axis] = abs(change - before)
            if lag == 1:
                bend = y if axis else x
                found[0, at + axis] = abs(bend)
                found[3, at + axis] = abs(change - bend / DT)
        if lag > 1:  # over this long, only the motion across the box is steady
            heading = track[middle, 2]
            found[0, at] = abs(y * math.cos(heading) - x * math.sin(heading))


def _medians(sizes: Floats) -> Floats:
    """Robust standard deviations (N, C) out of `sizes` (N, C, S); 0 where all are NaN."""
    if not sizes.size:
        return np.zeros(sizes.shape[:2])
    # Several times faster than `nanmedian`.
    ranked = np.sort(np.fmin(sizes, np.inf).reshape(-1, sizes.shape[2]))
    rows, counts = np.arange(len(ranked)), (ranked < np.inf).sum(axis=1)
    middles = (ranked[rows, (counts - 1) // 2] + ranked[rows, counts // 2]) / (2 * _MEDIAN)
    return np.where(counts > 0, middles, 0.0).reshape(sizes.shape[:2])
