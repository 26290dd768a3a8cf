"""DriveFlat-v0's default observation: 105 numbers in [-1, 1], in the ego's frame."""

import math

import numpy as np

from .._arrays import DT, Bools, Floats
from ..scenes.scene import Scene
from .compiled import inner, kernel
from .geometry import Box, box_of, norm, seen_from
from .observation import Observation
from .road_index import (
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
from .staging import ground_guess
from .world import GROUND, HEADING, SPEED, World, X, Y

_RAYS = np.radians([0, 5, -5, 12, -12, 25, -25, 45, -45, 70, -70, 90, -90, 135, -135, 180])
_RAY_COS, _RAY_SIN = np.cos(_RAYS), np.sin(_RAYS)
_RAY_RANGE = 30.0  # m
_GRADE = 0.1  # how much a road on the ego's level may rise or fall, per m
_LANE_RANGE = 6.0  # m
_LOOK_AHEAD = 10.0  # m to the second point at which the lane is read
_SIGHT = 60.0  # m to the farthest road user
_FORESIGHT = 8.0  # s to the latest collision course
_SIDE_ROOM = 0.3  # m beside the ego that count as its path
_NEIGHBOURS, _PER_NEIGHBOUR = 8, 8

# Where each block starts.
_LANES, _EDGES = 12, 18
_THREATS = _EDGES + len(_RAYS)
_USERS = _THREATS + 7
SIZE = _USERS + _NEIGHBOURS * _PER_NEIGHBOUR


class FeatureReader:
    """Computes this observation from Drive-v0's, so that a trained policy can be an agent."""

    def __init__(self, past: Scene) -> None:
        self._roads = index_roads(past.roads)
        self._ground = ground_guess(past, past.ego, past.steps - 1)

    def read(self, obs: Observation) -> Floats:
        """The features (SIZE,) of the episode's next observation."""
        out, present = np.empty(SIZE, np.float32), obs["track_valid"][:, -1].copy()
        present[0] = False
        others = obs["tracks"][:, -1].copy(), present, obs["track_size"]
        trip = obs["goal"], float(obs["time_left"][0])
        self._ground = _read(self._roads, self._ground, obs["ego"], *trip, *others, out)
        return out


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
) -> float:
    box = box_of(ego, sizes[0, 0], sizes[0, 1])
    ground = ground_height(roads, ego[X], ego[Y], ground)
    _write_trip(box, ego[SPEED], goal, time_left, out)
    _write_roads(roads, box, ground, out)
    _write_traffic(box, ego[SPEED], states, present, sizes, out)
    return ground


@kernel
def write_features(world: World, out: Floats) -> None:
    """Fill `out` (SIZE,) for the current step."""
    stage, step = world.stage, world.clock[0]
    now = world.trail[step]
    box = box_of(now, stage.sizes[stage.ego, 0], stage.sizes[stage.ego, 1])
    _write_trip(box, now[SPEED], stage.log[stage.end], (stage.end - step) * DT, out)
    _write_roads(stage.roads, box, now[GROUND], out)
    _write_traffic(box, now[SPEED], world.states[step], world.present[step], stage.sizes, out)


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
def _write_roads(roads: RoadIndex, box: Box, ground: float, out: Floats) -> None:
    out[_LANES], out[_LANES + 1], out[_LANES + 2] = _lane(roads, box, ground, 0.0)
    out[_LANES + 3], out[_LANES + 4], out[_LANES + 5] = _lane(roads, box, ground, _LOOK_AHEAD)
    ranges = out[_EDGES:_THREATS]
    for ray in range(len(_RAYS)):
        ranges[ray] = _RAY_RANGE
    for group in range(roads.kinds[ROAD_EDGE], roads.kinds[ROAD_EDGE + 1]):
        if not group_within(roads, group, box[0], box[1], _RAY_RANGE):
            continue
        for piece in range(roads.groups[group], roads.groups[group + 1]):
            distance, z = locate(roads, piece, box[0], box[1])
            if (distance < _RAY_RANGE) & (abs(z - ground) <= LEVEL_GAP + _GRADE * distance):
                _cast_rays(box, roads.chords[piece], ranges)
    for ray in range(len(_RAYS)):
        ranges[ray] = 1.0 - math.sqrt(ranges[ray] / _RAY_RANGE)


@inner
def _cast_rays(box: Box, chord: Floats, ranges: Floats) -> None:
    ax, ay = seen_from(box, chord[0], chord[1])
    bx, by = seen_from(box, chord[3], chord[4])
    for ray in range(len(_RAYS)):
        a, b = _RAY_COS[ray] * ay - _RAY_SIN[ray] * ax, _RAY_COS[ray] * by - _RAY_SIN[ray] * bx
        reach = (ax * by - ay * bx) / (b - a)
        meets = (a * b <= 0.0) & (reach >= 0.0) & (reach < ranges[ray])
        ranges[ray] = reach if meets else ranges[ray]  # with no branch, the loop is vectorised


@inner
def _lane(roads: RoadIndex, box: Box, ground: float, ahead: float) -> tuple[float, float, float]:
    """Offset to the left, cosine and sine of the lane that best fits a point ahead; 0 if none."""
    x, y = box[0] + ahead * box[2], box[1] + ahead * box[3]
    best, found = np.inf, (0.0, 0.0, 0.0)
    for group in range(roads.kinds[LANE], roads.kinds[LANE + 1]):
        if not group_within(roads, group, x, y, _LANE_RANGE):
            continue
        for piece in range(roads.groups[group], roads.groups[group + 1]):
            if not piece_within(roads, piece, x, y, _LANE_RANGE):
                continue
            distance, z = locate(roads, piece, x, y)
            if (distance > _LANE_RANGE) | (abs(z - ground) > LEVEL_GAP + _GRADE * ahead):
                continue
            ax, ay = seen_from(box, roads.chords[piece, 0], roads.chords[piece, 1])
            bx, by = seen_from(box, roads.chords[piece, 3], roads.chords[piece, 4])
            length = norm(bx - ax, by - ay)
            cos, sin = (bx - ax) / length, (by - ay) / length
            misfit = distance + _LANE_RANGE * (1.0 - cos)  # NaN for a single point
            if misfit < best:
                best, found = misfit, (_squash(ay * cos - (ax - ahead) * sin, 2.0), cos, sin)
    return found


@inner
def _write_traffic(
    box: Box, speed: float, states: Floats, present: Bools, sizes: Floats, out: Floats
) -> None:
    users = out[_USERS:]
    for slot in range(_THREATS, SIZE):
        out[slot] = 0.0
    for row in range(len(sizes)):
        if not present[row] or sizes[row, 0] * sizes[row, 1] == 0.0:
            continue
        x, y = seen_from(box, states[row, X], states[row, Y])
        if x * x + y * y > _SIGHT * _SIGHT:
            continue
        vx = states[row, 3] * box[2] + states[row, 4] * box[3] - speed
        vy = states[row, 4] * box[2] - states[row, 3] * box[3]
        slot = _make_room(users, 1.0 - norm(x, y) / _SIGHT)
        aside = abs(y) - box[5] - _SIDE_ROOM - 0.5 * (sizes[row, 0] + sizes[row, 1])
        if slot < 0 and aside > _FORESIGHT * abs(vy):
            continue
        heading = states[row, HEADING]
        cos = math.cos(heading) * box[2] + math.sin(heading) * box[3]
        sin = math.sin(heading) * box[2] - math.cos(heading) * box[3]
        # How near the centres may come, along the ego's axes, before the boxes could touch.
        long = box[4] + 0.5 * (sizes[row, 0] * abs(cos) + sizes[row, 1] * abs(sin))
        wide = box[5] + 0.5 * (sizes[row, 0] * abs(sin) + sizes[row, 1] * abs(cos))
        _note_threat(x, y, vx, vy, long, wide + _SIDE_ROOM, out[_THREATS:_USERS])
        if slot >= 0:
            users[slot + 1], users[slot + 2] = _squash(x, 10.0), _squash(y, 4.0)
            users[slot + 3], users[slot + 4] = _squash(vx, 5.0), _squash(vy, 2.0)
            users[slot + 5] = _squash(long - box[4], 2.5)
            users[slot + 6] = _squash(wide - box[5], 1.0)
            users[slot + 7] = min(max(sin, -1.0), 1.0)


@inner
def _make_room(users: Floats, nearness: float) -> int:
    """Open a slot in rows that are sorted by their first number. -1 if all rows are nearer."""
    slot = len(users) - _PER_NEIGHBOUR
    if nearness <= users[slot]:
        return -1
    while slot > 0 and users[slot - _PER_NEIGHBOUR] < nearness:
        for offset in range(slot, slot + _PER_NEIGHBOUR):
            users[offset] = users[offset - _PER_NEIGHBOUR]
        slot -= _PER_NEIGHBOUR
    users[slot] = nearness
    return slot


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
