"""Who drives through a map: when, by which lanes, and with what habits."""

from bisect import bisect
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from numpy.random import Generator

from ....._arrays import DT, Floats
from ....tracks import TrackType
from ...curves import SPACING, drift, ease, left_of, tangents
from ...stage import vehicle_size
from ..maps.bumps import bump_speeds
from ..maps.districts import pick
from ..maps.network import CLOCK, CLOSED, OPEN, Lane, Network
from .flow import NEVER
from .paths import LIMIT, SAFE, SOURCE, TURN, just_turned, lay_path
from .tempers import STEADY, Temper

Stop = tuple[float, int, float, float]  # as `flow.STOP`

# The median of each habit, and the deviation of its logarithm.
HABITS = {
    "acceleration": (1.95, 0.32),
    "braking": (1.5, 0.27),
    "headway": (0.92, 0.42),
    "gap": (3.7, 0.42),
    "lag": (0.6, 0.25),
    "reaction": (0.5, 0.6),
    "caution": (1.0, 0.35),
    "cornering": (2.2, 0.21),
    "wander": (0.28, 0.45),
}
_MEDIANS, _SPREADS = np.array(list(HABITS.values())).T
_BY_TOWN = 0.18  # by which the medians of restless towns differ
KERBSIDE = 3.0  # m from a lane's centre to a parked car's
LONGEST = 2000  # points of a route, at most
_POINTS = np.arange(float(LONGEST))


@dataclass(frozen=True, eq=False)
class Course:
    """A path with the places at which its user may have to stop."""

    path: Floats  # (n, paths.COLUMNS)
    stops: list[Stop]
    mapped: bool = False  # it keeps to lanes of the map
    lights: list[tuple[float, int]] = field(default_factory=list)  # each one's station and signal


@dataclass(frozen=True, eq=False)
class Trip:
    """A road user that has yet to move."""

    type: TrackType
    courses: list[Course]  # the second, if any, has a change of lane
    habits: dict[str, float]  # fields of `flow.USER`


class Dispatcher:
    """Draws the trips of one map."""

    def __init__(self, rng: Generator, network: Network, temper: Temper = STEADY) -> None:
        self._rng, self._network, self._temper = rng, network, temper
        self._medians, self._spreads = _MEDIANS, _SPREADS
        if temper.restless:
            local = rng.lognormal(0, _BY_TOWN, len(HABITS))
            self._medians = _MEDIANS * local * [temper.habits.get(name, 1.0) for name in HABITS]
            self._spreads = 1.15 * _SPREADS
        self._tables: dict[Lane, Floats] = {}
        self._noise = drift(rng, 3000, 10)  # shared, since each driver reads another part of it
        self._zeal = rng.lognormal(0, 0.1)
        self._jam = rng.uniform(0.3, 0.8) if rng.random() < 0.06 else 1.0  # of the free speed
        self._cycling = pick(rng, {0.0: 0.7, 0.015: 0.3})  # cyclists per s in a kerbside lane

    def trips(self) -> list[Trip]:
        """Vehicles and cyclists. Those who set out before the clock starts are under way."""
        rng, trips = self._rng, []
        for source, flow in self._network.sources:
            distance = float(np.hypot(*source.points[0]))
            jam = self._jam * rng.lognormal(0, 0.3 * (1 - self._jam))
            pace = _usual(source) * self._zeal * jam
            time, latest = CLOCK[0] - min(0.8 * distance / pace, 12), 8 - (distance - 90) / pace
            while (time := time + self._headway(flow)) < min(latest, 7):
                trips.append(self._trip(source, time, TrackType.VEHICLE, self._zeal * jam))
            kerbside = source.mapped and source.limit < 19 and -1 not in source.beside
            for _ in range(rng.poisson(20 * self._cycling * kerbside)):
                time = rng.uniform(-8, 12) - distance / 4.5
                trips.append(self._trip(source, time, TrackType.CYCLIST, 1.0))
        return trips

    def _headway(self, flow: float) -> float:
        """The s between two vehicles of a lane. The busier it is, the more come in platoons."""
        bunched = min(3 * flow, 0.65)
        alone = self._rng.random() > bunched
        return self._rng.uniform(1, 1.8) + alone * self._rng.exponential(1 / flow - 1.4) / (
            1 - bunched
        )

    def _trip(self, source: Lane, time: float, kind: TrackType, zeal: float) -> Trip:
        rng, cycles = self._rng, kind == TrackType.CYCLIST
        draws = rng.standard_normal(len(HABITS)).clip(-2.3, 2.3)
        draws = self._medians * np.exp(self._spreads * draws)
        habits = dict(zip(HABITS, draws.tolist(), strict=True))
        size = (rng.normal(1.82, 0.12), rng.normal(0.84, 0.05)) if cycles else vehicle_size(rng)
        habits["length"], habits["width"] = size
        habits["zeal"] = zeal * rng.lognormal(0, min(1.1 / source.limit, 0.2))
        habits["acceleration"] *= 0.4 if cycles else 0.6 if size[0] > 6.5 else 1.0
        lanes = self._walk(source)
        least, full = self._temper.liveliness
        brisk = min(least + max(lane.limit for lane in lanes) / full, 1.1)  # on faster roads
        for name in ("acceleration", "braking", "cornering"):
            habits[name] *= brisk
        cruise = rng.uniform(3, 7.5) if cycles else 0.0
        pace = cruise or _usual(source) * habits["zeal"]
        route = self._route(lanes)
        aside = self._wander(habits.pop("wander") * (1.8 if pace < 13 else 0.8), pace)
        aside -= rng.uniform(1.7, 2.7) * cycles
        start = 2 + min(max(CLOCK[0] - time, 0) * pace / SPACING, 0.6 * len(route))  # a point
        habits["waits_at"] = -NEVER
        habits["born"] = max(round((time - CLOCK[0]) / DT), 0)
        habits["last_chance"] = habits["born"] + 25
        routes, errand, parks = [(lanes, route)], rng.random(), NEVER
        nearest = int(np.argmin(np.abs(route[:, :2]).sum(axis=1)))
        spot = int(min(max(nearest + rng.uniform(-70, 70) / SPACING, 20), len(route) - 20))
        lane = lanes[bisect(self._starts(lanes), spot) - 1]
        at_kerb = not cycles and lane.limit < 14 and not lane.turn and -1 not in lane.beside
        if at_kerb and errand < 0.05:  # pulls out
            start, pace = spot, 0.0
            aside -= KERBSIDE * (1 - ease((_POINTS - spot) * SPACING / rng.uniform(9, 18)))
            habits |= {"born": 0, "leaves": (rng.uniform(-4, 9) - CLOCK[0]) / DT}
        elif at_kerb and errand < 0.11 and spot > start + 60:  # pulls over
            parks, over = spot, rng.uniform(0.85, 1.1) * KERBSIDE
            aside -= over * ease((_POINTS - spot) * SPACING / rng.uniform(12, 25) + 1)
        elif not cycles and errand > 0.74:
            point = int(max(nearest + rng.uniform(-7, 3) * pace / SPACING, start + 50))
            if changed := self._change_lane(lanes, route, point, pace):
                routes.append(changed)
                habits |= {"fork": point, "eager": rng.random() < 0.4}

        line = rng.normal(0.2, 0.45), rng.normal(0, 0.6), int(rng.integers(4, 11))
        bends = habits.pop("cornering"), 0.75 * habits["braking"]
        manner = rng.normal(1.5, 1.5), rng.normal(*self._temper.at_sign), *rng.random(3)
        courses = []
        for taken, table in routes:
            path = lay_path(table, aside[: len(table)], *line, bends)
            if self._temper.unwinding:
                path[:, SAFE] *= 1 + self._temper.unwinding * just_turned(path)
            if cycles:
                path[:, LIMIT] = cruise / habits["zeal"]
            elif self._network.bumps:
                over = bump_speeds(self._network, path[:, :2], bends[1], habits["zeal"] / zeal)
                path[:, SAFE] = np.minimum(path[:, SAFE], over)
            courses.append(self._course(path, taken, size[0], manner, parks))
        path = courses[0].path
        habits["station"] = station = min(max(_station(path, start), 1), len(path) - 3)
        if "fork" in habits:
            habits["fork"] = _station(path, habits["fork"] - 2 * line[2] - 4)
        for course in courses:
            course.stops[:] = [stop for stop in course.stops if stop[0] > station]
        room = min((stop[0] for stop in courses[0].stops), default=NEVER) - station
        habits["speed"] = min(pace, path[int(station), SAFE], (4 * room) ** 0.5)
        return Trip(kind, courses, habits)

    def _walk(self, lane: Lane) -> list[Lane]:
        """Lanes from this one to the edge of the map, with at most one turn back."""
        lanes, turned = [lane], False
        while onward := lanes[-1].successors:
            if len(onward) > 1:
                shares = {n: n.weight for n in onward if n.weight and not (turned and n.turn == 2)}
                onward = [pick(self._rng, shares)]
            lanes.append(onward[0])
            turned |= onward[0].turn == 2
        return lanes

    def _route(self, lanes: list[Lane]) -> Floats:
        """The table (m, 5) that `lay_path` takes."""
        for lane in lanes:
            if lane not in self._tables:
                table = self._tables[lane] = np.empty((len(lane.points) - 1, 5))
                table[:, :2] = lane.points[:-1]
                table[:, 2:] = _usual(lane), lane.deference, min(lane.turn, 1)
        return np.concatenate([self._tables[lane] for lane in lanes])

    @staticmethod
    def _starts(lanes: list[Lane]) -> list[int]:
        """The point of a route at which each of its lanes begins."""
        return list(accumulate((len(lane.points) - 1 for lane in lanes[:-1]), initial=0))

    def _wander(self, metres: float, pace: float) -> Floats:
        """How far to the left of the lanes' centres a driver is, for more points than any route."""
        stride = 10 * SPACING / (3 + 0.6 * pace + 0.12 * pace**2)
        first, count = int(self._rng.random() * 1000), int(stride * LONGEST) + 2
        strays = self._noise[first : first + count] + self._rng.normal(0, 0.8)
        strays = np.tanh(metres * strays)
        return np.interp(stride * _POINTS, np.arange(len(strays)), strays)

    def _change_lane(
        self, lanes: list[Lane], route: Floats, point: int, pace: float
    ) -> tuple[list[Lane], Floats] | None:
        """The lanes and the route of one who moves over from this point on, if it can."""
        starts = self._starts(lanes)
        place = bisect(starts, point) - 1
        lane = lanes[place]
        if not lane.beside or point >= len(route) - 20:
            return None
        target = pick(self._rng, dict.fromkeys(lane.beside.values(), 1.0))
        if len(target.points) != len(lane.points):
            return None
        onward = self._walk(target)
        rest = self._route(onward)[point - starts[place] :]
        span = int(max(pace, 6) * self._rng.uniform(3.2, 7) / SPACING)
        if len(rest) < span or rest[:span, TURN].any():
            return None
        left = left_of(tangents(rest[:span, :2]))
        apart = (route[point, :2] - rest[0, :2]) @ left[0]
        rest[:span, :2] += left * apart * (1 - ease(np.arange(span) / span))[:, None]
        return lanes[:place] + onward, np.vstack([route[:point], rest])

    def _course(
        self,
        path: Floats,
        lanes: list[Lane],
        length: float,
        manner: tuple[float, ...],
        parks: float,
    ) -> Course:
        """Find the stops. `manner` is the m kept from a light and a sign, and three shares."""
        at_light, at_sign, patience, haste, daring = manner
        pause, rolling = -0.35 * np.log(1 - patience), 2.7 * haste**1.2
        stops, lights = [], []
        for lane, point in zip(lanes, self._starts(lanes), strict=True):
            if lane.signal == OPEN:
                continue
            station = _station(path, point)
            if lane.signal == CLOSED:
                stops.append((station - length / 2 - at_sign, CLOSED, pause, rolling))
                continue
            lights.append((station, lane.signal))
            if lane.turn == -1 and daring < 0.8:  # right on red
                stops.append((station - length / 2 - at_sign + 1, lane.signal, pause, rolling))
            else:
                stops.append((station - length / 2 - at_light, lane.signal, NEVER, 0.0))
        if parks < NEVER:
            stops.append((_station(path, parks), CLOSED, NEVER, 0.0))
        elif not lanes[-1].mapped:
            stops.append((len(path) - 4 - 8 * haste, CLOSED, 4 + 10 * patience, 0.0))
        return Course(path, sorted(stops), all(lane.mapped for lane in lanes), lights)


def _usual(lane: Lane) -> float:
    """The speed in m/s of free traffic. In a car park it is well under the limit."""
    return lane.limit * (0.6 if lane.limit < 7 else 1.0)


def _station(path: Floats, point: float) -> float:
    """The m along a path at which it passes a point of its route."""
    return float(path[:, SOURCE].searchsorted(point))


def draw_whims(rng: Generator, paces: Floats) -> Floats:
    """The `whims` (N, len(CLOCK), 3) of `flow.simulate` for those who go at `paces` (N,) m/s."""
    count, steps, paces = len(paces), len(CLOCK), paces[:, None]
    restless = rng.lognormal(0, 0.5, (count, 1))
    mood = np.exp(drift(rng, steps, 55, count) * restless * np.minimum(0.65 / paces, 0.2))
    slows = rng.random((count, 1)) < np.where(paces < 3, 0.05, np.minimum(0.8 / paces, 0.3))
    start, onset, lasts, depth = rng.uniform([-12, 2, 3, 0.2], [9, 6, 12, 1.1], (count, 1, 4)).T
    start, onset, lasts, depth = start.T, onset.T, lasts.T, depth.T
    dip = ease((CLOCK - start) / onset) - ease((CLOCK - start - lasts) / 2)
    mood *= 1 - slows * np.minimum(depth, np.minimum(10 / paces, 0.97)) * np.maximum(dip, 0)
    foot = np.minimum(0.04 * paces + 0.05, np.minimum(0.28, 4.8 / paces)) * restless
    slack = np.exp(0.25 * drift(rng, steps, 60, count))
    return np.stack([mood, foot * drift(rng, steps, 13, count), slack], axis=-1)


def unsteady(rng: Generator, whims: Floats, paces: Floats) -> Floats:
    """`whims` with a heavier foot that also twitches, since real accelerations do not last long."""
    count, steps = whims.shape[:2]
    twitch = rng.lognormal(np.log(0.16), 0.5, (count, 1)) * drift(rng, steps, 6, count)
    foot = 1.4 * whims[..., 1] + twitch * (paces[:, None] > 2.5)
    return np.stack([whims[..., 0], foot, whims[..., 2]], axis=-1)
