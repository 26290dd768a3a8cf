"""Turn what a user passes as `scenes` into a lazy, ordered collection."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .._errors import ReachgymError
from .._files import StrPath
from .readers.nocturne import read_json
from .scene import Scene


@dataclass(frozen=True)
class _Entry:
    name: str
    load: Callable[[], Scene]


class SceneSource:
    """Scenes in a fixed order, each read when it is asked for. It can be pickled cheaply."""

    def __init__(self, entries: Sequence[_Entry]) -> None:
        self._entries = entries

    def __len__(self) -> int:
        return len(self._entries)

    def name(self, index: int) -> str:
        """The name of a scene, without reading it."""
        return self._entries[index].name

    def load(self, index: int) -> Scene:
        """Read a scene. A SceneError names the file and the cause."""
        return self._entries[index].load()

    def subset(self, indices: Sequence[int]) -> "SceneSource":
        """The scenes at `indices`, in that order. Nothing is read."""
        return SceneSource([self._entries[index] for index in indices])


Scenes = StrPath | Scene | SceneSource | Sequence[StrPath | Scene] | None


def open_scenes(scenes: Scenes = None) -> SceneSource:
    """Open a file, a folder, `generated[:KIND][:COUNT][@FIRST_SEED]`, Scenes, or a list of these.

    None stands for `generated`.
    """
    if isinstance(scenes, SceneSource):
        return scenes
    if scenes is None:
        scenes = "generated"
    items = [scenes] if isinstance(scenes, str | os.PathLike | Scene) else scenes
    return SceneSource([entry for item in items for entry in _entries(item)])


def _itself(scene: Scene) -> Scene:
    return scene


def _entries(item: StrPath | Scene) -> list[_Entry]:
    if isinstance(item, Scene):
        return [_Entry(item.name, partial(_itself, item))]
    if isinstance(item, str) and item.startswith("generated"):
        from .generator.catalogue import generate_scene, parse_spec, scene_name

        kind, seeds = parse_spec(item)
        return [_Entry(scene_name(s, kind), partial(generate_scene, s, kind)) for s in seeds]
    path = Path(item)
    if not path.exists():
        raise ReachgymError(f"{path}: no such file or folder")
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [_Entry(file.name, partial(read_json, file)) for file in files]
