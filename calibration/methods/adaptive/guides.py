"""Curves that a road user may follow: its forecast, and the lanes straight on, left and right.

Errors are measured along and across these, so that a tube bends with its lane. A guide only
shapes a tube. How often road users keep to one is learned, and nothing is clipped to the map.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ...._compiled import allocating, inner
from ...map_features import SPACING, MapIndex
from .control_error import MeanPath

FORECAST, STRAIGHT, LEFT, RIGHT = range(4)
GUIDES = 4
_NODES = 28
_REACH = 4.0  # s at the present speed that a guide spans at least
_BESIDE = 2.5  # m from a lane within which a vehicle may be following it
_SETTLE = 25.0  # m over which a vehicle's offset from its lane falls by e


@dataclass(frozen=True, eq=False)
class Guides:
    """G curves for each of M road users. They start at it, and go on straight at both ends."""

    nodes: Floats  # (M, G, n, 4) x, y from the road user in m; the unit direction to the next
    spacing: Floats  # (M,) m between nodes
    expected: Floats  # (M, K, G, 2) m along and to the left of each, by the forecast
    on_lane: Bools  # (M,) if not, all its guides are the forecast's

    @classmethod
    def of(cls, path: MeanPath, index: MapIndex) -> "Guides":
        """The guides of the road users on `path`."""
        start, states = (np.array(a, np.float64, order="C") for a in (path.start, path.states))
        walking = np.array(path.holonomic, bool)
        return cls(*_build(start, states, walking, index.lanes, index.onward, index.turns))

    def errors(self, step: int, offsets: Floats) -> Floats:
        """How far (M, G, 2) `offsets` (M, 2) from the starts are from what `step` expected."""
        return _project_all(self.nodes, self.spacing, offsets) - self.expected[:, step]


@inner
def point_at(nodes: Floats, spacing: float, along: float, left: float) -> tuple[float, float]:
    """The point (x, y) so many m along one guide's `nodes` (n, 4), and to its left."""
    i = node_at(nodes, spacing, along)
    along -= i * spacing
    x, y, cos, sin = nodes[i, 0], nodes[i, 1], nodes[i, 2], nodes[i, 3]
    return x + along * cos - left * sin, y + along * sin + left * cos


@inner
def node_at(nodes: Floats, spacing: float, along: float) -> int:
    """The node whose direction holds so many m along a guide."""
    return int(min(max(along / spacing, 0.0), len(nodes) - 1.0))


@inner
def project(nodes: Floats, spacing: float, x: float, y: float) -> tuple[float, float]:
    """The reverse of `point_at`, by the nearest part of the guide."""
    best, found = math.inf, (0.0, 0.0)
    for i in range(len(nodes)):
        dx, dy = x - nodes[i, 0], y - nodes[i, 1]
        along, left = dx * nodes[i, 2] + dy * nodes[i, 3], dy * nodes[i, 2] - dx * nodes[i, 3]
        short = -along if i > 0 else 0.0
        past = along - spacing if i < len(nodes) - 1 else 0.0
        distance = max(max(short, past), 0.0) ** 2 + left * left
        if distance < best:
            best, found = distance, (i * spacing + along, left)
    return found


@allocating
def _project_all(nodes: Floats, spacing: Floats, offsets: Floats) -> Floats:
    out = np.empty((len(nodes), GUIDES, 2))
    for m in range(len(nodes)):
        for g in range(GUIDES):
            out[m, g, 0], out[m, g, 1] = project(
                nodes[m, g], spacing[m], offsets[m, 0], offsets[m, 1]
            )
    return out


@allocating
def _build(
    start: Floats, states: Floats, walking: Bools, lanes: Floats, onward: Ints, turns: Floats
) -> tuple[Floats, Floats, Floats, Bools]:
    count, steps = states.shape[:2]
    nodes, spacing = np.empty((count, GUIDES, _NODES, 4)), np.empty(count)
    expected, on_lane = np.zeros((count, steps, GUIDES, 2)), np.zeros(count, np.bool_)
    entries = np.empty(3, np.int64)
    for m in range(count):
        stride = int(min(abs(start[m, 3]) * _REACH / (SPACING * _NODES), 7.0)) + 1
        spacing[m] = SPACING * stride
        own = nodes[m, FORECAST]
        _trace_forecast(start[m], states[m], 0 if walking[m] else steps, spacing[m], own)
        on_lane[m] = not walking[m] and _find_entries(start[m], lanes, turns, entries)
        for way in range(3):
            if on_lane[m]:
                _trace_lane(start[m], entries[way], lanes, onward[way], stride, nodes[m, 1 + way])
            else:
                nodes[m, 1 + way] = own
        for k in range(steps):
            x, y = states[m, k, 0] - start[m, 0], states[m, k, 1] - start[m, 1]
            along, left = project(own, spacing[m], x, y)
            for g in range(GUIDES):
                expected[m, k, g, 0] = along
                expected[m, k, g, 1] = 0.0 if on_lane[m] and g != FORECAST else left
    return nodes, spacing, expected, on_lane


@inner
def _trace_forecast(start: Floats, states: Floats, steps: int, spacing: float, out: Floats) -> None:
    """Walk towards the path's first `steps` states, and then on along the last one's heading."""
    x, y, cos, sin = 0.0, 0.0, math.cos(start[2]), math.sin(start[2])
    k = 0
    for i in range(len(out)):
        while k < steps:
            dx, dy = states[k, 0] - start[0] - x, states[k, 1] - start[1] - y
            if dx * cos + dy * sin > spacing:
                distance = math.sqrt(dx * dx + dy * dy)
                cos, sin = dx / distance, dy / distance
                break
            k += 1
            if k == steps and i > 0:  # a path shorter than a node has no course worth following
                cos, sin = math.cos(states[k - 1, 2]), math.sin(states[k - 1, 2])
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = x, y, cos, sin
        x, y = x + spacing * cos, y + spacing * sin


@inner
def _find_entries(start: Floats, lanes: Floats, turns: Floats, out: Ints) -> bool:
    """The lane points (3,) beside `start` that lead most nearly straight on, left and right."""
    cos, sin = math.cos(start[2]), math.sin(start[2])
    straight, left, right = math.inf, math.inf, math.inf
    for i in range(len(lanes)):
        dx, dy = lanes[i, 0] - start[0], lanes[i, 1] - start[1]
        if dx * dx + dy * dy > 16 or cos * lanes[i, 2] + sin * lanes[i, 3] < 0.8:
            continue
        ahead, beside = dx * lanes[i, 2] + dy * lanes[i, 3], dy * lanes[i, 2] - dx * lanes[i, 3]
        if abs(beside) > _BESIDE or not -0.5 < ahead < SPACING + 0.5:
            continue
        skew = cos * lanes[i, 3] - sin * lanes[i, 2]
        # Lanes overlap in a junction, so a turn may make up for a somewhat worse fit.
        misfit, turn = 0.3 * beside * beside + 8 * skew * skew, skew + turns[i]
        if misfit + 0.5 * abs(turn) < straight:
            straight, out[0] = misfit + 0.5 * abs(turn), i
        if misfit - turn < left:
            left, out[1] = misfit - turn, i
        if misfit + turn < right:
            right, out[2] = misfit + turn, i
    return straight < math.inf


@inner
def _trace_lane(
    start: Floats, point: int, lanes: Floats, onward: Ints, stride: int, out: Floats
) -> None:
    """Walk along the lane from `point`, closing in on its centre, and straight on at its end."""
    cos, sin = lanes[point, 2], lanes[point, 3]
    offset = (start[1] - lanes[point, 1]) * cos - (start[0] - lanes[point, 0]) * sin
    x, y, spacing = 0.0, 0.0, SPACING * stride
    for i in range(len(out)):
        offset *= math.exp(-spacing / _SETTLE)
        for _ in range(stride + 3):
            if point < 0:
                break
            dx = lanes[point, 0] - offset * lanes[point, 3] - start[0] - x
            dy = lanes[point, 1] + offset * lanes[point, 2] - start[1] - y
            if dx * cos + dy * sin > 0.75 * spacing:
                distance = math.sqrt(dx * dx + dy * dy)
                cos, sin = dx / distance, dy / distance
                break
            point = onward[point]
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = x, y, cos, sin
        x, y = x + spacing * cos, y + spacing * sin
