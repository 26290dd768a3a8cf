"""A log made ready for surprises: smooth motion, and where all is relative to the ego's path."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter
from scipy.spatial import KDTree

from ..._arrays import DT, Bools, Floats, Ints, wrap
from ..._compiled import kernel
from ..._geometry import box_of
from ...scenes.lanes import lane_graph
from ...scenes.scene import Scene
from ...scenes.tracks import Tracks
from ..simulator.contact import APART, contact
from ..simulator.road_index import LEVEL_GAP, RoadIndex, crosses_edge, ground_height
from ..simulator.staging import Rules, ground_guess, stage_scene
from ..simulator.world import GROUND
from .motion import Line, travelled, velocities

RULES = Rules(version=1)
NEVER = 1 << 30  # the step of a contact that does not happen
LONGEST_LANE = 2e4  # m
_SMOOTHING = 11  # steps
_NEAR = 25.0  # m from the ego's path: lanes further off bring no danger


class Places(NamedTuple):
    """Road users or points of lanes, relative to the ego's path. The arrays share a shape."""

    station: Floats  # m along it
    offset: Floats  # m to its left
    angle: Floats  # rad from its heading, within ±π


class Site:
    """One log with N road users over T steps. Arrays are step first."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.stage = scene, stage_scene(scene, RULES)
        self.start, self.end, self.steps = self.stage.start, self.stage.end, scene.steps
        self.types, self.sizes = scene.tracks.types, scene.tracks.sizes.copy()
        self.present = self.stage.present  # (T, N); never the ego
        self.poses = _smooth(scene.tracks)  # (T, N, 4), running on straight beyond each track
        self.ego = self.poses[:, scene.ego].copy()
        self.ego_size = self.sizes[scene.ego]
        self.line = Line.along(self.ego[: self.end + 1])
        self.places = self.place(self.poses)
        self.ego_station = self.places.station[:, scene.ego]

    def place(self, poses: Floats) -> Places:
        """Where poses (..., 3 or more) are."""
        station, offset, heading = self.line.locate(poses[..., :2])
        return Places(station, offset, wrap(poses[..., 2] - heading))

    def ground(self, station: Floats | float) -> Floats:
        """The height in m of the ego's road."""
        driven = slice(self.start, self.end + 1)
        heights = self.stage.log[driven, GROUND]
        return np.asarray(np.interp(station, self.ego_station[driven], heights))

    def survey(self, poses: Floats, size: Floats, step: int) -> tuple[Floats, Bools]:
        """The road's height (T,) under poses that are on the ego's level at `step`, and where a
        box of `size` is across a road edge."""
        heights, across = np.zeros(len(poses)), np.zeros(len(poses), bool)
        guess = float(self.ground(self.place(poses[step]).station))
        poses = np.ascontiguousarray(poses)
        _survey(self.stage.roads, poses, size[0], size[1], int(step), guess, heights, across)
        return heights, across

    @cached_property
    def steady(self) -> Bools:
        """Where (T, N) a road user is on the ego's level, with half a second of sound labels."""
        states = self.stage.states
        sound = self.present & (np.abs(states[..., :2] - self.poses[..., :2]).max(axis=-1) < 0.15)
        sound &= self.sizes.min(axis=1) > 0.1
        lift = ground_guess(self.scene, self.scene.ego, self.start) - self.ground(-np.inf)
        heights = self.scene.elevation.T - lift - self.ground(self.places.station)
        if self.scene.roads.points[:, 2].any():
            sound &= np.abs(heights - 1.0) < LEVEL_GAP
        return np.logical_and.reduce([np.roll(sound, back, axis=0) for back in range(5)])

    @cached_property
    def differenced(self) -> bool:
        """Whether logged velocities are differences of noisy positions, and not smooth."""
        states, pairs = self.stage.states, self.present & np.roll(self.present, 1, axis=0)
        pairs[0] = False
        off = [np.abs(states[..., 3:] - velocities(p))[pairs].sum() for p in (states, self.poses)]
        return bool(off[0] < off[1])

    @cached_property
    def lane_points(self) -> tuple[Ints, Floats, Places]:
        """Points (P, 2) of lanes near the ego's path, each with its lane's number and its place."""
        graph, numbers, poses = lane_graph(self.scene.roads), [np.zeros(0, int)], [np.zeros((0, 4))]
        low, high = self.ego[:, :2].min(axis=0) - 3 * _NEAR, self.ego[:, :2].max(axis=0) + 3 * _NEAR
        for lane in graph.lanes.tolist():
            line = graph.line(lane)
            if (line[:, :2].min(axis=0) > high).any() or (line[:, :2].max(axis=0) < low).any():
                continue
            knots = travelled(line)
            if 1.0 < knots[-1] < LONGEST_LANE:
                x, y, z = (np.interp(np.arange(0.0, knots[-1]), knots, axis) for axis in line.T)
                heading = np.arctan2(np.diff(y), np.diff(x))
                poses.append(np.column_stack([x[:-1], y[:-1], heading, z[:-1]]))
                numbers.append(np.full(len(heading), lane))
        points = np.vstack(poses)
        places = self.place(points)
        near = np.abs(places.offset) < _NEAR
        near &= np.abs(points[:, 3] - self.ground(places.station)) < LEVEL_GAP
        return np.concatenate(numbers)[near], points[near, :2], Places(*(p[near] for p in places))

    @cached_property
    def _lane_tree(self) -> KDTree:
        return KDTree(self.lane_points[1])

    def lane_distance(self, points: Floats) -> Floats:
        """Metres (...) from points (..., 2) to the nearest lane; infinite with no map."""
        return np.asarray(self._lane_tree.query(points)[0])

    def is_against(self, pose: Floats) -> bool:
        """Whether the lane nearest to a pose (3,) runs against the ego's path."""
        angles = self.lane_points[2].angle
        return len(angles) > 0 and abs(angles[self._lane_tree.query(pose[:2])[1]]) > np.pi / 2


def first_contacts(
    poses: Floats, size: Floats, others: Floats, present: Bools, sizes: Floats, first: int
) -> Ints:
    """The first step (N,) from `first` on at which a box touches each of `others` (T, N, 4), by
    the env's own test, or NEVER."""
    steps = np.full(len(sizes), NEVER)
    _first_contacts(poses, size[0], size[1], others, present, sizes, int(first), steps)
    return steps


@kernel
def _first_contacts(
    poses: Floats,
    length: float,
    width: float,
    others: Floats,
    present: Bools,
    sizes: Floats,
    first: int,
    out: Ints,
) -> None:
    for step in range(len(poses) - 1, first - 1, -1):
        box = box_of(poses[step], length, width)
        for row in range(len(sizes)):
            states, there = others[:, row], present[:, row]
            if contact(poses, box, states, there, sizes[row], step, step > first) != APART:
                out[row] = step


@kernel
def _survey(
    roads: RoadIndex,
    poses: Floats,
    length: float,
    width: float,
    first: int,
    guess: float,
    heights: Floats,
    across: Bools,
) -> None:
    for count in range(len(poses)):  # forwards from `first`, then backwards from it
        step = first + count if first + count < len(poses) else len(poses) - 1 - count
        near = guess if count == 0 else heights[step - 1 if step > first else step + 1]
        heights[step] = ground_height(roads, poses[step, 0], poses[step, 1], near)
        across[step] = crosses_edge(roads, box_of(poses[step], length, width), heights[step])


def _smooth(tracks: Tracks) -> Floats:
    """Poses (T, N, 4) without label noise. Gaps are bridged, and the ends run on straight."""
    steps, filled = np.arange(tracks.steps), np.zeros((tracks.steps, len(tracks), 3))
    for row in np.flatnonzero(tracks.valid.any(axis=1)):
        known = np.flatnonzero(tracks.valid[row])
        states = tracks.states[row, known]
        for column, values in enumerate((states[:, 0], states[:, 1], np.unwrap(states[:, 2]))):
            filled[:, row, column] = np.interp(steps, known, values)
        before, after = np.minimum(steps - known[0], 0), np.maximum(steps - known[-1], 0)
        filled[:, row, :2] += DT * np.outer(before, states[:3, 3:].mean(axis=0))
        filled[:, row, :2] += DT * np.outer(after, states[-3:, 3:].mean(axis=0))
    poses = np.asarray(savgol_filter(filled, _SMOOTHING, 2, axis=0))
    speeds = np.linalg.norm(np.gradient(poses[..., :2], DT, axis=0), axis=-1)
    return np.ascontiguousarray(np.dstack([poses[..., :2], wrap(poses[..., 2]), speeds]))
