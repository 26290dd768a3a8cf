"""Users' own recordings: a CSV with one row for each track and time."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ...._arrays import DT, Bools, Floats, Ints
from ...._errors import SceneError
from ...files.content import decode, read_bytes, shown
from ...files.limits import require_grid
from ...tracks import TrackType
from ..drafting import guesses
from ..drafting.draft import HEADING, Draft, Z
from ..drafting.resampling import onto_steps
from .table import Table, read_table

_EGO_NAMES = ("ego", "av", "sdc")
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "x"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", ""), False),
}


def read(path: Path) -> Draft:
    """Read one scene. It has no map."""
    table = read_table(decode(read_bytes(path)))
    clock = _require_columns(table)
    notes = ["there is no map"]
    if table.unused:
        notes.append(f"these columns are not used: {shown(table.unused)}")
    names, ids, rows = _identities(table, notes)
    values = table.numbers("x", "y", "heading", "vx", "vy", "z", "length", "width", clock)
    times = values[:, -1] * (DT if clock == "step" else 1.0)
    if not np.isfinite(times).all():
        raise table.fault(int(np.isfinite(times).argmin()), clock, "not a time")
    times -= times.min()
    order = _in_order(table, rows, times, values, clock)
    rows, times, samples = rows[order], times[order], values[order, : Z + 1]
    if table.units.get("heading") == "" and not np.isnan(samples[:, HEADING]).all():
        _to_radians(rows, times, samples, notes)
    states, valid = onto_steps(rows, times, samples, len(names), notes)
    own = np.split(order, np.searchsorted(rows, np.arange(1, len(names))))  # each track's rows
    kinds = [_kind(table, mine) for mine in own]
    sizes = np.array([[_median(values[mine, c]) for c in (Z + 1, Z + 2)] for mine in own])
    ego = _stated_ego(table, names, kinds, own)
    if ego is None:
        ego = _likely_ego(kinds, states, valid)
        notes.append(
            f"the ego is not stated: it is {shown(names[ego])}, the vehicle logged longest"
        )
    return Draft(kinds, sizes, states, valid, ego, notes=notes, ids=ids, blanks=True)


def _require_columns(table: Table) -> str:
    """The column that gives the time."""
    clock = "step" if "step" in table.cells and "time" not in table.cells else "time"
    for column in ("track_id", clock, "x", "y"):
        if column not in table.cells:
            raise SceneError(
                f"it has no column {column}; track_id, time (in s, or step in 0.1 s), x and y "
                "are required"
            )
    if ("vx" in table.cells) != ("vy" in table.cells):
        raise SceneError("it has only one of the columns vx and vy")
    if len(set(table.cells.get("scene", ()))) > 1:
        raise SceneError("it holds several scenes; save each in a file of its own")
    return clock


def _identities(table: Table, notes: list[str]) -> tuple[list[str], Ints, Ints]:
    """The tracks' names and ids, sorted so that row order plays no part, and each row's track."""
    cells = table.cells["track_id"]
    if "" in cells:
        raise table.fault(cells.index(""), "track_id", "but every row needs one")
    distinct = set(cells)
    require_grid(len(distinct), 1)
    whole = {text: re.fullmatch(r"([0-9]{1,15})([.,]0*)?", text) for text in distinct}
    if all(whole.values()):
        numbers = {text: int(match[1]) for text, match in whole.items() if match}
        ids, rows = np.unique([numbers[text] for text in cells], return_inverse=True)
        return [str(number) for number in ids], ids, rows
    names = sorted({text.casefold() for text in distinct})
    row_of = {name: row for row, name in enumerate(names)}
    notes.append("track ids are not whole numbers, so tracks are numbered in alphabetical order")
    return names, np.arange(len(names)), np.array([row_of[text.casefold()] for text in cells])


def _flags(table: Table, column: str) -> Bools:
    flags = [_FLAGS.get(text.lower()) for text in table.cells[column]]
    if None in flags:
        raise table.fault(flags.index(None), column, "not 1 or 0, true or false")
    return np.array(flags, bool)


def _in_order(table: Table, rows: Ints, times: Floats, values: Floats, clock: str) -> Ints:
    """The rows that hold a position, sorted by track and time, without exact repeats."""
    blank = np.isnan(values[:, 0]) & np.isnan(values[:, 1])
    seen = _flags(table, "valid") if "valid" in table.cells else ~blank
    for row, axis in np.argwhere(seen[:, None] & ~np.isfinite(values[:, :2]))[:1]:
        raise table.fault(row, "xy"[axis], "not a position")
    if not seen.any():
        raise SceneError("no row has a position")
    order = np.lexsort((times, rows))
    order = order[seen[order]]
    repeats = np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(times[order]) == 0))
    for first, second in zip(order[repeats], order[repeats + 1], strict=True):
        if not np.array_equal(values[first], values[second], equal_nan=True):
            raise table.fault(second, clock, f"as on line {table.lines[first]} for the same track")
    return np.delete(order, repeats + 1)


def _to_radians(rows: Ints, times: Floats, samples: Floats, notes: list[str]) -> None:
    motion = np.zeros((len(rows), 2))
    later = np.flatnonzero(np.diff(rows) == 0) + 1
    motion[later] = (np.diff(samples[:, :HEADING], axis=0) / np.diff(times)[:, None])[later - 1]
    samples[:, HEADING] = guesses.in_radians(samples[:, HEADING], motion, notes)


def _kind(table: Table, rows: Ints) -> str:
    """A track's type: the one that it states most often."""
    cells = table.cells.get("type")
    stated = Counter(cells[row] for row in rows if cells[row]) if cells else None
    return guesses.label(stated.most_common(1)[0][0]) if stated else ""


def _median(values: Floats) -> float:
    stated = values[~np.isnan(values)]
    return float(np.median(stated)) if len(stated) else np.nan


def _stated_ego(table: Table, names: list[str], kinds: list[str], own: list[Ints]) -> int | None:
    flags = _flags(table, "ego") if "ego" in table.cells else np.zeros(len(table.lines), bool)
    marked = [row for row, mine in enumerate(own) if flags[mine].any()] or [
        row for row, name in enumerate(names) if name in _EGO_NAMES or kinds[row] in _EGO_NAMES
    ]
    if len(marked) > 1:
        raise SceneError(
            f"tracks {shown([names[row] for row in marked])} are all marked as the ego"
        )
    return marked[0] if marked else None


def _likely_ego(kinds: list[str], states: Floats, valid: Bools) -> int:
    """The vehicle with the most valid steps; among equals, the one that travels farthest."""
    vehicles = [guesses.kind_of(kind)[0] == TrackType.VEHICLE for kind in kinds]
    moves = np.linalg.norm(np.diff(states[..., :HEADING], axis=1), axis=-1)
    travel = np.where(valid[:, 1:] & valid[:, :-1], moves, 0.0).sum(axis=1).round(3)
    return int(np.lexsort((travel, valid.sum(axis=1), vehicles))[-1])
