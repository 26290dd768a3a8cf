"""Who does the unexpected, and when: a road user of the log, or one that is added."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..._arrays import DT, Bools, Floats, wrap
from ...scenes.lanes import lane_graph
from ...scenes.roads import RoadType
from ...scenes.tracks import TrackType
from .motion import Line, covered, direction, travelled, velocities
from .site import LONGEST_LANE, Places, Site

ADDED = -1
_SETTLING = 5  # steps of an episode before any surprise
_AFTERMATH = 20  # steps of an episode that are left after one begins
_MOVING = 2.0  # m/s: a slower ego is in no danger ahead
_SOON = 25  # steps in which a moment's chance falls by e: egos stray from the log's timing
_SIZES = {
    TrackType.VEHICLE: (4.7, 2.07),
    TrackType.PEDESTRIAN: (0.9, 0.85),
    TrackType.CYCLIST: (1.8, 0.85),
}


class Actor(NamedTuple):
    """A road user up to the moment at which it does the unexpected."""

    row: int  # in the log, or ADDED
    type: TrackType
    size: Floats  # (2,) m
    calm: Floats  # (T, 4) its poses if it did not
    onset: int  # the last step at which it has not
    line: Line  # the way that it was going


class View(NamedTuple):
    """Candidates as the logged ego has them before it. The arrays broadcast."""

    gap: Floats  # m along its path, from its front to the candidate's near end
    aside: Floats  # m from its path to the candidate's centre
    angle: Floats  # rad from its heading, positive if the candidate points towards its path
    speed: Floats  # m/s of the candidate
    ego_speed: Floats


Wanted = Callable[[View], Bools]


class Casting:
    """Draws actors for one kind of surprise."""

    def __init__(self, site: Site, rng: Generator) -> None:
        self.site, self.rng = site, rng
        self._chances = chances(site)
        self._logged: dict[tuple[TrackType, Wanted], Floats] = {}
        self._routes: dict[int, Line] = {}

    @property
    def has_logged(self) -> bool:
        """Whether the log has had a road user that was wanted."""
        return any(chances[-1] > 0.0 for chances in self._logged.values())

    def moment(self) -> int:
        """A step at which a surprise may begin."""
        return self._draw(self._chances.cumsum())

    def logged(self, kind: TrackType, wanted: Wanted) -> Actor | None:
        """A road user of the log, at a moment at which it is as wanted."""
        site = self.site
        if (kind, wanted) not in self._logged:
            view = self._view(site.places, site.sizes, site.poses[..., 3], np.s_[:, None])
            fits = wanted(view) & site.steady & (site.types == kind)
            if kind != TrackType.PEDESTRIAN:  # not reversing, nor labelled back to front
                facing = site.poses[..., 3:] * direction(site.poses[..., 2])
                fits &= np.abs(velocities(site.poses) - facing).max(axis=-1) < 0.6
            self._logged[kind, wanted] = (fits * self._chances[:, None]).cumsum()
        if self._logged[kind, wanted][-1] == 0.0:
            return None
        onset, row = divmod(self._draw(self._logged[kind, wanted]), len(site.sizes))
        calm = site.poses[:, row].copy()
        return Actor(row, kind, site.sizes[row], calm, onset, Line.along(calm[onset:]))

    def on_lane(self, wanted: Wanted, onset: int, speed: float, yields: bool) -> Actor | None:
        """A new vehicle on a lane of the map. If it `yields`, it is slowing for the ego's path."""
        lanes, points, places = self.site.lane_points
        size = self.size(TrackType.VEHICLE)
        view = self._view(places, size, np.array(speed), onset)
        if not (fits := wanted(view)).any():
            return None
        chosen = self._draw(fits.cumsum())
        if (lane := int(lanes[chosen])) not in self._routes:
            self._routes[lane] = self._route(lane)
        line = self._routes[lane]
        station = line.locate(points[chosen])[0] + self.rng.uniform(-0.5, 0.5)
        speeds = self._pace(speed, onset)
        if yields:
            braking = speed**2 / (2 * max(view.aside[chosen] - size[0] / 2 - 2.0, 0.1))
            if braking > 3.0:
                return None
            slowing = speed - braking * DT * (np.arange(len(speeds)) - onset)
            speeds = np.clip(slowing, 0.0, np.maximum(self._pace(9.0, onset), speed))
        calm = _travelling(line, station + covered(speeds, onset), self.rng.normal(0.0, 0.15))
        return Actor(ADDED, TrackType.VEHICLE, size, calm, onset, line)

    def beside(self, kind: TrackType, onset: int, gap: float, offset: float, speed: float) -> Actor:
        """A new road user that goes along the ego's path at an offset, or against it if `speed`
        is negative. At speed 0 it stands, and faces any way."""
        site, size = self.site, self.size(kind)
        station = site.ego_station[onset] + gap + (site.ego_size[0] + size[0]) / 2
        stations = station + np.sign(speed) * covered(self._pace(abs(speed), onset), onset)
        calm = _travelling(site.line, stations, offset)
        calm[:, 2] += np.pi * (speed < 0) if speed else self.rng.uniform(-np.pi, np.pi)
        calm[:, 2] = wrap(calm[:, 2])
        return Actor(ADDED, kind, size, calm, onset, site.line)

    def parked(self, onset: int, gap: float) -> Actor | None:
        """A new vehicle that stands at the kerb, if there is room between it and the ego's path."""
        site, size, side = self.site, self.size(TrackType.VEHICLE), self.rng.choice([-1.0, 1.0])
        station = site.ego_station[onset] + gap + (site.ego_size[0] + size[0]) / 2
        asides = (site.ego_size[1] + size[1]) / 2 + np.arange(0.0, 3.0, 0.15)
        spots = site.line.at(np.full(len(asides), station), side * asides)
        kerb = site.survey(spots, size, 0)[1].argmax()  # 0 if there is none
        if RoadType.ROAD_EDGE not in site.scene.roads.types:
            kerb = self.rng.integers(6, 12)
        if kerb < 6:
            return None
        pose = spots[kerb - self.rng.integers(1, 3)]
        pose[2] = wrap(pose[2] + np.pi * site.is_against(pose) + self.rng.normal(0.0, 0.02))
        calm = np.tile([*pose, 0.0], (site.steps, 1))
        return Actor(ADDED, TrackType.VEHICLE, size, calm, onset, site.line)

    def size(self, kind: TrackType) -> Floats:
        """A size (2,) like those of the log: one of theirs if they repeat, else near one."""
        sizes, usual = self.site.sizes, np.array(_SIZES[kind])
        like = (self.site.types == kind) & self.site.present.any(axis=0)
        sizes = sizes[like & (np.abs(sizes / usual - 1.0) < 0.5).all(axis=1)]
        size = sizes[self.rng.integers(len(sizes))] if len(sizes) else usual
        if (sizes == size).all(axis=1).sum() > 1:
            return size
        return size * np.exp(self.rng.normal(0.0, 0.03 if len(sizes) else 0.08, 2))

    def _draw(self, cumulative: np.ndarray) -> int:
        return int(np.searchsorted(cumulative, self.rng.random() * cumulative[-1], "right"))

    def _view(self, places: Places, sizes: Floats, speeds: Floats, steps: Any) -> View:
        site, (station, offset, angle) = self.site, places
        extent = sizes[..., 0] * np.abs(np.cos(angle)) + sizes[..., 1] * np.abs(np.sin(angle))
        ego_station, ego_speed = site.ego_station[steps], site.ego[:, 3][steps]
        gap = station - ego_station - (site.ego_size[0] + extent) / 2
        return View(gap, np.abs(offset), np.where(offset > 0, -angle, angle), speeds, ego_speed)

    def _pace(self, speed: float, onset: int) -> Floats:
        """Speeds (T,) that wander about `speed`, and equal it at the onset."""
        phases = DT * np.arange(self.site.steps) * self.rng.uniform(0.3, 0.9)
        wander = np.sin(phases + self.rng.uniform(0.0, 2 * np.pi)) * self.rng.uniform(0.02, 0.1)
        return speed * (1.0 + wander - wander[onset])

    def _route(self, lane: int) -> Line:
        """The way through a lane that bends least, for some lanes before and after it."""
        graph = lane_graph(self.site.scene.roads)
        chain = [lane]
        for links, end in ((graph.predecessors, 0), (graph.successors, -1)):
            for _ in range(4):
                if options := [other for other in links[chain[end]] if other not in chain]:
                    straightest = min(options, key=lambda other: _bend(graph.line(other)))
                    chain.insert(len(chain) * -end, straightest)
        points = np.vstack([graph.line(part)[:, :2] for part in chain])
        knots = travelled(points)
        length = min(knots[-1], LONGEST_LANE)
        stations = np.linspace(0.0, length, int(length) + 2)
        points = np.column_stack([np.interp(stations, knots, axis) for axis in points.T])
        for _ in range(4):  # drivers round off a map's corners
            points[1:-1] = (points[:-2] + 2 * points[1:-1] + points[2:]) / 4
        first, last = points[1] - points[0], points[-1] - points[-2]
        return Line(points, np.arctan2(first[1], first[0]), np.arctan2(last[1], last[0]))


def chances(site: Site) -> Floats:
    """How likely (T,) a surprise is to begin at each step. All are 0 if the ego never drives on."""
    steps = np.arange(site.steps)
    fit = (steps >= site.start + _SETTLING) & (steps <= site.end - _AFTERMATH)
    fit &= site.stage.log[:, 3] > _MOVING
    soon = np.exp(-np.maximum(steps - fit.argmax(), 0) / _SOON)
    return np.where(fit, soon * site.stage.log[:, 3], 0.0)  # danger grows with speed


def _bend(line: Floats) -> float:
    return float(1.0 - np.hypot(*(line[-1, :2] - line[0, :2])) / (travelled(line)[-1] + 1e-9))


def _travelling(line: Line, stations: Floats, offset: float) -> Floats:
    poses = line.at(stations, offset)
    speeds = np.linalg.norm(np.gradient(poses[:, :2], DT, axis=0), axis=1)
    return np.column_stack([poses[:, :2], wrap(poses[:, 2]), speeds])
