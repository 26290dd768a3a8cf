"""Argoverse 1's forecasting sequences: 5 s of positions, with no headings, sizes or types."""

import re
from pathlib import Path

import numpy as np

from ..maps import argoverse1
from ..recordings.columns import Header, read_columns
from ..recordings.companions import lay_map
from ..recordings.recording import HEADING, Recording, Users, assemble


def read(path: Path, header: Header) -> list[Recording]:
    """One sequence, whose ego is the track of type AV."""
    table = read_columns(
        path, ("timestamp", "x", "y"), ("trackid", "objecttype", "cityname"), header
    )
    names = np.array([name.lower() for name in table.labels["trackid"]], object)
    _, first, rows = np.unique(names[table["trackid"].astype(int)], True, True)
    samples = np.full((len(rows), 5), np.nan)
    samples[:, :HEADING] = np.c_[table["x"], table["y"]]
    users = Users(np.arange(len(first)), ["vehicle"] * len(first), np.full((len(first), 2), np.nan))
    notes = ["types are guessed: Argoverse 1 has none, so pedestrians are read as vehicles too"]
    recording = assemble(users, rows, table["timestamp"], samples, notes)
    roles = [table.text("objecttype", at).upper() for at in first]
    if "AV" in roles and roles.index("AV") in recording.rows:
        recording.ego = roles.index("AV")
    city = re.sub(r"\W", "", table.text("cityname", 0).upper())[:20]
    name = f"pruned_argoverse_{city}_*_vector_map.xml"
    folders = [path.parent, *(folder / "map_files" for folder in path.parents[:4])]
    patterns = [(folder, name + end) for folder in folders[1:] for end in ("", ".gz")]
    found = next((found for folder, pattern in patterns for found in folder.glob(pattern)), None)
    sought = f"{name} is not in {', '.join(map(str, folders[1:]))}"
    lay_map([recording], found, sought, argoverse1.read)
    return [recording]
