"""Reachable tubes from support functions, in microseconds.

Speed and heading each stay in an interval known in closed form. So the reach in direction φ is
at most the integral of g(t) = max v·cos(θ - φ) over the two intervals. Within a substep of
length h the intervals' ends are linear in time, which makes g a maximum of functions whose
second derivative is at least -C, with C = |v|ω² + 2|a||ω|. Hence g lies at most C·s(h - s)/2
above its chord, and the trapezoid rule plus C·h³/12 is an upper bound.
"""

import math

import numpy as np

from .._arrays import TUBE_DT, Bools, Floats
from .._compiled import allocating
from .bounds import ControlBounds
from .tubes import NORMALS, Tubes

_SUBSTEPS = 3  # per half second
_H = TUBE_DT / _SUBSTEPS
_WIDE_TURN = 1.5  # rad of heading range, past which one convex piece wastes area
_PIECES = 3
_NORMALS_T = np.ascontiguousarray(NORMALS.T)


class PolygonEngine:
    """The default reach engine: sound by proof, and convex unless the turn is wide."""

    def tubes(self, bounds: ControlBounds) -> Tubes:
        """Tube k (from 0) holds every position reachable from k·0.5 s to (k + 1)·0.5 s."""
        start, low, high = (
            np.array(a, np.float64, order="C") for a in (bounds.start, bounds.low, bounds.high)
        )
        angle, support = _solve(start, np.array(bounds.holonomic, bool), low, high, _NORMALS_T)
        return Tubes(start[:, :2], angle, support)


@allocating
def _solve(
    start: Floats, holonomic: Bools, low: Floats, high: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    count, steps = low.shape[:2]
    nodes = steps * _SUBSTEPS + 1
    ranges = np.empty((count, 4, nodes))  # least and greatest speed, least and greatest heading
    angle = np.empty((count, steps))
    pieces = 1
    for m in range(count):
        _fill_ranges(start[m, 3], low[m], high[m], ranges[m])
        # The frame follows the mean heading late in the horizon, where the tubes are largest.
        late = 3 * nodes // 4
        frame = 0.0 if holonomic[m] else (ranges[m, 2, late] + ranges[m, 3, late]) / 2
        for i in range(nodes):
            ranges[m, 2, i] -= frame
            ranges[m, 3, i] -= frame
        for k in range(steps):
            angle[m, k] = start[m, 2] + frame
        if not holonomic[m] and ranges[m, 3, -1] - ranges[m, 2, -1] > _WIDE_TURN:
            pieces = _PIECES

    support = np.full((count, steps, pieces, normals.shape[1]), -np.inf)
    part = np.empty((4, nodes))
    whole = np.empty((steps, normals.shape[1]))
    piece = np.empty((steps, normals.shape[1]))
    for m in range(count):
        if holonomic[m]:
            _sum_boxes(low[m], high[m], normals, whole)
        else:
            _integrate(ranges[m], normals, whole)
        split = not holonomic[m] and ranges[m, 3, -1] - ranges[m, 2, -1] > _WIDE_TURN
        for p in range(_PIECES if split else 1):
            if split:
                _narrow(ranges[m], p, part)
                _integrate(part, normals, piece)
            for k in range(steps):
                for d in range(normals.shape[1]):
                    support[m, k, p, d] = min(whole[k, d], piece[k, d]) if split else whole[k, d]
    return angle, support


@allocating
def _fill_ranges(speed: float, low: Floats, high: Floats, out: Floats) -> None:
    out[0, 0], out[1, 0], out[2, 0], out[3, 0] = speed, speed, 0.0, 0.0
    for i in range(out.shape[1] - 1):
        for control in range(2):
            out[2 * control, i + 1] = out[2 * control, i] + _H * low[i // _SUBSTEPS, control]
            row = 2 * control + 1
            out[row, i + 1] = out[row, i] + _H * high[i // _SUBSTEPS, control]


@allocating
def _narrow(ranges: Floats, piece: int, out: Floats) -> None:
    """The ranges of those paths whose heading at mid-horizon is in one slice of its range.

    A path's lead over the least heading never shrinks, nor does its lag behind the greatest.
    Reading each limit one node towards the safe side keeps the chords between nodes outside.
    """
    last = ranges.shape[1] - 1
    middle = ranges[3, last // 2] - ranges[2, last // 2]
    least, most = middle * piece / _PIECES, middle * (piece + 1) / _PIECES
    for i in range(last + 1):
        before, after = max(i - 1, 0), min(i + 1, last)
        short = max(middle - (ranges[3, before] - ranges[2, before]), 0.0)
        width = ranges[3, after] - ranges[2, after]
        out[0, i], out[1, i] = ranges[0, i], ranges[1, i]
        out[2, i] = ranges[2, i] + max(least - short, 0.0)
        out[3, i] = ranges[2, i] + min(width, most + max(width - middle, 0.0))


@allocating
def _integrate(ranges: Floats, normals: Floats, out: Floats) -> None:
    """Fill `out` (K, D) with the supports of a wheeled road user's tubes."""
    reach = np.zeros(normals.shape[1])
    rate = np.zeros(normals.shape[1])
    for i in range(ranges.shape[1]):
        slow, fast = ranges[0, i], ranges[1, i]
        centre, half = (ranges[2, i] + ranges[3, i]) / 2, (ranges[3, i] - ranges[2, i]) / 2
        cos, sin = math.cos(centre), math.sin(centre)
        cos_half, sin_half = math.cos(min(half, math.pi)), math.sin(min(half, math.pi))
        j = max(i - 1, 0)
        speed = max(max(abs(slow), abs(fast)), max(abs(ranges[0, j]), abs(ranges[1, j])))
        accel = max(abs(slow - ranges[0, j]), abs(fast - ranges[1, j])) / _H
        turn = max(abs(ranges[2, i] - ranges[2, j]), abs(ranges[3, i] - ranges[3, j])) / _H
        error = (speed * turn * turn + 2 * accel * turn) * _H**3 / 12
        h = _H if i else 0.0
        k, fresh = j // _SUBSTEPS, j % _SUBSTEPS == 0
        for d in range(normals.shape[1]):
            along = normals[0, d] * cos + normals[1, d] * sin
            across = abs(normals[1, d] * cos - normals[0, d] * sin)
            most = 1.0 if along >= cos_half else along * cos_half + across * sin_half
            least = -1.0 if -along >= cos_half else along * cos_half - across * sin_half
            now = max(max(fast * most, slow * most), max(fast * least, slow * least))
            before = rate[d]
            end = reach[d] + h * (before + now) / 2 + error
            # Where the rate turns negative the furthest point lies inside the substep.
            turning = before > 0 > now
            peak = reach[d] + (h * before**2 / (2 * (before - now)) if turning else 0.0) + error
            top = max(end, peak)
            out[k, d] = top if fresh else max(out[k, d], top)
            reach[d], rate[d] = end, now


@allocating
def _sum_boxes(low: Floats, high: Floats, normals: Floats, out: Floats) -> None:
    """Fill `out` (K, D) with the supports of a holonomic road user's tubes, which are exact."""
    for d in range(normals.shape[1]):
        reach = 0.0
        for k in range(len(low)):
            rate = 0.0
            for axis in range(2):
                rate += max(normals[axis, d] * low[k, axis], normals[axis, d] * high[k, axis])
            out[k, d] = reach + TUBE_DT * max(rate, 0.0)
            reach += TUBE_DT * rate
