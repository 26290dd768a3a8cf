"""Road users timed to meet the ego. They heed nobody, so the ego has to.

Each is timed against the ego's undisturbed drive, never against a planner.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from ...._arrays import DT, Floats
from ...tracks import TrackType
from ..curves import ease, integrate, left_of, tangents
from ..stage import EGO_SIZE, TIMES, Actor, pedestrian_size, poses_along, vehicle_size
from ..streets import PARKING
from .layouts import Layout
from .traffic import Trip, shifted

EARLIEST = 1.3  # s: the logged driver reacts to nothing before an agent could
REACTION = 0.5  # s from a hazard's first move to the logged driver's


@dataclass(frozen=True, eq=False)
class Target:
    """The ego as it would drive with no hazard."""

    layout: Layout
    trip: Trip
    stations: Floats  # (len(TIMES),) m along the trip's route
    speeds: Floats  # (len(TIMES),) m/s

    def at(self, time: float) -> tuple[float, float]:
        """The ego's station and speed at a time in s."""
        station, speed = (np.interp(time, TIMES, x) for x in (self.stations, self.speeds))
        return float(station), float(speed)


Hazard = Callable[[Generator, Target], Actor | None]


def cut_in(rng: Generator, ego: Target) -> Actor | None:
    """A slower car that swerves in from the next lane or the shoulder."""
    entry, path, onset = ego.trip.entry, ego.trip.route.path, rng.uniform(1.0, 4.5)
    station, speed = ego.at(onset)
    if entry.shifts and not ego.trip.route.turn:
        shift, pace = rng.choice(entry.shifts), max(speed - rng.uniform(2, 7), 2.0)
    elif entry.profile.shoulder == PARKING:
        shift, pace = -(entry.profile.lane_width + PARKING) / 2, rng.uniform(1.5, 3.5)
    else:
        return None
    size = vehicle_size(rng)
    start = station + (size[0] + EGO_SIZE[0]) / 2 + max(speed - pace, 1) * rng.uniform(1.8, 3.2)
    span = max(pace * rng.uniform(1.8, 3.2), 8.0)
    path = shifted(path, shift * (1 - ease((np.arange(len(path)) - start) / span)))
    speeds = pace * (1 - rng.uniform(0, 0.4) * ease((TIMES - onset - 1) / 2))
    if not entry.shifts:
        speeds *= ease((TIMES - onset + 1) / 1.5) * (1 + ease((TIMES - onset - 3) / 4))
    poses = poses_along(path, _through(speeds, onset, start))
    return _hazard(TrackType.VEHICLE, size, poses, onset)


def hard_braking(rng: Generator, ego: Target) -> Actor | None:
    """A car ahead that brakes hard, perhaps to a stop, and then drives on."""
    onset, size = rng.uniform(1.5, 5.0), vehicle_size(rng)
    station, speed = ego.at(onset)
    slowed = np.clip(rng.uniform(3.5, 6.5) * (TIMES - onset), 0, rng.uniform(6, 16))
    resumed = 1.5 * np.maximum(TIMES - onset - rng.uniform(3.5, 6), 0)
    speeds = np.minimum(np.maximum(ego.speeds - slowed, 0) + resumed, ego.speeds)
    start = station + (size[0] + EGO_SIZE[0]) / 2 + 3 + speed * rng.uniform(0.7, 1.5)
    poses = poses_along(ego.trip.route.path, _through(speeds, onset, start))
    return _hazard(TrackType.VEHICLE, size, poses, onset)


def stepping_out(rng: Generator, ego: Target) -> Actor | None:
    """A pedestrian who leaves the roadside, walking or running, as the ego comes."""
    entry, path = ego.trip.entry, ego.trip.route.path
    profile, meeting = entry.profile, rng.uniform(3.8, 7.0)
    point = int(ego.at(meeting)[0] + EGO_SIZE[0] / 2)
    if point >= len(path):
        return None
    side = 1 if profile.lanes == 1 and rng.random() < 0.3 else -1
    distance = profile.kerb + side * profile.centre(entry.lane) + rng.uniform(-0.5, 0.8)
    pace = rng.uniform(1.2, 1.9) if rng.random() < 0.65 else rng.uniform(2, 3.2)
    onset = meeting - distance / pace - 0.4 + rng.uniform(-0.3, 0.3)
    speeds = pace * ease((TIMES - onset) / 0.8)
    aside = side * left_of(tangents(path)[point])
    course = np.full(len(TIMES), np.arctan2(-aside[1], -aside[0]) + rng.normal(0, 0.15))
    points = integrate(path[point] + distance * aside, course, speeds * DT)
    poses = np.column_stack([points, course, speeds])
    return _hazard(TrackType.PEDESTRIAN, pedestrian_size(rng), poses, max(onset, meeting - 3.5))


def crossing(rng: Generator, ego: Target) -> Actor | None:
    """A car or cyclist from the side that does not give way."""
    return _at_junction(rng, ego, oncoming=False, cyclist=rng.random() < 0.15)


def unprotected_turn(rng: Generator, ego: Target) -> Actor | None:
    """An oncoming car that turns left across the ego, or drives on as the ego turns left."""
    return _at_junction(rng, ego, oncoming=True, cyclist=False)


def _at_junction(rng: Generator, ego: Target, oncoming: bool, cyclist: bool) -> Actor | None:
    arms = (2,) if oncoming else (1, 3)
    options = [
        (entry, route)
        for entry in ego.layout.entries
        if (entry.arm - ego.trip.entry.arm) % 4 in arms
        for route in entry.routes
    ]
    own = KDTree(ego.trip.route.path)
    for option in rng.permutation(len(options)):
        entry, route = options[option]
        apart, nearest = map(np.asarray, own.query(route.path, distance_upper_bound=1.0))
        point = int(np.argmax(apart < 1.0))
        meeting = float(np.interp(nearest[point], ego.stations, TIMES))
        if apart[point] >= 1.0 or not 3.5 < meeting < 7.5:
            continue
        pace = entry.profile.speed * rng.uniform(0.6, 1.1)
        there = rng.uniform(3.5, 6.5) if route.turn or cyclist else pace
        speeds = there + (0 if cyclist else pace - there) * ease((abs(TIMES - meeting) - 1) / 5)
        poses = poses_along(route.path, _through(speeds, meeting + rng.uniform(-0.4, 0.2), point))
        onset = meeting - rng.uniform(2.4, 3.6)
        if cyclist:
            return _hazard(TrackType.CYCLIST, (1.8, 0.8), poses, onset)
        return _hazard(TrackType.VEHICLE, vehicle_size(rng), poses, onset)
    return None


def _through(speeds: Floats, time: float, station: float) -> Floats:
    """The stations (T,) of one who drives at `speeds` and passes `station` at `time`."""
    travelled = np.cumsum(speeds) * DT
    return travelled - np.interp(time, TIMES, travelled) + station


def _hazard(kind: TrackType, size: tuple[float, float], poses: Floats, onset: float) -> Actor:
    return Actor(kind, size, poses, max(onset + REACTION, EARLIEST), hazard=True)
