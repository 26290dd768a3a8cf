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
            return [Window(0, last, int(recording.rows[starts[0]]))]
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
        found.append(Window(start, start + length, int(recording.rows[starts[place]])))
        place = int(np.searchsorted(steps, start + length))
    return found
