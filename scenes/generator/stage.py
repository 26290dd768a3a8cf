"""The true motion of the road users placed so far, and the clock that it runs on."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.random import Generator

from ..._arrays import DT, Bools, Floats, rotate
from ..tracks import TrackType
from .curves import interpolate, tangents

STEPS = 91  # logged
WARM_UP = 80  # steps before the log, so that it opens on traffic in mid-flow
LOGGED = slice(WARM_UP, WARM_UP + STEPS)
TIMES = DT * np.arange(-WARM_UP, STEPS + 15)  # s; drivers look past the log's end
EGO_SIZE = (5.286, 2.332)  # m: Waymo's car
WORLD = 8000.0  # m: origins lie within this on each axis


@dataclass(frozen=True, eq=False)
class Actor:
    """A road user's true motion."""

    type: TrackType
    size: tuple[float, float]  # length, width in m
    poses: Floats  # (len(TIMES), 4) x, y in m; heading in rad; speed in m/s. NaN off the map
    noticed: float = -np.inf  # s from which drivers react to it
    hazard: bool = False  # the sensor never loses it


class Stage:
    """Actors in order of right of way: each driver reacts to those added before it."""

    def __init__(self) -> None:
        self.actors: list[Actor] = []
        self._poses = np.empty((64, len(TIMES), 4))
        self._traits = np.empty((64, 4))

    def add(self, *actors: Actor) -> None:
        """Put actors on the stage."""
        for actor in actors:
            row = len(self.actors)
            if row == len(self._poses):
                self._poses = np.concatenate([self._poses, self._poses])
                self._traits = np.concatenate([self._traits, self._traits])
            self._poses[row] = actor.poses
            self._traits[row] = *actor.size, actor.noticed, np.fmax.reduce(actor.poses[:, 3])
            self.actors.append(actor)

    @property
    def poses(self) -> Floats:
        """Every actor's poses (N, len(TIMES), 4)."""
        return self._poses[: len(self.actors)]

    @property
    def traits(self) -> Floats:
        """Every actor's length, width, time of being noticed and top speed (N, 4)."""
        return self._traits[: len(self.actors)]


def poses_along(path: Floats, stations: Floats) -> Floats:
    """Poses (T, 4) at `stations` (T,) m along a path with points 1 m apart; NaN off its ends."""
    knots = np.arange(len(path), dtype=np.float64)
    direction = interpolate(stations - 1.3, knots, tangents(path))  # the body lags its course
    heading = np.arctan2(direction[:, 1], direction[:, 0])
    poses = np.c_[interpolate(stations, knots, path), heading, np.gradient(stations, DT)]
    poses[(stations < 0) | (stations > knots[-1])] = np.nan
    return poses


def boxes(poses: Floats, sizes: Floats) -> np.ndarray:
    """Shapely rectangles (n,) for poses (n, 3 or more) and sizes (n, 2) or (2,)."""
    corners = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * sizes[..., None, :] / 2
    return np.asarray(shapely.polygons(poses[:, None, :2] + rotate(corners, poses[:, 2:3])))


def touching(poses: Floats, size: Floats, others: Floats, sizes: Floats) -> Bools:
    """Which of N boxes with poses `others` (N, T, ·) ever meet the box with `poses` (T, ·)."""
    apart = others[..., :2] - poses[:, :2]
    reach = (np.hypot(*size) + np.hypot(*sizes.T)) / 2
    rows, steps = np.nonzero(apart[..., 0] ** 2 + apart[..., 1] ** 2 < reach[:, None] ** 2)
    met = shapely.intersects(boxes(poses[steps], size), boxes(others[rows, steps], sizes[rows]))
    return np.bincount(rows[met], minlength=len(others)) > 0


def random_placement(rng: Generator) -> tuple[Floats, float]:
    """An origin (2,) in m and a rotation in rad, so that nothing can be learned from either."""
    return rng.uniform(-WORLD, WORLD, 2), rng.uniform(-np.pi, np.pi)


def moved(states: Floats, origin: Floats, angle: float) -> Floats:
    """Track states (..., 5) turned by `angle`, and then shifted by `origin`."""
    position, velocity = origin + rotate(states[..., :2], angle), rotate(states[..., 3:], angle)
    return np.concatenate([position, states[..., 2:3] + angle, velocity], axis=-1)
