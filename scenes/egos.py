"""More drives from the same logs: each scene once for every vehicle that can be its ego."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from .._arrays import DT, wrap
from .._errors import SceneError
from .scene import Scene
from .shelf import Shelf, renamed
from .source import SceneSource
from .tracks import Tracks, TrackType

_PAST = 10  # steps of log before an episode starts
_LEAST_DRIVE = 40  # steps of log after that
_LONGEST_GAP = 5  # steps
_LEAST_TRAVEL = 5.0  # m from the start to the goal
_SMALLEST, _LARGEST = (3.0, 1.4), (7.0, 2.8)  # length and width in m: a city car, a large van
_FASTEST = 50.0  # m/s from one logged position to the next; a faster box was relabelled
_SHARPEST = 3.0  # rad/s; a box that turns faster was relabelled too
_REVERSING = 0.5  # m/s against the heading; less is a standing car's noise


def ego_rows(scene: Scene) -> list[int]:
    """The scene's own ego, then the other rows that can be driven.

    A surprise is aimed at the scene's own ego, so such a scene has no other.
    """
    others = () if scene.surprise else range(len(scene.tracks))
    return [scene.ego, *(r for r in others if r != scene.ego and _is_drivable(scene.tracks, r))]


def _is_drivable(tracks: Tracks, row: int) -> bool:
    """Whether a road user is a car that is seen from the start and then drives somewhere."""
    size, steps = tracks.sizes[row], np.flatnonzero(tracks.valid[row, _PAST:]) + _PAST
    if not (
        tracks.types[row] == TrackType.VEHICLE
        and ((size >= _SMALLEST) & (size <= _LARGEST)).all()
        and tracks.valid[row, : _PAST + 1].all()
        and steps.max(initial=0) >= _PAST + _LEAST_DRIVE
    ):
        return False
    x, y, heading, vx, vy = tracks.states[row, steps].T
    strides = np.diff(steps)
    return bool(
        np.hypot(x[-1] - x[0], y[-1] - y[0]) >= _LEAST_TRAVEL
        and strides.max() <= _LONGEST_GAP + 1
        and (np.hypot(np.diff(x), np.diff(y)) <= _FASTEST * DT * strides).all()
        and (np.abs(wrap(np.diff(heading))) <= _SHARPEST * DT * strides).all()
        and (vx * np.cos(heading) + vy * np.sin(heading) >= -_REVERSING).all()
    )


@lru_cache(1)  # a scene's egos are mostly asked for in turn
def _only_scene(source: SceneSource) -> Scene:
    return source.load(0)


@dataclass(frozen=True)
class _Egos:
    """One scene under its own name, then as `NAME@ID` with each of `others` as its ego."""

    source: SceneSource  # that scene alone
    others: tuple[int, ...]  # track ids
    path: Path | None = None

    def __len__(self) -> int:
        return 1 + len(self.others)

    def name(self, index: int) -> str:
        return self.source.name(0) + (f"@{self.others[index - 1]}" if index else "")

    def format(self) -> str:
        return self.source.format(0)

    def load(self, index: int) -> Scene:
        scene = _only_scene(self.source)
        if index == 0:
            return scene
        rows = np.flatnonzero(scene.tracks.ids == self.others[index - 1])
        if len(rows) == 0:
            raise SceneError(f"{self.name(index)}: the file has changed, and lacks that track now")
        twin = renamed(scene, self.name(index))
        twin.__dict__.update(ego=int(rows[0]), log=scene.log)
        return twin


def every_ego(source: SceneSource, done: Callable[[], object] = lambda: None) -> SceneSource:
    """Each scene of `source` once for each of its `ego_rows`, all with the same `Scene.log`.

    It reads every scene, keeps none, and calls `done` after each. One that cannot be read keeps
    its place, so that it is reported when its turn comes.
    """
    shelves: list[Shelf] = []
    for index in range(len(source)):
        try:
            scene = source.load(index)
            others = tuple(scene.tracks.ids[ego_rows(scene)[1:]].tolist())
        except SceneError:
            others = ()
        shelves.append(_Egos(source.subset([index]), others))
        done()
    return SceneSource(
        [(shelf, range(len(shelf))) for shelf in shelves], {}, source.ignored, source.window
    )
