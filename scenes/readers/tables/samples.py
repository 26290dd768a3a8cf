"""A table's rows as samples in SI units, with every column checked against the others."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ...._errors import SceneError
from ...files.content import decode, read_bytes, shown
from ...files.limits import require_grid
from ...tracks import MAX_MAGNITUDE, TrackType
from ..drafting import guesses
from ..drafting.draft import HEADING, VX, VY, Z
from ..drafting.fillers import FILLER_NOTE, find_fillers, is_mark, suspects
from ..drafting.kinds import settle, top_speed
from . import bodies, motion, places
from .clock import CLOCKS, in_seconds, read_clock
from .columns import factor, plain
from .moves import Moves, find_moves
from .table import Table, read_table

_SPEED, _SIZES = 6, slice(7, 10)  # columns of the values, after those of `Draft.states`
_COMPASS_TITLES = ("bearing", "course", "azimuth")
_EGO_NAMES = ("ego", "av", "sdc")
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "x"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", ""), False),
}


@dataclass
class Samples:
    """M samples of N tracks, sorted by track and then by time."""

    names: list[str]  # (N,)
    ids: Ints  # (N,)
    kinds: list[str]  # (N,) as `guesses.label` spells them
    sizes: Floats  # (N, 2) length, width in m; NaN where unstated
    rows: Ints  # (M,) tracks
    times: Floats  # (M,) s from 0
    states: Floats  # (M, 6) as in `Draft.states`; NaN where unstated
    ego: int | None  # the row, if it is stated
    notes: list[str]


def read_samples(path: Path) -> Samples:
    """Read a table of any length."""
    table = read_table(decode(read_bytes(path)))
    clock, axes = _require_columns(table)
    notes = ["there is no map", *table.notes]
    names, ids, rows = _identities(table, notes)
    values, ticks = _values(table, clock, axes, notes), read_clock(table, clock)
    _require_no_sums(table, np.c_[values[:, :HEADING], ticks])
    order = _in_order(table, rows, ticks, values, clock, axes)
    order, geographic = _placed(table, axes, order, rows, ticks, values, notes)
    rows, ticks, values = rows[order], ticks[order], values[order]
    own = np.split(order, np.searchsorted(rows, np.arange(1, len(names))))  # each track's rows
    kinds = [_kind(table, mine) for mine in own]
    states, speeds = values[:, : Z + 1], values[:, _SPEED]
    unit = in_seconds(table, clock, rows, ticks, states[:, :HEADING], speeds, notes)
    times = (ticks - ticks.min()) * unit
    if not times.max() < MAX_MAGNITUDE:
        odd = order[np.abs(times - np.quantile(times, 0.5, method="lower")).argmax()]
        raise table.fault(int(odd), clock, "years from the others, and past the limit of a log")
    stated = bodies.track_sizes(rows, values[:, _SIZES], len(names))
    ego = _stated_ego(table, names, kinds, own)
    samples = Samples(names, ids, kinds, stated[:, :2], rows, times, states, ego, notes)
    if "length" not in table.cells:
        _read_image_boxes(samples, stated[:, 1:])
    _settle_units(samples, speeds, table, free_places=not geographic and not table.units["x"])
    _settle_motion(samples, speeds, table, geographic)
    return samples


def _require_columns(table: Table) -> tuple[str, tuple[str, str]]:
    """The column that gives the time, and the two that give the position."""
    clock = next((column for column in CLOCKS if column in table.cells), "time")
    axes = ("x", "y") if table.cells.keys() >= {"x", "y"} else ("lon", "lat")
    for column in ("track_id", clock, *axes):
        if column not in table.cells:
            raise SceneError(
                f"it has no column {column}; track_id, time (in s, or step in 0.1 s), x and y "
                "are required"
            )
    if ("vx" in table.cells) != ("vy" in table.cells):
        raise SceneError("it has only one of the columns vx and vy")
    if len(set(table.cells.get("scene", ()))) > 1:
        raise SceneError("it holds several scenes; save each in a file of its own")
    return clock, axes


def _identities(table: Table, notes: list[str]) -> tuple[list[str], Ints, Ints]:
    """The tracks' names and ids, sorted so that row order plays no part, and each row's track."""
    cells = table.cells["track_id"]
    if "" in cells:
        raise table.fault(
            cells.index(""),
            "track_id",
            "but every row needs one; remove rows of totals or units",
        )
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


def _values(table: Table, clock: str, axes: tuple[str, str], notes: list[str]) -> Floats:
    """Each row's state (6), speed, length, width and height. The heading is as it is written."""
    columns = (*axes, "heading", "vx", "vy", "z", "", "length", "width", "")
    values = table.numbers(*columns)
    unused = {*CLOCKS, "lon", "lat", "fps" if clock == "time" else ""} - {clock, *axes}
    for column, place, rival in (("speed", _SPEED, "vx"), ("height", -1, "length")):
        try:
            if rival in table.cells:
                unused.add(column)
            else:
                values[:, place] = table.numbers(column)[:, 0]
        except SceneError:  # these only serve to check the others
            unused.add(column)
    if titles := [*table.unused, *(t for column, t in table.titles.items() if column in unused)]:
        notes.append(f"these columns are not used: {shown(titles)}")
    values[:, HEADING] /= factor("heading", table.units.get("heading", ""))
    fillers = False
    for place, column in ((HEADING, "heading"), (VX, "vx"), (VY, "vy"), (_SPEED, "speed")):
        written = values[:, place] / (
            factor(column, table.units.get(column, "")) if place > 2 else 1
        )
        # In mm/s such a number is a real speed, but then it is not far above all the others.
        marks = is_mark(written.round(6))
        marks &= np.abs(written) > 2 * np.nanmax(np.abs(written[~marks]), initial=0.0)
        values[marks, place], fillers = np.nan, fillers or bool(marks.any())
    if fillers:
        notes.append("headings and velocities that are fillers, such as -999, are not used")
    values[np.isnan(values[:, VX:Z]).any(axis=1), VX:Z] = np.nan
    if "vx" in table.cells:
        values[:, _SPEED] = np.hypot(values[:, VX], values[:, VY])
    values[:, _SPEED] = np.abs(values[:, _SPEED])
    return values


def _require_no_sums(table: Table, columns: Floats) -> None:
    """Refuse a last row that has no label, but holds the sums of the positions and times."""
    sums = np.nansum(columns[:-1], axis=0)
    if len(columns) > 5 and sums[:2].any() and np.allclose(columns[-1], sums, rtol=1e-4):
        raise SceneError(f"line {table.lines[-1]} is a row of totals; remove it")


def _in_order(
    table: Table, rows: Ints, times: Floats, values: Floats, clock: str, axes: tuple[str, str]
) -> Ints:
    """The rows that hold a position, sorted by track and time, without exact repeats."""
    blank = np.isnan(values[:, 0]) & np.isnan(values[:, 1])
    seen = _flags(table, "valid") if "valid" in table.cells else ~blank
    for row, axis in np.argwhere(seen[:, None] & ~np.isfinite(values[:, :2]))[:1]:
        raise table.fault(row, axes[axis], "not a position")
    if not seen.any():
        raise SceneError("no row has a position")
    order = np.lexsort((times, rows))
    order = order[seen[order]]
    repeats = np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(times[order]) == 0))
    for first, second in zip(order[repeats], order[repeats + 1], strict=True):
        if not np.array_equal(values[first], values[second], equal_nan=True):
            cause = f"as on line {table.lines[first]} for the same track; times or ids must differ"
            raise table.fault(second, clock, cause)
    return np.delete(order, repeats + 1)


def _placed(
    table: Table,
    axes: tuple[str, str],
    order: Ints,
    rows: Ints,
    ticks: Floats,
    values: Floats,
    notes: list[str],
) -> tuple[Ints, bool]:
    """`order` without fillers, and whether the positions were degrees, which are now projected."""
    written = values[order, :HEADING] / [factor(axis, table.units[axis]) for axis in axes]
    stated = axes[0] == "lon" or table.units["x"] == "deg"
    geographic = stated or (not table.units["x"] and places.look_like_degrees(rows[order], written))
    exact = np.where(suspects(written.round(6))[:, None], written.round(6), written)
    fillers = suspects(exact) if geographic else find_fillers(rows[order], ticks[order], exact)
    if geographic and np.abs(written[~fillers]).max(initial=1) < 0.1:  # a map round (0, 0)
        fillers &= written.any(axis=1)
    fillers |= suspects(exact) & (values[order, _SIZES][:, :2] < 0).all(axis=1)  # -1 throughout
    if fillers.all():
        raise SceneError("every position is a filler, such as -10000")
    if fillers.any():
        notes.append(FILLER_NOTE)
    order, written = order[~fillers], written[~fillers]
    for sample, axis in np.argwhere(np.abs(values[order, :HEADING]) >= MAX_MAGNITUDE)[:1]:
        raise table.fault(int(order[sample]), axes[axis], "too large for a position")
    if geographic:
        swapped = not stated and np.abs(written[:, 1]).max() > 90
        if not stated:
            pair = "latitude and longitude" if swapped else "longitude and latitude"
            notes.append(f"x and y hardly change, so they are read as {pair}")
        values[order, :HEADING] = places.projected(written[:, ::-1] if swapped else written, notes)
    return order, geographic


def _kind(table: Table, rows: Ints) -> str:
    """A track's type: the one that it states most often."""
    cells = table.cells.get("type")
    stated = Counter(cells[row] for row in rows if cells[row]) if cells else None
    return guesses.label(stated.most_common(1)[0][0]) if stated else ""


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


def _moves(samples: Samples) -> Moves:
    return find_moves(samples.rows, samples.times, samples.states[:, :HEADING])


def _read_image_boxes(samples: Samples, width_height: Floats) -> None:
    if bodies.are_image_boxes(samples.kinds, width_height, _moves(samples)):
        samples.sizes = width_height
        samples.states[:, :HEADING] += np.nan_to_num(width_height[samples.rows]) / 2
        samples.notes.append(
            "as in highD, width and height are read as length and width, and x and y as the "
            "box's corner, which is moved to its centre"
        )


def _settle_units(samples: Samples, speeds: Floats, table: Table, *, free_places: bool) -> None:
    """Bring what has no unit in its title into m and m/s, where sizes or speeds show another."""
    states, notes, moves = samples.states, samples.notes, _moves(samples)
    free_speeds = not table.units.get("vx", table.units.get("speed"))
    of_places, of_speeds = motion.reconcile_units(moves, speeds, free_places, free_speeds, notes)
    free_sizes = not (table.units.get("length") or table.units.get("width"))
    if free_sizes and (found := bodies.size_unit(samples.kinds, samples.sizes)):
        name, unit = found
        samples.sizes = samples.sizes * unit
        # Feet give possible speeds either way, and a file in feet is so throughout.
        likewise = free_places and free_speeds and of_places == of_speeds == 1
        if likewise := likewise and (name == "ft" or motion.usual_pace(moves) > 60):
            of_places = of_speeds = unit
        what = "sizes and positions are" if likewise else "sizes are"
        notes.append(f"{what} read in {name}, since no vehicle has such a size in m")
    states[:, :HEADING] *= of_places
    states[:, VX:Z] *= of_speeds
    speeds *= of_speeds


def _settle_motion(samples: Samples, speeds: Floats, table: Table, geographic: bool) -> None:
    """Check types, sizes, velocities, headings and the point of reference against the motion."""
    rows, times, states, notes = samples.rows, samples.times, samples.states, samples.notes
    cuts = np.searchsorted(rows, np.arange(1, len(samples.names)))
    tracks = zip(np.split(times, cuts), np.split(states[:, :HEADING], cuts), strict=True)
    top, moves = np.array([top_speed(*track) for track in tracks]), _moves(samples)
    samples.kinds = bodies.checked_codes(samples.kinds, samples.sizes, top, notes)
    samples.sizes = bodies.checked_sizes(samples.names, samples.kinds, samples.sizes, notes)
    kinds = settle(samples.kinds, samples.sizes, top, [])
    types = np.array([kind[0] for kind in kinds])
    vehicles = types == TrackType.VEHICLE
    motion.check_pace(moves, types == TrackType.PEDESTRIAN, vehicles, notes)
    motion.note_jumps(samples.names, rows, times, states, notes)
    motion.check_velocities(moves, rows, states, speeds, notes)
    unit = factor("heading", table.units["heading"]) if table.units.get("heading") else None
    compass = geographic or plain(table.titles.get("heading", "")).startswith(_COMPASS_TITLES)
    states[:, HEADING] = motion.read_headings(moves, rows, states[:, HEADING], unit, compass, notes)
    measured = ~np.isnan(samples.sizes[:, 0])
    lengths = np.where(measured, samples.sizes[:, 0], [kind[1][0] for kind in kinds])
    title = plain(table.titles.get("x", ""))
    if not places.centre_named_point(title, moves, rows, states, lengths, notes):
        lengths[~vehicles] = np.nan
        places.centre_by_turns(moves, rows, states, lengths, measured, notes)
