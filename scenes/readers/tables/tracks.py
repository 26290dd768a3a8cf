"""Users' own recordings: a CSV with one row for each track and time."""

from pathlib import Path

import numpy as np

from ...._arrays import Bools, Floats
from ...files.content import shown
from ...tracks import TrackType
from ..drafting.draft import HEADING, Draft
from ..drafting.kinds import settle, top_speeds
from ..drafting.resampling import onto_steps
from .samples import read_samples


def read(path: Path) -> Draft:
    """Read one scene. It has no map."""
    found = read_samples(path)
    kinds, sizes, ego, notes = found.kinds, found.sizes, found.ego, found.notes
    states, valid = onto_steps(found.rows, found.times, found.states, len(kinds), notes)
    if ego is None:
        ego = _likely_ego(kinds, sizes, states, valid)
        notes.append(
            f"the ego is not stated: it is {shown(found.names[ego])}, the vehicle logged longest"
        )
    return Draft(kinds, sizes, states, valid, ego, notes=notes, ids=found.ids, blanks=True)


def _likely_ego(kinds: list[str], sizes: Floats, states: Floats, valid: Bools) -> int:
    """The vehicle with the most valid steps; among equals, the one that travels farthest."""
    speeds = top_speeds(states[..., :HEADING], valid)
    vehicles = [kind[0] == TrackType.VEHICLE for kind in settle(kinds, sizes, speeds, [])]
    moves = np.linalg.norm(np.diff(states[..., :HEADING], axis=1), axis=-1)
    travel = np.where(valid[:, 1:] & valid[:, :-1], moves, 0.0).sum(axis=1).round(3)
    return int(np.lexsort(np.array([travel, valid.sum(axis=1), vehicles, valid.any(axis=1)]))[-1])
