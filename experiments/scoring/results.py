"""The files of a run that users read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import orjson

from ..._errors import ReachgymError
from ..output.files import write_csv, write_json
from .summary import SCALARS

FORMAT_VERSION = 1
SUMMARY, EPISODES, REPORT = "summary.json", "episodes.jsonl", "report.html"
SUMMARY_CSV, EPISODES_CSV = "summary.csv", "episodes.csv"
_NOT_IN_CSV = ("coverage", "area", "ego")


@dataclass(frozen=True)
class RunResults:
    """A finished run."""

    folder: Path
    summary: dict[str, Any]  # as in summary.json

    def episodes(self) -> Iterator[dict[str, Any]]:
        """The lines of episodes.jsonl, read one at a time: by scene, then by agent."""
        return read_episodes(self.folder)


def read_episodes(folder: Path) -> Iterator[dict[str, Any]]:
    """Stream a folder's episodes."""
    with (folder / EPISODES).open("rb") as lines:
        yield from map(orjson.loads, lines)


def read_versioned(path: Path, *keys: str) -> dict[str, Any]:
    """Read a JSON file of a run, refusing one that lacks `keys` or is from a later reachgym."""
    try:
        stored = orjson.loads(path.read_bytes())
        newer = stored["format_version"] > FORMAT_VERSION
        if not newer and not all(key in stored for key in keys):
            raise KeyError(keys)
    except (OSError, orjson.JSONDecodeError, KeyError, TypeError) as error:
        raise ReachgymError(f"{path}: is damaged ({error}); start the run again") from error
    if newer:
        raise ReachgymError(
            f"{path}: has format version {stored['format_version']}, and this reachgym reads up"
            f" to {FORMAT_VERSION}; upgrade it"
        )
    return stored


def write_versioned(path: Path, data: Mapping[str, Any]) -> None:
    """Write a JSON file of a run."""
    write_json(path, {"format_version": FORMAT_VERSION, **data})


def export_csv(results: RunResults) -> None:
    """Write the summary and the episodes as tables. Flags become 0 and 1."""
    agents = results.summary["agents"]
    rows = ([agent, *(figures[name] for name in SCALARS)] for agent, figures in agents.items())
    write_csv(results.folder / SUMMARY_CSV, ("agent", *SCALARS), rows)
    columns = [key for key in next(results.episodes(), {}) if key not in _NOT_IN_CSV]
    rows = ([_cell(episode[key]) for key in columns] for episode in results.episodes())
    write_csv(results.folder / EPISODES_CSV, columns, rows)


def last_line(error: str | None) -> str | None:
    """The cause at the end of a traceback."""
    return error and error.strip().splitlines()[-1]


def _cell(value: Any) -> Any:
    return int(value) if isinstance(value, bool) else value
