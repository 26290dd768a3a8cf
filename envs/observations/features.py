"""DriveFlat's default observation, in the ego's frame: 105 numbers in [-1, 1], or 116 on v1."""

import math

import numpy as np

from ..._arrays import DT, Bools, Floats, Ints
from ..._compiled import inlined_kernel, inner, kernel
from ..._geometry import Box, norm, quick_box, relative, seen_from
from ..._intrinsics import flattened, lowest_bit
from ...scenes.scene import Scene
from ..simulator.road_index import (
    LANE,
    LEVEL_GAP,
    ROAD_EDGE,
    RoadIndex,
    distance_to,
    ground_height,
    index_roads,
    locate,
    next_piece,
    window,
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
_LANE_NEAR = 1.5  # m that are searched first
_LOOK_AHEAD = 10.0  # m to the second point at which the lane is read
_SIGHT = 60.0  # m to the farthest road user
_FORESIGHT = 8.0  # s to the latest collision course
_SIDE_ROOM = 0.3  # m beside the ego that count as its path
_NEIGHBOURS, _PER_NEIGHBOUR = 8, 8
_ROWS = 2**24  # more than any scene has
Ranks = tuple[int, int, int, int, int, int, int, int]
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
    box = quick_box(ego, sizes[0, 0], sizes[0, 1])
    ground = ground_height(roads, ego[X], ego[Y], ground)
    _write_trip(box, ego[SPEED], goal, time_left, out)
    lane = _write_roads(roads, box, ground, out)
    _write_traffic(box, ego[SPEED], states, present, sizes, out)
    return ground, lane


@inlined_kernel
def write_features(world: World, out: Floats) -> None:
    """Fill `out`, of one of SIZES or longer, for the current step."""
    stage, step = world.stage, world.clock[0]
    now = world.trail[step]
    box = quick_box(now, stage.sizes[stage.ego, 0], stage.sizes[stage.ego, 1])
    _write_trip(box, now[SPEED], stage.log[stage.end], (stage.end - step) * DT, out)
    lane = _write_roads(stage.roads, box, now[GROUND], out)
    _write_traffic(box, now[SPEED], world.seen_states[step], world.seen[step], stage.sizes, out)
    if stage.version > 0:
        limit = stage.signs.limits[lane] if lane >= 0 else 0.0
        _fill_signs(
            box, now[SPEED], now[GROUND], limit, stage.signs.stops, stage.light_states[:, step], out
        )


@inner
def squash(value: float, scale: float) -> float:
    """Into (-1, 1), finest near 0, with `scale` at one half."""
    return value / (abs(value) + scale)


@inner
def _write_trip(box: Box, speed: float, goal: Floats, time_left: float, out: Floats) -> None:
    ahead, left = seen_from(box, goal[X], goal[Y])
    distance, time = norm(ahead, left), max(time_left, DT)
    needed = math.copysign(distance, ahead) / time
    out[0], out[1], out[2] = squash(speed, 10.0), squash(box[4], 2.5), squash(box[5], 1.0)
    out[3], out[4] = squash(ahead, 20.0), squash(left, 5.0)
    out[5], out[6] = ahead / (distance + 1.0), left / (distance + 1.0)
    out[7], out[8] = squash(time_left, 4.0), squash(needed, 10.0)
    out[9] = squash(needed - speed, 2.0)
    out[10] = squash(2 * (needed - speed) / time, 1.0)  # the steady acceleration to the goal
    out[11] = squash(4 * box[4] * left / (distance * distance + 4.0), 0.05)  # and steering


@inner
def _write_roads(roads: RoadIndex, box: Box, ground: float, out: Floats) -> int:
    """Returns the piece of the ego's lane, or -1."""
    lane = _write_lane(roads, box, ground, 0.0, out[_LANES:])
    _write_lane(roads, box, ground, _LOOK_AHEAD, out[_LANES + 3 :])
    # Of the ranges, which spares a division for each ray. They borrow a whole line of the cache.
    rays, skipped = out[_EDGES:_THREATS], (-np.int64(out[_USERS:].ctypes.data) & 63) // 4
    inverses = out[_USERS + skipped :][: len(rays)]
    for ray in range(len(inverses)):
        inverses[ray] = 0.0
    as_integers = inverses.view(np.int32)
    near, piece, bits = window(roads, ROAD_EDGE, box[0], box[1], _RAY_RANGE), -1, 0
    while True:
        piece, bits = next_piece(roads, near, piece, bits)
        if piece < 0:
            break
        if _on_level(roads, piece, box, ground):
            _cast_rays(box, roads.chords[piece], as_integers)
    for ray in range(len(inverses)):
        rays[ray] = 1.0 - 1.0 / math.sqrt(max(inverses[ray] * _RAY_RANGE, 1.0))
    return lane


@kernel
def _write_signs(
    ego: Floats, ground: float, limit: float, stops: Floats, states: Ints, out: Floats
) -> None:
    _fill_signs(quick_box(ego, 0.0, 0.0), ego[SPEED], ground, limit, stops, states, out)


@inner
def _fill_signs(
    box: Box, speed: float, ground: float, limit: float, stops: Floats, states: Ints, out: Floats
) -> None:
    """The speed limit, and the light ahead that best fits a left turn, no turn and a right turn."""
    out[_LIMIT] = squash(limit, 10.0)
    out[_LIMIT + 1] = squash(abs(speed) - limit, 2.0) if limit > 0.0 else 0.0
    lights = out[_LIGHTS : _LIGHTS + 9]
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
                    1.0 - squash(ahead, 20.0),
                    squash(left, 4.0),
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
def _cast_rays(box: Box, chord: Floats, inverses: Ints) -> None:
    """In float32 and with no branch, so that all rays are cast at once.

    Positive floats sort as their bits do, and the larger of two integers is stored far sooner.
    """
    x0, y0 = seen_from(box, chord[0], chord[1])
    x1, y1 = seen_from(box, chord[3], chord[4])
    scale = np.float32(1.0 / (x0 * y1 - y0 * x1 + 1e-12))
    ax, ay, bx, by = np.float32(x0), np.float32(y0), np.float32(x1), np.float32(y1)
    for ray in range(len(inverses)):
        a, b = _RAY_COS[ray] * ay - _RAY_SIN[ray] * ax, _RAY_COS[ray] * by - _RAY_SIN[ray] * bx
        inverse = np.float32((b - a) * (scale if a * b <= 0.0 else np.float32(0.0)))
        inverses[ray] = max(inverses[ray], inverse.view(np.int32))


@inner
def _write_lane(roads: RoadIndex, box: Box, ground: float, ahead: float, out: Floats) -> int:
    """Offset to the left, cosine and sine of the lane that best fits a point ahead; 0 if none.

    Returns its piece, or -1.
    """
    x, y = box[0] + ahead * box[2], box[1] + ahead * box[3]
    lane, reach, found = -1, _LANE_NEAR, (0.0, 0.0, 0.0)
    while True:
        near, piece, bits, best = window(roads, LANE, x, y, reach), -1, 0, _LANE_RANGE
        while True:
            piece, bits = next_piece(roads, near, piece, bits)
            if piece < 0:
                break
            cos = roads.courses[piece, 0] * box[2] + roads.courses[piece, 1] * box[3]
            misfit = distance_to(roads, piece, x, y) + 0.5 * _LANE_RANGE * (1.0 - cos)
            fits = _on_level(roads, piece, box, ground) & (misfit < best)
            best, lane = misfit if fits else best, piece if fits else lane
        if best <= reach:  # a misfit is at least the distance
            break
        reach = min(best + 1e-9, _LANE_RANGE)
    if lane >= 0:
        cos, sin, ax, ay = _lane_course(box, roads.chords[lane])
        found = (ay * cos - (ax - ahead) * sin, cos, sin)
    out[0], out[1], out[2] = squash(found[0], 2.0), found[1], found[2]
    return lane


@inner
def _lane_course(box: Box, chord: Floats) -> tuple[float, float, float, float]:
    """In the ego's frame: a chord's cosine and sine, NaN for a point, and where it begins."""
    (ax, ay), (bx, by) = seen_from(box, chord[0], chord[1]), seen_from(box, chord[3], chord[4])
    length = norm(bx - ax, by - ay)
    return (bx - ax) / length, (by - ay) / length, ax, ay


@inner
def _write_traffic(
    box: Box, speed: float, states: Floats, present: Bools, sizes: Floats, out: Floats
) -> None:
    users = out[_USERS:_LIMIT]
    for slot in range(_THREATS, _USERS):
        out[slot] = 0.0
    nearest = (0, 0, 0, 0, 0, 0, 0, 0)
    flat = flattened(states)
    for first in range(0, len(sizes), 64):
        some, sides, there = flat[5 * first :], flattened(sizes[first:]), present[first:]
        # With no branch, 8 rows at a time. `users` holds their nearness meanwhile.
        seen, down, threats = 0, 0, 0
        for bit in range(min(len(sizes) - first, 64)):
            x, y, vx, vy = relative(box, speed, some, bit)
            length, width = sides[2 * bit], sides[2 * bit + 1]
            distance, radius = norm(x, y), 0.5 * norm(length, width) + 1e-6
            near = there[bit] & (length * width > 0.0) & (distance < _SIGHT)
            nearness = 1.0 - distance / _SIGHT
            users[bit] = nearness
            seen |= int(near) << bit
            down |= int(nearness > np.float32(nearness)) << bit
            across, along = box[5] + _SIDE_ROOM + radius, box[4] + radius
            nears = _may_reach(y, vy, across) & _may_reach(x, vx, along)
            threats |= int(near & ((abs(y) < across) | nears)) << bit
        while seen:
            bit, seen = lowest_bit(seen), seen & (seen - 1)
            nearest = _ranked(nearest, _key(users[bit], first + bit, (down >> bit) & 1))
        while threats:
            row, threats = first + lowest_bit(threats), threats & (threats - 1)
            x, y, vx, vy = relative(box, speed, flat, row)
            long, wide, _ = _extent(box, states[row], sizes[row, 0], sizes[row, 1])
            long, wide = long + box[4], wide + box[5] + _SIDE_ROOM
            _note_threat(x, y, vx, vy, long, wide, out[_THREATS:_USERS])
    for slot in range(len(users)):
        users[slot] = 0.0
    for place, key in enumerate(nearest):
        if key > 0:
            slot, row = place * _PER_NEIGHBOUR, abs((key & (2 * _ROWS - 1)) - _ROWS)
            x, y, vx, vy = relative(box, speed, flat, row)
            long, wide, sin = _extent(box, states[row], sizes[row, 0], sizes[row, 1])
            users[slot] = 1.0 - norm(x, y) / _SIGHT
            users[slot + 1], users[slot + 2] = squash(x, 10.0), squash(y, 4.0)
            users[slot + 3], users[slot + 4] = squash(vx, 5.0), squash(vy, 2.0)
            users[slot + 5], users[slot + 6] = squash(long, 2.5), squash(wide, 1.0)
            users[slot + 7] = sin


@inner
def _may_reach(place: float, rate: float, room: float) -> bool:
    """Whether a coordinate comes within `room` of 0 in the time that is foreseen."""
    later = place + _FORESIGHT * rate
    return (min(place, later) <= room) & (max(place, later) >= -room)


@inner
def _extent(box: Box, state: Floats, length: float, width: float) -> tuple[float, float, float]:
    """Half of another's extent along each of the ego's axes, and the sine of its heading."""
    other = quick_box(state, length, width)
    cos, sin = other[2] * box[2] + other[3] * box[3], other[3] * box[2] - other[2] * box[3]
    long, wide = (
        other[4] * abs(cos) + other[5] * abs(sin),
        other[4] * abs(sin) + other[5] * abs(cos),
    )
    return long, wide, sin


@inner
def _key(nearness: float, row: int, rounded_down: int) -> int:
    """Sorts by a nearness in float32, and holds the row in its low bits, which settle a tie."""
    return (
        int(np.float32(nearness).view(np.int32)) * 2 * _ROWS + _ROWS + (2 * rounded_down - 1) * row
    )


@inner
def _ranked(best: Ranks, key: int) -> Ranks:
    """The highest keys in order, with one more among them."""
    a, b, c, d, e, f, g, h = best
    return (
        max(a, key),
        max(b, min(a, key)),
        max(c, min(b, key)),
        max(d, min(c, key)),
        max(e, min(d, key)),
        max(f, min(e, key)),
        max(g, min(f, key)),
        max(h, min(g, key)),
    )


@inner
def _note_threat(
    x: float, y: float, vx: float, vy: float, long: float, wide: float, threats: Floats
) -> None:
    """Keep the nearest in the ego's path, ahead and behind, and the first on a collision course."""
    if abs(y) < wide:
        slot, nearness = 0 if x > 0 else 2, 1.0 - squash(max(abs(x) - long, 0.0), 10.0)
        if nearness > threats[slot]:
            threats[slot], threats[slot + 1] = nearness, squash(vx, 3.0)
    along, across = 1.0 / (vx + 1e-9), 1.0 / (vy + 1e-9)
    enters = max(-x * along - long * abs(along), -y * across - wide * abs(across), 0.0)
    leaves = min(-x * along + long * abs(along), -y * across + wide * abs(across))
    urgency = 1.0 - enters / _FORESIGHT
    if enters <= leaves and urgency > threats[4]:
        threats[4], threats[5], threats[6] = urgency, squash(x, 10.0), squash(y, 4.0)
