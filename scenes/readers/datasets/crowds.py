"""ETH and UCY: pedestrians' positions in m, labelled every 0.4 s, in rows with no header."""

from pathlib import Path

import numpy as np

from ...._errors import SceneError
from ..recordings.columns import Header, read_columns
from ..recordings.recording import HEADING, VX, Recording, Users, assemble

_PERIOD = 0.4  # s
_RUNNING = 4.0  # m/s


def read(path: Path, header: Header) -> list[Recording]:
    """One recording. Its stated velocities, if any, draw on later labels and are not read."""
    table = read_columns(path, ("frame", "id", "x", "y"), (), header)
    frames = table.whole("frame")
    ids, rows = np.unique(table.whole("id"), return_inverse=True)
    order = np.lexsort((frames, rows))
    gaps = np.diff(frames[order])[np.diff(rows[order]) == 0]
    apart = np.median(gaps[gaps > 0])
    samples = np.full((len(rows), 5), np.nan)
    samples[:, :HEADING] = np.c_[table["x"], table["y"]]
    users = Users(ids, ["pedestrian"] * len(ids), np.full((len(ids), 2), np.nan))
    notes = [
        "there is no map: ETH's and UCY's tracks come with none",
        f"the layout is guessed, as it has no header: pedestrians, {apart:g} frames to {_PERIOD} s",
    ]
    recording = assemble(users, rows, frames / apart * _PERIOD, samples, notes)
    if (pace := np.median(np.hypot(*recording.states[:, VX:].T))) > _RUNNING:
        raise SceneError(
            f"read as ETH or UCY, its pedestrians move at {pace:.3g} m/s; are these pixels? "
            "Give positions in m, or a header with track_id, time, x and y"
        )
    return [recording]
