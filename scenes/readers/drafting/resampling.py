"""Bring samples taken at any rate onto steps of 0.1 s."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...._arrays import DT, Bools, Floats, Ints, wrap
from ...._errors import SceneError
from ...files.limits import require_grid
from .draft import HEADING, Draft

_JITTER = 0.02  # s that a sample of a 10 Hz log may lie off its step
_EXACT = 1e-4  # s: the rounding of a written time
_LONGEST_PERIOD = 0.6  # s


def onto_steps(
    rows: Ints, times: Floats, samples: Floats, count: int, notes: list[str]
) -> tuple[Floats, Bools]:
    """States (count, T, 6) and their validity, from samples (M, 6) of tracks `rows` at `times`.

    Samples come sorted by track, then by time in s. Step 0 is at time 0.
    """
    bounds = np.searchsorted(rows, np.arange(count + 1))
    spans = [slice(a, b) for a, b in pairwise(bounds)]
    period = _period([times[span] for span in spans])
    regular = _is_regular(rows, times, period)
    tolerance = _JITTER if regular else _EXACT
    last = np.floor((times.max() + tolerance) / DT)
    require_grid(count, last + 1)
    grid = np.arange(last + 1) * DT
    states, valid = np.full((count, len(grid), 6), np.nan), np.zeros((count, len(grid)), bool)
    if regular:
        steps = np.rint(times / DT).astype(int)
        states[rows, steps], valid[rows, steps] = samples, True
        return states, valid
    for row, span in enumerate(spans):
        if span.stop > span.start:
            states[row], valid[row] = _interpolate(times[span], samples[span], grid, period)
    notes.append(
        f"samples {period:.3g} s apart are interpolated to 0.1 s, "
        "so a state between two of them draws on the later one"
    )
    return states, valid


def _period(times: list[Floats]) -> float:
    """The usual time between a track's samples."""
    gaps = [np.quantile(np.diff(own), 0.5, method="lower") for own in times if len(own) > 1]
    period = float(np.quantile(gaps, 0.5, method="lower")) if gaps else DT
    if period > _LONGEST_PERIOD:
        raise SceneError(
            f"its samples are {period:.4g} s apart, and the limit is {_LONGEST_PERIOD} s; "
            "are its times in seconds?"
        )
    return period


def _is_regular(rows: Ints, times: Floats, period: float) -> bool:
    """Whether the log is at 10 Hz, with every sample on a step of its own."""
    steps = np.rint(times / DT)
    shared = (np.diff(rows) == 0) & (np.diff(steps) == 0)
    return period < 1.5 * DT and not shared.any() and np.abs(times - steps * DT).max() < _JITTER


def _interpolate(
    times: Floats, samples: Floats, grid: Floats, period: float
) -> tuple[Floats, Bools]:
    """One track on the grid. It is invalid wherever samples are missing."""
    after = np.searchsorted(times, grid - _EXACT).clip(max=len(times) - 1)
    exact = np.abs(times[after] - grid) <= _EXACT
    before = np.where(exact, after, (after - 1).clip(min=0))
    gap = times[after] - times[before]
    bridged = (times[before] < grid) & (grid < times[after]) & (gap < 1.5 * max(period, DT))
    change = samples[after] - samples[before]
    change[:, HEADING] = wrap(change[:, HEADING])
    share = np.divide(grid - times[before], gap, out=np.zeros(len(grid)), where=bridged)
    return samples[before] + share[:, None] * change, exact | bridged


def at_ten_hertz(draft: Draft, times: Floats) -> Draft:
    """A draft whose steps were taken at `times` (T,) in s, resampled unless they are at 10 Hz."""
    gaps = np.diff(times)
    if len(times) != draft.valid.shape[1] or not (gaps > 0).all():
        raise SceneError("its timestamps must rise, with one for each step")
    if not len(gaps) or abs(np.median(gaps) - DT) < 0.05 * DT or not draft.valid.any():
        return draft
    times = times - times[0]
    rows, steps = np.nonzero(draft.valid)
    samples = draft.states[rows, steps]
    states, valid = onto_steps(rows, times[steps], samples, len(draft.kinds), draft.notes)
    lights = draft.lights
    if lights is not None:
        latest = np.searchsorted(times, np.arange(valid.shape[1]) * DT + _EXACT) - 1
        lights = replace(lights, states=lights.states[:, latest])
    return replace(draft, states=states, valid=valid, lights=lights)
