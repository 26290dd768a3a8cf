"""Whether an ego that holds an action and then brakes would meet anything while at fault."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import DT, STRIDE, Floats, Ints
from ..._compiled import inner, kernel
from ..._geometry import Box, boxes_meet, direction, norm, seen_from
from ...envs.simulator.bicycle import (
    MAX_ACCELERATION,
    MAX_BRAKING,
    MAX_STEERING,
    Model,
    drive,
    model_of,
)
from ...envs.simulator.road_index import RoadIndex, crosses_edge
from ...envs.simulator.world import GROUND, HEADING, ON_EDGE, SPEED, World, X, Y
from ...reachability.clearance import depth_in
from ..learned.foresight import body_of, later, motion_of
from .tubes import Issues

ENDINGS = 4  # while braking, the wheel stays, straightens, or turns to either side
_BRAKING = 5.5  # m/s², which leaves a little of the brake for what was misjudged
_FRAMES = 80  # of 0.1 s that a stop is followed for at most
_TUBE_FRAMES = 10  # of those, the first ones meet tubes; later the ego can still react
_MARGIN = 0.1  # m around every forecast box
_SPREAD = 0.5  # m/s by which that grows in the tubes' time, for a moving road user who has none
_SWERVE = 3.0  # m/s² sideways
_STILL = 1e-3  # m/s; an ego that creeps is never at fault, but must not creep into anything
_EDGE_HARM = 0.02  # of a frame on a road edge, beside 1 for a frame in a box
_NEAR = 3.0  # m from a forecast box within which its tubes may lie, and _NEAR more each second


class Ego(NamedTuple):
    """The ego at the moment of a check."""

    x: float
    y: float
    heading: float
    speed: float
    half_length: float
    half_width: float
    model: Model
    hold: int
    ground: float  # m, or NaN if road edges do not count because it is on one
    issue: int  # of the tubes
    age: int  # steps since then


class Hazards(NamedTuple):
    """The road users that an ego could meet before it stands. There is room for N."""

    listed: Ints  # (1,) how many there are
    boxes: Floats  # (N, _FRAMES, 6) as forecast, from 0.1 s on
    pieces: Ints  # (N, K, 2) the first row and the end of each one's tubes in the Issues
    passed: Ints  # (N,) 1 for those who have run into the plan under test from behind


def no_hazards(most: int) -> Hazards:
    """Room for `most` road users."""
    pieces = np.empty((most, _TUBE_FRAMES // STRIDE + 2, 2), np.int64)
    count, passed = np.zeros(1, np.int64), np.empty(most, np.int64)
    return Hazards(count, np.empty((most, _FRAMES, 6)), pieces, passed)


@inner
def ego_of(world: World, tubes: Issues, hold: int) -> Ego:
    """The ego of a world, whose next action lasts `hold` steps."""
    stage, now = world.stage, world.trail[world.clock[0]]
    length, width = stage.sizes[stage.ego, 0], stage.sizes[stage.ego, 1]
    on_edge = (now if world.clock[0] > stage.start else stage.log[stage.start])[ON_EDGE] > 0
    model, ground = model_of(stage.version, length), math.nan if on_edge else now[GROUND]
    issue, age = divmod(world.clock[0] - tubes.first, STRIDE)
    x, y, heading, speed = now[X], now[Y], now[HEADING], now[SPEED]
    return Ego(x, y, heading, speed, length / 2, width / 2, model, hold, ground, issue, age)


@inner
def swerve(speed: float, model: Model) -> float:
    """The steering in rad of a swerve."""
    return min(_SWERVE * model.wheelbase / (speed * speed + 1e-9), MAX_STEERING)


@inner
def gather(world: World, tubes: Issues, ego: Ego, out: Hazards) -> None:
    """List those who are seen now and may come within the ego's reach. Most never do."""
    stage, step, count = world.stage, world.clock[0], 0
    # A car whose brake goes on into reverse gains speed by that, and loses it by the throttle.
    gain, braking = (
        (MAX_ACCELERATION, _BRAKING) if ego.model.stops else (MAX_BRAKING, MAX_ACCELERATION)
    )
    fastest = abs(ego.speed) + gain * ego.hold * DT
    frames = min(ego.hold + int(fastest / (braking * DT)) + 2, _FRAMES)
    travel = fastest * ego.hold * DT + fastest * fastest / (2 * braking)
    reach = travel + ego.half_length + ego.half_width + _NEAR * (1 + _TUBE_FRAMES * DT)
    states, earlier = world.seen_states[step], world.seen_states[step - STRIDE]
    for row in range(len(stage.sizes)):
        size, state = stage.sizes[row], states[row]
        apart = norm(state[0] - ego.x, state[1] - ego.y) - 0.5 * (size[0] + size[1])
        if not world.seen[step, row] or size[0] * size[1] == 0.0:
            continue
        if apart > reach + (norm(state[3], state[4]) + 3.0) * frames * DT:
            continue
        motion = motion_of(state, earlier[row], world.seen[step - STRIDE, row])
        # Tubes were issued along the log, so they say nothing of one who has left it.
        on_log = world.states[step, row, 0] == stage.states[step, row, 0]
        has_tubes = _find_pieces(tubes, ego.issue, row if on_log else -1, out.pieces[count])
        spread = 0.0 if has_tubes or motion[4] == 0.0 else _SPREAD * DT
        for frame in range(frames):
            motion = later(motion, DT)
            box, room = body_of(motion, size, DT), _MARGIN + spread * min(frame + 1, _TUBE_FRAMES)
            for column in range(6):
                out.boxes[count, frame, column] = box[column] + (room if column > 3 else 0.0)
        count += 1
    out.listed[0] = count


@inner
def _find_pieces(tubes: Issues, issue: int, row: int, out: Ints) -> bool:
    """Whether a road user has tubes. `out` (K, 2) gets their rows."""
    starts = tubes.starts[issue]
    for step in range(len(out)):
        first, end = (starts[step], starts[step + 1]) if step + 1 < len(starts) else (0, 0)
        while first < end and tubes.owners[first] < row:
            first += 1
        out[step, 0] = first
        while first < end and tubes.owners[first] == row:
            first += 1
        out[step, 1] = first
    return out[0, 1] > out[0, 0]


@kernel
def harm_of(
    ego: Ego,
    controls: tuple[float, float],
    ending: int,
    hazards: Hazards,
    tubes: Issues,
    roads: RoadIndex,
    enough: float,
) -> float:
    """0 for a clear stop. Otherwise it grows with the frames of contact and the speed in them.

    Counting stops once it is over `enough`.
    """
    x, y, heading, speed, harm = ego.x, ego.y, ego.heading, ego.speed, 0.0
    accel, steer = controls
    for user in range(hazards.listed[0]):
        hazards.passed[user] = 0
    for frame in range(_FRAMES):
        if frame >= ego.hold:
            if abs(speed) < _STILL:
                break
            accel = -_BRAKING
            if not ego.model.stops:
                accel = min(max(-speed / DT, -_BRAKING), MAX_ACCELERATION)
            if ending > 0:
                steer = 0.0 if ending == 1 else (2 * ending - 5) * swerve(speed, ego.model)
        before = speed
        x, y, heading, speed = drive(x, y, heading, speed, accel, steer, ego.model)
        pace = 0.5 * (before + speed)
        if abs(pace) < _STILL:
            continue
        cos, sin = direction(heading)
        box = x, y, cos, sin, ego.half_length, ego.half_width
        contact = _contact(box, pace, frame, ego.age, hazards, tubes)
        if not math.isnan(ego.ground) and crosses_edge(roads, box, ego.ground):
            contact += _EDGE_HARM
        harm += contact * abs(pace)
        if harm > enough:
            break
    return harm


@inner
def _contact(
    box: Box, speed: float, frame: int, age: int, hazards: Hazards, tubes: Issues
) -> float:
    """1 for each forecast box that the ego meets at fault, and a share of its depth in tubes."""
    total, step = 0.0, (frame + age) // STRIDE
    for user in range(hazards.listed[0]):
        x, y, cos, sin, long, wide = hazards.boxes[user, frame]
        near = box[4] + box[5] + long + wide + _NEAR * (1 + frame * DT)
        if hazards.passed[user] or (x - box[0]) ** 2 + (y - box[1]) ** 2 > near * near:
            continue
        meets = boxes_meet(box, (x, y, cos, sin, long, wide))
        if speed > 0.0 and seen_from(box, x, y)[0] < -box[4]:  # the one behind answers for the gap
            hazards.passed[user] = meets
            continue
        total += meets
        if frame < _TUBE_FRAMES:
            for piece in range(hazards.pieces[user, step, 0], hazards.pieces[user, step, 1]):
                total += 0.1 * max(depth_in(tubes.frames, tubes.support, piece, box), 0.0)
    return total
