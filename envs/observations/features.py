"""DriveFlat's default observation, in the ego's frame: 105 numbers in [-1, 1], or 116 on v1."""

import math

import numpy as np

from ..._arrays import DT, Bools, Floats, Ints
from ..._compiled import inner, kernel
from ..._geometry import Box, box_of, norm, seen_from
from ...scenes.scene import Scene
from ..simulator.road_index import (
    LANE,
    LEVEL_GAP,
    ROAD_EDGE,
    RoadIndex,
    ground_height,
    group_within,
    index_roads,
    locate,
    piece_within,
)
from ..simulator.signs import AMBER, BEND, COLOURS, COS, GREEN, RED, SIN, index_signs, stop_points
from ..simulator.staging import ground_guess
from ..simulator.world import GROUND, SPEED, World, X, Y
from .dictionary import Observation, version_of

_RAYS = np.radians([0, 5, -5, 12, -12, 25, -25, 45, -45, 70, -70, 90, -90, 135, -135, 180])
_RAY_COS, _RAY_SIN = np.cos(_RAYS).astype(np.float32), np.sin(_RAYS).astype(np.float32)
_RAY_RANGE = 30.0  # m
_GRADE = 0.1  # how much a road on the ego's level may rise or fall, per m
_LANE_RANGE = 6.0  # m; a lane that runs the other way counts as this much farther
_LOOK_AHEAD = 10.0  # m to the second point at which the lane is read
_SIGHT = 60.0  # m to the farthest road user
_FORESIGHT = 8.0  # s to the latest collision course
_SIDE_ROOM = 0.3  # m beside the ego that count as its path
_NEIGHBOURS, _PER_NEIGHBOUR = 8, 8
_LIGHT_RANGE = 80.0  # m to the farthest light
_LIGHT_SIDE = 6.0  # m to the side, and as much again for every 20 m ahead
_TURN = 0.6  # rad: a lane that bends less goes straight on

# Where each block starts.
_LANES, _EDGES = 12, 18
_THREATS = _EDGES + len(_RAYS)
_USERS = _THREATS + 7
_LIMIT = _USERS + _NEIGHBOURS * _PER_NEIGHBOUR
_LIGHTS = _LIMIT + 2
SIZES = _LIMIT, _LIGHTS + 9  # by the env's version


class FeatureReader:
    """Computes this observation from the Dict, so that a trained policy can be an agent."""

    def __init__(self, past: Scene) -> None:
        self._map, self._roads = past.roads, index_roads(past.roads)
        self._limits = index_signs(past.roads, self._roads, past.lights).limits
        self._ground = ground_guess(past, past.ego, past.steps - 1)

    def read(self, obs: Observation) -> Floats:
        """The features of the episode's next observation, for the version that made it."""
        out = np.empty(SIZES[version_of(obs)], np.float32)
        present = obs["track_valid"][:, -1].copy()
        present[0] = False
        others = obs["tracks"][:, -1].copy(), present, obs["track_size"]
        trip = obs["goal"], float(obs["time_left"][0])
        self._ground, lane = _read(self._roads, self._ground, obs["ego"], *trip, *others, out)
        if version_of(obs) > 0:
            lights = obs["lights"][obs["light_valid"]]
            states, lanes = lights[:, 2:].T.astype(np.int64, order="C")
            stops = stop_points(self._map, lights[:, :2], lanes)
            limit = self._limits[lane] if lane >= 0 else 0.0
            _write_signs(obs["ego"], self._ground, limit, stops, states, out)
        return out


def could_be_features(rows: Floats) -> bool:
    """Whether observations (n, size) give the ego a size, and the goal one direction."""
    squashed = rows[:, 3:5].astype(np.float64)
    goal = np.array([20.0, 5.0]) * squashed / np.maximum(1 - np.abs(squashed), 1e-9)
    direction = goal / (np.linalg.norm(goal, axis=1, keepdims=True) + 1.0)
    return bool((rows[:, 1:3] > 0).all()) and np.allclose(direction, rows[:, 5:7], atol=0.01)


@kernel
def _read(
    roads: RoadIndex,
    ground: float,
    ego: Floats,
    goal: Floats,
    time_left: float,
    states: Floats,
    present: Bools,
    sizes: Floats,
    out: Floats,
) -> tuple[float, int]:
    box = box_of(ego, sizes[0, 0], sizes[0, 1])
    ground = ground_height(roads, ego[X], ego[Y], ground)
    _write_trip(box, ego[SPEED], goal, time_left, out)
    lane = _write_roads(roads, box, ground, out)
    _write_traffic(box, ego[SPEED], states, present, sizes, out)
    return ground, lane


@kernel
def write_features(world: World, out: Floats) -> None:
    """Fill `out`, of one of SIZES, for the current step."""
    stage, step = world.stage, world.clock[0]
    now = world.trail[step]
    box = box_of(now, stage.sizes[stage.ego, 0], stage.sizes[stage.ego, 1])
    _write_trip(box, now[SPEED], stage.log[stage.end], (stage.end - step) * DT, out)
    lane = _write_roads(stage.roads, box, now[GROUND], out)
    _write_traffic(box, now[SPEED], world.seen_states[step], world.seen[step], stage.sizes, out)
    if stage.version > 0:
        limit = stage.signs.limits[lane] if lane >= 0 else 0.0
        _write_signs(now, now[GROUND], limit, stage.signs.stops, stage.light_states[:, step], out)


@inner
def _squash(value: float, scale: float) -> float:
    """Into (-1, 1), finest near 0, with `scale` at one half."""
    return value / (abs(value) + scale)


@inner
def _write_trip(box: Box, speed: float, goal: Floats, time_left: float, out: Floats) -> None:
    ahead, left = seen_from(box, goal[X], goal[Y])
    distance, time = norm(ahead, left), max(time_left, DT)
    needed = math.copysign(distance, ahead) / time
    out[0], out[1], out[2] = _squash(speed, 10.0), _squash(box[4], 2.5), _squash(box[5], 1.0)
    out[3], out[4] = _squash(ahead, 20.0), _squash(left, 5.0)
    out[5], out[6] = ahead / (distance + 1.0), left / (distance + 1.0)
    out[7], out[8] = _squash(time_left, 4.0), _squash(needed, 10.0)
    out[9] = _squash(needed - speed, 2.0)
    out[10] = _squash(2 * (needed - speed) / time, 1.0)  # the steady acceleration to the goal
    out[11] = _squash(4 * box[4] * left / (distance * distance + 4.0), 0.05)  # and steering


@inner
def _write_roads(roads: RoadIndex, box: Box, ground: float, out: Floats) -> int:
    """Returns the piece of the ego's lane, or -1."""
    lane = _write_lane(roads, box, ground, 0.0, out[_LANES:])
    _write_lane(roads, box, ground, _LOOK_AHEAD, out[_LANES + 3 :])
    inverses = out[_EDGES:_THREATS]  # of the ranges, which spares a division for each ray
    for ray in range(len(inverses)):
        inverses[ray] = 0.0
    for group in range(roads.kinds[ROAD_EDGE], roads.kinds[ROAD_EDGE + 1]):
        if group_within(roads, group, box[0], box[1], _RAY_RANGE):
            for piece in range(roads.groups[group], roads.groups[group + 1]):
                if _on_level(roads, piece, box, ground):
                    _cast_rays(box, roads.chords[piece], inverses)
    for ray in range(len(inverses)):
        inverses[ray] = 1.0 - 1.0 / math.sqrt(max(inverses[ray] * _RAY_RANGE, 1.0))
    return lane


@kernel
def _write_signs(
    ego: Floats, ground: float, limit: float, stops: Floats, states: Ints, out: Floats
) -> None:
    """The speed limit, and the light ahead that best fits a left turn, no turn and a right turn."""
    out[_LIMIT] = _squash(limit, 10.0)
    out[_LIMIT + 1] = _squash(abs(ego[SPEED]) - limit, 2.0) if limit > 0.0 else 0.0
    box, lights = box_of(ego, 0.0, 0.0), out[_LIGHTS : _LIGHTS + 9]
    for slot in range(len(lights)):
        lights[slot] = 0.0
    least = (math.inf, math.inf, math.inf)
    for light in range(len(stops)):
        stop, colour = stops[light], COLOURS[states[light]]
        ahead, left = seen_from(box, stop[X], stop[Y])
        if (
            (colour > 0)
            & (stop[COS] * box[2] + stop[SIN] * box[3] > 0.7)
            & (0.0 < ahead < _LIGHT_RANGE)
            & (abs(left) < _LIGHT_SIDE * (1.0 + ahead / 20.0))
            & (abs(stop[2] - ground) <= LEVEL_GAP + _GRADE * ahead)
        ):
            way = 0 if stop[BEND] > _TURN else 2 if stop[BEND] < -_TURN else 1
            misfit = ahead + 4.0 * abs(left)
            if misfit < least[way]:
                a, b, c = least
                least = (
                    (misfit, b, c) if way == 0 else (a, misfit, c) if way == 1 else (a, b, misfit)
                )
                lights[3 * way], lights[3 * way + 1] = (
                    1.0 - _squash(ahead, 20.0),
                    _squash(left, 4.0),
                )
                stopping = 1.0 if colour == RED else 0.5 if colour == AMBER else 0.0
                lights[3 * way + 2] = -1.0 if colour == GREEN else stopping


@inner
def _on_level(roads: RoadIndex, piece: int, box: Box, ground: float) -> bool:
    chords = roads.chords
    if abs(chords[piece, 2] - ground) + abs(chords[piece, 5] - chords[piece, 2]) <= LEVEL_GAP:
        return True
    distance, z = locate(roads, piece, box[0], box[1])
    return abs(z - ground) <= LEVEL_GAP + _GRADE * distance


@inner
def _cast_rays(box: Box, chord: Floats, inverses: Floats) -> None:
    """In float32 and with no branch, so that all rays are cast at once."""
    x0, y0 = seen_from(box, chord[0], chord[1])
    x1, y1 = seen_from(box, chord[3], chord[4])
    scale = np.float32(1.0 / (x0 * y1 - y0 * x1 + 1e-12))
    ax, ay, bx, by = np.float32(x0), np.float32(y0), np.float32(x1), np.float32(y1)
    for ray in range(len(inverses)):
        a, b = _RAY_COS[ray] * ay - _RAY_SIN[ray] * ax, _RAY_COS[ray] * by - _RAY_SIN[ray] * bx
        inverse, known = (b - a) * scale, inverses[ray]
        inverses[ray] = inverse if (a * b <= 0.0) & (inverse > known) else known


@inner
def _write_lane(roads: RoadIndex, box: Box, ground: float, ahead: float, out: Floats) -> int:
    """Offset to the left, cosine and sine of the lane that best fits a point ahead; 0 if none.

    Returns its piece, or -1.
    """
    x, y = box[0] + ahead * box[2], box[1] + ahead * box[3]
    best, lane, found = _LANE_RANGE, -1, (0.0, 0.0, 0.0)
    for group in range(roads.kinds[LANE], roads.kinds[LANE + 1]):
        if not group_within(roads, group, x, y, best):
            continue
        for piece in range(roads.groups[group], roads.groups[group + 1]):
            if not piece_within(roads, piece, x, y, best):
                continue
            ax, ay = seen_from(box, roads.chords[piece, 0], roads.chords[piece, 1])
            bx, by = seen_from(box, roads.chords[piece, 3], roads.chords[piece, 4])
            length = norm(bx - ax, by - ay)
            cos, sin = (bx - ax) / length, (by - ay) / length  # NaN for a single point
            misfit = locate(roads, piece, x, y)[0] + 0.5 * _LANE_RANGE * (1.0 - cos)
            if misfit < best and _on_level(roads, piece, box, ground):
                best, lane, found = misfit, piece, (ay * cos - (ax - ahead) * sin, cos, sin)
    out[0], out[1], out[2] = _squash(found[0], 2.0), found[1], found[2]
    return lane


@inner
def _write_traffic(
    box: Box, speed: float, states: Floats, present: Bools, sizes: Floats, out: Floats
) -> None:
    users = out[_USERS:_LIMIT]
    for slot in range(_THREATS, _LIMIT):
        out[slot] = 0.0
    for row in range(len(sizes)):
        x, y, vx, vy = _relative(box, speed, states[row])
        length, width, distance = sizes[row, 0], sizes[row, 1], norm(x, y)
        if not (present[row] & (length * width > 0.0) & (distance < _SIGHT)):
            continue
        _rank(users, 1.0 - distance / _SIGHT, row)
        if abs(y) - box[5] - _SIDE_ROOM - 0.5 * (length + width) <= _FORESIGHT * abs(vy):
            long, wide, _ = _extent(box, states[row], length, width)
            long, wide = long + box[4], wide + box[5] + _SIDE_ROOM
            _note_threat(x, y, vx, vy, long, wide, out[_THREATS:_USERS])
    for slot in range(0, len(users), _PER_NEIGHBOUR):
        if users[slot] > 0.0:
            row = int(users[slot + 1])
            x, y, vx, vy = _relative(box, speed, states[row])
            long, wide, sin = _extent(box, states[row], sizes[row, 0], sizes[row, 1])
            users[slot + 1], users[slot + 2] = _squash(x, 10.0), _squash(y, 4.0)
            users[slot + 3], users[slot + 4] = _squash(vx, 5.0), _squash(vy, 2.0)
            users[slot + 5], users[slot + 6] = _squash(long, 2.5), _squash(wide, 1.0)
            users[slot + 7] = sin


@inner
def _relative(box: Box, speed: float, state: Floats) -> tuple[float, float, float, float]:
    """Another's position and velocity, relative to the ego's and in its frame."""
    x, y = seen_from(box, state[X], state[Y])
    vx, vy = state[3] * box[2] + state[4] * box[3], state[4] * box[2] - state[3] * box[3]
    return x, y, vx - speed, vy


@inner
def _extent(box: Box, state: Floats, length: float, width: float) -> tuple[float, float, float]:
    """Half of another's extent along each of the ego's axes, and the sine of its heading."""
    other = box_of(state, length, width)
    cos, sin = other[2] * box[2] + other[3] * box[3], other[3] * box[2] - other[2] * box[3]
    long, wide = (
        other[4] * abs(cos) + other[5] * abs(sin),
        other[4] * abs(sin) + other[5] * abs(cos),
    )
    return long, wide, sin


@inner
def _rank(users: Floats, nearness: float, row: int) -> None:
    """Keep the nearest road users' nearness and row, in order, at the start of each slot."""
    slot = len(users) - _PER_NEIGHBOUR
    if nearness <= users[slot]:
        return
    while slot > 0 and users[slot - _PER_NEIGHBOUR] < nearness:
        nearer = slot - _PER_NEIGHBOUR
        users[slot], users[slot + 1], slot = users[nearer], users[nearer + 1], nearer
    users[slot], users[slot + 1] = nearness, row


@inner
def _note_threat(
    x: float, y: float, vx: float, vy: float, long: float, wide: float, threats: Floats
) -> None:
    """Keep the nearest in the ego's path, ahead and behind, and the first on a collision course."""
    if abs(y) < wide:
        slot, nearness = 0 if x > 0 else 2, 1.0 - _squash(max(abs(x) - long, 0.0), 10.0)
        if nearness > threats[slot]:
            threats[slot], threats[slot + 1] = nearness, _squash(vx, 3.0)
    along, across = 1.0 / (vx + 1e-9), 1.0 / (vy + 1e-9)
    enters = max(-x * along - long * abs(along), -y * across - wide * abs(across), 0.0)
    leaves = min(-x * along + long * abs(along), -y * across + wide * abs(across))
    urgency = 1.0 - enters / _FORESIGHT
    if enters <= leaves and urgency > threats[4]:
        threats[4], threats[5], threats[6] = urgency, _squash(x, 10.0), _squash(y, 4.0)
