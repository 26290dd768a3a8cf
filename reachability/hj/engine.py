"""Reachable tubes from a Hamilton-Jacobi level-set solve in (x, y, speed, heading).

Each half second has its own grid, which travels with the mean path and is fitted to the bounds.
The set at the end of one half second seeds the next. Nothing is shared with the polygon engine,
so each checks the other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import DT, STRIDE, TUBE_DT, Bools, Floats, rotate
from ..bounds import ControlBounds
from ..tubes import NORMALS, Tubes

MARGIN = 0.3  # cells added to the set in every half second, against numerical dissipation
_PIECES = 4  # each takes an equal share of the heading nodes
_MAX_STRETCH = 0.5  # an interval that grows by more than this share in 0.1 s counts as free
_MAX_TURN = 5.0  # rad/s: a mean path that spins faster is too fine for the integrator
_MAX_SPEED = 1e9  # m/s: single precision has no room for more
_AXES = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])

# From directions (D, 2), how far (V, H, D) each slice of a set reaches beyond the mean path.
_Reach = Callable[[Floats], Floats]


class HJEngine:
    """The paper's reach engine, on hj_reachability. Holonomic road users get exact boxes.

    A set that leaves its grid, or a solve that breaks down, gives tubes that fill the plane.
    """

    def tubes(self, bounds: ControlBounds) -> Tubes:
        """Tube k (from 0) holds every position reachable from k·0.5 s to (k + 1)·0.5 s."""
        count, steps = bounds.low.shape[:2]
        angle = np.zeros((count, steps))
        support = np.full((count, steps, _PIECES, len(NORMALS)), -np.inf)
        for row, (low, high) in enumerate(zip(bounds.low, bounds.high, strict=True)):
            if bounds.holonomic[row]:
                support[row, :, 0] = _swept_boxes(low, high)
            else:
                angle[row], support[row] = _solve(_Intervals.of(bounds.start[row, 3], low, high))
        return Tubes(bounds.start[:, :2].copy(), bounds.start[:, 2:3] + angle, support)


def _swept_boxes(low: Floats, high: Floats) -> Floats:
    """Supports (K, D) of a holonomic road user's tubes: the hull of the boxes at both ends."""
    moves = TUBE_DT * np.maximum(low[:, None] * NORMALS, high[:, None] * NORMALS).sum(axis=-1)
    return moves.cumsum(axis=0) - np.minimum(moves, 0)


@dataclass(frozen=True, eq=False)
class _Intervals:
    """The intervals of (speed, heading from the start's) at both ends of N substeps of 0.1 s."""

    middle: Floats  # (N, 2, 2)
    spread: Floats  # (N, 2, 2) half widths
    free: Bools  # (N, 2) see hj_grid.Substep
    controls: Floats  # (N, 2) the largest |acceleration| and |yaw rate|

    @classmethod
    def of(cls, speed: float, low: Floats, high: Floats) -> "_Intervals":
        low, high = (np.repeat(b.astype(np.float64), STRIDE, axis=0) for b in (low, high))
        mean, half, controls = (low + high) / 2, (high - low) / 2, np.maximum(-low, high)
        spins = np.abs(mean[:, 1]) > _MAX_TURN
        mean[spins, 1], half[spins, 1] = 0.0, controls[spins, 1]

        def integral(rate: Floats) -> Floats:
            total = DT * np.pad(rate, ((1, 0), (0, 0))).cumsum(axis=0)
            return np.stack([total[:-1], total[1:]], axis=1)

        spread = integral(half)
        free = DT * half > _MAX_STRETCH * spread[:, 0]
        free[:, 1] |= spread[:, 1, 1] >= np.pi  # past a full turn, the axis stops growing
        spread[..., 1] = np.minimum(spread[..., 1], np.pi)
        spread[:, 0] = np.where(free, spread[:, 1], spread[:, 0])
        return cls(integral(mean) + np.array([speed, 0.0]), spread, free, controls)

    def during(self, step: int) -> "_Intervals":
        rows = slice(step * STRIDE, (step + 1) * STRIDE)
        return _Intervals(
            self.middle[rows], self.spread[rows], self.free[rows], self.controls[rows]
        )

    @property
    def top_speed(self) -> float:
        return float((np.abs(self.middle) + self.spread)[..., 0].max())

    def mean_moves(self) -> Floats:
        """How far (N, 2) in m the mean path goes in each substep."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        share = (nodes[:, None, None] + 1) / 2
        pairs = (1 - share) * self.middle[:, 0] + share * self.middle[:, 1]
        return DT / 2 * np.tensordot(weights, _velocity(pairs), axes=1)


@dataclass(frozen=True, eq=False)
class _Frame:
    """Where the position axes lie during a half second, relative to the mean path."""

    angle: float  # rad from the start heading; the vectors below are in the turned axes
    centre: Floats  # (2,) m, at the start
    drift: Floats  # (2,) m/s
    scale: Floats  # (2,) m

    @classmethod
    def fit(cls, reach: _Reach, intervals: _Intervals) -> "_Frame":
        """The least box that holds the set so far and wherever its velocities can take it."""
        angle = float(intervals.middle[..., 1].mean())
        lattice = np.stack(np.meshgrid([-1, 1], np.linspace(-1, 1, 25)), axis=-1).reshape(-1, 2)
        middle = intervals.middle[:, :, None] - np.array([0.0, angle])
        deviation = _velocity(middle + intervals.spread[:, :, None] * lattice) - _velocity(middle)
        moves = DT * (deviation @ _AXES.T).max(axis=2).mean(axis=1)
        start = reach(rotate(_AXES, angle)).max(axis=(0, 1))
        sides = np.vstack([start, moves]).cumsum(axis=0)
        drift = (moves[:, :2] - moves[:, 2:]).sum(axis=0) / 2 / TUBE_DT
        sides = (sides - DT * np.arange(STRIDE + 1)[:, None] * (_AXES @ drift)).max(axis=0)
        least = 1e-3 + 1e-4 * intervals.top_speed  # m: well above single precision's noise
        return cls(angle, (sides[:2] - sides[2:]) / 2, drift, (sides[:2] + sides[2:]) / 2 + least)


def _velocity(pairs: Floats) -> Floats:
    return pairs[..., :1] * np.stack([np.cos(pairs[..., 1]), np.sin(pairs[..., 1])], axis=-1)


def _solve(intervals: _Intervals) -> tuple[Floats, Floats]:
    """The angles (K,) and supports (K, P, D) of a wheeled road user's tubes."""
    from . import grid as hj_grid

    steps = len(intervals.free) // STRIDE
    angle, support = np.zeros(steps), np.full((steps, _PIECES, len(NORMALS)), np.inf)
    path = np.pad(intervals.mean_moves(), ((1, 0), (0, 0))).cumsum(axis=0)

    def at_start(directions: Floats) -> Floats:
        return np.zeros((hj_grid.SPEEDS, hj_grid.HEADINGS, len(directions)))

    reach: _Reach = at_start
    for step in range(steps):
        now = intervals.during(step)
        if now.top_speed > _MAX_SPEED:
            break
        frame = _Frame.fit(reach, now)
        reaches = _half_second(reach, now, frame)
        normals = rotate(NORMALS, frame.angle)
        slices = [r(normals) + normals @ path[step * STRIDE + i] for i, r in enumerate(reaches)]
        if not np.isfinite(slices).all():
            break
        angle[step], support[step] = frame.angle, _pieces(np.max(slices, axis=(0, 1)), now)
        reach = reaches[-1]
    return angle, support


def _half_second(reach: _Reach, intervals: _Intervals, frame: _Frame) -> list[_Reach]:
    """The set `reach`, and what becomes of it after each of five substeps."""
    from . import grid as hj_grid

    # Velocities between two heading nodes bulge beyond the chord that joins the nodes'.
    gap = intervals.spread[-1, 1, 1] / (hj_grid.HEADINGS - 1)
    bulge = intervals.top_speed * (1 - np.cos(gap))

    def read(values: Any, time: float, directions: Floats) -> Floats:
        turned = rotate(directions, -frame.angle)
        length = np.linalg.norm(turned * frame.scale, axis=-1)
        scaled = np.asarray(hj_grid.supports(values, turned * frame.scale / length[:, None]))
        offset = turned @ (frame.centre + time * frame.drift)
        arcs = bulge * time * np.linalg.norm(directions, axis=-1)
        return offset + length * (scaled + MARGIN * hj_grid.CELL) + arcs

    directions = hj_grid.SEED_NORMALS / frame.scale
    values = hj_grid.seed(reach(rotate(directions, frame.angle)) - directions @ frame.centre)
    reaches, turn = [reach], np.array([0.0, frame.angle])
    for i in range(STRIDE):
        axes = intervals.middle[i] - turn, intervals.spread[i], intervals.free[i]
        values = hj_grid.advance(values, hj_grid.Substep(*axes, frame.drift, frame.scale))
        reaches.append(partial(read, values, (i + 1) * DT))
    return reaches


def _pieces(by_heading: Floats, intervals: _Intervals) -> Floats:
    """Supports (P, D) of a tube, from those (H, D) of each heading node over the six moments.

    Between two moments a path bows away from its chord. It may also steer out of its piece's
    headings, and so away from the path that stays at the same place in the interval.
    """
    speed, (accel, yaw_rate) = intervals.top_speed, intervals.controls.max(axis=0)
    bow = min(np.hypot(accel, speed * yaw_rate) * DT**2 / 8, speed * DT / 2)
    swerve = speed * yaw_rate * DT**2
    share = (len(by_heading) - 1) // _PIECES
    pieces = np.array([by_heading[p * share :][: share + 1].max(axis=0) for p in range(_PIECES)])
    return np.minimum(pieces + swerve, pieces.max(axis=0)) + bow
