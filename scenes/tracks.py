"""Road users' states over time."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._arrays import HISTORY, Bools, Floats, Ints, wrap
from .._errors import SceneError
from ._frozen import FrozenArrays

MAX_MAGNITUDE = 1e8  # beyond any map projection in m; keeps squares and float32 finite
_FIELDS = ("ids", "types", "sizes", "states", "valid")


class TrackType(IntEnum):
    """What a road user is. The numbers are Waymo's."""

    VEHICLE = 1
    PEDESTRIAN = 2
    CYCLIST = 3
    OTHER = 4  # cones, barriers and the unlabelled


@dataclass(frozen=True, eq=False)
class Tracks(FrozenArrays):
    """N road users over T steps of 0.1 s. The arrays are read-only copies.

    Whatever fills an invalid step is replaced by 0, and headings are wrapped to [-π, π].
    """

    ids: Ints  # (N,) distinct, not negative; in a scene file, the index among its objects
    types: Ints  # (N,) TrackType
    sizes: Floats  # (N, 2) length, width in m
    states: Floats  # (N, T, 5) x, y in m; heading in rad; vx, vy in m/s
    valid: Bools  # (N, T)

    def __post_init__(self) -> None:
        ids = self._store("ids", self.ids, np.int64, -1)
        types = self._store("types", self.types, np.int64, len(ids))
        sizes = self._store("sizes", self.sizes, np.float64, len(ids), 2)
        valid = self._store("valid", self.valid, np.bool_, len(ids), -1)
        states = self._store("states", self.states, np.float64, *valid.shape, 5)
        if len(set(ids.tolist())) < len(ids) or (ids < 0).any():
            raise SceneError("track ids must be distinct and not negative")
        self._require((types >= 1) & (types <= len(TrackType)), "an unknown type")
        self._require((sizes >= 0) & (sizes < MAX_MAGNITUDE), "a negative or non-finite size")
        states.flags.writeable = True
        states[~valid] = 0.0
        self._require(np.abs(states) < MAX_MAGNITUDE, "a non-finite or huge state at a valid step")
        heading = states[..., 2]
        outside = np.abs(heading) > np.pi  # wrapping the rest would change their last bit
        heading[outside] = wrap(heading[outside])
        states.flags.writeable = False

    def _require(self, fine: Bools, fault: str) -> None:
        if not fine.all():
            raise SceneError(f"track {self.ids[np.argwhere(~fine)[0, 0]]} has {fault}")

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def steps(self) -> int:
        """T, the number of steps."""
        return self.valid.shape[1]

    def select(self, rows: Ints | Bools) -> "Tracks":
        """Some of the road users."""
        parts = {name: getattr(self, name)[rows] for name in _FIELDS}
        ids = parts["ids"]
        if not isinstance(rows, np.ndarray) or ids.ndim != 1 or len(set(ids.tolist())) < len(ids):
            return Tracks(**parts)
        chosen = object.__new__(Tracks)  # fresh copies of rows that have been checked
        chosen.__setstate__(parts)
        return chosen

    def history(self, step: int, length: int = HISTORY) -> "Tracks":
        """The `length` steps that end at `step`, of the road users seen in them.

        Steps before the log's start are invalid. Nothing after `step` is read.
        """
        if not 0 <= step < self.steps:
            raise SceneError(f"step {step} is outside the log's steps 0 to {self.steps - 1}")
        window = slice(max(0, step + 1 - length), step + 1)
        seen = window.stop - window.start
        rows = np.flatnonzero(self.valid[:, window].any(axis=1))
        states = np.zeros((len(rows), length, 5))
        valid = np.zeros((len(rows), length), bool)
        states[:, -seen:] = self.states[rows, window]
        valid[:, -seen:] = self.valid[rows, window]
        return Tracks(self.ids[rows], self.types[rows], self.sizes[rows], states, valid)
