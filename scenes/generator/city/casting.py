"""Run the traffic of a map, and choose which of its cars is the ego."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
from numpy.random import Generator

from ...._arrays import Bools, Floats
from ...._compiled import allocating
from ...._geometry import box_of, boxes_meet
from ...tracks import TrackType
from ..curves import SPACING
from ..stage import EGO_SIZE, LOGGED, Actor, Play, is_sound
from ..streets import Street
from .maps.bumps import add_bumps
from .maps.districts import DISTRICTS, District, lay_district, pick
from .maps.network import RED, SETTLING, Network
from .maps.signals import seen_lights
from .traffic.flow import NEVER, STOP, USER, simulate, trail
from .traffic.parking import manoeuvre, parked
from .traffic.paths import COLUMNS, COS, LIMIT, SIN
from .traffic.people import crossers, strollers
from .traffic.tempers import STEADY, TEMPERS, Temper
from .traffic.trips import Course, Dispatcher, Trip, draw_whims, unsteady

FAULTS = 0.9, 0.45  # as `Play.faults`
NO_LIMITS = 0.3  # the share of logs that state no speed limits
NO_LIGHTS = 0.2  # and that of logs with no lights, though the traffic obeys them


def recipe(rng: Generator, kind: str) -> Callable[[Generator], Play | None]:
    """What draws the plays of a city kind. A draw gives None if no car can be its ego."""
    temper = TEMPERS.get(kind, STEADY)
    if kind not in DISTRICTS:
        kind = pick(rng, {name: district.share for name, district in DISTRICTS.items()})
    return partial(_play, district=DISTRICTS[kind], temper=temper)


def _play(rng: Generator, district: District, temper: Temper) -> Play | None:
    network = lay_district(rng, district)
    add_bumps(rng, network, temper.bumps)
    crowd = min(district.people * rng.gamma(0.5, 2.0), 14)  # most streets are nearly empty
    trips = Dispatcher(rng, network, temper).trips()
    trips += crossers(rng, network, rng.poisson(0.6 * crowd))
    if not trips:
        return None
    actors, stations, courses, stalled = run(rng, network, trips, temper)
    if stalled > 2:  # a gridlock, which real drivers would have sorted out
        return None
    whole = _untouched(actors)
    for row in _candidates(rng, actors, whole):
        ego = _as_ego(actors[row])
        if not courses[row].mapped or _passes_red(network, courses[row], stations[row]):
            continue
        if not is_sound(ego, network.marks):
            continue
        others = [actor for actor in compress(actors, whole) if actor is not actors[row]]
        if not _untouched([replace(ego, size=(5.7, 2.6)), *others]).all():
            continue
        cast = [ego, *(_labelled(rng, actor) for actor in others)]
        cast += _bystanders(rng, network, ego, crowd) if district.people else []
        others = list(compress(cast, _untouched(cast)))[1:]
        logged = network if rng.random() > NO_LIGHTS else replace(network, approaches=[])
        lights = seen_lights(rng, logged, ego.poses[LOGGED])
        roads = network.roads(limits=rng.random() > NO_LIMITS)
        noise = FAULTS[0] * (rng.lognormal(0.1, 0.3) if temper.restless else 1.0)
        return Play(roads, lights, ego, others, (noise, FAULTS[1]), temper.slips)
    return None


def run(
    rng: Generator, network: Network, trips: list[Trip], temper: Temper = STEADY
) -> tuple[list[Actor], Floats, list[Course], int]:
    """The motion of each trip, its stations (N, len(TIMES)) in m, and the course that it took.

    Last comes the number of vehicles that end at a long standstill with no stop line to hold them.
    """
    courses = [course for trip in trips for course in trip.courses]
    ends = np.array([len(course.path) for course in courses])
    paths = np.empty((len(courses), ends.max(), COLUMNS))
    stops = np.zeros((len(courses), 1 + max(len(course.stops) for course in courses)), STOP)
    stops["station"] = NEVER
    for row, course in enumerate(courses):
        paths[row, : ends[row]], stops[row, : len(course.stops)] = course.path, course.stops
    users, counts = np.zeros(len(trips), USER), np.array([len(trip.courses) for trip in trips])
    for name in {name for trip in trips for name in trip.habits}:
        users[name] = [trip.habits.get(name, 0) for trip in trips]
    users["path"] = np.cumsum(counts) - counts
    users["other_path"] = np.where(counts > 1, users["path"] + 1, -1)
    starts = paths[users["path"], users["station"].astype(np.int64)]
    paces = starts[:, LIMIT] * users["zeal"]
    whims = draw_whims(rng, paces)
    whims = unsteady(rng, whims, paces) if temper.restless else whims
    poses = simulate(paths, ends, stops, np.array(network.signals), users, whims)
    stations, actors = poses[:, SETTLING:, 2].copy(), []
    for trip, own, heading in zip(
        trips, poses, np.arctan2(starts[:, SIN], starts[:, COS]), strict=True
    ):
        size = trip.habits["length"], trip.habits["width"]
        trail(own, heading, 0.29 * size[0])
        actors.append(Actor(trip.type, size, own[SETTLING:]))
    stalled = (poses[:, -40:, 3] < 0.1).all(axis=1) & (users["held"] == NEVER) & ~users["walks"]
    return actors, stations, [courses[row] for row in users["path"]], int(stalled.sum())


def _candidates(rng: Generator, actors: list[Actor], whole: Bools) -> list[int]:
    """A few cars that stay on the map, likelier if they are near the origin, move and turn."""
    poses = np.array([actor.poses[LOGGED.start - 1 : LOGGED.stop] for actor in actors])
    cars = [actor.type == TrackType.VEHICLE and actor.size[0] < 6 for actor in actors]
    rows = np.flatnonzero(whole & cars & np.isfinite(poses).all(axis=(1, 2)))
    poses = poses[rows]
    speed, away = poses[..., 3].mean(axis=1), np.hypot(*poses[:, 45, :2].T)
    turns = np.abs(poses[:, -1, 2] - poses[:, 0, 2]) > 0.5
    weights = np.exp(-away / (9 + 1.5 * speed)) * np.minimum(0.1 + speed / 5, 1.5) * (1 + 4 * turns)
    order = np.argsort(rng.exponential(size=len(rows)) / weights)
    return rows[order[away[order] < 85]][:6].tolist()


def _as_ego(actor: Actor) -> Actor:
    """The same drive by Waymo's car, which turns as the env's model does."""
    poses = actor.poses.copy()
    trail(poses, poses[np.isfinite(poses[:, 0]).argmax(), 2], EGO_SIZE[0] / 2)
    return Actor(TrackType.VEHICLE, EGO_SIZE, poses)


def _labelled(rng: Generator, actor: Actor) -> Actor:
    """Waymo gives most vehicles that stand throughout one fixed box, as if they were parked."""
    first, last = actor.poses[LOGGED.start], actor.poses[LOGGED.stop]
    if (
        actor.type == TrackType.VEHICLE
        and math.dist(first[:2], last[:2]) < 0.4
        and rng.random() < 0.8
    ):
        return replace(actor, poses=np.broadcast_to([*first[:3], 0.0], actor.poses.shape))
    return actor


def _passes_red(network: Network, course: Course, stations: Floats) -> bool:
    """Whether any part of the ego moves over a stop point at red during the log."""
    stations = stations[LOGGED]
    moves = np.gradient(stations) > 0
    for line, signal in course.lights:
        over = np.abs(stations - line) < EGO_SIZE[0] / 2 + 0.8
        if (over & moves & (network.signals[signal][SETTLING:][LOGGED] == RED)).any():
            return True
    return False


def _bystanders(rng: Generator, network: Network, ego: Actor, crowd: float) -> list[Actor]:
    """Those who take no part in the traffic."""
    places: dict[tuple[Street, float], float] = {}
    for street in network.streets:
        away = np.hypot(*(street.axis[10::20] - ego.poses[LOGGED][45, :2]).T)
        for point, share in enumerate(np.exp(-away / 30).tolist()):
            places[street, (10 + 20 * point) * SPACING] = share

    def place() -> tuple[Street, float]:
        street, station = pick(rng, places)
        return street, station + rng.uniform(-5, 5)

    actors = [_labelled(rng, manoeuvre(rng, *place())) for _ in range(rng.poisson(0.9))]
    actors += [actor for _ in range(rng.poisson(crowd)) for actor in strollers(rng, *place())]
    taken = rng.uniform(0.05, 0.8)
    return actors + [actor for street in network.streets for actor in parked(rng, street, taken)]


def _untouched(actors: list[Actor]) -> Bools:
    """Which actors to keep: of two that meet during the log, the later in the list goes."""
    poses = np.array([actor.poses[LOGGED] for actor in actors])
    walks = np.array([actor.type == TrackType.PEDESTRIAN for actor in actors])
    return _sift(poses, np.array([actor.size for actor in actors]), walks)


@allocating
def _sift(poses: Floats, sizes: Floats, walks: Bools) -> Bools:
    keep = np.ones(len(poses), np.bool_)
    for i in range(len(poses)):
        for j in range(i):
            if not keep[j] or (walks[i] and walks[j]):
                continue
            reach, t = (sizes[i, 0] + sizes[i, 1] + sizes[j, 0] + sizes[j, 1]) / 2, 0
            while keep[i] and t < poses.shape[1]:
                dx, dy = poses[i, t, 0] - poses[j, t, 0], poses[i, t, 1] - poses[j, t, 1]
                clear = max(abs(dx), abs(dy)) - reach
                if clear < 0:
                    one = box_of(poses[i, t], sizes[i, 0], sizes[i, 1])
                    keep[i] = not boxes_meet(one, box_of(poses[j, t], sizes[j, 0], sizes[j, 1]))
                t += 1 + (int(clear / 9) if clear > 0 else 0)  # no two close by 9 m in a step
    return keep
