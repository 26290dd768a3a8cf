"""People on foot: those who cross a street in the traffic, and those who keep out of it."""

import numpy as np
from numpy.random import Generator

from ....._arrays import DT, Floats
from ....tracks import TrackType
from ...curves import SPACING, arc_lengths, drift, ease, integrate, interpolate
from ...stage import TIMES, WARM_UP, Actor, pedestrian_size
from ...streets import Street
from ..maps.districts import pick
from ..maps.network import CLOCK, CLOSED, OPEN, Crossing, Network
from .flow import NEVER
from .paths import lay_path
from .trips import Course, Trip

ABREAST = 0.8  # m between companions


def _pace(rng: Generator) -> float:
    """A speed in m/s: walking, or now and then running."""
    return rng.uniform(2, 3.4) if rng.random() < 0.015 else max(rng.normal(1.28, 0.24), 0.5)


def _company(rng: Generator) -> tuple[int, ...]:
    """The places abreast of one to three people."""
    return (0, 1, -1)[: 1 + rng.binomial(2, 0.16)]


def crossers(rng: Generator, network: Network, groups: int) -> list[Trip]:
    """People who walk up to a crossing, wait for their light or for a gap, and cross."""
    shares = {
        crossing: (1.0 if crossing.marked else 0.25)
        * np.exp(-np.hypot(*crossing.street.axis[int(max(crossing.station, 0) / SPACING)]) / 40)
        for crossing in network.crossings
    }
    return [trip for _ in range(groups) for trip in _crossing(rng, pick(rng, shares))]


def _crossing(rng: Generator, crossing: Crossing) -> list[Trip]:
    kerb, side = crossing.street.profile.kerb, rng.choice([-1, 1])
    slant = rng.normal(0, 0.7 if crossing.marked else 3.0)
    near, far = np.add([[0, kerb + 2.0], [slant, -kerb - 2.0]], (rng.uniform(-1, 1), 0))
    before, after = rng.random(2) < 0.35  # along the street, or straight on
    start = near + ((22, 0) if before else (0, 22))
    corners = np.array([start, near, far, far + ((25, 0) if after else (0, -25))])
    knots = arc_lengths(corners)
    along, across = interpolate(np.arange(0, knots[-1], SPACING), knots, corners).T
    route = np.zeros((len(along), 5))
    route[:, :2] = crossing.street.place(crossing.station + along, side * across)[0]
    pace, arrives = 1.05 * _pace(rng), rng.uniform(-10, 7)
    route[:, 2:4] = pace, -2.0 if crossing.marked else 3.0
    born = max(arrives - 20 / pace, CLOCK[0])
    habits = {
        "station": max(22 - (arrives - born) * pace, 1.0),
        "speed": pace,
        "born": (born - CLOCK[0]) / DT,
        "last_chance": len(CLOCK),
        "walks": True,
        "zeal": 1.0,
        "acceleration": rng.uniform(0.9, 1.6),
        "braking": 0.8,
        "lag": 0.3,
        "reaction": rng.uniform(0.2, 1.5),
        "caution": rng.lognormal(0, 0.3),
    }
    waits, stops = 22 + rng.uniform(-0.8, 1.2), []
    if crossing.signal != OPEN and rng.random() < 0.92:
        stops = [(waits, crossing.signal, NEVER, 0.0)]
    elif rng.random() < 0.3:  # looks before crossing
        stops = [(waits, CLOSED, rng.exponential(2.0), 0.0)]
    strays, trips = 0.25 * drift(rng, len(route), 8), []
    for place in _company(rng):
        path = lay_path(route, strays + ABREAST * place, 0.0, 0.0, 4, (3.0, 1.0))
        length, width = pedestrian_size(rng)
        own = habits | {"length": length, "width": width}
        trips.append(Trip(TrackType.PEDESTRIAN, [Course(path, stops)], own))
    return trips


def strollers(rng: Generator, street: Street, station: float) -> list[Actor]:
    """A group near a station that walks along the pavement, stands, or roams beyond it."""
    steps, side = len(TIMES), rng.choice([-1, 1])
    habit = pick(rng, {"walks": 0.56, "roams": 0.22, "stands": 0.14, "potters": 0.08})
    speed = _pace(rng) * np.exp(rng.lognormal(np.log(0.06), 0.6) * drift(rng, steps, 18))
    course = np.pi * rng.integers(2) + rng.lognormal(np.log(0.05), 0.6) * drift(rng, steps, 20)
    offset = rng.uniform(0.7, 2.8)
    if habit != "walks":
        course += rng.uniform(0, 2 * np.pi) + 0.25 * drift(rng, steps, 30)
        offset += rng.exponential(7.0 if habit == "roams" else 2.0)
    if habit == "stands":
        speed *= 0.06 * np.maximum(drift(rng, steps, 15), 0) * rng.integers(2)
    elif habit == "potters":
        speed *= 0.7 * ease(0.25 + 0.45 * drift(rng, steps, 28))
        course += 0.7 * drift(rng, steps, 22)
    elif rng.random() < 0.08:  # stops, or sets off
        speed *= ease(rng.choice([-1, 1]) * (TIMES - rng.uniform(0, 9)) / rng.uniform(1, 3))
    if rng.random() < (0.08 if habit == "walks" else 0.35):  # turns
        course += rng.normal(0, 0.9) * ease((TIMES - rng.uniform(0, 9)) / rng.uniform(1.5, 4))
    track = integrate(np.zeros(2), course, speed * DT)
    track += (station, side * (street.profile.kerb + offset)) - track[WARM_UP + 30]
    # Whoever would end up in the road keeps further back.
    track[:, 1] += side * max(street.profile.kerb - 1.0 - (side * track[WARM_UP:, 1]).min(), 0)
    abreast: Floats = ABREAST * np.column_stack([-np.sin(course), np.cos(course)])[WARM_UP]
    actors = []
    for place in _company(rng):
        own = track + place * (abreast + 0.1 * drift(rng, steps, 25, 2).T)
        points, heading = street.place(own[:, 0], own[:, 1])
        poses = np.column_stack([points, heading + course, speed])
        actors.append(Actor(TrackType.PEDESTRIAN, pedestrian_size(rng), poses))
    return actors
