"""A table of tracks as people save it: any separator, a title row, units, decimal commas."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np

from ...._arrays import Floats
from ...._errors import SceneError
from ...files.content import shown, unreadable
from ...files.limits import require_within

_LENGTH = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_SPEED = {"": 1.0, "ms": 1.0, "mps": 1.0, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
_ANGLE = {"": 1.0, "rad": 1.0, "radians": 1.0, "deg": np.pi / 180, "degrees": np.pi / 180}
_TIME = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_PLAIN = {"": 1.0}

# column -> (the names that it goes by, best first, without separators; its units, as SI factors)
_COLUMNS = {
    "track_id": (("trackid", "track", "objectid", "agentid", "vehicleid", "id"), _PLAIN),
    "time": (("time", "timestamp", "t"), _TIME),
    "step": (("step", "timestep"), _PLAIN),
    "x": (("x", "positionx", "posx"), _LENGTH),
    "y": (("y", "positiony", "posy"), _LENGTH),
    "heading": (("heading", "yaw", "psi"), _ANGLE),
    "vx": (("vx", "velocityx", "xvelocity"), _SPEED),
    "vy": (("vy", "velocityy", "yvelocity"), _SPEED),
    "length": (("length",), _LENGTH),
    "width": (("width",), _LENGTH),
    "type": (("type", "objecttype", "agenttype", "class"), _PLAIN),
    "ego": (("ego", "isego", "issdc", "isav"), _PLAIN),
    "valid": (("valid",), _PLAIN),
    "scene": (("scene", "sceneid", "scenarioid", "caseid"), _PLAIN),
}
_SPELLINGS = {  # spelling -> (column, rank of the name, unit)
    name + unit: (column, rank, unit)
    for column, (names, units) in _COLUMNS.items()
    for rank, name in enumerate(names)
    for unit in units
}
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_TITLE_LINES = 30
_SEPARATORS = ",;\t| "
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    """The known columns of a file, as trimmed text."""

    cells: dict[str, list[str]]
    units: dict[str, str]
    lines: list[int]  # of each row in the file, from 1
    unused: list[str]  # the other columns' titles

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
            factor = _COLUMNS[column][1][self.units[column]]
            result[:, columns.index(column)] = np.array(values) * factor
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


def _known(title: str) -> tuple[str, int, str] | None:
    return _SPELLINGS.get(re.sub(r"[\W_]", "", title.lower().replace("°", "deg")))


def _without_unit(title: str) -> str:
    return re.sub(r"[(\[].*", "", title)


def _first_lines(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text[:65536])


def _find_header(text: str) -> tuple[int, str] | None:
    """The index and separator of the line that names most of our columns, x and y among them."""
    best, most = None, 2
    for index, line in enumerate(_first_lines(text)[:_TITLE_LINES]):
        for separator in _SEPARATORS:
            titles = map(_without_unit, line.split(separator))
            found = {known[0] for known in map(_known, titles) if known}
            if found > {"x", "y"} and len(found) > most:
                best, most = (index, separator), len(found)
    return best


def looks_like_table(text: str) -> bool:
    """Whether `text` has a header and then a row with numbers; prose can name the columns too."""
    if (header := _find_header(text)) is None:
        return False
    index, separator = header
    row = next(filter(str.strip, _first_lines(text)[index + 1 :]), "")
    return sum(bool(_NUMBER.fullmatch(cell.strip(' "'))) for cell in row.split(separator)) >= 3


def read_table(text: str) -> Table:
    """Split `text` into the columns that we know."""
    require_within("rows", max(text.count("\n"), text.count("\r")))
    if (header := _find_header(text)) is None:
        raise unreadable("it has no header with the columns track_id, time, x and y")
    skipped, separator = header
    stream = io.StringIO(text, newline=None)
    for _ in range(skipped):
        stream.readline()
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    try:
        titles = [title.strip() for title in next(reader)]
        places, units = _places(titles)
        cells: dict[str, list[str]] = {column: [] for column in places}
        lines = []
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if not any(row) or row == titles or (row[0].startswith("#") and not any(row[1:])):
                continue
            lines.append(skipped + reader.line_num)
            _require_width(row, titles, lines[-1])
            for column, place in places.items():
                cells[column].append(row[place])
    except csv.Error as error:
        raise unreadable(f"line {skipped + reader.line_num}: {error}") from error
    unused = [title for place, title in enumerate(titles) if title and place not in places.values()]
    return Table(cells, units, lines, unused)


def _require_width(row: list[str], titles: list[str], line: int) -> None:
    if any(row[len(titles) :]) or any(titles[len(row) :]):
        raise unreadable(
            f"line {line} has {len(row)} cells and the header {len(titles)}, "
            "so it is truncated or has a stray separator"
        )


def _places(titles: list[str]) -> tuple[dict[str, int], dict[str, str]]:
    """Where each known column is, and its unit."""
    best: dict[str, tuple[int, int, str]] = {}
    for place, title in enumerate(titles):
        known = _known(title)
        if known is None:
            bare = _known(_without_unit(title))
            if bare and (units := ", ".join(filter(None, _COLUMNS[bare[0]][1]))):
                raise SceneError(f"the column {shown(title)} has a unit other than {units}")
            if (known := bare) is None:
                continue
        column, rank, unit = known
        if column in best and best[column][0] == rank:
            raise SceneError(
                f"two columns hold {column}: {titles[best[column][1]]!r} and {title!r}"
            )
        best[column] = min(best.get(column, (rank, place, unit)), (rank, place, unit))
    return {c: place for c, (_, place, _) in best.items()}, {c: b[2] for c, b in best.items()}
