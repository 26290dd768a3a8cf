"""Bring samples taken at any rate onto steps of 0.1 s."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...._arrays import DT, Bools, Floats, Ints, wrap
from ...._errors import SceneError
from ...files.limits import require_grid
from .draft import HEADING, Draft

LONGEST_PERIOD = 0.6  # s between the samples of a log's fastest track
_SLOWEST_TRACK = 2.0  # s between the samples of any other
_JITTER = 0.03  # s that a sample of a 10 Hz log may lie off its beat
_STEADY = 5  # like gaps that make a rate
_EXACT = 1e-4  # s: the rounding of a written time


def onto_steps(
    rows: Ints, times: Floats, samples: Floats, count: int, notes: list[str]
) -> tuple[Floats, Bools]:
    """States (count, T, 6) and their validity, from samples (M, 6) of tracks `rows` at `times`.

    Samples come sorted by track, then by time in s. Step 0 is at time 0. Each track may have a
    rate of its own.
    """
    bounds = np.searchsorted(rows, np.arange(count + 1))
    spans = {row: slice(a, b) for row, (a, b) in enumerate(pairwise(bounds)) if b > a}
    usual = usual_period(rows, times)
    if not usual <= LONGEST_PERIOD + _EXACT:
        raise SceneError(
            f"its samples are {usual:.4g} s apart, and the limit is {LONGEST_PERIOD} s; "
            "are its times in seconds?"
        )
    require_grid(count, np.floor((times.max() + _EXACT) / DT) + 1)
    periods = {row: _period(times[span], usual) for row, span in spans.items()}
    bridges = {row: _bridges(times[span], periods[row]) for row, span in spans.items()}
    beats = {row: _beats(times[span], periods[row], bridges[row]) for row, span in spans.items()}
    beats = {row: steps for row, steps in beats.items() if steps is not None}
    last = max([int((times.max() + _EXACT) / DT), *(steps[-1] for steps in beats.values())])
    grid = np.arange(last + 1) * DT
    states, valid = np.full((count, len(grid), 6), np.nan), np.zeros((count, len(grid)), bool)
    true_times = _times_are_true([(times[spans[r]], samples[spans[r]], beats[r]) for r in beats])
    for row, span in spans.items():
        own, values = times[span], samples[span]
        if (steps := beats.get(row)) is not None:
            values = _moved(own, values, steps * DT) if true_times else values
            states[row, steps], valid[row, steps] = values, True
        else:
            near = slice(int(own[0] / DT), int(own[-1] / DT) + 2)
            states[row, near], valid[row, near] = _interpolate(
                own, values, grid[near], bridges[row]
            )
    if true_times is not None:
        how = "moved along its motion to its step" if true_times else "taken to be at its step"
        notes.append(f"times are off the steps of 0.1 s: each sample is {how}")
    _note_rates([periods[row] for row in spans if row not in beats], notes)
    if any(span.stop - span.start > 2 and not bridges[row].any() for row, span in spans.items()):
        notes.append("some tracks' samples are too far apart to join, and they are absent between")
    if not valid[list(spans)].any(axis=1).all():
        notes.append("some tracks are left out: their few samples lie between the steps of 0.1 s")
    return states, valid


def usual_period(rows: Ints, times: Floats) -> float:
    """The usual time between a track's samples, in the unit of `times`.

    Where most tracks are too slow to make a log, it is that of the fastest long one.
    """
    tracks = [own for own in np.split(times, np.flatnonzero(np.diff(rows)) + 1) if len(own) > 1]
    gaps = [_middle(np.diff(own)) for own in tracks]
    period = _middle(np.array(gaps)) if gaps else DT
    long = [gap for gap, own in zip(gaps, tracks, strict=True) if len(own) > 10]
    return min([period, *long]) if period > LONGEST_PERIOD else period


def _middle(values: Floats) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


def _period(times: Floats, usual: float) -> float:
    """A track's own period. One that only flickers, or has two samples, shows none."""
    if len(times) < 3:
        return usual
    gaps = np.diff(times)
    period = _middle(gaps)
    steady = (np.abs(gaps - period) < 0.25 * period).mean() >= 0.7 and gaps.min() > 0.6 * period
    return period if period <= usual or (steady and period <= _SLOWEST_TRACK + _EXACT) else usual


def _bridges(times: Floats, period: float) -> Bools:
    """For each gap between a track's samples, whether it follows from the rate: none is missing."""
    gaps = np.diff(times)
    bridged = gaps < 1.5 * max(period, DT)
    short = gaps <= LONGEST_PERIOD + _EXACT
    if (
        len(gaps) > 4
        and (np.abs(gaps / period - np.rint(gaps / period).clip(1)) > 0.3).mean() > 0.25
    ):
        return bridged | short  # it has no beat, so nothing can be missing from it
    # Many like gaps in a row show that the rate has changed. A few happen when a track flickers.
    alike = np.r_[0, np.cumsum(np.abs(np.diff(gaps)) < 0.2 * gaps[1:])]
    slower = np.flatnonzero(alike[_STEADY - 1 :] - alike[: 1 - _STEADY] == _STEADY - 1)
    for offset in range(_STEADY):
        bridged[slower + offset] |= short[slower + offset]
    return bridged


def _beats(times: Floats, period: float, bridges: Bools) -> Ints | None:
    """The step of each sample, if the track is at 10 Hz."""
    if abs(period - DT) > _JITTER:
        return None
    phase = np.angle(np.exp(2j * np.pi * times / DT).sum()) * DT / (2 * np.pi)
    steps = np.rint((times - phase) / DT).astype(int)
    strides = np.diff(steps)
    if steps[0] < 0 or (strides < 1).any() or (strides[bridges] > 1).any():
        return None
    return steps if np.abs(times - phase - steps * DT).max() < _JITTER else None


def _times_are_true(tracks: list[tuple[Floats, Floats, Ints]]) -> bool | None:
    """Whether samples were taken at their stated times, or on the beat and only stamped unevenly.

    The clock by which they move more smoothly is the true one. None if the two are the same.
    """
    if all(np.abs(times - steps * DT).max() <= _EXACT for times, _, steps in tracks):
        return None

    def roughness(clock: Floats, samples: Floats) -> float:
        velocity = np.diff(samples[:, :HEADING], axis=0) / np.diff(clock)[:, None]
        return float(np.abs(np.diff(velocity, axis=0)).sum())

    stated = sum(roughness(times, samples) for times, samples, _ in tracks)
    return stated <= 1e-6 + 1.02 * sum(roughness(k * DT, samples) for _, samples, k in tracks)


def _change(samples: Floats, before: Ints, after: Ints) -> Floats:
    change = samples[after] - samples[before]
    change[:, HEADING] = wrap(change[:, HEADING])
    return change


def _moved(times: Floats, samples: Floats, wanted: Floats) -> Floats:
    """One track's samples at times close to their own, along the way that it has come."""
    if len(times) < 2:
        return samples
    after = np.arange(len(times)).clip(min=1)
    apart = np.diff(times)
    fresh = np.flatnonzero((apart[:-1] > LONGEST_PERIOD) & (apart[1:] <= LONGEST_PERIOD)) + 1
    after[fresh] += 1
    share = (wanted - times) / apart[after - 1]
    return samples + share[:, None] * np.nan_to_num(_change(samples, after - 1, after))


def _interpolate(
    times: Floats, samples: Floats, grid: Floats, bridges: Bools
) -> tuple[Floats, Bools]:
    """One track on the grid. It is invalid wherever samples are missing."""
    after = np.searchsorted(times, grid - _EXACT).clip(max=len(times) - 1)
    exact = np.abs(times[after] - grid) <= _EXACT
    before = np.where(exact, after, (after - 1).clip(min=0))
    gap = times[after] - times[before]
    bridged = (times[before] < grid) & (grid < times[after]) & np.r_[bridges, False][before]
    share = np.divide(grid - times[before], gap, out=np.zeros(len(grid)), where=bridged)
    return samples[before] + share[:, None] * _change(samples, before, after), exact | bridged


def _note_rates(periods: list[float], notes: list[str]) -> None:
    if periods:
        low, high = min(periods), max(periods)
        apart = f"{low:.3g} to {high:.3g}" if high > 1.2 * low else f"{np.median(periods):.3g}"
        notes.append(
            f"samples {apart} s apart are interpolated to 0.1 s, "
            "so a state between two of them draws on the later one"
        )


def at_ten_hertz(draft: Draft, times: Floats) -> Draft:
    """A draft whose steps were taken at `times` (T,) in s, resampled unless they are at 10 Hz."""
    gaps = np.diff(times)
    if len(times) != draft.valid.shape[1] or not (gaps > 0).all():
        raise SceneError("its timestamps must rise, with one for each step")
    if not len(gaps) or abs(np.median(gaps) - DT) < 0.05 * DT or not draft.valid.any():
        return draft
    draft.drop_fillers()
    times = times - times[0]
    rows, steps = np.nonzero(draft.valid)
    samples = draft.states[rows, steps]
    states, valid = onto_steps(rows, times[steps], samples, len(draft.kinds), draft.notes)
    lights = draft.lights
    if lights is not None:
        latest = np.searchsorted(times, np.arange(valid.shape[1]) * DT + _EXACT) - 1
        lights = replace(lights, states=lights.states[:, latest])
    return replace(draft, states=states, valid=valid, lights=lights)
