"""A table's times in seconds, whatever its column holds and claims to hold."""

import re
from datetime import UTC, datetime

import numpy as np

from ...._arrays import DT, Floats, Ints
from ...._errors import SceneError
from ...files.content import shown
from ..drafting.resampling import LONGEST_PERIOD, usual_period
from .columns import factor, stated_rate
from .moves import ENOUGH, find_moves, pace_over_speed
from .table import Table

CLOCKS = ("time", "step", "frame")  # the best first
_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_RATES = (2, 2.5, 4, 5, 6, 8, 10, 12, 12.5, 15, 20, 24, 25, 30, 40, 50, 60, 100, 120)  # Hz
_SHORTEST = 0.002  # s between samples, below which the unit is in doubt
_TIME_OF_DAY = re.compile(r"(?:(\d{1,3}):)?(\d{1,2}):(\d{2}(?:\.\d{1,9})?)")
_DAY = 86_400.0  # s
_NAME_THE_RATE = "add a column time in s, or state the rate in the title, as in 'frame (25 Hz)'"


def read_clock(table: Table, column: str) -> Floats:
    """Each row's time as it is written; a date or a time of day in s."""
    cells = table.cells[column]
    if column == "time" and cells and ":" in cells[0]:
        seconds: dict[str, float] = {}
        for row, text in enumerate(cells):
            if text not in seconds:
                seconds[text] = _moment(table, row)
        times = np.array([seconds[text] for text in cells])
        table.units[column] = "s"
        if times.max() <= _DAY and np.ptp(times) > _DAY / 2:  # it passes midnight
            times[times < _DAY / 2] += _DAY
        return times
    times = table.numbers(column)[:, 0] / factor(column, table.units[column])
    if not np.isfinite(times).all():
        raise table.fault(int(np.isfinite(times).argmin()), column, "not a time")
    return times


def _moment(table: Table, row: int) -> float:
    text = table.cells["time"][row].replace(",", ".")
    if found := _TIME_OF_DAY.fullmatch(text):
        return 3600 * float(found[1] or 0) + 60 * float(found[2]) + float(found[3])
    try:
        moment = datetime.fromisoformat(text.replace("/", "-").removesuffix(" UTC"))
    except ValueError:
        cause = "not a time; write seconds, or dates as in 2024-05-31 12:00:00.1"
        raise table.fault(row, "time", cause) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def in_seconds(
    table: Table,
    column: str,
    rows: Ints,
    ticks: Floats,
    positions: Floats,
    speeds: Floats,
    notes: list[str],
) -> float:
    """The seconds in one unit of the clock's column, from the sorted samples' `ticks` (M,)."""
    title = table.titles[column]
    if column != "time" and (rate := _stated_rate(table, column)):
        return 1 / rate
    stated = {"time": factor(column, table.units[column]), "step": DT, "frame": np.nan}[column]
    if column != "frame" and (np.diff(rows) == 0).sum() < ENOUGH:
        return stated
    gap = usual_period(rows, ticks * stated) / stated if column == "time" else None
    gap = gap or usual_period(rows, ticks)
    fits = _SHORTEST <= gap * stated <= LONGEST_PERIOD + 1e-4
    if column == "time" and fits:
        return stated
    implied = pace_over_speed(find_moves(rows, ticks, positions, 4 * gap), speeds)
    whole = bool((np.abs(ticks - np.rint(ticks)) < 1e-6).all())
    rate = min(_RATES, key=lambda rate: abs(np.log(rate * (implied or 1))))
    if whole and implied and abs(rate * implied - 1) < 0.025:
        if column != "step" or rate != 10:
            notes.append(f"{shown(title)} is read as frames at {rate} Hz, as the velocities show")
        return 1 / rate
    if column == "step" and whole and fits:
        notes.append("there are no timestamps: steps are taken to be 0.1 s apart")
        return DT
    if column != "frame" and (unit := _likely_unit(gap, implied, ticks.max())):
        notes.append(f"{shown(title)} is read in {unit}, since its samples are {gap:.3g} apart")
        return _UNITS[unit]
    if column == "frame":
        raise SceneError(f"it has no column time, and no rate for its frames; {_NAME_THE_RATE}")
    if gap * stated > LONGEST_PERIOD or (whole and gap < 15):
        raise SceneError(
            f"its samples are {gap * stated:.4g} s apart, and should be {_SHORTEST} to "
            f"{LONGEST_PERIOD} s; if {shown(title)} counts frames, {_NAME_THE_RATE}"
        )
    return stated


def _stated_rate(table: Table, column: str) -> float | None:
    rate = stated_rate(table.titles[column])
    if rate is None and "fps" in table.cells:
        rates = table.numbers("fps")[:, 0]
        rates = np.unique(rates[~np.isnan(rates)])
        if len(rates) > 1:
            raise SceneError(f"its frame rate changes, as in {shown(rates.tolist())}; add a time")
        rate = float(rates[0]) if len(rates) else None
    if rate is not None and not 0.01 < rate < 1e4:
        raise SceneError(f"its frame rate is {rate:g} Hz, which is not possible")
    return rate


def _likely_unit(gap: float, implied: float | None, latest: float) -> str | None:
    """The unit that makes a log of it. Samples 10 apart may be frames, unless more tells."""
    for name, unit in _UNITS.items():
        dated = 1e9 < latest * unit < 4e9  # since 1970
        shown_by_speeds = implied is not None and 0.9 < implied / unit < 1.1
        least = _SHORTEST if name != "ms" or dated or shown_by_speeds else 0.015
        if least <= gap * unit <= LONGEST_PERIOD + 1e-4:
            return name
    return None
