"""A scene as a file states it, gaps included, and the rules that complete it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...._arrays import DT, Bools, Floats, Ints
from ...._errors import SceneError
from ...roads import Lights, Roads
from ...scene import Scene
from ...tracks import MAX_MAGNITUDE, Tracks
from . import guesses, kinds
from .fillers import FILLER_EGO, without_fillers

X, Y, HEADING, VX, VY, Z = range(6)  # the columns of `Draft.states`


@dataclass
class Draft:
    """N tracks over T steps of 0.1 s. A quantity that a track lacks is NaN at all its steps."""

    kinds: list[str]  # (N,) names of types, as `guesses.label` spells them
    sizes: Floats  # (N, 2) length, width in m
    states: Floats  # (N, T, 6) x, y in m; heading in rad; vx, vy in m/s; z in m
    valid: Bools  # (N, T)
    ego: int  # a row
    roads: Roads = field(default_factory=Roads.from_polylines)
    lights: Lights | None = None
    notes: list[str] = field(default_factory=list)
    ids: Ints | None = None  # (N,); the rows by default
    blanks: bool = False  # as in a table: single steps may lack a value, and size 0 is none
    strictly_past: bool = False  # whether only the ego's first velocity may draw on the next step

    def finish(self, name: str) -> Scene:
        """Fill the gaps, note each guess, and check the result."""
        ids = np.arange(len(self.kinds)) if self.ids is None else self.ids
        self.drop_fillers()
        self._require_one_clock()
        self._fill_motion()
        self._settle_heights()
        faults = np.argwhere(self.valid[..., None] & ~(np.abs(self.states) < MAX_MAGNITUDE))
        if len(faults):
            row, step, column = faults[0]
            what = ("x", "y", "heading", "velocity", "velocity", "z")[column]
            raise SceneError(f"track {ids[row]} has no usable {what} at step {step}, a valid step")
        tracks = Tracks(ids, *self._types_and_sizes(), self.states[..., :Z], self.valid)
        return Scene(
            name,
            tracks,
            self.ego,
            self.roads,
            elevation=self.states[..., Z],
            lights=self.lights,
            notes=tuple(self.notes),
        )

    def drop_fillers(self) -> None:
        """Make the steps invalid that are marked valid, but hold a filler for a position."""
        was_seen = self.valid.any(axis=1)
        self.valid = without_fillers(self.states[..., :HEADING], self.valid, self.notes)
        if self.ego in np.flatnonzero(was_seen & ~self.valid.any(axis=1)):
            raise SceneError(FILLER_EGO)

    def _lacking(self, column: int) -> Bools:
        """The valid steps (N, T) at which this quantity is to be estimated."""
        blank = self.valid & np.isnan(self.states[..., column])
        return blank if self.blanks else blank & (blank == self.valid).all(axis=1, keepdims=True)

    def _note(self, guessed: Bools, total: int, guess: str) -> None:
        if guessed.any():
            self.notes.append(f"{'all' if guessed.sum() == total else 'some'} {guess}")

    def _require_one_clock(self) -> None:
        """Refuse a log whose positions all move at another pace than its velocities say."""
        moved = np.diff(self.states[..., :HEADING], axis=1)
        pace = np.hypot(moved[..., X], moved[..., Y]) / DT
        speed = np.hypot(self.states[:, 1:, VX], self.states[:, 1:, VY])
        moving = self.valid[:, 1:] & self.valid[:, :-1] & (np.minimum(pace, speed) > guesses.MOVING)
        if moving.sum() < 10:
            return
        low, ratio, high = np.quantile(pace[moving] / speed[moving], [0.15, 0.5, 0.85])
        if high < 1.25 * low and not 0.7 < ratio < 1.4:
            raise SceneError(
                f"its positions move {ratio:.2g} times as fast as its velocities say: either its "
                "steps are not 0.1 s apart, or its units are not m, s and m/s"
            )

    def _fill_motion(self) -> None:
        states, valid = self.states, self.valid
        if (steps := self._lacking(VX) & self._lacking(VY)).any():
            past = guesses.velocities(states[..., :HEADING], valid)
            entering = steps & guesses.entries(valid)
            if self.strictly_past:
                entering &= (np.arange(len(valid)) == self.ego)[:, None]
            velocity = guesses.next_velocities(past, valid, entering)
            states[steps, VX:Z] = velocity[steps]
            self._note(steps, valid.sum(), "velocities are estimated from past positions")
            if (velocity != past)[entering].any():
                self.notes.append("a track that enters late has its next step's velocity at first")
        if (steps := self._lacking(HEADING)).any():
            states[steps, HEADING] = guesses.headings(states[..., VX:Z], valid)[steps]
            self._note(steps, valid.sum(), "headings are taken from the direction of motion")

    def _settle_heights(self) -> None:
        """If any height is missing, drop them all, or no road edge would be at its height."""
        roads = self.roads
        if np.isnan(self.states[self.valid, Z]).any():
            self.states[..., Z] = 0.0
            self.roads = replace(roads, points=roads.points * (1, 1, 0))

    def _types_and_sizes(self) -> tuple[Ints, Floats]:
        speeds = np.zeros(len(self.kinds))
        if kinds.needs_speeds(self.kinds):
            speeds = kinds.top_speeds(self.states[..., :HEADING], self.valid)
        types, usual = zip(*kinds.settle(self.kinds, self.sizes, speeds, self.notes), strict=True)
        missing = np.isnan(self.sizes)
        self._note(missing, missing.size, "box sizes are guessed from the type")
        empty = (self.sizes == 0) & self.valid.any(axis=1, keepdims=True)
        if empty.any() and self.blanks:
            self.notes.append("box sizes of 0 are guessed from the type")
            missing |= empty
        elif empty.any():  # as in Nocturne's own files
            self.notes.append("some road users have size 0, so nothing can hit them")
        return np.array(types), np.where(missing, usual, self.sizes)
