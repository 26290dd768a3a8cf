"""The files of a run that users read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import orjson

from ..._errors import ReachgymError
from ..output.files import write_csv, write_json
from .logs import Line, by_log
from .pairs import gap, paired
from .summary import SCALARS

FORMAT_VERSION = 2  # of a run's files; those of other commands are at 1
SUMMARY, EPISODES, REPORT = "summary.json", "episodes.jsonl", "report.html"
SUMMARY_CSV, EPISODES_CSV = "summary.csv", "episodes.csv"
DIFFERENCES_CSV = "differences.csv"
RESULTS = (SUMMARY, EPISODES, REPORT, SUMMARY_CSV, EPISODES_CSV, DIFFERENCES_CSV)
_SINCE_FORMAT_2 = (
    *("score", "comfortable", "red_light", "wrong_way", "speeding", "least_ttc", "log_red_light"),
    *("ego_id", "decisions", "assured_plans", "breaches", "assured", "breach_rate"),
)
_NOT_IN_CSV = ("coverage", "area", "ego")


@dataclass(frozen=True)
class RunResults:
    """A finished run."""

    folder: Path
    summary: dict[str, Any]  # as in summary.json

    def episodes(self) -> Iterator[dict[str, Any]]:
        """The lines of episodes.jsonl, read one at a time: by scene, then by agent."""
        return read_episodes(self.folder)

    def logs(self) -> Iterator[list[Line]]:
        """The same lines, those of one log at a time."""
        return by_log(self.episodes)


def read_episodes(folder: Path) -> Iterator[dict[str, Any]]:
    """Stream a folder's episodes. Those of format 1 get the keys that they lack."""
    with (folder / EPISODES).open("rb") as lines:
        for episode in map(orjson.loads, lines):
            if "log" not in episode:
                episode |= {"log": episode["file"], "surprise": ""} | dict.fromkeys(_SINCE_FORMAT_2)
            yield episode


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


def write_versioned(path: Path, data: Mapping[str, Any], version: int = 1) -> None:
    """Write a JSON file of a command's results."""
    write_json(path, {"format_version": version, **data})


def export_summary(folder: Path, summary: Mapping[str, Any], first: Sequence[str] = ()) -> None:
    """Write each agent's figures as a table, with the keys `first` in front."""
    columns = (*first, *SCALARS)
    rows = ([name, *(_cell(a[key]) for key in columns)] for name, a in summary["agents"].items())
    write_csv(folder / SUMMARY_CSV, ("agent", *columns), rows)


def export_csv(results: RunResults) -> None:
    """Write the summary, the episodes and those in which agents differ as tables."""
    agents = results.summary["agents"]
    export_summary(results.folder, results.summary)
    columns = [key for key in next(results.episodes(), {}) if key not in _NOT_IN_CSV]
    rows = ([_cell(episode.get(key)) for key in columns] for episode in results.episodes())
    write_csv(results.folder / EPISODES_CSV, columns, rows)
    if len(agents) > 1:
        shared, own = ("file", "scene", "log", "surprise"), ("agent", "collision", "score")
        rows = (
            [*(a[key] for key in shared), *(_cell(e[key]) for e in (a, b) for key in own)]
            for a, b in paired(results.episodes())
            if gap(a, b)
        )
        columns = [*shared, *own, *(f"other_{key}" for key in own)]
        write_csv(results.folder / DIFFERENCES_CSV, columns, rows)


def last_line(error: str | None) -> str | None:
    """The cause at the end of a traceback."""
    return error and error.strip().splitlines()[-1]


def _cell(value: Any) -> Any:
    return int(value) if isinstance(value, bool) else value
