"""A prediction as the MPC uses it: a few paths for each road user, and how far each may be off."""

import math
from typing import NamedTuple

import numpy as np

from ....._arrays import TUBE_DT, Bools, Floats, Ints
from ....._compiled import allocating, inner
from ....._geometry import norm
from .....calibration.prediction import Prediction
from .....reachability.tubes import NORMALS
from .keeping_up import keeping_up

_MODES = 4  # of each road user, at most
_LEAST_CHANCE = 0.06
_ALIKE = 0.4, 0.1  # m, and a share of the travel along it, within which two modes' ends are one
_KEPT_UP = 0.15  # the chance that a road user keeps up what it has just begun
_LESSER = 0.8
_UNSURE = 0.1  # m: a driver whose spreads are all smaller takes no uncertainty into account
_NX, _NY = np.ascontiguousarray(NORMALS.T)
FARTHEST = 50.0  # m: stands for an unbounded tube


class Modes(NamedTuple):
    """N paths, with a knot now and at the end of each of K half seconds."""

    ids: Ints  # (N,) whose each is
    sizes: Floats  # (N, 2) m
    chances: Floats  # (N,) that it is the one taken
    trusted: Floats  # (N,) 1 if it is expected, 0 if it is only feared, more if it is alarming
    kept_up: Bools  # (N,) it goes on as it just began, whatever the forecast says
    poses: Floats  # (N, K + 1, 3) x, y in m; heading in rad
    spreads: Floats  # (N, K + 1, 4) m from it to its tube's rim: ahead, behind, left, right

    def select(self, rows: np.ndarray) -> "Modes":
        """Some of the paths."""
        return self._make(field[rows] for field in self)

    def joined(self, *others: "Modes") -> "Modes":
        """These paths, then the others'."""
        more = [other for other in others if len(other.ids)]
        return self._make(map(np.concatenate, zip(self, *more, strict=True))) if more else self

    @property
    def unsure(self) -> bool:
        """Whether any has a tube or a margin round it."""
        return bool(self.spreads.max(initial=0.0) > _UNSURE)

    @property
    def speeds(self) -> Floats:
        """Each one's speed (N, K + 1) in m/s."""
        return np.linalg.norm(np.gradient(self.poses[..., :2], TUBE_DT, axis=1), axis=-1)


def no_modes(steps: int) -> Modes:
    """An empty road, for `steps` half seconds."""
    knots = np.zeros((0, steps + 1, 3)), np.zeros((0, steps + 1, 4))
    return Modes(
        np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros(0), np.zeros(0), np.zeros(0, bool), *knots
    )


def modes_of(prediction: Prediction, users: Ints) -> Modes:
    """For the rows `users`: the distinct modes, and one that goes on as it just began."""
    forecast, tubes = prediction.forecast, prediction.tubes.select(users)
    start = forecast.start[users]
    paths = np.array(forecast.positions[users, :, : tubes.steps], np.float64, order="C")
    weights = np.array(forecast.weights[users], np.float64)
    order = np.argsort(-weights, axis=1, kind="stable")
    if prediction.history is not None:
        kept_up = keeping_up(
            prediction.history.states[users],
            prediction.history.valid[users],
            forecast.holonomic[users],
            tubes.steps,
        )
        paths = np.concatenate([paths, kept_up[:, None]], axis=1)
        weights = np.column_stack([(1 - _KEPT_UP) * weights, np.full(len(start), _KEPT_UP)])
        order = np.insert(order, 1, weights.shape[1] - 1, axis=1)
    weights = _merged(start[:, :2].copy(), paths, weights, np.ascontiguousarray(order))
    rows, modes = np.nonzero(weights)
    likeliest_first = np.lexsort((-weights[rows, modes], rows))
    rows, modes = rows[likeliest_first], modes[likeliest_first]
    points = np.concatenate([start[rows, None, :2], paths[rows, modes]], axis=1)
    velocities = np.gradient(points, TUBE_DT, axis=1)
    headings = np.arctan2(velocities[..., 1], velocities[..., 0])
    poses = np.dstack([points, headings])
    _hold_headings(poses, start[rows, 2], np.hypot(velocities[..., 0], velocities[..., 1]))
    frames = (
        np.array(a, np.float64, order="C") for a in (tubes.origin, tubes.angle, tubes.support)
    )
    spreads = _spreads(poses, rows, *frames)
    chances = weights[rows, modes]
    return Modes(
        prediction.ids[users[rows]],
        prediction.sizes[users[rows]],
        chances,
        np.ones(len(rows)),
        modes == forecast.weights.shape[1],
        poses,
        spreads,
    )


@allocating
def _merged(origins: Floats, paths: Floats, weights: Floats, order: Ints) -> Floats:
    """Weights (M, Z) in which each mode has gone to a likelier one that ends near it."""
    merged = np.zeros_like(weights)
    for row in range(len(weights)):
        ends = paths[row, :, -1]
        for rank, mode in enumerate(order[row]):
            x, y = ends[mode, 0] - origins[row, 0], ends[mode, 1] - origins[row, 1]
            x += 1e-9
            travel = norm(x, y)
            home = mode
            for other in order[row, :rank]:
                dx, dy = ends[mode, 0] - ends[other, 0], ends[mode, 1] - ends[other, 1]
                along = abs(dx * x + dy * y) / travel / (_ALIKE[0] + _ALIKE[1] * travel)
                across = abs(dx * y - dy * x) / travel / (_ALIKE[0] + 0.2 * _ALIKE[1] * travel)
                if merged[row, other] > 0 and norm(along, across) < 1:
                    home = other
                    break
            merged[row, home] += weights[row, mode]
        kept, total = 0, 0.0
        for mode in order[row]:
            if kept == _MODES or (kept > 0 and merged[row, mode] < _LEAST_CHANCE):
                merged[row, mode] = 0.0
            kept, total = kept + (merged[row, mode] > 0), total + merged[row, mode]
        for mode in order[row]:
            merged[row, mode] /= total
    return merged


@allocating
def _hold_headings(poses: Floats, first: Floats, speeds: Floats) -> None:
    """Where a path is too slow to have a direction, its box keeps the last. No box flips."""
    for mode in range(len(poses)):
        poses[mode, 0, 2] = first[mode]
        for knot in range(1, poses.shape[1]):
            last = poses[mode, knot - 1, 2]
            swing = (poses[mode, knot, 2] - last + math.pi / 2) % math.pi - math.pi / 2
            most = 0.25 * TUBE_DT * max(speeds[mode, knot] - 0.3, 0.0)  # a turning circle of 4 m
            poses[mode, knot, 2] = last + min(max(swing, -most), most)


@allocating
def _spreads(poses: Floats, rows: Ints, origin: Floats, angle: Floats, support: Floats) -> Floats:
    """How far each knot can move inside its tube. Near the rim, or past it, a lesser mode is
    still nearly as unsure as its road user's likeliest, which comes first."""
    spreads, first = np.zeros((len(poses), poses.shape[1], 4)), 0
    for mode in range(len(poses)):
        row = rows[mode]
        first = first if row == rows[first] else mode
        for knot in range(1, poses.shape[1]):
            for side in range(4):
                # A tube spans its half second, so its rear belongs to the knot before.
                x, y = poses[mode, knot, 0] - origin[row, 0], poses[mode, knot, 1] - origin[row, 1]
                step = min(knot, poses.shape[1] - 2) if side == 1 else knot - 1
                turn = angle[row, step]
                way = poses[mode, knot, 2] - turn + (0.0, math.pi, math.pi / 2, -math.pi / 2)[side]
                cos, sin = math.cos(turn), math.sin(turn)
                reach = _reach(support[row, step], cos * x + sin * y, cos * y - sin * x, way)
                if side == 1 and step < knot:
                    earlier = spreads[mode, knot - 1, 1]
                    reach = min(reach, 1.4 * earlier) if knot > 1 else reach
                if mode > first:
                    reach = max(reach, _LESSER * spreads[first, knot, side])
                elif reach < 0:
                    reach = spreads[mode, knot - 1, side]
                spreads[mode, knot, side] = reach
        for side in range(4):
            spreads[mode, 0, side] = 0.3 * spreads[mode, 1, side]
    return spreads


@inner
def _reach(pieces: Floats, x: float, y: float, way: float) -> float:
    """The distance from a point to the far rim of the pieces (P, D) that hold it, or -1."""
    farthest, cos, sin = -1.0, math.cos(way), math.sin(way)
    for piece in range(len(pieces)):
        reach = FARTHEST
        for i in range(len(_NX)):
            room, rate = pieces[piece, i] - _NX[i] * x - _NY[i] * y, _NX[i] * cos + _NY[i] * sin
            if room < -1e-6:
                reach = -1.0
                break
            if room < reach * rate:
                reach = max(room, 0.0) / max(rate, 1e-9)
        farthest = max(farthest, reach)
    return farthest
