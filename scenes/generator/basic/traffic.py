"""Who drives through a layout: their vehicles, habits, routes and whims."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...._arrays import Floats
from ...tracks import TrackType
from ..curves import drift, ease, left_of, tangents
from ..stage import EGO_SIZE, TIMES, vehicle_size
from ..streets import BIKE_LANE, PARKING
from .driving import Driver, Habits
from .layouts import NEVER, Entry, Layout, Route

LEAD_IN = -TIMES[0]  # s of driving before the log starts
TURN_WEIGHTS = {0: 1.0, 1: 0.65, -1: 0.8}


@dataclass(frozen=True, eq=False)
class Trip:
    """Where and when a driver sets out."""

    entry: Entry
    route: Route
    station: float  # m along the route
    speed: float  # m/s
    pace: float  # m/s that it wants
    rank: float  # lower has right of way: about the time in s at which it passes the focus


def draw_habits(rng: Generator, size: tuple[float, float], station: float, speed: float) -> Habits:
    """A driver of a vehicle of this size, with no line to stop at."""
    typical, spread = np.array(
        [[1.5, 1.25, 2.4, 1.05, 2.4, 0.6], [0.33, 0.33, 0.33, 0.3, 0.3, 0.25]]
    )
    traits = typical * np.exp(spread * np.clip(rng.standard_normal(6), -2.2, 2.2))
    rear_axle = size[0] * (0.5 if size == EGO_SIZE else 0.29)  # the env's model, or real cars'
    return Habits(station, speed, *size, rear_axle, *traits)


def draw_wishes(rng: Generator, pace: float, whims: float = 1.0) -> Floats:
    """`Driver.wishes`. `whims` scales the chance of slowing, stopping and hard braking."""
    slow, quick = drift(rng, len(TIMES), 55), drift(rng, len(TIMES), 13)
    restless = rng.lognormal(0, 0.5)
    speed = pace * np.exp(slow * restless * min(0.9 / pace, 0.2))
    if rng.random() < whims * (0.2 if pace < 16 else 0.07):  # for something that the map lacks
        start, lasts = rng.uniform(-14, 9), rng.uniform(4, 12)
        dip = ease((TIMES - start) / rng.uniform(2, 6)) - ease((TIMES - start - lasts) / 2)
        speed *= 1 - min(rng.uniform(0.2, 1.1), 14 / pace, 0.95) * np.maximum(dip, 0)
    limit = np.full(len(TIMES), np.inf)
    if rng.random() < whims * 0.018:
        start = rng.uniform(0, 8)
        limit[(start < TIMES) & (start + rng.uniform(1, 3) > TIMES)] = -rng.uniform(3, 5.5)
    return np.column_stack(
        [speed, min(0.06 * pace + 0.05, 0.28, 4 / pace) * restless * quick, limit]
    )


def plan_trips(rng: Generator, layout: Layout) -> list[Trip]:
    """The trips of all entries, in order of right of way."""
    headway = rng.lognormal(np.log(4.4 if layout.urban else 1.7), 0.5)  # s of slack between cars
    share = rng.uniform(0.15, 0.6) if rng.random() < 0.1 else 1.0  # of the free speed, in a jam
    trips = [trip for entry in layout.entries for trip in _fill(rng, entry, headway * share, share)]
    return sorted(trips, key=lambda trip: trip.rank)


def choose_route(rng: Generator, entry: Entry) -> Route:
    """One of an entry's routes, most often straight on."""
    weights = np.cumsum([TURN_WEIGHTS[route.turn] for route in entry.routes])
    return entry.routes[np.searchsorted(weights, rng.random() * weights[-1])]


def _fill(rng: Generator, entry: Entry, headway: float, share: float) -> list[Trip]:
    """One lane's trips from front to back: a queue if its light is red, then a stream."""
    flow = max(share * entry.profile.speed, 1.5) * rng.lognormal(-0.03 * entry.lane, 0.04)
    headway *= 2.0 if entry.profile.lanes == 1 else 1.0
    held = entry.red[0] < TIMES[0]
    queued = rng.poisson(min(6 / headway, 3)) if held else 0
    tail = entry.focus - 3.0
    station = tail if held else entry.focus + 20
    trips, rank = [], -np.inf
    while True:
        pace = flow * rng.lognormal(0, min(0.7 / flow, 0.12))
        if len(trips) < queued:
            station, speed = tail, 0.0
            tail -= rng.uniform(7, 9)
        else:
            station -= 8 + pace * (1.0 * bool(trips) + rng.exponential(headway))
            stops = held or (entry.stop_sign and station < tail)
            speed = min(pace, np.sqrt(2.0 * max(tail - station, 0))) if stops else pace
        if station < max(2.0, entry.focus - 40 - 15 * flow):
            return trips
        route = choose_route(rng, entry)
        arrival = max((entry.focus - station) / flow - LEAD_IN, entry.red[1] if held else -np.inf)
        rank = max(rank + 0.01, arrival + 4 * (route.turn == 1) + 5 * entry.stop_sign)
        trips.append(Trip(entry, route, station, speed, pace, rank))


def car(rng: Generator, trip: Trip, size: tuple[float, float], whims: float = 1.0) -> Driver:
    """The driver who makes a trip, perhaps with a change of lane on the way."""
    entry, path = trip.entry, trip.route.path
    offset = _wander(rng, len(path), trip.pace) * (0.4 if size == EGO_SIZE else 1.0)
    if entry.shifts and not trip.route.turn and rng.random() < 0.2 * whims:
        start = trip.station + trip.pace * rng.uniform(3, 15)
        span = max(trip.pace, 6) * rng.uniform(3.8, 8)
        offset += rng.choice(entry.shifts) * ease((np.arange(len(path)) - start) / span)
    habits = _obeying(rng, entry, draw_habits(rng, size, trip.station, trip.speed))
    wishes = draw_wishes(rng, trip.pace, whims)
    return Driver(TrackType.VEHICLE, shifted(path, offset), habits, wishes)


def kerbside_drivers(rng: Generator, layout: Layout) -> list[Driver]:
    """Cyclists at the edge of the outer lanes, and cars that pull out from the shoulder."""
    drivers = []
    for entry in layout.entries if layout.urban else []:
        profile = entry.profile
        if entry.lane != profile.lanes - 1 or entry.routes[-1].turn == 1 == len(entry.routes):
            continue
        path = min(entry.routes, key=lambda route: (abs(route.turn), route.turn)).path
        if rng.random() < (0.3 if profile.shoulder == BIKE_LANE else 0.05):
            drivers.append(_cyclist(rng, entry, path))
        if profile.shoulder == PARKING and rng.random() < 0.2:
            drivers.append(_pulling_out(rng, entry, path))
    return drivers


def shifted(path: Floats, offset: Floats | float) -> Floats:
    """A path moved `offset` m to its left, point by point."""
    return path + np.reshape(offset, (-1, 1)) * left_of(tangents(path))


def _wander(rng: Generator, count: int, pace: float) -> Floats:
    """How far (count,) a driver strays from the lane's centre, in m."""
    return 0.45 * np.tanh(0.55 * drift(rng, count, 3 + 0.9 * pace + 0.1 * pace**2))


def _obeying(rng: Generator, entry: Entry, habits: Habits) -> Habits:
    line = entry.focus - habits.length / 2 + rng.uniform(-0.5, 2.5)
    if entry.stop_sign:
        line += rng.uniform(0, 3)  # far enough to see the other road
        pause, rolling = 0.1 + rng.exponential(0.6), rng.uniform(0.3, 2.8)
        return habits._replace(line=line, closed_from=-np.inf, pause=pause, rolling=rolling)
    if entry.red == NEVER:
        return habits
    moves_off = entry.red[1] + rng.uniform(0.3, 1.5)
    return habits._replace(line=line, closed_from=entry.red[0], closed_until=moves_off)


def _cyclist(rng: Generator, entry: Entry, path: Floats) -> Driver:
    pace, size = rng.uniform(2.5, 7.5), (rng.normal(1.82, 0.12), rng.normal(0.84, 0.05))
    station = max(2.0, entry.focus - pace * rng.uniform(4, 18))
    habits = draw_habits(rng, size, station, pace)._replace(acceleration=rng.uniform(0.6, 1.2))
    aside = entry.profile.lane_width / 2 + (0.9 if entry.profile.shoulder == BIKE_LANE else -0.6)
    path = shifted(path, _wander(rng, len(path), 4.0) - aside)
    return Driver(TrackType.CYCLIST, path, _obeying(rng, entry, habits), draw_wishes(rng, pace))


def _pulling_out(rng: Generator, entry: Entry, path: Floats) -> Driver:
    station = max(2.0, entry.focus - rng.uniform(25, 70))
    parked = 1 - ease((np.arange(len(path)) - station) / rng.uniform(10, 18))
    path = shifted(path, -parked * (entry.profile.lane_width + PARKING) / 2)
    habits = _obeying(rng, entry, draw_habits(rng, vehicle_size(rng), station, 0.0))
    wishes = draw_wishes(rng, entry.profile.speed)
    wishes[:, 2] = np.minimum(wishes[:, 2], np.maximum(0.5 * (TIMES - rng.uniform(-4, 7)), 0))
    return Driver(TrackType.VEHICLE, path, habits, wishes)
