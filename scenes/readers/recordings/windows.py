"""Where to cut a recording into scenes, and who is the ego of each."""

from typing import NamedTuple

import numpy as np

from ...._arrays import DT, Bools, Ints, wrap
from ...._errors import SceneError
from ...tracks import TrackType
from ..drafting.guesses import kind_of
from .recording import HEADING, VX, VY, Recording, X, Y

DEFAULT = 90  # steps from a window's first to its last, as in Waymo's scenes
_PAST = 10  # steps of log before an episode starts
_LONGEST_CAR = 7.0  # m
_CANDIDATES = 20  # that are checked for overlaps, in each window
_LEAP = 1.5  # m by which one step may differ from what the velocity says
_SHARPEST = 3.0  # rad/s; a vehicle that turns faster was relabelled
_REVERSING = 0.5  # m/s against the heading; less is a standing car's noise


class Window(NamedTuple):
    """The steps from `start` up to and with `stop`, and the ego's row."""

    start: int
    stop: int
    ego: int


def windows(recording: Recording, length: int | None) -> list[Window]:
    """Windows of `length` steps in order of time, which share no more than one step.

    With no length, a recording that is shorter than two windows of the default stays whole.
    """
    last = recording.last
    whole = last <= length if length else last < 2 * DEFAULT
    length = last if whole else length or DEFAULT
    vehicles = np.array([kind_of(k)[0] == TrackType.VEHICLE for k in recording.users.kinds])
    if whole and recording.ego is not None:
        return [Window(0, last, recording.ego)]
    cars = vehicles & ~(recording.users.sizes[:, 0] > _LONGEST_CAR)
    left = _steps_left(recording, vehicles)
    # Who may be the ego, the steps for which it must be logged, and the m that it must travel.
    demands = [(vehicles, 50, 5.0), (vehicles, 20, 1.0), (~vehicles, 50, 2.0), (~vehicles, 20, 1.0)]
    for allowed, steps, travel in demands[: 2 if whole and vehicles.any() else None]:
        starts = _starts(recording, allowed, cars, left, length, min(steps, length), travel)
        if whole and len(starts):
            return [_staffed(recording, starts, 0, last)]
        if found := _tiled(recording, starts, length):
            return found
    if not whole:
        raise SceneError(f"no window of {length * DT:g} s has a road user that moves to be its ego")
    logged = np.bincount(recording.rows, minlength=len(vehicles))
    return [Window(0, last, int(np.lexsort((logged, vehicles & (logged > 0)))[-1]))]


def _steps_left(recording: Recording, vehicles: Bools) -> Ints:
    """For each state (M,), how many steps its track goes on with no gap, leap or reversing."""
    states, rows = recording.states, recording.rows
    change = np.diff(states[:, : HEADING + 1], axis=0)
    leap = np.hypot(*(change[:, :HEADING] - states[1:, VX:] * DT).T)
    heading = states[1:, HEADING]
    forward = states[1:, VX] * np.cos(heading) + states[1:, VY] * np.sin(heading)
    steady = (np.abs(wrap(change[:, HEADING])) <= _SHARPEST * DT) & (forward >= -_REVERSING)
    smooth = (np.diff(rows) == 0) & (np.diff(recording.steps) == 1) & (leap <= _LEAP)
    ends = np.flatnonzero(np.r_[~(smooth & (steady | ~vehicles[rows[1:]])), True])
    index = np.arange(len(rows))
    return ends[np.searchsorted(ends, index)] - index


def _starts(
    recording: Recording,
    allowed: Bools,
    cars: Bools,
    left: Ints,
    length: int,
    least_steps: int,
    least_travel: float,
) -> Ints:
    """The states at which a drive can start, by step, and the best of each step first."""
    at = np.flatnonzero(allowed[recording.rows] & (left >= max(least_steps, _PAST + 1)))
    span, states = np.minimum(left[at], length), recording.states
    travel = np.hypot(*(states[at + span, c] - states[at + _PAST, c] for c in (X, Y)))
    at, span, travel = (values[travel >= least_travel] for values in (at, span, travel))
    rows = recording.rows[at]
    stated = rows == (-1 if recording.ego is None else recording.ego)
    return at[np.lexsort((-travel.round(3), -span, ~cars[rows], ~stated, recording.steps[at]))]


def _tiled(recording: Recording, starts: Ints, length: int) -> list[Window]:
    """Each window begins as soon after the one before as somebody can be its ego."""
    steps, found, place = recording.steps[starts], [], 0
    while place < len(steps) and (start := int(steps[place])) + length <= recording.last:
        found.append(_staffed(recording, starts[place:], start, start + length))
        place = int(np.searchsorted(steps, start + length))
    return found


def _staffed(recording: Recording, starts: Ints, start: int, stop: int) -> Window:
    """The window with the best ego of those that start first, and whose box overlaps no other.

    Nearly all overlaps are faults of tracking, and they would end the episode of any agent.
    """
    best = starts[:_CANDIDATES]
    rows = recording.rows[best[recording.steps[best] == recording.steps[best[0]]]].tolist()
    at = recording.during(start, stop)
    clear = (row for row in rows if row == recording.ego or not _overlaps(recording, at, row))
    return Window(start, stop, next(clear, rows[0]))


def _overlaps(recording: Recording, at: Ints, row: int) -> bool:
    """Whether one road user's box meets another's, among the states `at`, which are by step."""
    own, others = at[recording.rows[at] == row], at[recording.rows[at] != row]
    own = own[np.searchsorted(recording.steps[own], recording.steps[others]).clip(max=len(own) - 1)]
    pairs = np.stack([own, others])[:, recording.steps[own] == recording.steps[others]]
    x, y, heading = np.moveaxis(recording.states[pairs, : HEADING + 1], -1, 0)  # each (2, n)
    halves = np.nan_to_num(recording.users.sizes[recording.rows[pairs]]) / 2  # (2, n, 2)
    # Two boxes are apart if they are so along or across one of them.
    offsets = (x[1] - x[0] + 1j * (y[1] - y[0])) * np.exp(-1j * heading)
    cos, sin = np.abs(np.cos(heading[1] - heading[0])), np.abs(np.sin(heading[1] - heading[0]))
    length, width = halves[..., 0], halves[..., 1]
    along = np.abs(offsets.real) < length + length[::-1] * cos + width[::-1] * sin
    across = np.abs(offsets.imag) < width + length[::-1] * sin + width[::-1] * cos
    return bool((along & across).all(axis=0).any())
