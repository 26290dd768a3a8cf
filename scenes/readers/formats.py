"""Tell a file's format by its content, and hand it to that format's reader."""

import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._errors import SceneError
from ..files.checksums import payload_length
from ..files.content import blaming, decode, head_text, opened, unreadable
from ..pack import MAGIC, Pack
from ..scene import Scene
from ..shelf import OneFile, Shelf, file_name, renamed
from .datasets import layouts
from .long import is_longer, open_recordings
from .tables.table import looks_like_table
from .waymo import tfrecord

JSON, PICKLE, PARQUET = "Nocturne or GPUDrive JSON", "ScenarioNet pickle", "Argoverse 2"
CSV, TFRECORD, PACK = "CSV tracks", "Waymo TFRecord", "reachgym pack"

# Readers are imported when a file needs them, and protobuf, shapely and pyarrow with them.
_READERS = {JSON: "nocturne", PICKLE: "scenarionet", PARQUET: "argoverse", CSV: "tables.tracks"}
_OTHERS = {
    b"PK\x03\x04": "it is a zip archive or a workbook: unpack it, or save it as CSV",
    b"version https://git-lfs": "it is a Git LFS pointer: run `git lfs pull`",
    b"\xfd7zXZ": "it is compressed with xz: unpack it",
    b"BZh": "it is compressed with bzip2: unpack it",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd: unpack it",
}


def _head(path: Path) -> bytes:
    with opened(path) as stream:
        return stream.read(16384)


def detect(path: Path) -> str | None:
    """The format that a file's first bytes show, or what it is to a recording, if it is ours."""
    head = _head(path)
    if head.startswith(MAGIC):
        return PACK
    if payload_length(head) is not None:
        return TFRECORD
    if head.startswith(b"PAR1"):
        return PARQUET
    if re.match(rb"\x80[\x02-\x05]", head):
        return PICKLE
    if _foreign(head):
        return None
    text = decode(head)
    if re.match(r'\s*(\{\s*(["\'}]|//|$)|\[\s*([\[\]{]|$))', text):
        return JSON
    if layout := layouts.recognise(head_text(path)):
        return layout.name
    # A faulty table goes to the CSV reader too, which can say what is wrong with it.
    return CSV if looks_like_table(text) or re.search(r"(?i)\.csv(\.gz)?$", path.name) else None


def _foreign(head: bytes) -> str | None:
    """What a file is instead, for the kinds that users often have."""
    if not head.strip():
        return "it is empty"
    if head[257:262] == b"ustar":
        return "it is a tar archive: unpack it"
    return next((cause for mark, cause in _OTHERS.items() if head.startswith(mark)), None)


def _cause(path: Path) -> str:
    """Why a file is of no format of ours."""
    if cause := _foreign(_head(path)):
        return cause
    marks = "".join(head_text(path).split())
    if 2 * sum(map(str.isdigit, marks)) > len(marks):
        return (
            "it holds numbers, but no header names them and its rows are not those of ETH, UCY or "
            "NGSIM: add a header, or leave only rows of plain numbers with no thousands marks"
        )
    return "it is damaged or of another format"


@dataclass(frozen=True)
class SingleFile(OneFile):
    """A file taken to hold one scene. It is not opened until the scene is asked for."""

    def format(self) -> str:
        with blaming(self.path):
            return detect(self.path) or "unknown"

    def load(self, index: int) -> Scene:
        with blaming(self.path):
            found = detect(self.path)
            if found is None:
                raise unreadable(_cause(self.path))
            if found in _READERS:
                reader = importlib.import_module(f".{_READERS[found]}", __package__)
                return reader.read(self.path).finish(self.name(0))
        shelf = open_file(self.path)
        if len(shelf) != 1:
            raise SceneError(
                f"{self.path}: it is a {found} of {len(shelf)} scenes, but its suffix stands for "
                "one scene; rename it, or give it by itself"
            )
        return renamed(shelf.load(0), self.name(0))


@dataclass(frozen=True)
class RecordFile:
    """A TFRecord file of Waymo scenes."""

    path: Path
    offsets: Sequence[int]

    def __len__(self) -> int:
        return len(self.offsets)

    def _mark(self, index: int) -> str:
        return f"#{index}" if len(self) > 1 else ""

    def name(self, index: int) -> str:
        return file_name(self.path) + self._mark(index)

    def format(self) -> str:
        return TFRECORD

    def load(self, index: int) -> Scene:
        from .waymo import example as waymo_example
        from .waymo import scenario as waymo_scenario

        with blaming(f"{self.path}{self._mark(index)}"):
            payload = tfrecord.read_record(self.path, self.offsets[index])
            # Only a tf.Example spells out its features' names.
            reader = waymo_example if b"state/current/" in payload else waymo_scenario
            return reader.read(payload).finish(self.name(index))


@dataclass(frozen=True)
class Companion(OneFile):
    """A map or meta file. It is no scene, and says so if it is asked for one."""

    what: str

    def format(self) -> str:
        return "unknown"

    def load(self, index: int) -> Scene:
        raise SceneError(f"{self.path}: it is {self.what}; give that file, or the folder")


def open_file(path: Path, window: int | None = None) -> Shelf:
    """The scenes of one file. Only headers are read, but a recording whole, to find its windows.

    `window` is their length in steps.
    """
    with blaming(path):
        found = detect(path)
        if found == layouts.INTERACTION and layouts.has_vehicles_beside(path):
            return Companion(path, "INTERACTION's pedestrians, read with the vehicles' file")
        if found in layouts.READERS or (found == CSV and window and is_longer(path, window)):
            return open_recordings(path, found, window)
        if found in layouts.COMPANIONS:
            return Companion(path, found)
        if found == TFRECORD:
            return RecordFile(path, tfrecord.record_offsets(path))
    return Pack(path) if found == PACK else SingleFile(path)
