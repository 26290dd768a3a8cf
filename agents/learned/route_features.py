"""What `observation="route"` adds to the features: the way to the goal, and who is on it."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import DT, STRIDE, Bools, Floats
from ..._compiled import inner, kernel
from ..._geometry import Box, box_of, direction, seen_from, turn
from ...envs.observations.dictionary import Observation
from ...envs.observations.features import squash
from ...envs.simulator.bicycle import MAX_STEERING
from ...scenes.scene import Scene
from ..planners.plan import Situation
from ..planners.route.places import place_on
from ..planners.route.route import find_route
from .foresight import body_of, later, motion_of

# Manoeuvres along the route: m/s², and m to the left of where the ego is.
_PROBES = np.array(
    [(-4, 0), (-2, 0), (-0.8, 0), (0, 0), (0.8, 0), (2, 0), (0, 0.9), (0, -0.9)], np.float64
)
_STEADY = 3  # the one that keeps its speed and place
_FRAMES, _SPAN = 10, 0.4  # places at which each is tried, and s between them
_ROOM = 2.5, 0.6  # m along and across a vehicle that count as the same nearness
_URGENCY = 3.0  # s over which the weight of a nearness falls by e
_PREVIEW = 0.5, 1.5, 3.0  # s to the places at which the route's direction is read
OFFSET, STEERING = 0, 2  # features: the ego's offset, and the action that follows the route
_TRIP = 16
ROUTE_FEATURES = _TRIP + 3 * len(_PROBES)


class Line(NamedTuple):
    """A Route, for compiled code."""

    points: Floats  # (n, 2)
    stations: Floats  # (n,)
    courses: Floats  # (n,)
    headings: Floats  # (n,)
    speed_limits: Floats  # (n,)
    goal_station: float


def line_of(past: Scene, situation: Situation) -> Line:
    """The route that the MPC would follow."""
    route = find_route(past, situation)
    arrays = (np.array(getattr(route, name), np.float64, order="C") for name in Line._fields[:-1])
    return Line(*arrays, route.goal_station)  # pyright: ignore[reportCallIssue]


def meets_ahead(route: Floats, within: float) -> Bools:
    """Whether a steady drive meets someone ahead `within` so many s, by features (n, 40)."""
    ahead, behind, contact = route[:, _TRIP + 3 * _STEADY :][:, :3].T
    return (contact >= math.exp(-within / _URGENCY)) & (ahead > behind)


def scratch() -> Floats:
    """Room for `write_route` to work in."""
    return np.empty((_FRAMES + 1, 5, len(_PROBES)))


def read_route(line: Line, obs: Observation, wheelbase: float) -> Floats:
    """The route's features (ROUTE_FEATURES,), from the Dict observation."""
    out, tracks, valid = np.empty(ROUTE_FEATURES, np.float32), obs["tracks"], obs["track_valid"]
    then = -1 - STRIDE
    own, present = tracks[0, then], valid[:, -1].copy()
    before = (own[2], math.hypot(own[3], own[4])) if valid[0, then] else (math.nan,) * 2
    present[0] = False
    others = tracks[:, -1].copy(), present, tracks[:, then].copy(), valid[:, then].copy()
    length, width = obs["ego_size"].tolist()
    trip = before[0], before[1], length, width, wheelbase, float(obs["time_left"][0])
    write_route(line, obs["ego"], trip, *others, obs["track_size"], scratch(), out)
    return out


@kernel
def write_route(
    line: Line,
    ego: Floats,
    trip: tuple[float, float, float, float, float, float],
    states: Floats,
    present: Bools,
    earlier: Floats,
    was_present: Bools,
    sizes: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill `out` (ROUTE_FEATURES,). The others' `earlier` states (N, 5) are half a second old.

    `trip` is the ego's heading and unsigned speed then, or NaN, its length, width and wheelbase,
    and the time left.
    """
    heading, speed, length, width, wheelbase, time_left = trip
    box = box_of(ego, length, width)
    station, offset, _ = place_on(line.points, line.stations, line.courses, box[0], box[1])
    _write_way(line, box, ego, station, offset, wheelbase, out)
    _write_timing(line.goal_station - station, ego[3], max(time_left, DT), out[8:])
    known = not math.isnan(speed)
    out[14] = squash((abs(ego[3]) - speed) / (STRIDE * DT), 1.0) if known else 0.0
    out[15] = squash(ego[3] * turn(ego[2] - heading) / (STRIDE * DT), 1.5) if known else 0.0
    _place_probes(line, station, offset, ego[3], work)
    found = work[_FRAMES]
    for probe in range(len(_PROBES)):
        found[0, probe], found[1, probe], found[2, probe] = 0.0, 0.0, 0.0
    for row in range(len(sizes)):
        if present[row] and sizes[row, 0] * sizes[row, 1] > 0.0:
            _try_against(box, states[row], earlier[row], was_present[row], sizes[row], work)
    for index in range(3 * len(_PROBES)):
        out[_TRIP + index] = found[index % 3, index // 3]


@inner
def _pose_at(line: Line, station: float, offset: float) -> tuple[float, float, float]:
    """x, y and heading of a car beside the route. The line runs on past both ends."""
    row = min(max(int(station / line.stations[1] + 0.5), 0), len(line.stations) - 1)
    (cos, sin), along = direction(line.courses[row]), station - line.stations[row]
    x, y = line.points[row, 0] + along * cos, line.points[row, 1] + along * sin
    return x - offset * sin, y + offset * cos, line.headings[row]


@inner
def _write_way(
    line: Line, box: Box, ego: Floats, station: float, offset: float, wheelbase: float, out: Floats
) -> None:
    speed, heading = abs(ego[3]), _pose_at(line, station, 0.0)[2]
    out[OFFSET], out[1] = squash(offset, 1.0), squash(math.sin(heading - ego[2]), 0.1)
    # Pure pursuit, between rear axles.
    x, y, there = _pose_at(line, station + 2.0 + 0.45 * speed, 0.0)
    cos, sin = direction(there)
    ahead, left = seen_from(box, x - 0.5 * wheelbase * cos, y - 0.5 * wheelbase * sin)
    curvature = 2 * left / ((ahead + 0.5 * wheelbase) ** 2 + left * left + 1e-9)
    out[STEERING] = min(max(math.atan(wheelbase * curvature) / MAX_STEERING, -1.0), 1.0)
    out[3] = squash(speed * speed * curvature, 1.5)
    for index, time in enumerate(_PREVIEW):
        out[4 + index] = squash(
            _pose_at(line, station + time * (speed + 3.0), 0.0)[2] - heading, 0.3
        )
    row = min(max(int((station + 0.5 * speed) / line.stations[1]), 0), len(line.stations) - 1)
    out[7] = squash(line.speed_limits[row] - speed, 2.0)


@inner
def _write_timing(left: float, speed: float, time: float, out: Floats) -> None:
    """What it takes to cover the `left` m of the route in `time` s."""
    out[0], out[1] = squash(left, 3.0), squash(left / time - speed, 2.0)
    out[2] = squash(2 * (left / time - speed) / time, 1.0)  # the steady acceleration
    out[3] = squash(2 * left / time - speed, 3.0)  # and the speed that it ends at
    out[4] = squash(speed * speed / (2 * max(left, 0.1)), 2.0)  # the braking that stops there
    out[5] = squash(time, 1.0)


@inner
def _place_probes(line: Line, station: float, offset: float, speed: float, work: Floats) -> None:
    """Each manoeuvre's x, y, cosine, sine and speed at each frame."""
    for probe in range(len(_PROBES)):
        along, now = station, max(speed, 0.0)
        for frame in range(_FRAMES):
            faster = max(now + _PROBES[probe, 0] * _SPAN, 0.0)
            along, now = along + 0.5 * (now + faster) * _SPAN, faster
            moved = min((along - station) / (4.0 + speed * speed / (abs(speed) + 1.0)), 1.0)
            x, y, heading = _pose_at(line, along, offset + moved * _PROBES[probe, 1])
            pose = work[frame, :, probe]
            pose[0], pose[1], pose[4] = x, y, now
            pose[2], pose[3] = direction(heading)


@inner
def _try_against(
    ego: Box, state: Floats, earlier: Floats, known: bool, size: Floats, work: Floats
) -> None:
    """Keep each manoeuvre's most pressing nearness ahead and behind, and its first contact."""
    motion, weight = motion_of(state, earlier, known), 1.0
    nearest = work[_FRAMES, int(seen_from(ego, state[0], state[1])[0] < -ego[4])]
    other, contacts = body_of(motion, size, 0.5 * _SPAN), work[_FRAMES, 2]
    for frame in range(_FRAMES):
        poses, weight = work[frame], weight * math.exp(-_SPAN / _URGENCY)
        if motion[4] > 0.0:
            motion = later(motion, _SPAN)
            other = body_of(motion, size, 0.5 * _SPAN)
        # No manoeuvre is much farther from the steady one than the hardest braking or speeding up.
        time, reach = (frame + 1) * _SPAN, ego[4] + other[4] + 4 * _ROOM[0]
        x, y = other[0] - poses[0, _STEADY], other[1] - poses[1, _STEADY]
        if x * x + y * y > (reach + 2.0 * time * time + 1.0) ** 2:
            continue
        for probe in range(len(nearest)):  # with no branch, so that all are tried at once
            x, y, long = poses[0, probe], poses[1, probe], ego[4] + 0.25 * _SPAN * poses[4, probe]
            gap = _gap((x, y, poses[2, probe], poses[3, probe], long, ego[5]), other)
            near = weight * ((other[0] - x) ** 2 + (other[1] - y) ** 2 < reach * reach)
            nearness = near * max(0.8 - 0.2 * max(gap, -1.0), 0.0) ** 2
            nearest[probe] = max(nearest[probe], nearness)
            contacts[probe] = max(contacts[probe], near * (gap < 0.0))


@inner
def _gap(a: Box, b: Box) -> float:
    """The widest room along the boxes' four axes, in units of _ROOM; negative if they overlap."""
    cos, sin = abs(a[2] * b[2] + a[3] * b[3]), abs(a[2] * b[3] - a[3] * b[2])
    (ax, ay), (bx, by) = seen_from(a, b[0], b[1]), seen_from(b, a[0], a[1])
    along = max(abs(ax) - a[4] - b[4] * cos - b[5] * sin, abs(bx) - b[4] - a[4] * cos - a[5] * sin)
    across = max(abs(ay) - a[5] - b[4] * sin - b[5] * cos, abs(by) - b[5] - a[4] * sin - a[5] * cos)
    # Between boxes that cross, each axis is along one of them.
    return max(along / _ROOM[0], across / (_ROOM[1] + (_ROOM[0] - _ROOM[1]) * sin * sin))
