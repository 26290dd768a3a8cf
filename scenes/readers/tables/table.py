"""A table of tracks as people save it: any separator, a title row, units, decimal commas."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ...._arrays import Floats
from ...._errors import SceneError
from ...files.content import shown, unreadable
from ...files.limits import require_within
from .columns import OPTIONAL, columns_named, factor, find_columns, has_units, unit_named, units_of

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_TITLE_LINES = 30
_SEPARATORS = ",;\t| "
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SUMMARY = re.compile(
    r"(?i)(.{1,40} )?(sub)?totals?\b.{0,40}|"
    r"(sum|summe|gesamt|summary|mean|average|avg|median|count|min|max|std|minimum|maximum):?"
)
_NEEDED = ("track_id", "time", "step", "frame", "x", "y", "lon", "lat")


@dataclass(frozen=True)
class Table:
    """The known columns of a file, as trimmed text."""

    cells: dict[str, list[str]]
    units: dict[str, str]
    lines: list[int]  # of each row in the file, from 1
    unused: list[str]  # the other columns' titles
    titles: dict[str, str] = field(default_factory=dict)  # of the known columns, as written
    notes: list[str] = field(default_factory=list)

    def fault(self, row: int, column: str, cause: str) -> SceneError:
        """The error for one cell."""
        value = shown(self.cells[column][row])
        return SceneError(f"line {self.lines[row]}: {column} is {value}, {cause}")

    def numbers(self, *columns: str) -> Floats:
        """Columns (rows, len(columns)) in SI units. Blank cells and absent columns are NaN."""
        result = np.full((len(self.lines), len(columns)), np.nan)
        present = [column for column in columns if column in self.cells]
        self._require_one_decimal_mark(present)
        for column in present:
            values = [
                self._number(row, column, text) for row, text in enumerate(self.cells[column])
            ]
            result[:, columns.index(column)] = np.array(values) * factor(column, self.units[column])
        return result

    def _number(self, row: int, column: str, text: str) -> float:
        try:
            return float(text.replace(",", ".").replace("−", "-"))
        except ValueError:
            if text.lower() in _BLANKS:
                return np.nan
            raise self.fault(row, column, "not a plain number") from None

    def _require_one_decimal_mark(self, columns: list[str]) -> None:
        """A comma is a decimal mark only where it cannot be a separator of thousands."""
        commas = [(r, c) for c in columns for r, text in enumerate(self.cells[c]) if "," in text]
        if commas and (
            any("." in text for column in columns for text in self.cells[column])
            or all(_GROUPED.fullmatch(self.cells[column][row]) for row, column in commas)
        ):
            raise self.fault(*commas[0], "which is ambiguous; use one decimal mark and no grouping")


def _first_lines(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text[:65536])


def _find_header(text: str) -> tuple[int, str] | None:
    """The index and separator of the line that names most of our columns, a position among them."""
    best, most = None, 2
    for index, line in enumerate(_first_lines(text)[:_TITLE_LINES]):
        for separator in _SEPARATORS:
            if (found := columns_named(line.split(separator))) > most:
                best, most = (index, separator), found
    return best


def looks_like_table(text: str) -> bool:
    """Whether `text` has a header and then a row with numbers; prose can name the columns too."""
    if (header := _find_header(text)) is None:
        return False
    index, separator = header
    rows = islice(filter(str.strip, _first_lines(text)[index + 1 :]), 2)  # units may come first
    return any(
        sum(bool(_NUMBER.fullmatch(cell.strip(' "'))) for cell in row.split(separator)) >= 3
        for row in rows
    )


def read_table(text: str) -> Table:
    """Split `text` into the columns that we know."""
    require_within("rows", max(text.count("\n"), text.count("\r")))
    if (header := _find_header(text)) is None:
        raise unreadable("it has no header with the columns track_id, time, x and y")
    rows = _rows(text, *header)
    titles = next(rows)[1]
    places, units = find_columns(titles)
    unused = [title for place, title in enumerate(titles) if title and place not in places.values()]
    names = {column: titles[place] for column, place in places.items()}
    table = Table({column: [] for column in places}, units, [], unused, names)
    place, key = places.get("x", places.get("lon", 0)), places.get("track_id", 0)
    summaries = []
    for line, row in rows:
        number = place < len(row) and _NUMBER.fullmatch(row[place])
        if not number and _is_heading(table, row, titles, places, line):
            continue
        labels = [next(filter(None, row)), *row[key : key + 1]]
        if any(not label.isdigit() and _SUMMARY.fullmatch(label) for label in labels):
            summaries.append((line, row))
        else:
            _append(table, row, titles, places, line)
    _settle_summaries(table, summaries, titles, places)
    return table


def _rows(text: str, skipped: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The line and trimmed cells of the header, and of each later row that holds anything."""
    stream = io.StringIO(text, newline=None)
    for _ in range(skipped):
        stream.readline()
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    try:
        titles = [title.strip() for title in next(reader)]
        yield skipped + 1, titles[1:] if separator == " " and titles[0] in ("#", "%") else titles
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if any(row) and not _is_comment(row):
                yield skipped + reader.line_num, row
    except csv.Error as error:
        raise unreadable(f"line {skipped + reader.line_num}: {error}") from error


def _is_comment(row: list[str]) -> bool:
    """An id may begin with # too, but then numbers follow."""
    return row[0].startswith("#") and (row[0] == "#" or not any(map(_NUMBER.fullmatch, row)))


def _append(
    table: Table, row: list[str], titles: list[str], places: dict[str, int], line: int
) -> None:
    if any(row[len(titles) :]) or any(titles[len(row) :]):
        raise unreadable(
            f"line {line} has {len(row)} cells and the header {len(titles)}, "
            "so it is truncated or has a stray separator"
        )
    table.lines.append(line)
    for column, place in places.items():
        table.cells[column].append(row[place])


def _is_heading(
    table: Table, row: list[str], titles: list[str], places: dict[str, int], line: int
) -> bool:
    """Whether a row is the header again, or a row of units, which are then taken over."""
    if not any(map(_NUMBER.fullmatch, row)) and columns_named(row) > 2:
        again, units = find_columns(row)
        if again != places or any(u and u != table.units[c] for c, u in units.items()):
            raise SceneError(
                f"line {line} is a second header, with other columns or units; "
                "save each table in a file of its own"
            )
        return True
    stated = {c: row[at] for c, at in places.items() if at < len(row) and has_units(c)}
    stated = {c: text for c, text in stated.items() if text.strip("[]()- ").lower() not in _BLANKS}
    if not stated:
        return all(cell.strip("[]()-") == "" for cell in row)  # no units, or a rule
    if any(character.isdigit() for text in stated.values() for character in text):
        return False
    units = {column: unit_named(column, text) for column, text in stated.items()}
    if table.lines and not any(units.values()):
        return False
    for column, unit in units.items():
        before, title = table.units[column], shown(titles[places[column]])
        if unit is None and column in OPTIONAL:
            continue
        if unit is None:
            raise SceneError(
                f"line {line} is a row of units, and {shown(stated[column])} for {title} is none "
                f"of {units_of(column)}; convert that column, or remove the row"
            )
        if (before or table.lines) and factor(column, unit) != factor(column, before):
            raise SceneError(f"line {line} is a row of units, and gives {title} a second unit")
        table.units[column] = unit
    if not table.lines:
        table.notes.append(f"the units are taken from line {line}")
    return True


def _settle_summaries(
    table: Table, rows: list[tuple[int, list[str]]], titles: list[str], places: dict[str, int]
) -> None:
    """Skip the rows labelled as totals. A label on many whole rows is a name, such as Max."""
    needed = [at for column, at in places.items() if column in _NEEDED]
    labels = [" ".join(filter(_SUMMARY.fullmatch, row)).lower() for _, row in rows]
    uses, skipped = Counter(labels), []
    for (line, row), label in zip(rows, labels, strict=True):
        whole = all(at < len(row) and row[at] for at in needed)
        if whole and uses[label] > 2 and not re.fullmatch("(sub)?totals?:?", label):
            _append(table, row, titles, places, line)
        else:
            skipped.append(line)
    if skipped:
        table.notes.append(f"rows of totals are skipped, on lines {shown(skipped)}")
