"""A plain table as a recording, which may be too long for one grid of tracks and steps."""

from pathlib import Path

import numpy as np

from ...._arrays import DT
from ..drafting.draft import Z
from ..drafting.resampling import onto_steps
from ..tables.samples import read_samples
from .recording import Recording, Users, completed

_CELLS = 1_000_000  # tracks times steps in one grid


def read(path: Path) -> Recording:
    """Tracks are resampled as in any table, but each moved to begin near step 0."""
    table = read_samples(path)
    tracks, first, counts = np.unique(table.rows, return_index=True, return_counts=True)
    own = np.repeat(np.arange(len(tracks)), counts)
    shifts = np.maximum(table.times[first] // DT - 1, 0).astype(np.int64)
    times = table.times - shifts[own] * DT
    spans = times[first + counts - 1] / DT + 2
    pieces, waiting = [], np.argsort(-spans, kind="stable")
    while len(waiting):
        batch, waiting = np.split(waiting, [max(1, int(_CELLS / spans[waiting[0]]))])
        batch, at = np.sort(batch), np.isin(own, batch)
        rows = np.searchsorted(batch, own[at])
        states, valid = onto_steps(rows, times[at], table.states[at], len(batch), table.notes)
        rows, steps = np.nonzero(valid)
        pieces.append((tracks[batch[rows]], steps + shifts[batch[rows]], states[valid, :Z]))
    rows, steps, states = map(np.concatenate, zip(*pieces, strict=True))
    order, users = np.lexsort((steps, rows)), Users(table.ids, table.kinds, table.sizes)
    notes = list(dict.fromkeys(table.notes))
    recording = completed(users, rows[order], steps[order], states[order], notes)
    recording.ego = table.ego
    return recording
