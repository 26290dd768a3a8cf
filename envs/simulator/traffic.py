"""Reactive traffic: vehicles keep their logged paths, but brake for what is ahead.

A vehicle that brakes falls behind its log, and later drives the rest of it that much late.
"""

import math

import numpy as np

from ..._arrays import DT
from ..._compiled import inner, kernel
from ..._geometry import Box, box_of, boxes_meet, norm, seen_from, turn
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
def _box_at(stage: Stage, row: int, moment: float) -> Box:
    """A vehicle's box at a moment between its first and last valid step, across any gap."""
    before, after = _bracket(stage, row, moment)
    a = stage.states[before, row]
    x, y, cos, sin, long, wide = box_of(a, stage.sizes[row, 0], stage.sizes[row, 1])
    if after >= 0:
        b, share = stage.states[after, row], (moment - before) / (after - before)
        x, y = x + share * (b[X] - x), y + share * (b[Y] - y)
    return x, y, cos, sin, long, wide


@inner
def _time_lost(world: World, row: int, moment: float) -> float:
    """The share of the next step that a vehicle gives up, being at `moment` of its log."""
    before, after = _bracket(world.stage, row, moment)
    if before < 0 or after < 0:
        return 0.0
    a, b = world.stage.states[before, row], world.stage.states[after, row]
    logged_speed = norm(b[X] - a[X], b[Y] - a[Y]) / ((after - before) * DT)
    speed = logged_speed * (1.0 - world.delays[row, 1])
    allowed = _safe_speed(world, row, moment, speed)
    allowed = min(max(allowed, speed - _HARDEST_BRAKING * DT), speed + _PULLING_AWAY * DT)
    return 1.0 - allowed / logged_speed if allowed < logged_speed - 1e-9 else 0.0


@inner
def _safe_speed(world: World, row: int, moment: float, speed: float) -> float:
    """The highest speed from which a vehicle can stop behind whatever is on its path."""
    stage, step = world.stage, world.clock[0]
    own, safe = _box_at(stage, row, moment), np.inf
    sight = _STANDING_GAP + (speed + 1.0) ** 2 / (2 * _BRAKING) + 2 * speed * DT
    for other in range(len(stage.sizes)):
        if other == stage.ego:
            state = world.trail[step]
            vx, vy = (
                state[SPEED] * math.cos(state[HEADING]),
                state[SPEED] * math.sin(state[HEADING]),
            )
        elif other == row or not world.present[step, other]:
            continue
        elif world.delays[row, 0] == 0.0 and world.delays[other, 0] == 0.0:
            continue  # the log already keeps these two apart
        else:
            state = world.states[step, other]
            vx, vy = state[_VX], state[_VY]
        ahead, left = seen_from(own, state[X], state[Y])
        length, width = stage.sizes[other, 0], stage.sizes[other, 1]
        in_sight = norm(ahead, left) <= sight + own[4] + own[5] + length + width
        if ahead > 0.0 and in_sight and length * width > 0.0:
            gap, cos, sin = _free_path(
                stage, row, moment, other, box_of(state, length, width), sight
            )
            room, along = gap - _STANDING_GAP - speed * DT, max(vx * cos + vy * sin, 0.0)
            safe = min(safe, math.sqrt(max(along * along + 2 * _BRAKING * room, 0.0)))
    return safe


@inner
def _free_path(
    stage: Stage, row: int, moment: float, other: int, box: Box, sight: float
) -> tuple[float, float, float]:
    """Metres of a vehicle's path that are clear of another's box, and its direction there."""
    travelled, previous = 0.0, _box_at(stage, row, moment)
    for step in range(int(moment) + 1, len(stage.present)):
        if travelled > sight or _bracket(stage, row, step - 1.0)[1] < 0:
            break
        own = _box_at(stage, row, float(step))
        if boxes_meet(own, box):
            # Logs graze parked cars; waiting for one of those to leave would never end.
            logged = box_of(stage.states[step, other], 2 * box[4], 2 * box[5])
            if not (stage.present[step, other] and boxes_meet(own, logged)):
                return travelled, own[2], own[3]
        travelled += norm(own[0] - previous[0], own[1] - previous[1])
        previous = own
    return np.inf, 0.0, 0.0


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
