"""Packs: many scenes in one memory-mapped file, stored as the arrays that a Scene holds.

The layout is in docs/data.md. A change to it needs a new VERSION, and the old one stays readable.
"""

import json
import math
import mmap
import struct
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from .._errors import ReachgymError, SceneError
from .._files import StrPath, replacing
from .files.content import blaming, unreadable
from .roads import Lights, Roads
from .scene import Scene
from .shelf import file_name
from .tracks import Tracks

MAGIC = b"\x89RGPACK\n"
VERSION = 2

# magic, version, checksum of the index, scenes, where the index starts, the file's size
_HEADER = struct.Struct("<8sIIQQQ")
# By version: ego, tracks, steps, polylines, road points, lights, links (from 2), bytes of text
_COUNTS = {1: struct.Struct("<7Q"), 2: struct.Struct("<8Q")}
_ENTRY = np.dtype([("start", "<u8"), ("size", "<u8"), ("checksum", "<u8")])


def _layout(
    n: int, t: int, r: int, p: int, lights: int, links: int | None = None
) -> list[tuple[str, tuple[int, ...]]]:
    """The type and shape of a record's arrays, in the order of `_record`.

    Version 1 has no count of `links`, and lacks the last three arrays.
    """
    return [
        *(("<i8", (n,)), ("<i8", (n,)), ("<f8", (n, 2)), ("<f8", (n, t, 5)), ("<f8", (n, t))),
        *(("<f8", (p, 3)), ("<i8", (r + 1,)), ("<i8", (r,)), ("<f8", (lights, 2))),
        *(("u1", (n, t)), ("i1", (lights, t))),
        *(() if links is None else (("<i8", (links, 3)), ("<f8", (r,)), ("<i8", (lights,)))),
    ]


def _record(scene: Scene) -> bytes:
    tracks, roads, lights = scene.tracks, scene.roads, scene.lights
    arrays = (
        *(tracks.ids, tracks.types, tracks.sizes, tracks.states, scene.elevation),
        *(roads.points, roads.offsets, roads.types, lights.positions),
        *(tracks.valid, lights.states, roads.links, roads.speed_limits, lights.lanes),
    )
    counts = len(tracks), scene.steps, len(roads.types), len(roads.points), len(lights.states)
    counts = *counts, len(roads.links)
    text = json.dumps({"notes": scene.notes, "log": scene.log, "surprise": scene.surprise}).encode()
    parts = [
        a.astype(kind).tobytes() for a, (kind, _) in zip(arrays, _layout(*counts), strict=True)
    ]
    record = b"".join([_COUNTS[VERSION].pack(scene.ego, *counts, len(text)), *parts, text])
    return record + bytes(-len(record) % 8)


def _scene(name: str, record: np.ndarray, version: int) -> Scene:
    arrays, position = [], _COUNTS[version].size
    ego, *counts, text_size = record[:position].view("<u8").tolist()
    for kind, shape in _layout(*counts):
        arrays.append(np.frombuffer(record, kind, math.prod(shape), position).reshape(shape))
        position += arrays[-1].nbytes
    text = json.loads(record[position : position + text_size].tobytes())
    if version == 1:
        text = {"notes": text, "log": name, "surprise": ""}
        arrays += [np.zeros(0)] * 3
    ids, types, sizes, states, elevation, points, offsets, marks, stops, *rest = arrays
    valid, signals, links, limits, lanes = rest
    return Scene(
        name,
        Tracks(ids, types, sizes, states, valid),
        ego,
        Roads(points, offsets, marks, links, limits),
        elevation=elevation,
        lights=Lights(stops, signals, lanes),
        notes=tuple(map(str, text["notes"])),
        log=str(text["log"]),
        surprise=str(text["surprise"]),
    )


def write_pack(path: StrPath, scenes: Iterable[Scene]) -> int:
    """Write `scenes`, one at a time, into a pack that replaces `path`, and return their number."""
    entries: dict[str, tuple[int, int, int]] = {}
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(bytes(_HEADER.size))
        for scene in scenes:
            if scene.name in entries:
                raise ReachgymError(f"{path}: two scenes are named {scene.name!r}")
            record = _record(scene)
            entries[scene.name] = file.tell(), len(record), google_crc32c.value(record)
            file.write(record)
        if not entries:
            raise ReachgymError(f"{path}: not written, because no scene could be read")
        index = np.array(list(entries.values()), _ENTRY).tobytes() + json.dumps([*entries]).encode()
        start, checksum = file.tell(), google_crc32c.value(index)
        file.write(index)
        file.seek(0)
        file.write(_HEADER.pack(MAGIC, VERSION, checksum, len(entries), start, start + len(index)))
    return len(entries)


class Pack:
    """An open pack. Opening reads its header, and the first use its index."""

    _version = 1  # of one that was pickled before there were two

    def __init__(self, path: Path) -> None:
        self.path = path
        with blaming(path), path.open("rb") as file:
            self._header = file.read(_HEADER.size)
            if not self._header.startswith(MAGIC):
                raise SceneError("a compressed pack cannot be memory-mapped; unpack it")
            if len(self._header) < _HEADER.size:
                raise unreadable("the pack is truncated")
            _, self._version, self._checksum, self._count, self._start, size = _HEADER.unpack(
                self._header
            )
            if not 1 <= self._version <= VERSION:
                raise SceneError(
                    f"the pack has version {self._version}, and this reachgym reads versions 1 to "
                    f"{VERSION}; upgrade reachgym, or pack the scenes again"
                )
            if size != path.stat().st_size or not 0 < self._count * _ENTRY.itemsize < size:
                raise unreadable("the pack is truncated or damaged")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_index"}

    def __len__(self) -> int:
        return self._count

    def _mapped(self) -> np.ndarray:
        """The file's bytes. Mapping anew for each scene keeps the process's memory from growing."""
        with self.path.open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if content[: _HEADER.size] != self._header:
            raise SceneError("the pack has changed since it was opened")
        return np.frombuffer(content, np.uint8)

    @cached_property
    def _index(self) -> tuple[np.ndarray, list[str]]:
        with blaming(self.path):
            index = self._mapped()[self._start :].tobytes()
            if google_crc32c.value(index) != self._checksum:
                raise SceneError("the pack's index fails its checksum")
            entries = np.frombuffer(index, _ENTRY, self._count)
            names = [str(name) for name in json.loads(index[entries.nbytes :])]
            if len(names) != self._count:
                raise SceneError("the pack's index is damaged")
            return entries, names

    def name(self, index: int) -> str:
        try:
            return self._index[1][index]
        except SceneError:  # `load` reports it
            return f"{file_name(self.path)}#{index}"

    def format(self) -> str:
        return "reachgym pack"

    def load(self, index: int) -> Scene:
        entries, names = self._index
        with blaming(f"{self.path}: {names[index]}"):
            start, size, checksum = entries[index].item()
            record = self._mapped()[start : start + size]
            if google_crc32c.value(record) != checksum:
                raise SceneError("the scene fails its checksum")
            return _scene(names[index], record, self._version)
