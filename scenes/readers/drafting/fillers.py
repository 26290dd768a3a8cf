"""Values that programs write where they have no measurement."""

import numpy as np

from ...._arrays import Bools, Floats, Ints

FILLER_NOTE = "positions that are fillers, such as -10000 or a jump to (0, 0), are left out"
FILLER_EGO = "the ego's positions are all fillers; mark another track as the ego"
_MARKS = (999.0, 999.9, 999.99, 1e3, 9999.0, 9999.9, 9999.99, 1e4, 99999.0, 1e5, 999999.0, 1e6)
_HUGE = (2.0**31 - 1, 2.0**31, 2.0**32 - 1, 1e9, 1e10, 1e20, 1e30, 1e38)
_SMALL = (0.0, -1.0, -99.0, 1e-4)  # also real places, so both coordinates must have one
_FAR = 500.0  # m from everything else


def is_mark(values: Floats) -> Bools:
    """Which values are runs of nines, powers of ten from 1,000 up, or the largest of a type."""
    size = np.abs(values)
    return np.isin(size, _MARKS + _HUGE) | ((size > 3e38) & np.isfinite(size))


def suspects(positions: Floats) -> Bools:
    """Which positions (M, 2) have a filler's value. A real road user can be there too."""
    x, y = positions.T
    return is_mark(x) | is_mark(y) | ((x == y) & np.isin(x, _SMALL))


def find_fillers(rows: Ints, times: Floats, positions: Floats) -> Bools:
    """Which samples (M,) are fillers: they have such a value, and no motion leads there.

    Samples come sorted by track, then by time, which may have any unit.
    """
    suspect = suspects(positions)
    found = np.zeros(len(rows), bool)
    if not suspect.any():
        return found
    others = positions[~suspect]
    box = (others.min(axis=0), others.max(axis=0)) if len(others) else None
    for row in np.unique(rows[suspect]):
        own = slice(*np.searchsorted(rows, [row, row + 1]))
        if not suspect[own].all():
            found[own] = _jumped_to(times[own], positions[own], suspect[own])
        elif not np.ptp(positions[own], axis=0).any():
            place = positions[own][0]
            # A made-up car may park at (1000, 1000), but hardly at (999, 999) or (-1000, -1000).
            odd = place[0] == place[1] and abs(place[0]) > 1 and (place[0] < 0 or place[0] % 10)
            found[own] = odd or (box is not None and np.hypot(*(place - place.clip(*box))) > _FAR)
    return found


def _jumped_to(times: Floats, positions: Floats, suspect: Bools) -> Bools:
    """One track's suspects that its nearest real samples, at their speed, cannot reach."""
    real, doubted = np.flatnonzero(~suspect), np.flatnonzero(suspect)
    if len(real) < 2:
        return np.zeros_like(suspect)
    speeds = np.hypot(*np.diff(positions[real], axis=0).T) / np.diff(times[real])
    # A long run of fillers must not earn time to get there: each run is judged at its ends.
    changes = (np.diff(doubted) > 1) | (np.diff(positions[doubted], axis=0) != 0).any(axis=1)
    found = np.zeros_like(suspect)
    for run in np.split(doubted, np.flatnonzero(changes) + 1):
        after = int(np.searchsorted(real, run[0]))
        speed = speeds[max(after - 3, 0) : after + 2].max()
        ends = [(run[0], real[after - 1])] if after else []
        ends += [(run[-1], real[after])] if after < len(real) else []
        found[run] = all(
            np.hypot(*(positions[end] - positions[near]))
            > 1.0 + 3 * speed * abs(times[end] - times[near])
            for end, near in ends
        )
    return found


def without_fillers(positions: Floats, valid: Bools, notes: list[str]) -> Bools:
    """Validity (N, T) with the steps cleared at which positions (N, T, 2) hold a filler."""
    rows, steps = np.nonzero(valid & np.isfinite(positions).all(axis=-1))
    found = find_fillers(rows, steps.astype(float), positions[rows, steps])
    if found.any():
        valid = valid.copy()
        valid[rows[found], steps[found]] = False
        notes.append(FILLER_NOTE)
    return valid
