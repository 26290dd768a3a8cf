"""The true motion of the road users placed so far, and the clock that it runs on."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.random import Generator

from ..._arrays import DT, Bools, Floats, rotate
from ..roads import Lights, Roads, RoadType
from ..tracks import TrackType
from .curves import interpolate, tangents
from .streets import Polylines

STEPS = 91  # logged
WARM_UP = 80  # steps before the log, so that it opens on traffic in mid-flow
LOGGED = slice(WARM_UP, WARM_UP + STEPS)
TIMES = DT * np.arange(-WARM_UP, STEPS + 15)  # s; drivers look past the log's end
EGO_SIZE = (5.286, 2.332)  # m: Waymo's car
MAX_SLIP = 0.38  # rad between the ego's course and heading; the env's full lock gives 0.398
WORLD = 8000.0  # m: origins lie within this on each axis


@dataclass(frozen=True, eq=False)
class Actor:
    """A road user's true motion."""

    type: TrackType
    size: tuple[float, float]  # length, width in m
    poses: Floats  # (len(TIMES), 4) x, y in m; heading in rad; speed in m/s. NaN off the map
    noticed: float = -np.inf  # s from which drivers react to it
    hazard: bool = False  # the sensor never loses it


@dataclass(frozen=True, eq=False)
class Play:
    """A scene's truth, before the sensor."""

    roads: Roads
    lights: Lights
    ego: Actor
    others: list[Actor]
    faults: tuple[float, float] = (1.0, 1.0)  # scale the sensor's noise, and its errors of timing
    slips: float = 0.0  # the share of moving vehicles whose label slides along them for a while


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


def vehicle_size(rng: Generator) -> tuple[float, float]:
    """The length and width in m of a car or, now and then, a van, lorry or bus."""
    if rng.random() < 0.025:
        return rng.uniform(6, 11), rng.uniform(2.4, 2.8)
    length = 4.1 + rng.gamma(3.0, 0.19)
    return length, 2.06 + 0.25 * (length - 4.6) + rng.normal(0, 0.05)


def pedestrian_size(rng: Generator) -> tuple[float, float]:
    """The length and width in m of a person's box."""
    return rng.normal(0.89, 0.08), rng.normal(0.84, 0.06)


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


def is_sound(ego: Actor, polylines: Polylines) -> bool:
    """Whether the ego stays on the map and off its edges, within what the env's car can do."""
    poses = ego.poses[LOGGED]
    if not np.isfinite(poses).all():
        return False
    travel = np.hypot(*np.diff(poses[:, :2], axis=0).T)
    if (np.abs(np.diff(poses[:, 2])) > travel * np.sin(MAX_SLIP) * 2 / EGO_SIZE[0] + 1e-9).any():
        return False
    accelerations = np.diff(travel) / DT**2
    if accelerations.min() < -5.95 or accelerations.max() > 3.9:
        return False
    edges = shapely.MultiLineString(
        [shapely.LineString(line) for kind, line in polylines if kind == RoadType.ROAD_EDGE]
    )
    shapely.prepare(edges)
    return not shapely.intersects(edges, boxes(poses, np.add(EGO_SIZE, 0.3))).any()


def random_placement(rng: Generator) -> tuple[Floats, float]:
    """An origin (2,) in m and a rotation in rad, so that nothing can be learned from either."""
    return rng.uniform(-WORLD, WORLD, 2), rng.uniform(-np.pi, np.pi)


def moved(states: Floats, origin: Floats, angle: float) -> Floats:
    """Track states (..., 5) turned by `angle`, and then shifted by `origin`."""
    position, velocity = origin + rotate(states[..., :2], angle), rotate(states[..., 3:], angle)
    return np.concatenate([position, states[..., 2:3] + angle, velocity], axis=-1)
