"""Files that give a scene for each window. A shelf keeps only counts, so it pickles cheaply."""

import importlib
import os
from bisect import bisect_right
from collections import OrderedDict, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

from ..._errors import SceneError
from ..files.content import blaming, head_text
from ..files.limits import LIMITS
from ..scene import Scene
from ..shelf import Shelf, file_name, renamed
from .datasets.layouts import ARGOVERSE1, READERS, recognise
from .recordings import plain
from .recordings.cutting import as_recording, cut, excerpt
from .recordings.recording import Recording
from .recordings.windows import Window, windows

_KEPT_STATES = 4_000_000  # of the files that were read last: about 300 MB
_CHANGED = "the file has changed since it was opened"

_Parts = list[tuple[Recording, list[Window]]]
_recent: OrderedDict[tuple[object, ...], _Parts] = OrderedDict()


def read_recordings(path: Path) -> list[Recording]:
    """The recordings in a file of a public layout, or else in a plain table."""
    layout = recognise(head_text(path))
    if layout is None:
        return [plain.read(path)]
    if layout.name not in READERS:
        raise SceneError(_CHANGED)
    reader = importlib.import_module(f".datasets.{READERS[layout.name]}", __package__)
    return reader.read(path, layout.header)


def _parts(path: Path, length: int | None, fresh: bool = False) -> _Parts:
    """A file's recordings with their windows. They are kept, as windows are asked for in turn."""
    status = path.stat()
    key = (path, length, status.st_mtime_ns, status.st_size)
    parts = _recent.pop(key, None)
    if parts is None or fresh:  # a meta file or map may have changed
        parts = [(recording, windows(recording, length)) for recording in read_recordings(path)]
        sizes = [_size(other) for other in _recent.values()]
        while sizes and sum(sizes) + _size(parts) > _KEPT_STATES:
            _recent.popitem(last=False)
            del sizes[0]
    _recent[key] = parts
    return parts


def _size(parts: _Parts) -> int:
    states = sum(len(recording.rows) for recording, _ in parts)
    return max(states + len(parts[0][0].roads.points), _KEPT_STATES // 200)


@dataclass(frozen=True)
class RecordingFile:
    """The windows of each recording in a file."""

    path: Path
    kind: str
    length: int | None  # steps in a window
    title: str  # the file's name, with folders in front if another file has it too
    labels: tuple[str, ...]  # of its recordings
    starts: tuple[int, ...]  # the index of each recording's first window, then their number

    def __len__(self) -> int:
        return self.starts[-1]

    def _find(self, index: int) -> tuple[int, int]:
        part = bisect_right(self.starts, index) - 1
        return part, index - self.starts[part]

    def name(self, index: int) -> str:
        part, place = self._find(index)
        several = self.starts[part + 1] - self.starts[part] > 1
        return self.title + self.labels[part] + (f"#{place}" if several else "")

    def format(self) -> str:
        return self.kind

    def load(self, index: int) -> Scene:
        part, place = self._find(index)
        with blaming(self.path):
            parts = _parts(self.path, self.length)
            if len(parts) != len(self.labels) or place >= len(parts[part][1]):
                raise SceneError(_CHANGED)
        recording, found = parts[part]
        log = self.title + ("" if recording.excerpted else self.labels[part])
        with blaming(f"{self.path}{self.name(index).removeprefix(self.title)}"):
            return cut(recording, found[place], self.name(index), log)


def open_recordings(path: Path, kind: str, length: int | None) -> RecordingFile:
    """Read a file once, to count its windows of `length` steps."""
    if kind == ARGOVERSE1 and length is None:  # a folder holds 200,000 of these, of 5 s each
        return RecordingFile(path, kind, LIMITS["steps"], file_name(path), ("",), (0, 1))
    parts = _parts(path, length, fresh=kind in READERS)
    alone = len(parts) == 1 and not parts[0][0].excerpted
    labels = tuple("" if alone else f"#{recording.label}" for recording, _ in parts)
    starts = (0, *accumulate(len(found) for _, found in parts))
    return RecordingFile(path, kind, length, file_name(path), labels, starts)


def is_longer(path: Path, length: int) -> bool:
    """Whether a plain table is longer than a window of `length` steps."""
    return _parts(path, length)[0][0].last > length


def titled(shelves: list[Shelf]) -> list[Shelf]:
    """Put folders in front of the names that different recordings share, so logs stay apart."""

    def plainly(path: Path) -> Path:
        return Path(os.path.normpath(path))

    namesakes = defaultdict(set)
    for shelf in shelves:
        if isinstance(shelf, RecordingFile):
            namesakes[shelf.title].add(plainly(shelf.path))
    titles = {}
    for paths in namesakes.values():
        depth = 1
        while len({path.parts[-depth:] for path in paths}) < len(paths):
            depth += 1
        for path in paths:
            titles[path] = "/".join(file_name(Path(part)) for part in path.parts[-depth:])
    return [
        replace(s, title=titles[plainly(s.path)]) if isinstance(s, RecordingFile) else s
        for s in shelves
    ]


@dataclass(frozen=True, eq=False)
class _OneScene:
    """One scene of another shelf under the name `title`, whole or as `count` windows."""

    shelf: Shelf
    place: int
    title: str
    length: int
    count: int  # 0 if it is not cut
    fault: str = ""  # why it has no windows

    @property
    def path(self) -> Path | None:
        return self.shelf.path

    def __len__(self) -> int:
        return max(self.count, 1)

    def name(self, index: int) -> str:
        return self.title + (f"#{index}" if self.count > 1 else "")

    def format(self) -> str:
        return self.shelf.format()

    def load(self, index: int) -> Scene:
        if self.fault:
            raise SceneError(self.fault)
        if not self.count:
            return renamed(self.shelf.load(self.place), self.title)
        scene, found = _whole(self)
        if index >= len(found):
            raise SceneError(f"{self.name(index)}: {_CHANGED}")
        return excerpt(scene, found[index], self.name(index))


@lru_cache(1)
def _whole(one: _OneScene) -> tuple[Scene, list[Window]]:
    scene = renamed(one.shelf.load(one.place), one.title)
    # A surprise is timed for the whole scene, so that is never cut.
    if scene.steps <= one.length + 1 or scene.surprise or not scene.tracks.valid.any():
        return scene, []
    with blaming(one.title):
        return scene, windows(as_recording(scene), one.length)


def in_windows(
    shelves: list[Shelf], names: Mapping[int, str], length: int
) -> list[tuple[Shelf, Sequence[int]]]:
    """Each scene that is not yet a window, read once and cut. `names` are by index, where given."""
    runs: list[tuple[Shelf, Sequence[int]]] = []
    for shelf, first in zip(shelves, accumulate(map(len, shelves), initial=0), strict=False):
        places, done = range(len(shelf)), isinstance(shelf, RecordingFile)
        if done and not any(first + place in names for place in places):
            runs.append((shelf, places))
            continue
        for place in places:
            one = _OneScene(shelf, place, names.get(first + place) or shelf.name(place), length, 0)
            try:
                one = one if done else replace(one, count=len(_whole(one)[1]))
            except SceneError as error:
                one = replace(one, fault=str(error))
            runs.append((one, range(len(one))))
    return runs
