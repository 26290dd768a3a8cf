"""What is beside the road: parked cars, cars that manoeuvre in car parks, and pedestrians."""

import numpy as np
from numpy.random import Generator

from ...._arrays import DT, Floats
from ...tracks import TrackType
from ..curves import drift, driving_line, ease, integrate
from ..stage import LOGGED, TIMES, WARM_UP, Actor, Stage, pedestrian_size, vehicle_size
from ..streets import PARKING, Street
from .driving import Driver, drive
from .layouts import Layout
from .traffic import draw_habits, draw_wishes

REACH = 110.0  # m either side of the focus that are furnished
FIRST_BAY = 14.0  # m from a junction
AISLE = 11.0  # m from the kerb to the aisle of a car park


def parked_cars(rng: Generator, layout: Layout) -> list[Actor]:
    """Cars along the shoulders, and in bays beyond the pavement."""
    actors, taken = [], rng.uniform(0.15, 0.85)
    for road in layout.streets if layout.urban else []:
        first, last = max(FIRST_BAY, layout.focus - REACH), min(road.length, layout.focus + REACH)
        for side in (-1, 1):
            if road.profile.shoulder == PARKING:
                stations = np.arange(first, last, 6.9)
                stations = stations[rng.random(len(stations)) < taken]
                offset, facing = road.profile.kerb - 1.15, np.pi * (side > 0)
                actors += _park(rng, road, stations, side * offset, facing)
            if rng.random() < 0.35:
                stations = rng.uniform(first + 10, last - 30) + 3.0 * np.arange(rng.integers(2, 12))
                stations = stations[rng.random(len(stations)) < 0.7]
                actors += _park(rng, road, stations, side * (road.profile.kerb + 6.5), np.pi / 2)
    return actors


def _park(
    rng: Generator, road: Street, stations: Floats, offset: float, facing: float
) -> list[Actor]:
    jitter = rng.uniform(-1, 1, (3, len(stations)))
    points, headings = road.place(stations + 0.2 * jitter[0], offset + 0.12 * jitter[1])
    actors = []
    for pose in np.c_[points, headings + facing + 0.025 * jitter[2], 0 * stations]:
        size = np.minimum(vehicle_size(rng), (6.2, 2.35))
        actors.append(Actor(TrackType.VEHICLE, tuple(size), np.broadcast_to(pose, (len(TIMES), 4))))
    return actors


def add_manoeuvres(rng: Generator, layout: Layout, stage: Stage) -> None:
    """Add cars that creep along the aisle of a car park, into a bay, or backward out of one."""
    for _ in range(rng.poisson(1.7) if layout.urban else 0):
        road, side = layout.streets[rng.integers(len(layout.streets))], rng.choice([-1, 1])
        turn = np.pi / 2 * ease((np.arange(80) - 28) / rng.uniform(9, 20))
        turn += 0.12 * drift(rng, len(turn), 9)
        start = np.array([layout.focus + rng.uniform(20, 40), road.profile.kerb + AISLE])
        stations, offsets = integrate(start, turn, 1.0).T
        path = driving_line(road.place(stations, side * offsets)[0])
        path = (
            path[rng.integers(15) :] if rng.random() < 0.5 else path[: rng.integers(62, 72)][::-1]
        )
        backward = rng.random() < 0.2
        pace = rng.uniform(0.7, 1.8) if backward else rng.uniform(1.2, 5.5)
        habits = draw_habits(rng, vehicle_size(rng), rng.uniform(8, 24), 0.0)._replace(
            acceleration=rng.uniform(0.5, 1.6),
            braking=rng.uniform(0.4, 0.9),
            line=rng.uniform(0.6, 0.95) * len(path),
            closed_from=-np.inf,
        )
        wishes = draw_wishes(rng, pace, whims=2.0)
        wishes[rng.uniform(-5, 4) > TIMES, 2] = 0.0
        if actor := drive(Driver(TrackType.VEHICLE, path, habits, wishes), stage):
            actor.poses[:, 2] += np.pi * backward
            stage.add(actor)


def pedestrians(rng: Generator, layout: Layout) -> list[Actor]:
    """People on the pavements and the crossings, alone or in small groups."""
    if not layout.urban:
        return []
    crowd, actors = 2.4 * rng.gamma(0.6, 1 / 0.6), []  # most streets are nearly empty
    for _ in range(min(rng.poisson(crowd), 14)):
        if layout.crossings and rng.random() < 0.3:
            actors += _crossing(rng, *layout.crossings[rng.integers(len(layout.crossings))])
        else:
            actors += _strolling(rng, layout.streets[rng.integers(len(layout.streets))], layout)
    return actors


def _gait(rng: Generator) -> Floats:
    """Walking, or now and then running, speeds (T,) in m/s."""
    pace = rng.uniform(2, 3.4) if rng.random() < 0.03 else np.clip(rng.normal(1.3, 0.24), 0.5, 2)
    return pace * np.exp(rng.lognormal(np.log(0.06), 0.5) * drift(rng, len(TIMES), 20))


def _crossing(rng: Generator, road: Street, station: float, walk: float) -> list[Actor]:
    side = rng.choice([-1, 1])
    sets_out = (walk if walk > TIMES[0] else rng.uniform(-9, -2)) + rng.uniform(0, 2)
    speed = 1.08 * _gait(rng) * ease((TIMES - sets_out) / 1.2)
    course = -side * np.pi / 2 + 0.07 * drift(rng, len(TIMES), 25)
    start = np.array([station + rng.uniform(-1, 1), side * (road.profile.kerb + 0.8)])
    across = np.cumsum(speed) * DT - 2 * road.profile.kerb
    course += side * np.pi / 2 * ease(across / 3) * rng.integers(2)  # on along the far pavement
    return _group(rng, road, integrate(start, course, speed * DT), course, speed)


def _strolling(rng: Generator, road: Street, layout: Layout) -> list[Actor]:
    side, speed, habit = rng.choice([-1, 1]), _gait(rng), rng.random()
    course = np.pi * rng.integers(2) + rng.lognormal(np.log(0.09), 0.5) * drift(rng, len(TIMES), 25)
    if habit < 0.2:  # stands about
        speed *= 0.2 * np.maximum(drift(rng, len(TIMES), 15), 0) * rng.integers(2)
        course += rng.uniform(0, 2 * np.pi) + 0.4 * drift(rng, len(TIMES), 20)
    elif habit < 0.3:  # stops, or sets off
        speed *= ease(rng.choice([-1, 1]) * (TIMES - rng.uniform(0, 9)) / rng.uniform(1, 2.5))
    if rng.random() < 0.18:  # turns a corner, or across the road
        course += rng.normal(0, 1.1) * ease((TIMES - rng.uniform(0, 8)) / rng.uniform(1, 4))
    track = integrate(np.zeros(2), course, speed * DT)
    nearest = max(layout.focus + rng.uniform(-50, 50), rng.uniform(-2, 6))
    track[:, 0] += nearest - track[LOGGED, 0].min()
    track[:, 1] += side * (road.profile.kerb + rng.uniform(1.2, 3.2)) - track[WARM_UP, 1]
    return _group(rng, road, track, course, speed)


def _group(
    rng: Generator, road: Street, track: Floats, course: Floats, speed: Floats
) -> list[Actor]:
    """One to three people abreast on a `track` (T, 2) of stations and offsets."""
    actors = []
    abreast = 0.85 * np.array([-np.sin(course[WARM_UP]), np.cos(course[WARM_UP])])
    for place in (0, 1, -1)[: 1 + rng.binomial(2, 0.18)]:
        own = track + place * (abreast + 0.1 * drift(rng, len(TIMES), 25, 2).T)
        points, heading = road.place(own[:, 0], own[:, 1])
        poses = np.column_stack([points, heading + course, speed])
        actors.append(Actor(TrackType.PEDESTRIAN, pedestrian_size(rng), poses))
    return actors
