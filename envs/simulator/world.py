"""The simulator's state and its step, shared by the single envs and the vector env."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._compiled import inlined_kernel, inner, inner_allocating
from ..._geometry import norm, quick_box
from ..._intrinsics import flattened, lowest_bit
from . import contact
from .bicycle import drive, model_of
from .road_index import RoadIndex, crosses_edge, ground_height
from .signs import Signs

# The columns of a trail, which has a row for each log step.
X, Y, HEADING, SPEED = range(4)  # m, m, rad, signed m/s
ACCELERATION, STEERING = 4, 5  # m/s², rad: the controls that led to this step
GROUND = 6  # m: the height of the road beneath the ego
NEAREST = 7  # m from the ego's centre to the nearest other centre
COLLISION, AT_FAULT, ON_EDGE = 8, 9, 10  # 0 or 1
COLUMNS = 11


class Stage(NamedTuple):
    """A scene made ready for episodes: N road users over T steps. Episodes never change it."""

    scene: int  # its place among the env's scenes
    version: int  # of the env, 0 or 1
    perception: int  # index into PERCEPTIONS
    ego: int  # the driven row
    start: int  # log step at which an episode starts
    end: int  # the ego's last logged step
    on_log: bool  # the ego follows its log and ignores actions
    reactive: bool  # traffic may leave its log
    log_on_edge: bool  # the logged ego crosses a road edge, so nobody is off-road in this scene
    log: Floats  # (T, COLUMNS) the logged ego's trail from `start` to `end`, its gaps bridged
    logged: Bools  # (T,) where the ego's log is valid
    states: Floats  # (T, N, 5) as Tracks.states, step first
    present: Bools  # (T, N) where the others' logs are valid; never the ego's row
    ids: Ints  # (N,)
    sizes: Floats  # (N, 2)
    reaches: Floats  # (N,) m from a centre that its box can have covered since the step before
    types: Ints  # (N,)
    reacts: Bools  # (N,) the vehicles that brake, if traffic is reactive
    roads: RoadIndex
    signs: Signs
    light_positions: Floats  # (L, 2)
    light_states: Ints  # (L, T)


class World(NamedTuple):
    """One episode on a stage. Rows after the current step are not to be read."""

    stage: Stage
    clock: Ints  # (1,) the current log step
    trail: Floats  # (T, COLUMNS) the ego as driven
    states: Floats  # (T, N, 5) the others as they moved
    present: Bools  # (T, N)
    delays: Floats  # (N, 2) steps that each is behind its log, and how many the last step added
    seen_states: Floats  # (T, N, 5) the others as the ego perceives them
    seen: Bools  # (T, N)
    errors: Floats  # (N, 5) the sensor's, at the current step
    seed: int  # of those errors


@inner_allocating
def start_world(stage: Stage, seed: int = 0) -> World:
    """A world at the stage's first step. Under noise, its past is yet to be perceived."""
    return join_world(stage, stage.states.copy() if stage.reactive else stage.states, seed)


@inner_allocating
def join_world(stage: Stage, states: Floats, seed: int) -> World:
    """As `start_world`, among road users whose `states` other worlds may share."""
    trail = np.zeros(stage.log.shape)
    for column in (X, Y, HEADING, SPEED, GROUND, NEAREST):
        trail[stage.start, column] = stage.log[stage.start, column]
    present = stage.present.copy() if stage.reactive else stage.present
    delays = np.zeros((len(stage.sizes), 2))
    seen_states, seen, errors = states, present, delays
    if stage.perception > 0:
        seen_states, seen = np.zeros_like(states), np.zeros_like(present)
        errors = np.zeros((len(stage.sizes), 5))
    clock = np.full(1, stage.start, np.int64)
    return World(stage, clock, trail, states, present, delays, seen_states, seen, errors, seed)


@inner
def step_world(world: World, acceleration: float, steering: float) -> None:
    """Move the ego by 0.1 s, and record what it touches."""
    step, ground = _move_ego(world, acceleration, steering)
    sense_steps(world, step, step, ground, 0.0)


@inner
def next_state(
    world: World, acceleration: float, steering: float
) -> tuple[float, float, float, float]:
    """The ego's x, y, heading and speed one step from now."""
    stage, step = world.stage, world.clock[0]
    if stage.on_log:
        logged = stage.log[step + 1]
        return logged[X], logged[Y], logged[HEADING], logged[SPEED]
    now, model = world.trail[step], model_of(stage.version, stage.sizes[stage.ego, 0])
    return drive(now[X], now[Y], now[HEADING], now[SPEED], acceleration, steering, model)


@inlined_kernel
def _move_ego(world: World, acceleration: float, steering: float) -> tuple[int, float]:
    """Returns the new step, and the road's height at the one before."""
    step = world.clock[0] + 1
    now = world.trail[step]
    now[X], now[Y], now[HEADING], now[SPEED] = next_state(world, acceleration, steering)
    if not world.stage.on_log:
        now[ACCELERATION], now[STEERING] = acceleration, steering
    world.clock[0] = step
    return step, world.trail[step - 1, GROUND]


@inlined_kernel
def sense_steps(world: World, first: int, last: int, ground: float, margin: float) -> None:
    """Complete the trail's rows from `first` to `last`, whose poses are written.

    `ground` is the road's height a step earlier. The ego is grown by `margin` m on each side.
    """
    for step in range(first, last + 1):
        _sense(world, step, ground, margin)
        ground = world.trail[step, GROUND]


@inner
def _sense(world: World, step: int, ground: float, margin: float) -> None:
    now, sizes, ego = world.trail[step], world.stage.sizes, world.stage.ego
    now[GROUND] = ground_height(world.stage.roads, now[X], now[Y], ground)
    now[NEAREST], now[COLLISION], now[AT_FAULT], now[ON_EDGE] = np.inf, 0.0, 0.0, 0.0
    if world.stage.on_log and not world.stage.logged[step]:
        return  # in a gap of its log, the ego is not there
    box = quick_box(now, sizes[ego, 0] + 2 * margin, sizes[ego, 1] + 2 * margin)
    now[ON_EDGE] = crosses_edge(world.stage.roads, box, now[GROUND])
    stage = world.stage
    swept = (
        stage.version > 0 and step > stage.start and (not stage.on_log or stage.logged[step - 1])
    )
    last = world.trail[step - 1]
    reach = box[4] + box[5] + (norm(now[X] - last[X], now[Y] - last[Y]) if swept else 0.0)
    least = np.float64(np.inf).view(np.int64)
    for first in range(0, len(sizes), 64):
        # With no branch, and with squares compared as integers, several rows go at a time.
        some, there = flattened(world.states[step, first:]), world.present[step, first:]
        near, reaches = 0, stage.reaches[first:]
        for bit in range(min(len(sizes) - first, 64)):
            dx, dy = some[5 * bit] - box[0], some[5 * bit + 1] - box[1]
            square = dx * dx + dy * dy + (0.0 if there[bit] else np.inf)
            least = min(least, np.float64(square).view(np.int64))
            near |= int(square <= (reach + reaches[bit]) ** 2) << bit
        while near:
            row, near = first + lowest_bit(near), near & (near - 1)
            other, present = world.states[:, row], world.present[:, row]
            found = contact.contact(world.trail, box, other, present, sizes[row], step, swept)
            now[COLLISION] = max(now[COLLISION], 1.0 if found != contact.APART else 0.0)
            now[AT_FAULT] = max(now[AT_FAULT], 1.0 if found == contact.AT_FAULT else 0.0)
    now[NEAREST] = math.sqrt(np.int64(least).view(np.float64))


@inner
def is_offroad(world: World, step: int) -> bool:
    """Whether the ego is across a road edge, in a scene where the logged ego never is."""
    return world.trail[step, ON_EDGE] > 0 and not world.stage.log_on_edge


@inner
def goal_distance(world: World, step: int) -> float:
    """Metres from the ego to its last logged position."""
    goal, now = world.stage.log[world.stage.end], world.trail[step]
    return norm(goal[X] - now[X], goal[Y] - now[Y])
