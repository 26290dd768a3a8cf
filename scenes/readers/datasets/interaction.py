"""INTERACTION: a recording's vehicles with its pedestrians' file, or a file of many cases."""

import re
from dataclasses import replace
from hashlib import blake2b
from pathlib import Path

import numpy as np

from ...._arrays import Floats, Ints
from ...._errors import SceneError
from ...files.content import blaming
from ...roads import Roads
from ..drafting.guesses import label
from ..maps import lanelet2
from ..maps.projection import utm
from ..recordings.columns import Columns, Header, read_columns
from ..recordings.companions import find, lay_map
from ..recordings.recording import VX, Recording, Users, assemble, typical
from .layouts import partner

_NUMBERS = ("timestampms", "frameid", "x", "y", "psirad", "vx", "vy", "length", "width")
_CASES = ("caseid", "interestingagent")
_TEXTS = ("trackid", "agenttype")
_WALKERS = 100_000  # is added to the number of an id like P4
_CYCLING = 3.0  # m/s


def read(path: Path, header: Header) -> list[Recording]:
    """One recording, or one for each case."""
    table = read_columns(path, (*_NUMBERS, *_CASES), _TEXTS, header)
    if "caseid" in table.values:
        recordings = [_case(case) for case in table.groups(table.whole("caseid"))]
    else:
        tables, notes = [table], []
        place = path.with_name(partner(path.name, "pedestrian"))
        if (walkers := find([place])) in (path, None):
            notes.append(
                f"no pedestrians' file is read: {place} is not there"
                if "vehicle" in path.name.lower()
                else "it is read alone: vehicle_tracks_N.csv goes with pedestrian_tracks_N.csv"
            )
        elif walkers:
            with blaming(f"its pedestrians' file {walkers.name}"):
                tables.append(read_columns(walkers, _NUMBERS, _TEXTS, may_be_empty=True))
                _samples(tables[-1])
        recordings = [_recording(tables, notes)]
    lay_map(recordings, *_map_of(path), _read_map)
    return recordings


def _case(table: Columns) -> Recording:
    recording = _recording([table], [])
    recording.label, recording.excerpted = f"{table['caseid'][0]:.0f}", True
    if len(marked := _ids(table)[table.get("interestingagent") == 1]):
        recording.ego = int(np.searchsorted(recording.users.ids, marked[0]))
    return recording


def _id(text: str) -> int:
    """A number for any id. Those that are not like 4 or P4 get one that no such id has."""
    if found := re.fullmatch(r"([Pp]?)([0-9]{1,9})(?:[.,]0*)?", text):
        return int(found[2]) + _WALKERS * bool(found[1])
    if not text:
        raise SceneError("a row has no track_id")
    return 2**40 + int.from_bytes(blake2b(text.encode(), digest_size=6).digest())


def _ids(table: Columns) -> Ints:
    codes, rows = np.unique(table["trackid"].astype(int), return_inverse=True)
    return np.array([_id(table.labels["trackid"][code]) for code in codes], np.int64)[rows]


def _samples(table: Columns) -> Floats:
    """Columns (M, 8): time in s, the state, length and width."""
    stated = [table.get(title) for title in _NUMBERS[4:]]
    return np.column_stack([table["timestampms"] / 1000, table["x"], table["y"], *stated])


def _recording(tables: list[Columns], notes: list[str]) -> Recording:
    ids, first, rows = np.unique(np.concatenate([_ids(t) for t in tables]), True, True)
    samples = np.concatenate([_samples(table) for table in tables])
    names = [np.array(t.labels["agenttype"], object)[t["agenttype"].astype(int)] for t in tables]
    kinds = [label(name) for name in np.concatenate(names)[first]]
    sizes = np.column_stack([typical(column, rows, len(ids)) for column in samples[:, 6:].T])
    either = [row for row, kind in enumerate(kinds) if kind == "pedestrian_bicycle"]
    kinds = ["pedestrian" if kind == "pedestrian_bicycle" else kind for kind in kinds]
    recording = assemble(Users(ids, kinds, sizes), rows, samples[:, 0], samples[:, 1:6], notes)
    if either:
        speeds = np.hypot(*recording.states[:, VX:].T)
        pace = typical(np.where(speeds > 0.5, speeds, 0.0), recording.rows, len(ids))
        kinds = list(recording.users.kinds)  # with the unknown ones settled
        for row in either:
            kinds[row] = "cyclist" if pace[row] > _CYCLING else "pedestrian"
        recording.users = replace(recording.users, kinds=kinds)
        notes.append(f"the type pedestrian/bicycle is guessed: a cyclist above {_CYCLING:g} m/s")
    return recording


def _read_map(path: Path, notes: list[str]) -> Roads:
    origin = utm(np.zeros((1, 2)), 0.0)
    return lanelet2.read(path, notes, lambda degrees: utm(degrees, 0.0) - origin)


def _map_of(path: Path) -> tuple[Path | None, str]:
    """A recording's folder is named after its place, and so is a file of cases."""
    cases = re.fullmatch(r"(?i)(.+)_(train|val|obs|test)\..*", path.name)
    names = [f"{name}.osm" for name in (cases and cases[1], path.parent.name) if name]
    folders = [path.parent, *(folder / "maps" for folder in path.parents[:4])]
    found = find(folder / name for name in names for folder in folders)
    beside = [*path.parent.glob("*.osm"), *path.parent.glob("*.osm.gz")]
    sought = f"{''.join(names[:1]) or 'its .osm file'} is not in {', '.join(map(str, folders))}"
    return found or (beside[0] if len(beside) == 1 else None), sought
