"""Named columns of a large table, streamed into arrays. It may have been through a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mode

import numpy as np

from ...._arrays import Floats, Ints
from ...._errors import SceneError
from ...files.content import encoding_of, head_text, opened, shown
from ...files.limits import require_within

_TITLE_LINES = 30
_SEPARATORS = ",;\t| "
_LONGEST_LINE = 2**16  # characters
_BATCH = 1000  # rows that are text at one time; more would fall out of the cache
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_LINE_END = re.compile(r"\r\n|\r|\n")
_NUMBER = re.compile(r" *[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)? *")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #DIV/0!
_TOTAL = re.compile(r"(?i)\s*(grand )?(total|sum|mean|average)")

_Row = tuple[int, list[str]]  # a line's number from 1, and its cells


@dataclass(frozen=True)
class Header:
    """Where a table's rows begin, and what its columns are called."""

    line: int  # from 1: the header's or, with none, the last before the rows
    separator: str
    titles: tuple[str, ...]  # in lower case, letters and digits only


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def headers(head: str) -> Iterator[Header]:
    """Each way to read one of a file's first lines as its header."""
    for line, text in enumerate(_LINE_END.split(head, _TITLE_LINES)[:-1], 1):
        for separator in _SEPARATORS:
            if separator in text and re.search(r"[a-df-zA-DF-Z]", text):
                cells = text.split(None if separator == " " else separator)
                yield Header(line, separator, tuple(map(_plain, cells)))


def bare_rows(head: str) -> tuple[Header, Floats] | None:
    """Where the rows begin in a file of numbers with no header, and the first (n, columns).

    Titles may stand above them, but no line that has a cell for each column.
    """
    lines = list(enumerate(_LINE_END.split(head)[:-1]))
    lines = [(at, text) for at, text in lines if text.strip(_SEPARATORS)]
    for separator in ";,\t ":
        cut = [(at, _cells(text, separator)) for at, text in lines]
        cut = [(at, row) for at, row in cut if row and not _COMMENT.match(row[0])]
        split = [row for _, row in cut]
        first = next((n for n, row in enumerate(split[:_TITLE_LINES]) if _is_numeric(row)), None)
        if first is None:
            continue
        rows = split[first:]
        width = mode(map(len, rows))
        if any(sum(map(bool, row)) == width for row in split[:first]):
            continue
        # A few faulty rows do not hide the layout, so that its reader can name them.
        whole = [row for row in rows if len(row) == width and all(map(_is_number, row))]
        if len(whole) >= max(0.9 * len(rows), 2):
            columns, marks = [list(column) for column in zip(*whole, strict=True)], _Marks()
            marks.learn(columns)
            values = [marks.numbers(column, "", None) for column in columns]
            return Header(cut[first][0], separator, ()), np.column_stack(values)
    return None


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', "").split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]


def _is_number(cell: str) -> bool:
    cell = cell.replace("−", "-")
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def _is_numeric(row: list[str]) -> bool:
    return len(row) > 2 and 2 * sum(map(_is_number, row)) > len(row)


@dataclass(frozen=True)
class Columns:
    """A table's rows. A column of text holds indices into its `labels`."""

    values: dict[str, Floats]  # NaN where a cell is blank
    labels: dict[str, list[str]]
    lines: Ints

    def _column(self, title: str) -> Floats:
        if title not in self.values:
            raise SceneError(f"it has no column {title}")
        return self.values[title]

    def __getitem__(self, title: str) -> Floats:
        """A column in which every row must have a number."""
        column = self._column(title)
        for row in np.flatnonzero(~(np.abs(column) < 1e15))[:1]:
            raise SceneError(f"line {self.lines[row]}: {title} is blank, or no usable number")
        return column

    def get(self, title: str) -> Floats:
        """A column that may have blanks, or be absent."""
        return self.values.get(title, np.full(len(self.lines), np.nan))

    def whole(self, title: str) -> Ints:
        """A column of ids or frame numbers."""
        column = self[title]
        for row in np.flatnonzero((column % 1 != 0) | (column < 0))[:1]:
            raise SceneError(
                f"line {self.lines[row]}: {title} is {column[row]:g}, not a whole number from 0 up"
            )
        return column.astype(np.int64)

    def text(self, title: str, row: int) -> str:
        """One cell of a column of text."""
        return self.labels[title][int(self._column(title)[row])]

    def select(self, rows: Ints) -> "Columns":
        """Some of the rows."""
        values = {title: column[rows] for title, column in self.values.items()}
        return Columns(values, self.labels, self.lines[rows])

    def groups(self, keys: Floats | Ints) -> Iterator["Columns"]:
        """The rows of each distinct one of `keys` (rows,), by rising key."""
        order = np.argsort(keys, kind="stable")
        yield from map(self.select, np.split(order, np.flatnonzero(np.diff(keys[order])) + 1))


def read_columns(
    path: Path,
    numbers: Sequence[str],
    texts: Sequence[str] = (),
    header: Header | None = None,
    *,
    may_be_empty: bool = False,
) -> Columns:
    """Those of the columns that the file has. With no `header`, it is the line that names most."""
    wanted = [*numbers, *texts]
    if header is None:
        found = headers(head_text(path))
        header = max(found, key=lambda h: len(set(h.titles) & set(wanted)), default=None)
    if header is None or wanted[0] not in header.titles:
        raise SceneError(f"it has no header with the column {wanted[0]}")
    for title in wanted:
        if header.titles.count(title) > 1:
            raise SceneError(f"two columns are called {title}")
    places = {title: header.titles.index(title) for title in wanted if title in header.titles}
    parts: dict[str, list[Floats]] = {title: [] for title in places}
    codes: dict[str, dict[str, int]] = {title: {} for title in texts}
    lines, marks, rows = [], _Marks(), _rows(path, header)
    while batch := list(islice(rows, _BATCH)):
        lines.append(np.array([line for line, _ in batch]))
        require_within("rows in a recording", _BATCH * (len(lines) - 1) + len(batch))
        cells = {title: [row[place] for _, row in batch] for title, place in places.items()}
        if len(lines) == 1:
            marks.learn([cells[title] for title in numbers if title in cells])
        for title, column in cells.items():
            if (known := codes.get(title)) is None:
                parts[title].append(marks.numbers(column, title, lines[-1]))
            else:
                indices = [known.setdefault(cell.strip(), len(known)) for cell in column]
                parts[title].append(np.array(indices, np.float64))
    if not lines and not may_be_empty:
        raise SceneError("it has a header, but no rows")
    values = {title: np.concatenate([[], *parts.pop(title)]) for title in places}
    labels = {title: list(codes[title]) for title in texts}
    return Columns(values, labels, np.concatenate([np.zeros(0, np.int64), *lines]))


def _lines(path: Path) -> Iterator[str]:
    with opened(path) as stream:
        encoding = encoding_of(stream.read(4))
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding, "backslashreplace")  # pyright: ignore[reportArgumentType]
        size = 0
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise SceneError(f"a line is longer than {_LONGEST_LINE:,} characters")
            size += len(line)
            require_within("bytes in a recording", size)
            yield line.strip("\ufeff\x1a")


def _rows(path: Path, header: Header) -> Iterator[_Row]:
    """The rows of data, past blank lines, comments and repeated headers."""
    lines, titles = islice(_lines(path), header.line, None), header.titles
    if header.separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True)
    width = max(place for place, title in enumerate(titles) if title) + 1
    try:
        for row in reader:
            line = header.line + reader.line_num
            if len(row) != len(titles) or not row[0][:1].isdigit():
                if not "".join(row).strip() or _COMMENT.match(row[0]):
                    continue
                if tuple(map(_plain, row[:2])) == titles[:2]:
                    continue
                if _TOTAL.match("".join(row)) or not re.search(r"(?<![a-z^])\d", " ".join(row)):
                    raise SceneError(f"line {line} holds units, totals or a remark: remove it")
                if len(row) < width or "".join(row[len(titles) :]).strip():
                    raise SceneError(
                        f"line {line} has {len(row)} cells and not {width}, so it is truncated, "
                        "is no row of data, or has a stray separator"
                    )
            yield line, row
    except csv.Error as error:
        raise SceneError(f"line {header.line + reader.line_num}: {error}") from error


class _Marks:
    """What a comma in a number means, as the first rows show."""

    def __init__(self) -> None:
        self._decimal = self._grouping = False

    def learn(self, columns: list[list[str]]) -> None:
        """Every layout has fractions, so commas are decimal marks if no cell has a point."""
        self._decimal = not any("." in cell for column in columns for cell in column)

    def numbers(self, cells: list[str], title: str, lines: Ints | None) -> Floats:
        """A column's values. Blank cells are NaN, as are faulty ones with no `lines` to blame."""
        try:
            return np.array(cells, np.float64)
        except ValueError:
            cells = [cell.strip().replace("−", "-") for cell in cells]
        # 1,234 is a thousand only among whole numbers, or if others leave no doubt.
        self._grouping |= any("," in c and ("." in c or c.count(",") > 1) for c in cells)
        grouping = self._grouping or not any("." in cell for cell in cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            text = cell.replace(",", ".") if self._decimal else cell
            if grouping and _GROUPED.fullmatch(text):
                text = text.replace(",", "")
            try:
                values[row] = float(text)
            except ValueError:
                if lines is not None and cell.lower() not in _BLANKS:
                    raise SceneError(
                        f"line {lines[row]}: {title} is {shown(cell)}, not a plain number; "
                        "use one decimal mark, and remove rows that are not data"
                    ) from None
        return values
