"""Curves that a road user may follow: its forecast, three lanes, and what it has just begun.

Errors are measured along and across these, so that a tube bends with its lane. A guide only
shapes a tube. How often road users keep to one is learned, and nothing is clipped to the map.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ...._compiled import inner, kernel
from ....forecasting.forecast import Forecast
from ....forecasting.motion import integrate
from ...map_features import SPACING, MapIndex, Points, run_near
from .features import FEATURE_STEPS

FORECAST, STRAIGHT, LEFT, RIGHT, KEPT_UP = range(5)
GUIDES = 5
_NODES = 28
_REACH = 4.0  # s at the present speed that a guide spans at least
_BESIDE = 2.5  # m from a lane within which a vehicle may be following it
_AGREEMENT = 1.5  # m beside a guide at which a forecast mode counts 0.6 towards it
_SETTLE = 25.0  # m over which a vehicle's offset from its lane falls by e


@dataclass(frozen=True, eq=False)
class Guides:
    """G curves for each of M road users. They start at it, and go on straight at both ends."""

    nodes: Floats  # (M, G, n, 4) x, y from the road user in m; the unit direction to the next
    spacing: Floats  # (M,) m between nodes
    expected: Floats  # (M, K, G, 2) m along and to the left of each
    on_lane: Bools  # (M,) if not, the forecast stands for its lanes
    support: Floats  # (M, G - 1) the forecast's probability of ending near each but the last
    kept_up: Floats  # (M, K, 2) m from the start, at the end of each step on the last

    @classmethod
    def of(cls, forecast: Forecast, kept_up: Floats, index: MapIndex) -> "Guides":
        """The guides of a forecast's road users, who may instead keep up the controls (M, K, 2)."""
        start, walking = forecast.start.copy(), forecast.holonomic.copy()
        controls = np.stack([forecast.most_likely(forecast.controls), kept_up], axis=1)
        paths = integrate(start, walking, controls)
        count, steps = kept_up.shape[:2]
        strides = np.minimum(np.abs(start[:, 3]) * _REACH / (SPACING * _NODES), 7.0).astype(int) + 1
        nodes, spacing = np.empty((count, GUIDES, _NODES, 4)), SPACING * strides
        entries = np.full((count, 3), -1)
        _trace(
            start,
            paths,
            walking,
            index.lane_points,
            index.onward,
            index.turns,
            strides,
            entries,
            nodes,
        )
        on_lane = entries[:, 0] >= 0
        nodes[~on_lane, STRAIGHT:KEPT_UP] = nodes[~on_lane, FORECAST, None]
        places = np.concatenate([forecast.positions, paths[:, 1:, :, :2]], axis=1)
        offsets = (places - start[:, None, None, :2]).copy()
        expected, support = np.zeros((count, steps, GUIDES, 2)), np.zeros((count, GUIDES - 1))
        _expect(nodes, spacing, on_lane, forecast.weights.copy(), offsets, expected, support)
        return cls(nodes, spacing, expected, on_lane, support, offsets[:, -1])

    def errors(self, step: int, offsets: Floats) -> Floats:
        """How far (M, G, 2) `offsets` (M, 2) from the starts are from what `step` expected."""
        places = np.empty((len(offsets), GUIDES, 2))
        _project_all(self.nodes, self.spacing, offsets, places)
        return places - self.expected[:, step]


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


@kernel
def _project_all(nodes: Floats, spacing: Floats, offsets: Floats, out: Floats) -> None:
    for m in range(len(nodes)):
        for g in range(GUIDES):
            out[m, g, 0], out[m, g, 1] = project(
                nodes[m, g], spacing[m], offsets[m, 0], offsets[m, 1]
            )


@kernel
def _trace(
    start: Floats,
    paths: Floats,
    walking: Bools,
    points: Points,
    onward: Ints,
    turns: Floats,
    strides: Ints,
    entries: Ints,
    nodes: Floats,
) -> None:
    """Fill `nodes` and `entries` (M, 3). One who is on no lane gets neither for the lanes."""
    for m in range(len(start)):
        followed = 0 if walking[m] else paths.shape[2]
        for path, guide in enumerate((FORECAST, KEPT_UP)):
            _trace_path(start[m], paths[m, path], followed, SPACING * strides[m], nodes[m, guide])
        if not walking[m] and _find_entries(start[m], points, turns, entries[m]):
            for way in range(3):
                lane = nodes[m, STRAIGHT + way]
                _trace_lane(start[m], entries[m, way], points.rows, onward[way], strides[m], lane)


@kernel
def _expect(
    nodes: Floats,
    spacing: Floats,
    on_lane: Bools,
    weights: Floats,
    offsets: Floats,
    expected: Floats,
    support: Floats,
) -> None:
    """Where on each guide the forecast's modes expect a road user.

    `offsets` (M, Z + 1, K, 2) from the starts are those of the modes, then of the path kept up.
    Those that follow a guide count most, since one that turns is slower than one that does not.
    """
    (count, modes), steps = weights.shape, offsets.shape[2]
    for m in range(count):
        for k in range(steps):
            x, y = offsets[m, modes, k, 0], offsets[m, modes, k, 1]
            along, left = project(nodes[m, KEPT_UP], spacing[m], x, y)
            expected[m, k, KEPT_UP, 0], expected[m, k, KEPT_UP, 1] = along, left
        for g in range(GUIDES - 1):
            if g > FORECAST and not on_lane[m]:
                support[m, g] = support[m, FORECAST]
                for k in range(steps):
                    for axis in range(2):
                        expected[m, k, g, axis] = expected[m, k, FORECAST, axis]
                continue
            total, guide = 0.0, nodes[m, g]
            for z in range(modes):
                if weights[m, z] == 0:
                    continue
                x, y = offsets[m, z, FEATURE_STEPS - 1, 0], offsets[m, z, FEATURE_STEPS - 1, 1]
                near = math.exp(-0.5 * (project(guide, spacing[m], x, y)[1] / _AGREEMENT) ** 2)
                weight = weights[m, z] * (near + 0.01)
                support[m, g] += weights[m, z] * near
                total += weight
                for k in range(steps):
                    x, y = offsets[m, z, k, 0], offsets[m, z, k, 1]
                    along, left = project(guide, spacing[m], x, y)
                    if g == FORECAST:
                        expected[m, k, g, 1] += weight * left
                    elif along > 0:
                        # A mode that leaves this lane still tells how far one gets along it.
                        along = max(along, math.sqrt(x * x + y * y))
                    expected[m, k, g, 0] += weight * along
            for k in range(steps):
                expected[m, k, g, 0] /= total
                expected[m, k, g, 1] /= total


@inner
def _trace_path(start: Floats, states: Floats, steps: int, spacing: float, out: Floats) -> None:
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
def _find_entries(start: Floats, points: Points, turns: Floats, out: Ints) -> bool:
    """The lane points (3,) beside `start` that lead most nearly straight on, left and right."""
    cos, sin = math.cos(start[2]), math.sin(start[2])
    straight, left, right = math.inf, math.inf, math.inf
    lanes = points.rows
    for run in range(len(points.boxes)):
        for i in run_near(points, run, start[0], start[1], 4.0):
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
