"""The driver model: how fast one road user goes along its path, given those with right of way.

It follows by the Intelligent Driver Model, brakes evenly for bends and stop lines, and gives way
to whoever will enter its path before it can pass. The pedal lags, which keeps jerk low.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._arrays import DT, Floats
from ...._compiled import allocating
from ...tracks import TrackType
from ..curves import tangents
from ..stage import TIMES, Actor, Stage

FORESIGHT = 45  # steps for which a driver foresees the others
HARDEST_BRAKING = 5.8  # m/s²
SIDE_MARGIN = 0.25  # m: anything nearer to the side of the car is in its way


class Habits(NamedTuple):
    """One driver's parameters. All are floats, so that the kernel compiles once."""

    station: float  # m along the path at the start
    speed: float  # m/s at the start
    length: float  # m
    width: float  # m
    rear_axle: float  # m behind the centre
    acceleration: float  # m/s² from rest
    braking: float  # m/s², comfortable
    cornering: float  # m/s² sideways
    headway: float  # s
    gap: float  # m to the car ahead at rest
    lag: float  # s of the pedal
    line: float = math.inf  # m along the path at which the centre stops
    closed_from: float = math.inf  # s
    closed_until: float = math.inf  # s
    pause: float = math.inf  # s at the line after which it opens anyway
    rolling: float = 0.3  # m/s under which the driver counts as pausing


@dataclass(frozen=True, eq=False)
class Driver:
    """A road user that has yet to drive."""

    type: TrackType
    path: Floats  # (n, 2) at points 1 m apart
    habits: Habits
    wishes: Floats  # (len(TIMES), 3) desired speed; unsteadiness and upper limit of the pedal


def drive(driver: Driver, stage: Stage) -> Actor | None:
    """Drive among the actors on the stage. None if that ends in a collision."""
    direction = tangents(driver.path)
    bend = np.append(np.hypot(*(direction[1:] - direction[:-1]).T), 0.0)
    limit = np.sqrt(driver.habits.cornering / (bend + 1e-6))
    path = np.column_stack([driver.path, direction, limit])
    habits = Habits(*map(float, driver.habits))
    blocks = np.full((len(stage.actors), len(TIMES), 3), np.nan)
    in_way = np.zeros(len(stage.actors), np.bool_)
    _project(path, habits.width, stage.poses, stage.traits, blocks, in_way)
    poses = np.full((len(TIMES), 4), np.nan)
    if not _drive(path, habits, driver.wishes, blocks[in_way], stage.traits[in_way], TIMES, poses):
        return None
    return Actor(driver.type, (habits.length, habits.width), poses)


@allocating
def _project(
    path: Floats, width: float, poses: Floats, traits: Floats, blocks: Floats, in_way: np.ndarray
) -> None:
    """Where an actor is on the path, set `blocks` to its near end, far end and speed along it."""
    for j in range(len(poses)):
        k, t = len(path) // 2, 0
        while t < poses.shape[1]:
            x, y, along, aside = poses[j, t, 0], poses[j, t, 1], 0.0, 0.0
            if math.isnan(x):
                t += 1
                continue
            for _ in range(6):
                along = (x - path[k, 0]) * path[k, 2] + (y - path[k, 1]) * path[k, 3]
                aside = abs((y - path[k, 1]) * path[k, 2] - (x - path[k, 0]) * path[k, 3])
                if abs(along) < 1.0:
                    break
                k = min(max(k + int(along), 0), len(path) - 1)
            clear = aside - (width + traits[j, 0] + traits[j, 1]) / 2 - SIDE_MARGIN
            if clear < 0 and abs(along) < 1.0:
                cos, sin = math.cos(poses[j, t, 2]), math.sin(poses[j, t, 2])
                cos, sin = cos * path[k, 2] + sin * path[k, 3], sin * path[k, 2] - cos * path[k, 3]
                across = abs(sin) * traits[j, 0] + abs(cos) * traits[j, 1]
                if aside < (width + across) / 2 + SIDE_MARGIN:
                    half = (abs(cos) * traits[j, 0] + abs(sin) * traits[j, 1]) / 2
                    blocks[j, t, 0], blocks[j, t, 1] = k + along - half, k + along + half
                    blocks[j, t, 2] = cos * poses[j, t, 3]
                    in_way[j] = True
            t += 1 + int(min(max(clear, 0.0) / (traits[j, 3] * DT + 0.01), 20.0))


@allocating
def _ease_off(needed: float, me: Habits) -> float:
    """The pedal when `needed` m/s² would do: it settles at comfortable braking."""
    pedal = me.acceleration - (me.acceleration + me.braking) * (needed / me.braking) ** 2.0
    return max(pedal, -1.2 * needed)


@allocating
def _react(blocks: Floats, j: int, t: int, s: float, v: float, a: float, me: Habits) -> float:
    """The highest acceleration that actor `j` leaves a driver at station `s`."""
    front, last = s + me.length / 2, min(t + FORESIGHT, blocks.shape[1])
    if blocks[j, t, 1] < s:
        return math.inf
    if blocks[j, t, 1] >= s:
        gap, ahead = max(blocks[j, t, 0] - front, 0.05), max(blocks[j, t, 2], 0.0)
        closing = v * (v - ahead) / (2 * math.sqrt(me.acceleration * me.braking))
        wanted = me.gap + max(0.0, v * me.headway + closing)
        enough = 0.35 + 1.4 * max(v * v - ahead * ahead, 0.0) / (2 * gap + ahead) + 2 / gap
        return max(me.acceleration * (1 - (wanted / gap) ** 2.0), -enough)
    first = t + 1
    while first < last and math.isnan(blocks[j, first, 0]):
        first += 1
    if first >= last or blocks[j, first, 1] < front:
        return math.inf
    wait = (first - t) * DT
    reached = s + v * wait + 0.3 * max(a, 0.0) * wait * wait - me.length / 2
    if reached > blocks[j, first, 1] + 0.7 * v + 3 * max(blocks[j, first, 2] - v, 0.0):
        return math.inf
    allowed = math.inf
    for u in range(first, last):
        if not math.isnan(blocks[j, u, 0]):
            room = max(blocks[j, u, 0] - front - me.gap - 0.3 * max(blocks[j, u, 2], 0.0), 0.05)
            wait = (u - t) * DT + me.lag
            arriving = 2 * (room - v * wait) / (wait * wait)
            allowed = min(allowed, arriving if room > v * wait / 2 else -v * v / (2 * room))
    return allowed


@allocating
def _drive(
    path: Floats,
    me: Habits,
    wishes: Floats,
    blocks: Floats,
    traits: Floats,
    times: Floats,
    poses: Floats,
) -> bool:
    """Fill `poses` until the path ends. False on a collision."""
    s, v, a, paused, stopping = me.station, me.speed, 0.0, 0.0, False
    heading, travel = math.atan2(path[int(s), 3], path[int(s), 2]), 0.0
    for t in range(len(times)):
        k = int(s + 0.5)
        if k >= len(path) - 1:
            break
        for axis in range(2):  # a quadratic B-spline, so that the course has no corners
            before, here, after = path[k - 1, axis], path[k, axis], path[k + 1, axis]
            curve = (before - 2 * here + after) * ((s - k) * (s - k) + 0.25)
            poses[t, axis] = here + ((after - before) * (s - k) + curve) / 2
        poses[t, 2], poses[t, 3] = heading, v
        if travel > 1e-6:  # the rear axle trails the centre, as in the bicycle model
            dx, dy = poses[t, 0] - poses[t - 1, 0], poses[t, 1] - poses[t - 1, 1]
            turn = (dy * math.cos(heading) - dx * math.sin(heading)) / max(me.rear_axle, travel)
            heading += turn
            poses[t, 2] = heading

        pedal = me.acceleration * (1 - (v / min(wishes[t, 0], path[k, 4])) ** 2.5)
        pedal = min(max(pedal, -me.braking), wishes[t, 2])
        for m in range(k + 2, min(k + 80, len(path))):
            if path[m, 4] < v:
                needed = (v * v - path[m, 4] * path[m, 4]) / (2 * (m - s))
                pedal = min(pedal, _ease_off(needed, me))
        room = me.line - s
        if me.closed_from <= times[t] < me.closed_until and paused < me.pause and room > -2:
            needed = v * (v + 0.8) / (2 * max(room, 0.1))
            stopping = stopping or needed < 3.2  # else it is too late, and the driver goes on
            if stopping:
                pedal = min(pedal, _ease_off(min(needed, 3.5), me), 1.0 * (room - 1.0))
                paused += DT if room < 4 and v < me.rolling else 0.0
        for j in range(len(blocks)):
            if blocks[j, t, 0] < s + me.length / 2 + 0.3 and blocks[j, t, 1] > s - me.length / 2:
                return False
            if times[t] >= traits[j, 2]:
                pedal = min(pedal, _react(blocks, j, t, s, v, a, me))
        if v < 0.05 and pedal < 0.3 * me.acceleration:
            pedal = min(pedal, 0.0)  # not worth moving up for
        pedal = max(pedal + wishes[t, 1] * min(v / 2, 1.0), -HARDEST_BRAKING)
        a += (pedal - a) * DT / (me.lag if pedal > -3.0 else 0.25)
        a = max(a, -v / DT, -0.4 - 2.5 * v)  # the brake is eased just before the stop
        travel = (v + a * DT / 2) * DT
        s, v = s + travel, max(v + a * DT, 0.0)
    return True
