"""What highD, inD, rounD and exiD share: two meta files beside each file of tracks."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...._arrays import Floats, Ints
from ...._errors import SceneError
from ...files.content import blaming
from ..drafting.guesses import label
from ..recordings.columns import Columns, read_columns
from ..recordings.companions import find


def _meta_file(tracks: Path, kind: str, holds: str) -> Path:
    prefix = re.sub(r"(?i)(tracks(?!.*tracks).*|\..*)$", "", tracks.name)
    place = tracks.with_name(f"{prefix}{kind}.csv")
    if (found := find([place])) is None:
        raise SceneError(f"{place.name}, which holds {holds}, is not in {place.parent}")
    return found


def recording_meta(tracks: Path, numbers: Sequence[str], texts: Sequence[str] = ()) -> Columns:
    """The one row that describes the recording. It has a usable `framerate`."""
    path = _meta_file(tracks, "recordingMeta", "the frame rate")
    with blaming(f"its meta file {path.name}"):
        meta = read_columns(path, ("framerate", *numbers), texts)
        if len(meta.lines) > 1 or not 1 <= meta["framerate"][0] <= 1000:
            raise SceneError("it must have one row, with a frameRate from 1 to 1000")
    return meta


def classes(tracks: Path, id_title: str, ids: Ints) -> list[str]:
    """The type of each of the road users `ids`."""
    path = _meta_file(tracks, "tracksMeta", "the road users' types")
    with blaming(f"its meta file {path.name}"):
        meta = read_columns(path, [id_title], ["class"])
        row_of = {int(one): row for row, one in enumerate(meta.whole(id_title))}
        for one in ids:
            if one not in row_of:
                raise SceneError(f"it has no row for track {one}; is it of another recording?")
        return [label(meta.text("class", row_of[one])) for one in ids]


def times(table: Columns, meta: Columns) -> Floats:
    """Each row's time in s."""
    return table.whole("frame") / np.float64(meta["framerate"][0])
