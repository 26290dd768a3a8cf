"""One logged scene."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import DT, Floats
from .._errors import SceneError
from ._frozen import FrozenArrays
from .roads import Lights, Roads
from .tracks import MAX_MAGNITUDE, Tracks


@dataclass(frozen=True, eq=False, init=False)
class Scene(FrozenArrays):
    """Road users and a map in the source's own coordinates, at steps of 0.1 s."""

    name: str  # the file's name, with `#record` where a file holds several scenes
    tracks: Tracks
    ego: int  # row in `tracks` of the self-driving car
    roads: Roads
    elevation: Floats  # (N, T) z of each box's centre in m; 0 where the source has no heights
    lights: Lights
    notes: tuple[str, ...]  # what the reader had to guess or leave out
    log: str  # the name of the log that it came from. Scenes of one log are not independent
    surprise: str  # the kind of danger that `reachgym stress` put into it, or ""

    def __init__(
        self,
        name: str,
        tracks: Tracks,
        ego: int,
        roads: Roads | None = None,
        *,
        elevation: Floats | None = None,
        lights: Lights | None = None,
        notes: tuple[str, ...] = (),
        log: str | None = None,
        surprise: str = "",
    ) -> None:
        if not 0 <= ego < len(tracks):
            raise SceneError(f"the ego is row {ego}, but there are {len(tracks)} tracks")
        if lights is None:
            lights = Lights(np.zeros((0, 2)), np.zeros((0, tracks.steps), np.int8))
        if lights.states.shape[1] != tracks.steps:
            raise SceneError("traffic lights and tracks differ in their number of steps")
        roads = Roads.from_polylines() if roads is None else roads
        self.__dict__.update(
            name=name, tracks=tracks, ego=int(ego), roads=roads, lights=lights, notes=tuple(notes)
        )
        self.__dict__.update(log=name if log is None else log, surprise=surprise)
        if (lights.lanes >= len(roads.types)).any():
            raise SceneError("a traffic light's lane is a polyline that is not there")
        shape = tracks.valid.shape
        z = np.zeros(shape) if elevation is None else elevation
        z = np.where(tracks.valid, self._store("elevation", z, np.float64, *shape), 0.0)
        if not (np.abs(self._store("elevation", z, np.float64, *shape)) < MAX_MAGNITUDE).all():
            raise SceneError("a track has a non-finite or huge z at a valid step")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"log": state["name"], "surprise": "", **state})  # older pickles

    def __repr__(self) -> str:
        return f"Scene({self.name!r}, {len(self.tracks)} tracks, {self.duration:.1f} s)"

    @property
    def steps(self) -> int:
        """The number of logged steps."""
        return self.tracks.steps

    @property
    def duration(self) -> float:
        """Seconds from the first step to the last."""
        return (self.steps - 1) * DT

    def until(self, step: int) -> "Scene":
        """The scene as known at `step`: no later step, and no road user that appears later.

        Agents are given it, so it does not tell of a `surprise` either.
        """
        tracks = self.tracks.history(step, step + 1)
        seen = np.isin(self.tracks.ids, tracks.ids)
        if not seen[self.ego]:
            raise SceneError(f"{self.name}: the ego has not appeared by step {step}")
        return Scene(
            self.name,
            tracks,
            int(seen[: self.ego].sum()),
            self.roads,
            elevation=self.elevation[seen, : step + 1],
            lights=self.lights.until(step),
            log=self.log,
        )
