"""Nocturne's own observation: its ego state, then its flattened visible state, unnormalised."""

import math

import numpy as np

from ...._arrays import Floats, Ints
from ...._compiled import allocating, inner
from ...._geometry import Box, box_of, norm, seen_from, turn
from ....scenes.roads import RoadType
from ...simulator.road_index import RoadIndex
from ...simulator.world import ACCELERATION, HEADING, SPEED, STEERING, World, X, Y
from .cone import ROW, clip_to_cone, may_reach_cone, visible_users
from .points import visible_points

# Rows, and numbers in a row, as in Nocturne's Gym environment.
_USER_ROWS, _USER_WIDTH = 16, 13
_POINT_ROWS, _POINT_WIDTH = 1000, 13
_LIGHT_ROWS, _LIGHT_WIDTH = 20, 12
_SIGN_ROWS, _SIGN_WIDTH = 4, 3

# Where each block starts.
_USERS = 10
_POINTS = _USERS + _USER_ROWS * _USER_WIDTH
_LIGHTS = _POINTS + _POINT_ROWS * _POINT_WIDTH
_SIGNS = _LIGHTS + _LIGHT_ROWS * _LIGHT_WIDTH
SIZE = _SIGNS + _SIGN_ROWS * _SIGN_WIDTH

_TABLE_STEPS = 256
_ARCTANGENTS = np.arctan(np.arange(_TABLE_STEPS + 1) / _TABLE_STEPS)
_STOP_SIGN = int(RoadType.STOP_SIGN)
_MARKER_RADIUS = 2.0  # m: a light is a pentagon of this size, and a sign a hexagon


@allocating
def write_view(world: World, out: Floats) -> None:
    """Fill `out` (SIZE,) for the current step."""
    now, roads = world.trail[world.clock[0]], world.stage.roads
    eye = box_of(now, 0.0, 0.0)
    out[:] = 0.0
    users = visible_users(world, eye)
    points = visible_points(roads, eye, users, _STOP_SIGN, _POINT_ROWS)
    _write_ego(world, eye, out)
    _write_users(world, users[:_USER_ROWS], out[_USERS:_POINTS])
    _write_points(roads, eye, now[HEADING], points, out[_POINTS:_LIGHTS])
    _write_lights(world, eye, out[_LIGHTS:_SIGNS])
    _write_signs(roads, eye, out[_SIGNS:])


@inner
def _write_ego(world: World, eye: Box, out: Floats) -> None:
    stage, now = world.stage, world.trail[world.clock[0]]
    goal = stage.log[stage.end]
    dx, dy = goal[X] - now[X], goal[Y] - now[Y]
    out[0], out[1], out[2] = stage.sizes[stage.ego, 0], stage.sizes[stage.ego, 1], now[SPEED]
    out[3], out[4] = norm(dx, dy), turn(math.atan2(dy, dx) - now[HEADING])
    out[5], out[6] = turn(goal[HEADING] - now[HEADING]), abs(goal[SPEED]) - now[SPEED]
    out[7], out[8] = now[ACCELERATION], now[STEERING]


@inner
def _write_users(world: World, users: Floats, out: Floats) -> None:
    stage, step = world.stage, world.clock[0]
    heading, speed = world.trail[step, HEADING], world.trail[step, SPEED]
    for place in range(len(users)):
        x, y, row = users[place, 0], users[place, 1], int(users[place, ROW])
        state, cells = world.seen_states[step, row], out[place * _USER_WIDTH :]
        # Nocturne keeps a logged velocity's size, and points it along the heading.
        vx = norm(state[3], state[4]) * math.cos(state[HEADING]) - speed * math.cos(heading)
        vy = norm(state[3], state[4]) * math.sin(state[HEADING]) - speed * math.sin(heading)
        cells[0], cells[1], cells[2] = 1.0, norm(x, y), math.atan2(y, x)
        cells[3], cells[4] = stage.sizes[row, 0], stage.sizes[row, 1]
        cells[5] = turn(state[HEADING] - heading)
        cells[6], cells[7] = turn(math.atan2(vy, vx) - heading), norm(vx, vy)
        cells[8 + stage.types[row]] = 1.0


@inner
def _write_points(roads: RoadIndex, eye: Box, heading: float, chosen: Ints, out: Floats) -> None:
    points = roads.points
    for place in range(len(chosen)):
        point, piece, cells = chosen[place, 0], chosen[place, 1], out[place * _POINT_WIDTH :]
        following = min(point + 1, roads.pieces[piece, 1])
        x, y = seen_from(eye, points[point, 0], points[point, 1])
        dx, dy = points[following, 0] - points[point, 0], points[following, 1] - points[point, 1]
        cells[0], cells[1], cells[2] = 1.0, norm(x, y), _angle(x, y)
        cells[3], cells[4] = norm(dx, dy), turn(_angle(dx, dy) - heading)
        cells[5 + roads.pieces[piece, 2]] = 1.0


@inner
def _angle(x: float, y: float) -> float:
    """`math.atan2(y, x)` within 1e-8, by one step from a table. Several times faster."""
    along, across = abs(x), abs(y)
    ratio = min(along, across) / (max(along, across) + 1e-300)
    entry = int(ratio * _TABLE_STEPS + 0.5)
    known = entry / _TABLE_STEPS
    angle = _ARCTANGENTS[entry] + (ratio - known) / (1.0 + ratio * known)
    angle = math.pi / 2 - angle if across > along else angle
    return math.copysign(math.pi - angle if x < 0.0 else angle, y)


@inner
def _write_lights(world: World, eye: Box, out: Floats) -> None:
    positions, states = world.stage.light_positions, world.stage.light_states
    for light in range(len(positions)):
        start = _insert_marker(eye, positions[light], 5, out, _LIGHT_WIDTH)
        if start >= 0:
            step = world.clock[0]  # across a gap in the log, Nocturne shows the next state
            last = states.shape[1] - 1 if world.stage.version == 0 else step
            while step < last and states[light, step] < 0:
                step += 1
            out[start + 3 + max(states[light, step], 0)] = 1.0


@inner
def _write_signs(roads: RoadIndex, eye: Box, out: Floats) -> None:
    for piece in range(roads.kinds[_STOP_SIGN], roads.kinds[_STOP_SIGN + 1]):
        _insert_marker(eye, roads.points[roads.pieces[piece, 0]], 6, out, _SIGN_WIDTH)


@inner
def _insert_marker(eye: Box, position: Floats, sides: int, out: Floats, width: int) -> int:
    """Give a light or sign that shows its row, nearest first. Returns the row's start, or -1."""
    x, y = seen_from(eye, position[0], position[1])
    start, distance = len(out) - width, norm(x, y)
    if not may_reach_cone(x, y, _MARKER_RADIUS) or not _marker_shows(eye, position, sides):
        return -1
    if out[start] > 0.0 and out[start + 1] <= distance:
        return -1
    while start > 0 and (out[start - width] == 0.0 or out[start - width + 1] > distance):
        for cell in range(start, start + width):
            out[cell], out[cell - width] = out[cell - width], 0.0
        start -= width
    out[start], out[start + 1], out[start + 2] = 1.0, distance, math.atan2(y, x)
    return start


@inner
def _marker_shows(eye: Box, position: Floats, sides: int) -> bool:
    ax, ay = seen_from(eye, position[0], position[1] + _MARKER_RADIUS)
    for side in range(1, sides + 1):
        angle = 2 * math.pi * side / sides
        x, y = -_MARKER_RADIUS * math.sin(angle), _MARKER_RADIUS * math.cos(angle)
        bx, by = seen_from(eye, position[0] + x, position[1] + y)
        enters, leaves = clip_to_cone(ax, ay, bx, by)
        if enters <= leaves:
            return True
        ax, ay = bx, by
    return False
