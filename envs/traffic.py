"""Reactive traffic: vehicles keep their logged paths, but brake for what is ahead.

A vehicle that brakes falls behind its log, and later drives the rest of it that much late.
"""

import math

import numpy as np

from .._arrays import DT
from .compiled import inner, kernel
from .geometry import Box, box_of, boxes_meet, norm, seen_from, turn
from .world import HEADING, SPEED, Stage, World, X, Y

_BRAKING = 4.0  # m/s² that a driver plans with
_HARDEST_BRAKING = 8.0  # m/s²
_PULLING_AWAY = 2.0  # m/s²
_STANDING_GAP = 1.5  # m
_VX, _VY = 3, 4


@kernel
def move_traffic(world: World) -> None:
    """Write where the reacting vehicles are at the next step, from where everyone is now."""
    stage, step, delays = world.stage, world.clock[0], world.delays
    for row in range(len(delays)):
        if stage.reacts[row] and row != stage.ego:
            delays[row, 1] = _time_lost(world, row, step - delays[row, 0])
    for row in range(len(delays)):
        delays[row, 0] += delays[row, 1]
        if delays[row, 0] > 0.0:
            _place(world, row, step + 1)


@inner
def _bracket(stage: Stage, row: int, moment: float) -> tuple[int, int]:
    """The valid steps at or before a moment of the log and after it, or -1 for each missing."""
    before, after = int(moment), int(moment) + 1
    while before >= 0 and not stage.present[before, row]:
        before -= 1
    while after < len(stage.present) and not stage.present[after, row]:
        after += 1
    return before, after if after < len(stage.present) else -1


@inner
def _time_lost(world: World, row: int, moment: float) -> float:
    """The share of the next step that a vehicle gives up, being at `moment` of its log."""
    before, after = _bracket(world.stage, row, moment)
    if before < 0 or after < 0:
        return 0.0
    a, b = world.stage.states[before, row], world.stage.states[after, row]
    stretch = norm(b[X] - a[X], b[Y] - a[Y])
    logged_speed = stretch / ((after - before) * DT)
    speed = logged_speed * (1.0 - world.delays[row, 1])
    lead_in = stretch * (after - moment) / (after - before)
    allowed = _safe_speed(world, row, after, lead_in, speed)
    allowed = min(max(allowed, speed - _HARDEST_BRAKING * DT), speed + _PULLING_AWAY * DT)
    return 1.0 - allowed / logged_speed if allowed < logged_speed else 0.0


@inner
def _safe_speed(world: World, row: int, first: int, lead_in: float, speed: float) -> float:
    """The highest speed from which a vehicle can stop behind whatever stands on its path."""
    stage, step = world.stage, world.clock[0]
    length, width = stage.sizes[row, 0], stage.sizes[row, 1]
    own = box_of(stage.states[first, row], length, width)
    sight = lead_in + _STANDING_GAP + (speed + 1.0) ** 2 / (2 * _BRAKING) + 2 * speed * DT
    safe = np.inf
    for other in range(len(stage.sizes)):
        if other == stage.ego:
            state = world.trail[step]
        elif other == row or not world.present[step, other]:
            continue
        elif world.delays[row, 0] == 0.0 and world.delays[other, 0] == 0.0:
            continue  # the log already keeps these two apart
        else:
            state = world.states[step, other]
        ahead, left = seen_from(own, state[X], state[Y])
        size = stage.sizes[other]
        if ahead + lead_in <= 0 or norm(ahead, left) > sight + length + size[0] + size[1]:
            continue
        if size[0] * size[1] == 0.0:
            continue
        box = box_of(state, size[0], size[1])
        gap, heading = _free_path(stage, row, other, box, first, sight)
        if other == stage.ego:
            along = state[SPEED] * math.cos(state[HEADING] - heading)
        else:
            along = state[_VX] * math.cos(heading) + state[_VY] * math.sin(heading)
        room = gap + lead_in - _STANDING_GAP - speed * DT
        safe = min(safe, math.sqrt(max(max(along, 0.0) ** 2 + 2 * _BRAKING * room, 0.0)))
    return safe


@inner
def _free_path(
    stage: Stage, row: int, other: int, box: Box, first: int, sight: float
) -> tuple[float, float]:
    """Metres along a log from step `first` that are clear of a box, and the heading there."""
    travelled, previous = 0.0, stage.states[first, row]
    for step in range(first, len(stage.present)):
        if not stage.present[step, row]:
            continue
        pose = stage.states[step, row]
        own = box_of(pose, stage.sizes[row, 0], stage.sizes[row, 1])
        if boxes_meet(own, box):
            # Logs graze parked cars; waiting for one of those to leave would never end.
            logged = box_of(stage.states[step, other], 2 * box[4], 2 * box[5])
            if not (stage.present[step, other] and boxes_meet(own, logged)):
                return travelled, pose[HEADING]
        travelled += norm(pose[X] - previous[X], pose[Y] - previous[Y])
        previous = pose
        if travelled > sight:
            break
    return np.inf, 0.0


@inner
def _place(world: World, row: int, step: int) -> None:
    """Put a late vehicle on its logged path. It leaves the scene where its log ends."""
    moment, out = step - world.delays[row, 0], world.states[step, row]
    before, after = _bracket(world.stage, row, moment)
    world.present[step, row] = before >= 0 and after >= 0
    if not world.present[step, row]:
        for column in range(len(out)):
            out[column] = 0.0
        return
    a, b = world.stage.states[before, row], world.stage.states[after, row]
    share, rate = (moment - before) / (after - before), 1.0 - world.delays[row, 1]
    out[X], out[Y] = a[X] + share * (b[X] - a[X]), a[Y] + share * (b[Y] - a[Y])
    swing = turn(b[HEADING] - a[HEADING])
    flipped = abs(swing) > math.pi / 2  # a label turned back to front, not a turning car
    out[HEADING] = a[HEADING] if flipped else turn(a[HEADING] + share * swing)
    out[_VX] = rate * (a[_VX] + share * (b[_VX] - a[_VX]))
    out[_VY] = rate * (a[_VY] + share * (b[_VY] - a[_VY]))
