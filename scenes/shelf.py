"""What a SceneSource is made of: things that hold numbered scenes and read one on request."""

import copy
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from .._errors import SceneError
from .scene import Scene


class Shelf(Protocol):
    """Scenes with distinct names: a file's, a generator's or one in memory. It pickles cheaply."""

    @property
    def path(self) -> Path | None: ...
    def __len__(self) -> int: ...
    def name(self, index: int) -> str: ...
    def format(self) -> str: ...
    def load(self, index: int) -> Scene: ...


def file_name(path: Path) -> str:
    """A file's name as text that can be printed and stored, whatever bytes it is made of."""
    return os.fsencode(path.name).decode(errors="replace")


def renamed(scene: Scene, name: str) -> Scene:
    """The same scene under another name. The arrays are shared."""
    twin = copy.copy(scene)
    object.__setattr__(twin, "name", name)
    # A log stays its own, since others may have had that name. A scene with a surprise is no log.
    if scene.log == scene.name and not scene.surprise:
        object.__setattr__(twin, "log", name)
    return twin


@dataclass(frozen=True)
class OneFile:
    """A file that counts as one scene."""

    path: Path

    def __len__(self) -> int:
        return 1

    def name(self, index: int) -> str:
        return file_name(self.path)


@dataclass(frozen=True)
class Broken(OneFile):
    """A file that could not be opened. It keeps its place, so that it is reported."""

    message: str

    def format(self) -> str:
        return "unknown"

    def load(self, index: int) -> Scene:
        raise SceneError(self.message)


@dataclass(frozen=True)
class InMemory:
    """A Scene that the user has built."""

    scene: Scene
    path = None

    def __len__(self) -> int:
        return 1

    def name(self, index: int) -> str:
        return self.scene.name

    def format(self) -> str:
        return "in memory"

    def load(self, index: int) -> Scene:
        return self.scene


@dataclass(frozen=True)
class Generated:
    """Scenes of one kind, generated from their seeds."""

    kind: str
    seeds: range
    path = None

    def __len__(self) -> int:
        return len(self.seeds)

    def name(self, index: int) -> str:
        from .generator.catalogue import scene_name

        return scene_name(self.seeds[index], self.kind)

    def format(self) -> str:
        return "generated"

    def load(self, index: int) -> Scene:
        from .generator.catalogue import generate_scene

        return generate_scene(self.seeds[index], self.kind)
