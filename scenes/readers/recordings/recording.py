"""A recording of any length. It holds the steps at which each road user is seen, and no others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...._arrays import DT, Bools, Floats, Ints, wrap
from ...._errors import SceneError
from ...files.limits import require_within
from ...roads import Lights, Roads
from ..drafting.kinds import KINDS, needs_speeds, settle, top_speed

X, Y, HEADING, VX, VY = range(5)  # the columns of a state
_EXACT = 1e-4  # s: the rounding of a written time
_LONGEST_PERIOD = 1.0  # s: SUMO's default
_FASTEST = 100.0  # m/s; what moves faster between two samples was moved, or relabelled
_BASELINE = 2.0  # m of a vehicle's path that give its heading; less is mostly noise
_STRIDE = 0.2  # m: the same for a pedestrian
_LOOK_BACK = 50  # steps


@dataclass(frozen=True)
class Users:
    """N road users."""

    ids: Ints  # (N,)
    kinds: Sequence[str]  # (N,) names of types, as `guesses.label` spells them
    sizes: Floats  # (N, 2) length, width in m; NaN if not stated


@dataclass(eq=False)
class Recording:
    """M states at steps of 0.1 s, sorted by road user and then by step."""

    users: Users
    rows: Ints  # (M,) in `users`
    steps: Ints  # (M,) from 0
    states: Floats  # (M, 5) x, y in m; heading in rad; vx, vy in m/s
    notes: list[str]
    roads: Roads = field(default_factory=Roads.from_polylines)
    ego: int | None = None  # the row that the file names, if any
    lights: Callable[[Ints], Lights] | None = None  # at the given steps
    label: str = ""  # of one recording among several in a file
    excerpted: bool = False  # whether those were all cut from the same traffic

    @cached_property
    def last(self) -> int:
        """The last step."""
        return int(self.steps.max())

    @cached_property
    def _by_step(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.steps, kind="stable")
        return order, self.steps[order]

    def during(self, start: int, stop: int) -> Ints:
        """The states from step `start` up to and with `stop`, in time that grows only with them."""
        order, steps = self._by_step
        return order[np.searchsorted(steps, start) : np.searchsorted(steps, stop, "right")]

    def move_to_centres(self, lengths: Floats) -> None:
        """Mend positions that are of the middle of each road user's front. `lengths` is (N,)."""
        back = lengths[self.rows] / 2
        self.states[:, X] -= back * np.cos(self.states[:, HEADING])
        self.states[:, Y] -= back * np.sin(self.states[:, HEADING])


def typical(values: Floats, rows: Ints, count: int) -> Floats:
    """Each road user's median (count,) of the positive `values` (M,); NaN if it has none."""
    stated = np.flatnonzero(values > 0)
    order = stated[np.lexsort((values[stated], rows[stated]))]
    counts = np.bincount(rows[order], minlength=count)
    middles = np.cumsum(counts) - counts + counts // 2
    return np.where(counts > 0, np.r_[values[order], np.nan][middles], np.nan)


def assemble(
    users: Users, rows: Ints, times: Floats, samples: Floats, notes: list[str]
) -> Recording:
    """A recording from samples (M, 5) in any order, at `times` in s. NaN marks what is unstated."""
    if not len(rows):
        raise SceneError("it has no road users")
    require_within("rows in a recording", len(rows))
    if (np.abs(samples) > 1e8).any():
        raise SceneError("a position, heading or velocity is infinite or huge")
    order = np.lexsort((times, rows))
    rows, times, samples = rows[order], times[order] - times.min(), samples[order]
    if not times.max() < 1e7:
        raise SceneError(f"its times span {times.max():.3g} s; is one of them mistyped?")
    repeats = np.flatnonzero((np.diff(rows) == 0) & (np.diff(times) < _EXACT))
    if len(repeats):
        same = np.isclose(samples[repeats], samples[repeats + 1], 0, 1e-9, True).all(axis=1)
        for at in repeats[~same][:1]:
            raise SceneError(
                f"track {users.ids[rows[at]]} has two different rows {times[at]:.2f} s after the "
                "start; were several recordings joined, or its times rounded?"
            )
        once = np.delete(np.arange(len(rows)), repeats + 1)
        rows, times, samples = rows[once], times[once], samples[once]
    return completed(users, *_onto_steps(rows, times, samples, notes), notes)


def completed(users: Users, rows: Ints, steps: Ints, states: Floats, notes: list[str]) -> Recording:
    """A recording from states that are on steps and in order, but may lack heading or velocity."""
    users = _with_known_types(users, rows, steps, states, notes)
    _fill_velocities(rows, steps, states, notes)
    _fill_headings(np.array([k == "pedestrian" for k in users.kinds])[rows], rows, states, notes)
    return Recording(users, rows, steps, states, notes)


def _with_known_types(
    users: Users, rows: Ints, steps: Ints, states: Floats, notes: list[str]
) -> Users:
    """Guess types once, by the whole of each track, so that they are the same in every window."""
    labels = list(users.kinds)
    if not needs_speeds(labels):
        return users
    cuts = np.searchsorted(rows, np.arange(1, len(labels)))
    tracks = zip(np.split(steps * DT, cuts), np.split(states[:, :HEADING], cuts), strict=True)
    kinds = settle(labels, users.sizes, np.array([top_speed(*track) for track in tracks]), notes)
    names = {kind: name for name, kind in reversed(KINDS.items())}
    return replace(users, kinds=[names[kind] for kind in kinds])


def _onto_steps(
    rows: Ints, times: Floats, samples: Floats, notes: list[str]
) -> tuple[Ints, Ints, Floats]:
    """Interpolate between each road user's samples, never across missing ones or a leap."""
    gaps, joined = np.diff(times, append=np.inf), np.diff(rows, append=-1) == 0
    own = typical(np.where(joined, gaps, 0.0), rows, rows[-1] + 1)  # each track's period
    period = float(np.median(gaps[joined])) if joined.any() else DT
    if period > _LONGEST_PERIOD + _EXACT:
        raise SceneError(f"its samples are {period:.4g} s apart, and the limit is 1 s")
    change = np.diff(samples, axis=0, append=samples[-1:])
    change[:, HEADING] = wrap(change[:, HEADING])
    joined &= gaps < 1.75 * np.fmin(np.fmax(own[rows], DT), _LONGEST_PERIOD)
    joined &= np.hypot(change[:, X], change[:, Y]) < _FASTEST * np.maximum(gaps, DT)
    # Each sample gives the steps from its own time up to the next sample's.
    first = np.ceil((times - _EXACT) / DT).astype(np.int64)
    exact = np.abs(first * DT - times) <= _EXACT
    counts = np.where(joined, np.diff(first, append=0), exact)
    require_within("rows in a recording", counts.sum())
    source = np.repeat(np.arange(len(rows)), counts)
    steps = first[source] + np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    late = steps * DT - times[source]
    between, states = late > _EXACT, samples[source]
    states[between] += (late[between] / gaps[source[between]])[:, None] * change[source[between]]
    if between.any():
        notes.append(
            f"samples about {period:.2g} s apart are interpolated to 0.1 s, "
            "so a state between two of them draws on the later one"
        )
    return rows[source], steps, states


def _fill_velocities(rows: Ints, steps: Ints, states: Floats, notes: list[str]) -> None:
    blank = np.isnan(states[:, VX:]).any(axis=1)
    if not blank.any():
        return
    follows = np.diff(rows, prepend=-1) == 0
    elapsed = np.where(follows, np.diff(steps, prepend=0) * DT, np.inf)
    moved = np.diff(states[:, :HEADING], axis=0, prepend=states[:1, :HEADING]) / elapsed[:, None]
    entering = np.flatnonzero(~follows[:-1] & follows[1:])
    moved[entering] = moved[entering + 1]
    states[blank, VX:] = moved[blank]
    notes.append(
        f"{'all' if blank.all() else 'some'} velocities are estimated from past positions, "
        "and a road user's first from its next"
    )


def _fill_headings(walking: Bools, rows: Ints, states: Floats, notes: list[str]) -> None:
    """Face along the latest stretch of path that is long enough to tell a direction."""
    blank = np.isnan(states[:, HEADING])
    if not blank.any():
        return
    index = np.arange(len(rows))
    first, last = np.searchsorted(rows, rows), np.searchsorted(rows, rows, "right") - 1
    course, pending = np.full(len(rows), np.nan), index[blank]
    for back in range(1, _LOOK_BACK + 1):
        pending = pending[pending - back >= first[pending]]
        dx, dy = (states[pending, :HEADING] - states[pending - back, :HEADING]).T
        far = np.hypot(dx, dy) >= np.where(walking[pending], _STRIDE, _BASELINE)
        course[pending[far]], pending = np.arctan2(dy[far], dx[far]), pending[~far]
    known = ~np.isnan(course := np.where(blank, course, states[:, HEADING]))
    before = np.maximum.accumulate(np.where(known, index, -1))
    after = np.minimum.accumulate(np.where(known, index, len(rows))[::-1])[::-1]
    source = np.where(before >= first, before, np.where(after <= last, after, -1))
    states[:, HEADING] = np.r_[course, np.nan][source]
    # One that only creeps faces along all of its path, and one that never moves along the x axis.
    unknown = np.flatnonzero(source < 0)
    dx, dy = (states[last[unknown], :HEADING] - states[first[unknown], :HEADING]).T
    states[unknown, HEADING] = np.where(np.hypot(dx, dy) > _STRIDE, np.arctan2(dy, dx), 0.0)
    notes.append(
        f"{'all' if blank.all() else 'some'} headings are taken from the direction of motion"
    )
