"""Turn what a user passes as `scenes` into a lazy, ordered collection."""

import operator
import os
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, groupby
from numbers import Real
from pathlib import Path

from .._arrays import DT
from .._errors import ReachgymError, SceneError
from .._files import StrPath
from .files.content import ACCEPTED
from .readers.folders import Ignored, open_folder
from .readers.formats import Companion, open_file
from .readers.long import in_windows, titled
from .readers.patterns import open_pattern
from .scene import Scene
from .shelf import Broken, Generated, InMemory, Shelf, file_name, renamed

_Run = tuple[Shelf, Sequence[int]]  # some of a shelf's scenes
_MOST_LISTED = 10_000_000  # all their names are compared
_SHORTEST, _LONGEST = 2, 3600  # s in a window; an episode needs 1 s of past and 1 s to drive


class SceneSource:
    """Scenes in a fixed order, each read when it is asked for. It can be pickled cheaply."""

    window: float | None = None  # for older pickles

    def __init__(
        self,
        runs: Sequence[_Run],
        names: Mapping[int, str],
        ignored: Ignored | None = None,
        window: float | None = None,
    ) -> None:
        self.window = window  # s, if the user chose it
        self._runs = runs
        self._starts = [0, *accumulate(len(chosen) for _, chosen in runs)]
        self._names = names  # of the scenes whose own names clash
        self.ignored = ignored or []  # files in the folders that are not scenes, and what they are

    def __len__(self) -> int:
        return self._starts[-1]

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "ignored": []}  # one for each scene in Argoverse; only for show

    def __repr__(self) -> str:
        return f"SceneSource({len(self)} scenes)"

    def _find(self, index: int) -> tuple[int, Shelf, int]:
        """An index as counted from the start, its shelf, and its place there."""
        index = range(len(self))[operator.index(index)]
        run = bisect_right(self._starts, index) - 1
        shelf, chosen = self._runs[run]
        return index, shelf, chosen[index - self._starts[run]]

    def name(self, index: int) -> str:
        """The name of a scene, without reading it. No two that were opened together share one."""
        index, shelf, place = self._find(index)
        return self._names.get(index) or shelf.name(place)

    def format(self, index: int) -> str:
        """What kind of file a scene comes from, in words."""
        return self._find(index)[1].format()

    def load(self, index: int) -> Scene:
        """Read a scene. A SceneError names the file and the cause."""
        index, shelf, place = self._find(index)
        scene = shelf.load(place)
        return renamed(scene, self._names[index]) if index in self._names else scene

    def subset(self, indices: Iterable[int]) -> "SceneSource":
        """The scenes at `indices`, in that order and under the same names. Nothing is read."""
        found = [self._find(index) for index in indices]
        groups = [list(group) for _, group in groupby(found, key=lambda item: id(item[1]))]
        runs = [(group[0][1], [place for _, _, place in group]) for group in groups]
        names = {
            new: self._names[old] for new, (old, _, _) in enumerate(found) if old in self._names
        }
        return SceneSource(runs, names, self.ignored, self.window)


def joined(first: SceneSource, second: SceneSource) -> SceneSource:
    """The scenes of both, whose names have to differ. Nothing is read."""
    names = {**first._names, **{len(first) + at: name for at, name in second._names.items()}}
    return SceneSource([*first._runs, *second._runs], names, first.ignored, first.window)


Scenes = StrPath | Scene | SceneSource | Sequence[StrPath | Scene] | None


def open_scenes(scenes: Scenes = None, *, window: float | None = None) -> SceneSource:
    """Open a file, a folder, `generated[:KIND][:COUNT][@FIRST_SEED]`, Scenes, or a list of these.

    None stands for `generated`. A glob pattern or Waymo's `file@N` stands for its files.
    `window` cuts whatever is longer into scenes of that many seconds, with a moving ego each.
    Without it only public layouts of recordings are cut, and no other scene is read yet.
    """
    steps = _window_steps(window)
    if isinstance(scenes, SceneSource) and window not in (None, scenes.window):
        raise ReachgymError("scenes that are open cannot be cut; give `window` when opening them")
    if isinstance(scenes, SceneSource):
        return scenes
    if scenes is None:
        scenes = "generated"
    several = isinstance(scenes, Iterable) and not isinstance(scenes, str | bytes | Mapping)
    items: Iterable[object] = scenes if several else [scenes]  # pyright: ignore[reportAssignmentType]
    ignored: Ignored = []
    shelves = [shelf for item in items for shelf in _shelves(item, ignored, steps)]
    shelves = _without_companions(shelves, ignored)
    if not shelves:
        raise ReachgymError("the list of scenes is empty; give files, folders or Scene objects")
    shelves = titled(shelves)
    runs = [(shelf, range(len(shelf))) for shelf in shelves]
    names = _distinct_names(shelves)
    if steps is not None:
        runs, names = in_windows(shelves, names, steps), {}
    return SceneSource(runs, names, ignored, window)


def _window_steps(window: object) -> int | None:
    if window is None:
        return None
    if not isinstance(window, Real) or not _SHORTEST <= float(window) <= _LONGEST:
        raise ReachgymError(f"window must be from {_SHORTEST} to {_LONGEST} s, not {window!r:.60}")
    return round(float(window) / DT)


def _without_companions(shelves: list[Shelf], ignored: Ignored) -> list[Shelf]:
    """A shell's `*` lists the meta files too. By themselves they stay, to say what they are."""
    others = [shelf for shelf in shelves if not isinstance(shelf, Companion)]
    if others:
        ignored += [(shelf.path, shelf.what) for shelf in shelves if isinstance(shelf, Companion)]
    return others or shelves


def _shelves(item: object, ignored: Ignored, window: int | None) -> list[Shelf]:
    if isinstance(item, Scene):
        return [InMemory(item)]
    if not isinstance(item, str | os.PathLike) or item == "":
        raise ReachgymError(
            f"scenes must be a file, a folder, 'generated', a Scene or a list of these, "
            f"not {item!r:.60}"
        )
    # The bare word always means the generator; a folder of that name is `./generated`.
    if isinstance(item, str) and re.fullmatch(r"generated([:@][^/\\]*)?", item):
        from .generator.catalogue import parse_spec

        return [Generated(*parse_spec(item))]
    path = Path(os.path.expanduser(item))
    if not os.path.exists(path):
        if (shelves := open_pattern(path, ignored, window)) is not None:
            if not shelves:
                raise ReachgymError(f"{path}: it matches no scene files; {ACCEPTED}")
            return shelves
        raise ReachgymError(
            f"{str(path)!r}: no such file or folder; give a scene file, a folder of them, "
            f"or 'generated'; {ACCEPTED}"
        )
    path = path.absolute()  # scenes are read later, perhaps from another working directory
    if not path.is_dir():
        try:
            return [open_file(path, window)]
        except SceneError as error:
            return [Broken(path, str(error))]
    if shelves := open_folder(path, ignored, window):
        return shelves
    raise ReachgymError(f"{path}: the folder holds no scene files; {ACCEPTED}")


def _distinct_names(shelves: list[Shelf]) -> dict[int, str]:
    """New names for scenes that share one: their folder in front, and a number if need be."""
    if len(shelves) == 1:
        return {}
    if sum(map(len, shelves)) > _MOST_LISTED:
        raise ReachgymError(f"a folder or list may hold at most {_MOST_LISTED:,} scenes")
    scenes = [(shelf, shelf.name(place)) for shelf in shelves for place in range(len(shelf))]
    uses = Counter(name for _, name in scenes)
    taken = {name for name, count in uses.items() if count == 1}
    names, copies = {}, Counter[str]()
    for index, (shelf, name) in enumerate(scenes):
        if uses[name] == 1:
            continue
        if shelf.path is not None:
            own_file = name.startswith(file_name(shelf.path))
            name = f"{file_name(shelf.path.parent if own_file else shelf.path)}/{name}"
        distinct = name
        while distinct in taken:
            copies[name] += 1
            distinct = f"{name} ({copies[name] + 1})"
        taken.add(distinct)
        names[index] = distinct
    return names
