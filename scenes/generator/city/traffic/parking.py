"""Cars off the lanes: parked at the kerb, on drives and in bays, or manoeuvring among them."""

import numpy as np
from numpy.random import Generator

from ....._arrays import DT, Floats, rotate
from ....tracks import TrackType
from ...curves import drift, ease, integrate
from ...stage import TIMES, WARM_UP, Actor, vehicle_size
from ...streets import PARKING, Street
from ..maps.districts import AISLE

REACH = 105.0  # m from the origin that are furnished


def parked(rng: Generator, street: Street, taken: float) -> list[Actor]:
    """The cars beside a street, where a share `taken` of the places is in use."""
    kerb, shoulder, rows = street.profile.kerb, street.profile.shoulder, []
    for side in (-1, 1):
        if shoulder == PARKING:
            rows.append((_places(rng, street, 6.6, taken), side * (kerb - 1.1), np.pi * (side > 0)))
        if shoulder == AISLE and rng.random() < 0.6:
            rows.append((_places(rng, street, 2.9, taken), side * (kerb + 2.6), np.pi / 2))
        elif rng.random() < 0.5:
            places = _places(rng, street, 3.0, 0.2 * taken)
            rows.append((places, side * (kerb + 3.5 + rng.exponential(7, len(places))), np.pi / 2))
    actors = []
    for stations, offset, facing in (row for row in rows if len(row[0])):
        jitter = rng.uniform(-1, 1, (3, len(stations)))
        points, headings = street.place(stations + 0.2 * jitter[0], offset + 0.2 * jitter[1])
        poses = np.column_stack([points, headings + facing + 0.03 * jitter[2], 0 * stations])
        poses = poses[np.hypot(*points.T) < REACH]
        for still in np.broadcast_to(poses[:, None], (len(poses), len(TIMES), 4)):
            length, width = vehicle_size(rng)
            actors.append(Actor(TrackType.VEHICLE, (min(length, 6.0), min(width, 2.35)), still))
    return actors


def _places(rng: Generator, street: Street, pitch: float, taken: float) -> Floats:
    stations = np.arange(5.0, street.length - 4, pitch)
    return stations[rng.random(len(stations)) < taken]


def manoeuvre(rng: Generator, street: Street, station: float) -> Actor:
    """A car beyond the kerb that creeps, turns and halts, or backs out of a bay."""
    steps, backs = len(TIMES), rng.random() < 0.3
    pace = rng.uniform(0.6, 1.8) if backs else rng.uniform(1.2, 4.5)
    sets_off = rng.uniform(-3 if backs else -14, 6)
    halts = sets_off + (rng.uniform(5, 9) if backs else rng.uniform(10, 26))
    speed = pace * np.exp(0.22 * drift(rng, steps, 30))
    speed *= ease((TIMES - sets_off) / (1.5 + pace)) * ease((halts - TIMES) / (2 + pace))
    travelled = np.cumsum(speed) * DT
    turn = ease((travelled - rng.uniform(0, 1) * travelled[-1]) / rng.uniform(10, 17))
    course = np.pi / 2 * (rng.integers(4) + rng.choice([-1, -1, 0, 1, 1]) * turn)
    course += 0.1 * np.interp(travelled, np.arange(120), drift(rng, 120, 9))
    track, side = integrate(np.zeros(2), course, speed * DT), rng.choice([-1, 1])
    along = station + track[:, 0] - track[WARM_UP + 45, 0]
    across = track[:, 1] - track[WARM_UP:, 1].min() + street.profile.kerb + rng.uniform(3, 14)
    (origin,), (heading,) = street.place(np.array([station]), np.zeros(1))
    points = origin + rotate(np.column_stack([along - station, side * across]), heading)
    poses = np.column_stack([points, heading + side * course + np.pi * backs, speed])
    return Actor(TrackType.VEHICLE, vehicle_size(rng), poses)
