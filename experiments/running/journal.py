"""Stores each scene's outcome as it arrives, so that a killed run can go on.

A scene's episodes are appended to episodes.jsonl, and count once its shard's receipt says so.
Resuming drops the lines that have no receipt. A shard's checkpoint may lag behind its receipt:
the scenes between them are driven again, to rebuild the calibrators, but are not stored again.
"""

import base64
import os
import shutil
import sys
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import orjson

from ..._errors import ReachgymError
from ..._files import replacing, write_atomically
from ..driving.config import RunConfig
from ..output.console import warn
from ..output.files import to_json
from ..output.notes import NoteTally
from ..report.ranking import WorstScenes
from ..scoring.results import (
    EPISODES,
    FORMAT_VERSION,
    RESULTS,
    read_episodes,
    read_versioned,
    write_versioned,
)
from .identity import require_same_run
from .shard import Checkpoint, Outcome

_PRIVATE = ".reachgym"  # the folder of all that only a resumed run reads
_STORE = Path(_PRIVATE, "run")
_REPLAYS = 200  # scenes kept for each agent


@dataclass
class _Shard:
    left: range  # the scenes still to drive
    skipped: list[dict[str, str]] = field(default_factory=list)
    notes: NoteTally = field(default_factory=NoteTally)


class Journal:
    """The part of a run that is done."""

    def __init__(self, folder: Path, config: RunConfig, scenes: int) -> None:
        self._folder, self._config, self._scenes = folder, config, scenes
        self._store = folder / _STORE
        self._shards = [_Shard(scenes) for scenes in config.shards(scenes)]
        self._worst = WorstScenes(_REPLAYS)

    def begin(self, identity: Mapping[str, Any]) -> None:
        """Start afresh."""
        remove_run(self._folder)
        write_atomically(self._folder / EPISODES, b"")
        write_versioned(self._store / "identity.json", {"identity": identity}, FORMAT_VERSION)

    def resume(self, identity: Mapping[str, Any]) -> None:
        """Take up the stored run, or begin if the folder holds no results yet."""
        if not holds_run(self._folder):
            if any(path.is_file() and path.stat().st_size for path in self._results()):
                raise ReachgymError(f"{self._folder}: holds results, but no run to resume")
            self.begin(identity)
            return
        stored = read_versioned(self._store / "identity.json", "identity")
        require_same_run(self._folder, stored["identity"], identity)
        if stored["format_version"] < FORMAT_VERSION:
            warn(
                f"{self._folder}: an earlier release began this run; its episodes lack the newer "
                "figures, and agents may drive the rest differently"
            )
        for number, shard in enumerate(self._shards):
            if self._file("receipt", number).exists():
                stored = read_versioned(self._file("receipt", number), "next", "skipped")
                shard.left, shard.skipped = (
                    range(stored["next"], shard.left.stop),
                    stored["skipped"],
                )
                shard.notes = NoteTally(stored.get("notes", ()))
        self._drop_unconfirmed()
        for _, episodes in groupby(read_episodes(self._folder), itemgetter("scene")):
            self._rank(list(episodes))

    @property
    def done(self) -> int:
        """The number of scenes driven or skipped."""
        return self._scenes - sum(len(shard.left) for shard in self._shards)

    @property
    def skipped(self) -> list[dict[str, str]]:
        """The file and cause of each scene skipped, in the scenes' order."""
        return [skip for shard in self._shards for skip in shard.skipped]

    @property
    def notes(self) -> list[dict[str, Any]]:
        """The readers' notes that bear on safety, as `NoteTally` lists them."""
        return NoteTally(e for shard in self._shards for e in shard.notes.entries()).entries()

    def unfinished(self) -> list[Checkpoint]:
        """Where each shard that needs more driving is taken up."""
        starts = ((self.checkpoint(n), shard) for n, shard in enumerate(self._shards))
        return [start for start, shard in starts if start.index < shard.left.stop]

    def checkpoint(self, number: int) -> Checkpoint:
        """The last checkpoint of a shard."""
        if not self._file("checkpoint", number).exists():
            return Checkpoint(number * self._config.shard_size, [])
        stored = read_versioned(self._file("checkpoint", number), "next", "states")
        states, before_log = (_decoded(stored.get(key, [])) for key in ("states", "before_log"))
        return Checkpoint(stored["next"], states, stored.get("log"), before_log)

    def record(self, outcome: Outcome) -> bool:
        """Store one scene's outcome durably. Returns False if the scene was stored before."""
        number = outcome.index // self._config.shard_size
        shard = self._shards[number]
        new = outcome.index == shard.left.start
        if new:
            self._store_scene(number, outcome)
        if (checkpoint := outcome.checkpoint) is not None:
            spent = checkpoint.index == shard.left.stop < self._scenes  # only the last is saved
            stored = {
                "next": checkpoint.index,
                "states": [] if spent else _encoded(checkpoint.states),
                "log": checkpoint.log,
                "before_log": [] if spent else _encoded(checkpoint.before_log),
            }
            write_versioned(self._file("checkpoint", number), stored, FORMAT_VERSION)
        return new

    def _store_scene(self, number: int, outcome: Outcome) -> None:
        shard = self._shards[number]
        if outcome.skipped is None:
            with (self._folder / EPISODES).open("ab") as file:
                file.writelines(to_json(episode) + b"\n" for episode in outcome.episodes)
                file.flush()
                os.fsync(file.fileno())
            write_atomically(self._replay(outcome.index), outcome.replay)
            shard.notes.add(outcome.file, outcome.notes)
        else:
            shard.skipped.append({"file": outcome.file, "cause": outcome.skipped})
        shard.left = shard.left[1:]
        receipt = {"next": outcome.index + 1, "skipped": shard.skipped}
        receipt["notes"] = shard.notes.entries()
        write_versioned(self._file("receipt", number), receipt, FORMAT_VERSION)
        self._rank(outcome.episodes)

    def sort_episodes(self) -> None:
        """Put episodes.jsonl in the scenes' order, however the workers took turns."""
        offsets = array("q", [-1]) * self._scenes  # where each scene's run of lines starts
        path = self._folder / EPISODES
        with replacing(path) as scratch, path.open("rb") as lines, scratch.open("wb") as ordered:
            offset = 0
            for count, line in enumerate(lines):
                if count % len(self._config.agents) == 0:
                    offsets[orjson.loads(line)["scene"]] = offset
                offset += len(line)
            for offset in offsets:
                if offset >= 0:
                    lines.seek(offset)
                    ordered.writelines(lines.readline() for _ in self._config.agents)

    def _rank(self, episodes: Sequence[Mapping[str, Any]]) -> None:
        """Keep the replays of the worst scenes only, so that they never fill the disk."""
        for index in self._worst.add(episodes):
            self._replay(index).unlink(missing_ok=True)

    def _drop_unconfirmed(self) -> None:
        path = self._folder / EPISODES
        expected = (self.done - len(self.skipped)) * len(self._config.agents)
        with replacing(path) as scratch, path.open("rb") as lines, scratch.open("wb") as kept:
            found = sum(kept.write(line) > 0 for line in lines if self._confirmed(line))
            if found != expected:
                raise ReachgymError(
                    f"{path}: has {found} of the {expected} finished episodes; start the run again"
                )

    def _confirmed(self, line: bytes) -> bool:
        try:
            index = orjson.loads(line)["scene"]
            return index < self._shards[index // self._config.shard_size].left.start
        except (orjson.JSONDecodeError, LookupError, TypeError):  # cut off by the kill
            return False

    def _results(self) -> list[Path]:
        return [self._folder / name for name in RESULTS]

    def _file(self, kind: str, shard: int) -> Path:
        return self._store / f"{kind}-{shard}.json"

    def _replay(self, index: int) -> Path:
        return _replay_file(self._folder, index)


def _replay_file(folder: Path, index: int) -> Path:
    return folder / _STORE / f"replay-{index}.zlib"


def _encoded(states: list[list[bytes]]) -> list[list[str]]:
    return [[base64.b64encode(state).decode() for state in own] for own in states]


def _decoded(states: list[list[str]]) -> list[list[bytes]]:
    return [[base64.b64decode(state) for state in own] for own in states]


def holds_run(folder: Path) -> bool:
    """Whether a folder has a run that can be resumed."""
    return (folder / _STORE / "identity.json").exists()


def begun_with(folder: Path, config: RunConfig) -> RunConfig:
    """`config`, with the default weights of the run that a folder holds, if it holds one."""
    if not holds_run(folder):
        return config
    stored = read_versioned(folder / _STORE / "identity.json", "identity")
    # Format 2 named none at first. Format 1 is told by its calibrators' states.
    unnamed = "trajectron-3" if stored["format_version"] > 1 else "trajectron"
    return replace(config, weights=stored["identity"].get("weights", unnamed))


def remove_run(folder: Path) -> None:
    """Remove the files of an earlier run, and no others."""
    (folder / _STORE / "identity.json").unlink(missing_ok=True)  # half a run must not resume
    for name in RESULTS:
        (folder / name).unlink(missing_ok=True)
    if (folder / _STORE).exists():
        shutil.rmtree(folder / _STORE)


def stored_replays(folder: Path) -> Iterator[tuple[int, bytes]]:
    """The scene indices and replays that a finished run has kept, worst first."""
    worst = WorstScenes(_REPLAYS)
    for episode in read_episodes(folder):
        worst.add([episode])
    for index in worst.ranked():
        if (path := _replay_file(folder, index)).exists():  # format 1 ranked a little otherwise
            yield index, path.read_bytes()


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Keep a second run out of `folder`, and report a failed write as one line."""
    try:
        (folder / _PRIVATE).mkdir(parents=True, exist_ok=True)
        with (folder / _PRIVATE / "lock").open("w") as lock:
            _lock(lock.fileno(), folder)
            yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ReachgymError(f"{error.filename or folder}: {error.strerror or error}") from error


def _lock(descriptor: int, folder: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise ReachgymError(f"{folder}: another run is writing there") from error
    except OSError:  # some network file systems have no locks
        return
