"""All that `adaptive` reads from a query: the guides, and the features that go with them."""

import math
from dataclasses import dataclass

import numpy as np

from ...._arrays import DT, TUBE_DT, Bools, Floats
from ...._compiled import kernel
from ....scenes.roads import LIGHT_STATES
from ...calibrator import Query
from ...map_features import Points, run_near
from . import features
from .control_error import MeanPath
from .features import FEATURE_STEPS, log_size
from .guides import FORECAST, GUIDES, LEFT, RIGHT, STRAIGHT, Guides, node_at, point_at, project
from .persistence import kept_up, swerve

_WAY_FEATURES, _ROOM_FEATURES, _CUES = 17, 8, 10
FEATURES = features.FEATURES + GUIDES + 2 + _WAY_FEATURES + _ROOM_FEATURES + _CUES + 4
_SOON = 2  # the step, ending at 1.5 s, at which a departure from the forecast is judged
# What each light state asks for: 1 to stop, -1 to go. The last entry is for no state.
_ORDERS = np.array(
    [("stop" in s) + 0.6 * ("caution" in s) - ("go" in s) for s in (*LIGHT_STATES, "")]
)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Where M road users could go, and what tells how likely each way is."""

    guides: Guides
    features: Floats  # (M, FEATURES), each of order 1
    departure: Floats  # (M, 2) m ahead and to the left of its forecast, if it keeps up its motion
    swerve: Floats  # (M,) m to the left of its earlier course by then
    noise: Floats  # (M,) 0 if its track is exact, 1 if "noisy"

    @classmethod
    def of(cls, query: Query) -> "Outlook":
        """Read a query."""
        path = MeanPath.of(query.forecast)
        guides = Guides.of(query.forecast, kept_up(query), query.map)
        departure = guides.errors(_SOON, guides.kept_up[:, _SOON].copy())[:, FORECAST]
        lights = np.zeros((0, 3))
        if query.lights is not None and query.lights.states.size:
            lights = np.column_stack([query.lights.positions, _ORDERS[query.lights.states[:, -1]]])
        travel = guides.expected[:, FEATURE_STEPS - 1, FORECAST, 0].copy()
        curves = (guides.nodes, guides.spacing, travel, path.start.copy())
        others = guides.support[:, [LEFT, RIGHT]] - guides.support[:, [STRAIGHT]]
        ways, room = (np.zeros((len(travel), n)) for n in (_WAY_FEATURES, _ROOM_FEATURES))
        _ways(*curves, lights, ways)
        _room(*curves, query.map.lane_points, query.map.edge_points, room)
        noise = np.zeros(len(travel)) if query.noise is None else query.noise[query.rows]
        blocks = [
            features.describe(query, path.states),
            guides.on_lane,
            3 * np.sqrt(guides.support) - 2,
            2 * others,
            ways,
            room,
            _cues(query, noise),
            np.arcsinh(2 * departure),
            log_size(departure, 0.05, 0.3),
        ]
        described = np.clip(np.column_stack(blocks), -4.0, 4.0)
        return cls(guides, described, departure, swerve(query, TUBE_DT * (_SOON + 1)), noise)


def _cues(query: Query, noise: Floats) -> Floats:
    """Signs (M, 10) that something has just begun, and of how far they can be trusted."""
    history, rows, cues = query.history, query.rows, np.empty((len(noise), _CUES))
    recent = (history.states[rows, -10:], history.valid[rows, -10:])
    _fill_cues(*recent, query.forecast.start.copy(), noise, cues)
    return cues


@kernel
def _fill_cues(states: Floats, valid: Bools, start: Floats, noise: Floats, out: Floats) -> None:
    for m in range(len(start)):
        cos, sin, now, seen = math.cos(start[m, 2]), math.sin(start[m, 2]), states[m, -1], 0
        for i, (frames, ahead, across) in enumerate(((2, 4.0, 2.0), (5, 3.0, 1.0))):
            then, rate = states[m, -1 - frames], (valid[m, -1] & valid[m, -1 - frames]) / frames
            ax, ay = rate * (now[3] - then[3]) / DT, rate * (now[4] - then[4]) / DT
            out[m, 2 * i] = 2 * math.tanh((cos * ax + sin * ay) / ahead)
            out[m, 2 * i + 1] = 2 * math.tanh((cos * ay - sin * ax) / across)
        for t in range(valid.shape[1]):
            seen += valid[m, t]
        out[m, 4] = log_size(cos * now[3] + sin * now[4] - start[m, 3], 0.03, 0.1)
        out[m, 5] = log_size(cos * now[4] - sin * now[3], 0.03, 0.1)
        out[m, 6], out[m, 7] = 2 * math.tanh(noise[m]), math.log1p(noise[m])
        out[m, 8], out[m, 9] = 3.0 * (seen == 1), 3.0 / seen


@kernel
def _ways(
    nodes: Floats, spacing: Floats, travel: Floats, start: Floats, lights: Floats, out: Floats
) -> None:
    """Features (M, 17) of how the lanes part from the forecast, and of the next light on them."""
    for m in range(len(nodes)):
        own, ds = nodes[m, FORECAST], spacing[m]
        near, far = max(travel[m], 3.0), 1.15 * max(travel[m], 0.0) + 7.0
        for way, g in enumerate((STRAIGHT, LEFT, RIGHT)):
            lane, base = nodes[m, g], own if g == STRAIGHT else nodes[m, STRAIGHT]
            for i, along in enumerate((near, far)):
                x, y = point_at(lane, ds, along, 0.0)
                out[m, 4 * way + i] = math.asinh(1.5 * project(base, ds, x, y)[1]) / (1 + 0.3 * i)
            x, y = point_at(lane, ds, near, 0.0)
            out[m, 4 * way + 2] = math.log1p(2 * abs(project(own, ds, x, y)[1]))
            end = lane[node_at(lane, ds, far)]
            cos, sin = math.cos(start[m, 2]), math.sin(start[m, 2])
            turn = math.atan2(cos * end[3] - sin * end[2], cos * end[2] + sin * end[3])
            out[m, 4 * way + 3] = 2 * math.tanh(1.5 * turn)
        nearest = far + 15.0
        for light in lights:
            x, y = light[0] - start[m, 0], light[1] - start[m, 1]
            if light[2] == 0 or x * x + y * y > nearest**2:
                continue
            along, left = project(nodes[m, STRAIGHT], ds, x, y)
            if abs(left) < 1.8 and -1.0 < along < nearest:
                nearest, close = max(along, 2.0), 1 - along / (far + 15.0)
                out[m, 12], out[m, 13] = 2 * close * max(light[2], 0), 2 * close * max(-light[2], 0)
                out[m, 14] = max(light[2], 0) * 2 * math.tanh(start[m, 3] ** 2 / (6 * nearest))
        out[m, 15] = math.log1p(2 * abs(out[m, 5])) + math.log1p(2 * abs(out[m, 9]))
        out[m, 16] = 2 * math.tanh(max(-travel[m], 0.0))  # reversing, which no lane explains


@kernel
def _room(
    nodes: Floats,
    spacing: Floats,
    travel: Floats,
    start: Floats,
    points: Points,
    kerbs: Points,
    out: Floats,
) -> None:
    """Features (M, 8) of the room beside the way ahead: to the kerb, and in other lanes."""
    lanes, edges = points.rows, kerbs.rows
    for m in range(len(nodes) if len(lanes) else 0):
        guide = nodes[m, STRAIGHT]
        for i, along in enumerate((0.6 * travel[m] + 1.0, travel[m] + 3.0)):
            x, y = point_at(guide, spacing[m], along, 0.0)
            node = guide[node_at(guide, spacing[m], along)]
            x, y, cos, sin = x + start[m, 0], y + start[m, 1], node[2], node[3]
            left, right = 10.0, 10.0
            for run in range(len(kerbs.boxes)):
                for j in run_near(kerbs, run, x, y, 10.0):
                    dx, dy = edges[j, 0] - x, edges[j, 1] - y
                    if dx * dx + dy * dy < 100 and abs(cos * dx + sin * dy) < 2.5:
                        aside = cos * dy - sin * dx
                        left, right = (
                            (min(left, aside), right) if aside > 0 else (left, min(right, -aside))
                        )
            out[m, 4 * i], out[m, 4 * i + 1] = (
                2 * math.log(0.2 + left / 5),
                2 * math.log(0.2 + right / 5),
            )
            for run in range(len(points.boxes)):
                for j in run_near(points, run, x, y, 5.5):
                    dx, dy = lanes[j, 0] - x, lanes[j, 1] - y
                    if dx * dx + dy * dy < 30 and cos * lanes[j, 2] + sin * lanes[j, 3] > 0.9:
                        aside = cos * dy - sin * dx
                        if abs(aside) > 2.0:
                            out[m, 4 * i + (2 if aside > 0 else 3)] = 2.0
