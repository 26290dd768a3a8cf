"""Staged scenes, of which a bounded number stay in memory."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from ..._errors import ReachgymError, SceneError
from ...scenes.scene import Scene
from ...scenes.source import Scenes, open_scenes
from .staging import Rules, stage_others, stage_scene
from .world import Stage

TRAINING_POOL = 256  # scenes, of about 1 MB each for Waymo
_DRAWS_PER_READ = 200  # reading a scene takes as long as some hundred episodes
_AGAIN = 0.4  # the most that favoured scenes take of the episodes

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class Staged:
    """A scene with the ego's stage, and those of the other driven vehicles."""

    scene: Scene
    stage: Stage
    others: tuple[Stage, ...] = ()
    _derived: dict[object, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}

    def derived(self, key: object, derive: Callable[[], Derived]) -> Derived:
        """What `derive` gave when `key` was first asked for. It leaves memory with the scene."""
        if key not in self._derived:
            self._derived[key] = derive()
        return self._derived[key]


class ScenePool:
    """Reads and stages scenes on demand, and keeps the last `capacity` of them."""

    def __init__(self, scenes: Scenes, rules: Rules, capacity: int) -> None:
        self.source = open_scenes(scenes)
        if len(self.source) == 0:
            raise ReachgymError("scenes is empty; give a file, a folder, a list or Scene objects")
        self.rules, self._capacity = rules, capacity
        self._held: dict[int, Staged] = {}
        self._again: list[Staged] = []
        self._unusable: dict[int, str] = {}
        self._draws = 0

    def get(self, index: object) -> Staged:
        """Scene number `index`. Raises SceneError if it is unusable."""
        count = len(self.source)
        if isinstance(index, np.ndarray) and index.ndim == 0:  # as tensor wrappers hand it over
            index = index.item()
        if isinstance(index, bool) or not isinstance(index, Integral) or index not in range(count):
            raise ReachgymError(f"there is no scene {index!r}; use a number from 0 to {count - 1}")
        return self._load(int(index))

    def draw(self, random: np.random.Generator) -> Staged:
        """A usable scene that depends on `random` alone. Warns once of each unusable one."""
        while len(self._unusable) < len(self.source):
            index = int(random.integers(len(self.source)))
            if index in self._unusable:
                continue
            try:
                return self._load(index)
            except SceneError as error:
                self._unusable[index] = str(error)
                warnings.warn(f"skipping {error}", stacklevel=2)
        raise SceneError(f"no scene is usable; the first: {self._unusable[0]}")

    def draw_held(self, random: np.random.Generator) -> Staged:
        """As `draw`, but once more scenes exist than fit, it mostly reuses those in memory."""
        if self._again and random.random() < _AGAIN:
            place = random.integers(len(self._again))
            self._again[place], self._again[-1] = self._again[-1], self._again[place]
            return self._again.pop()
        self._draws += 1
        overflows = len(self.source) > len(self._held) == self._capacity
        if not overflows or self._draws % _DRAWS_PER_READ == 0:
            return self.draw(random)
        return list(self._held.values())[random.integers(self._capacity)]

    def favour(self, index: int, times: int) -> None:
        """Have `draw_held` give a scene so many more times, soon. A training asks for that."""
        if len(self._again) < times * self._capacity // 8:
            self._again += [self._load(index)] * times

    def restart(self) -> None:
        """Forget whatever would make `draw_held` depend on earlier draws."""
        self._draws, self._again = 0, []
        if len(self.source) > self._capacity:
            self._held.clear()

    def _load(self, index: int) -> Staged:
        if index not in self._held:
            scene = self.source.load(index)
            stage, drivers = stage_scene(scene, self.rules, index), self.rules.drivers
            others = () if drivers is None else stage_others(scene, stage, drivers)
            self._held[index] = Staged(scene, stage, others)
            if len(self._held) > self._capacity:
                del self._held[next(iter(self._held))]
        return self._held[index]
