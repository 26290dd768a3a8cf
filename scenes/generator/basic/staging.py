"""Put a layout, its traffic and an ego together. Each function gives None for a failed draw."""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import shapely
from numpy.random import Generator

from ...._arrays import Bools
from ...roads import LIGHT_STATES, Lights, Roads
from ..curves import arc_lengths
from ..sensor import HAZARD_RANGE
from ..stage import EGO_SIZE, LOGGED, TIMES, Actor, Play, Stage, is_sound, touching, vehicle_size
from . import hazards, layouts
from .driving import Driver, drive
from .layouts import ALL_RED, NEVER, Layout
from .roadside import add_manoeuvres, parked_cars, pedestrians
from .traffic import LEAD_IN, Trip, car, choose_route, kerbside_drivers, plan_trips

LAYOUTS = {  # each with its share of the mixed scenes
    "signals": (layouts.signals, 0.33),
    "stop-signs": (layouts.stop_signs, 0.28),
    "street": (layouts.street, 0.2),
    "highway": (layouts.highway, 0.13),
    "merge": (layouts.merge, 0.06),
}

# Junctions where one road flows throughout the scene.
_OPEN = (partial(layouts.signals, changes=(7, 14)), partial(layouts.stop_signs, all_way=0.0))
_ROADS = (layouts.street, layouts.highway, layouts.merge)

HAZARDS = {  # what it is, where it can happen, and its share of the hard scenes
    "cut-in": (hazards.cut_in, (*_ROADS, *_OPEN), 0.24),
    "hard braking": (hazards.hard_braking, (*_ROADS, *_OPEN), 0.1),
    "pedestrian": (hazards.stepping_out, (layouts.street, *_OPEN), 0.22),
    "crossing": (hazards.crossing, _OPEN, 0.22),
    "unprotected turn": (hazards.unprotected_turn, _OPEN, 0.22),
}


def everyday(rng: Generator, layout_name: str) -> Play | None:
    """Ordinary traffic, of which one car is the ego."""
    layout, stage = LAYOUTS[layout_name][0](rng), Stage()
    trips = plan_trips(rng, layout)
    central = [trip for trip in trips if _is_central(trip)]
    if not central:
        return None
    own = central[rng.integers(len(central))]
    stage.add(*parked_cars(rng, layout), *pedestrians(rng, layout))
    add_manoeuvres(rng, layout, stage)
    _drive_all(kerbside_drivers(rng, layout), stage)
    turn = trips.index(own)
    _drive_all([car(rng, trip, vehicle_size(rng)) for trip in trips[:turn]], stage)
    ego = drive(car(rng, own, EGO_SIZE), stage)
    if ego is None or not is_sound(ego, layout.polylines):
        return None
    stage.add(ego)
    _drive_all([car(rng, trip, vehicle_size(rng)) for trip in trips[turn + 1 :]], stage)
    return _play(layout, ego, [actor for actor in stage.actors if actor is not ego])


def hard(rng: Generator, hazard_name: str) -> Play | None:
    """Ordinary traffic around an ego that has to avoid a hazard, and sometimes a second one."""
    hazard, places, _ = HAZARDS[hazard_name]
    layout, stage = places[rng.integers(len(places))](rng), Stage()
    extra = [hazards.stepping_out if layout.urban else hazards.cut_in] * (rng.random() < 0.25)
    ego = _meet(rng, layout, stage, [hazard, *extra])
    if ego is None:
        return None
    bystanders = [*parked_cars(rng, layout), *pedestrians(rng, layout)]
    in_way = np.any([_meets(actor, bystanders, margin=0.3) for actor in stage.actors], axis=0)
    stage.add(*compress(bystanders, ~in_way))
    _drive_all(kerbside_drivers(rng, layout), stage)
    _drive_all([car(rng, trip, vehicle_size(rng)) for trip in plan_trips(rng, layout)], stage)
    return _play(layout, ego, [actor for actor in stage.actors if actor is not ego])


def two_cars(rng: Generator) -> Play | None:
    """The paper's running example: the ego and one other car, whose ways cross at a junction."""
    layout, stage = layouts.stop_signs(rng, all_way=0.0), Stage()
    ego = _meet(rng, layout, stage, [hazards.unprotected_turn])
    if ego is None:
        return None
    own, other = (
        actor.poses[LOGGED.start - 1 : LOGGED.stop, :2] for actor in (ego, stage.actors[0])
    )
    in_sight = (np.hypot(*(own - other).T) < HAZARD_RANGE).all()
    crosses = in_sight and shapely.LineString(own[:-10]).intersects(shapely.LineString(other))
    return _play(layout, ego, stage.actors[:1]) if crosses else None


def _meet(
    rng: Generator, layout: Layout, stage: Stage, makers: list[hazards.Hazard]
) -> Actor | None:
    """Stage hazards that the ego would hit if it drove on, then the ego that avoids them."""
    trip = _open_trip(rng, layout)
    driver = car(rng, trip, EGO_SIZE, whims=0.0)
    driver = replace(driver, habits=driver.habits._replace(lag=0.35))
    undisturbed = drive(driver, stage)
    if undisturbed is None or not np.isfinite(undisturbed.poses).all():
        return None
    stations = trip.station + arc_lengths(undisturbed.poses[:, :2])
    target = hazards.Target(layout, trip, stations, undisturbed.poses[:, 3])
    for make in makers:
        hazard = make(rng, target)
        if hazard is None or _meets(hazard, stage.actors).any():
            return None
        if not _meets(undisturbed, [hazard]).any():
            return None
        stage.add(hazard)
    ego = drive(driver, stage)
    if (
        ego is None
        or not is_sound(ego, layout.polylines)
        or _meets(ego, stage.actors, margin=0.4).any()
    ):
        return None
    stage.add(ego)
    return ego


def _open_trip(rng: Generator, layout: Layout) -> Trip:
    """A trip that passes the focus in mid-scene, with no red light or stop sign."""
    arrival = rng.uniform(2.0, 5.0)
    entries = [entry for entry in layout.entries if not entry.stop_sign and entry.red[0] > arrival]
    entry = entries[rng.integers(len(entries))]
    pace = entry.profile.speed * rng.uniform(0.85, 1.05)
    station = max(2.0, entry.focus - pace * (LEAD_IN + arrival))
    return Trip(entry, choose_route(rng, entry), station, pace, pace, -np.inf)


def _is_central(trip: Trip) -> bool:
    """Whether a trip is near the focus while the log runs."""
    to_go = trip.entry.focus - trip.station
    waits = trip.entry.red[0] < TIMES[0]
    return (
        (0 if waits else 3 * trip.pace)
        < to_go
        < (9 if waits or trip.entry.stop_sign else 13) * trip.pace
    )


def _drive_all(drivers: list[Driver], stage: Stage) -> None:
    for driver in drivers:
        if actor := drive(driver, stage):
            stage.add(actor)


def _meets(actor: Actor, others: list[Actor], margin: float = 0.0) -> Bools:
    """Which of `others` touch `actor`, grown by `margin` m, during the log."""
    if not others:
        return np.zeros(0, np.bool_)
    poses, sizes = np.array([o.poses[LOGGED] for o in others]), np.array([o.size for o in others])
    return touching(actor.poses[LOGGED], np.add(actor.size, 2 * margin), poses, sizes)


def _play(layout: Layout, ego: Actor, others: list[Actor]) -> Play:
    return Play(Roads.from_polylines(layout.polylines), _lights(layout), ego, others)


def _lights(layout: Layout) -> Lights:
    """A light at the end of each lane that has one."""
    entries = [entry for entry in layout.entries if entry.red != NEVER]
    positions = np.array([entry.routes[0].parts[0][-1] for entry in entries]).reshape(-1, 2)
    start, end = np.array([entry.red for entry in entries]).reshape(-1, 2).T[..., None]
    times = TIMES[LOGGED]
    go, caution, stop = map(LIGHT_STATES.index, ("go", "caution", "stop"))
    closed = np.where(times < start + ALL_RED - 1, caution, stop)
    states = np.where((times < start) | (times >= end), go, closed)
    return Lights(positions, states)
