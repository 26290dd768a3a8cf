"""Score PDM's proposals against traffic that keeps its velocity, and choose one."""

import numpy as np

from ...._arrays import DT, Bools, Floats
from ...._compiled import allocating, inner
from ...._geometry import box_of, norm
from ....envs.scoring.comfort import is_comfortable
from ....envs.scoring.score import SAFE_TTC
from ....envs.scoring.ttc import time_to_contact
from ....envs.simulator.bicycle import MAX_BRAKING
from ....envs.simulator.contact import first_fault
from ..route.edges import EdgeGrid, edge_depth
from .proposals import (
    COLUMNS,
    EMERGENCY_STOP,
    FRAMES,
    SPEED,
    STATION,
    Task,
    footprints,
    roll_out,
)

_MOVING = 0.3  # m/s above which a road user is not standing
# Those who move may speed up or turn, and a hit on the ego's side counts as its fault.
_ROOM = 2.0, 0.4  # m of length and width added
_SHARES = np.array([1.0, 0.8, 0.6, 0.4, 0.2])  # of the speed limit, or else of the pace
_SLOWEST_PACE = 3.0  # m/s
_OFFSETS = np.array([0.0, -1.0, 1.0])  # m
_EMERGENCY = 20  # frames within which a collision calls for hard braking
_ASIDE = 0.03  # of the score: the centre line is left only for a gain
_NEAR = 3.0  # m from the ego's side beyond which nobody can matter
_OFF_ROAD, _CRASH = 1e-2, 1e-4  # stand for a multiplier of 0, and still rank what fails


@allocating
def choose(
    task: Task,
    edges: EdgeGrid,
    before: Floats,
    start: Floats,
    limit: float,
    states: Floats,
    true_sizes: Floats,
) -> Floats:
    """The best proposal (FRAMES + 1, COLUMNS) from the row `start`, or else a stop.

    `limit` is in m/s, and `states` (M, 5) and `true_sizes` (M, 2) are the others' now.
    `before` (n, 4) are the ego's last states: the filters of comfort overstate a drive's ends.
    """
    sizes = true_sizes.copy()
    for user in range(len(states)):
        if norm(states[user, 3], states[user, 4]) > _MOVING:
            sizes[user, 0] += _ROOM[0]
            sizes[user, 1] += _ROOM[1]
    others = np.empty((FRAMES + 1, len(states), 5))
    for frame in range(FRAMES + 1):
        for user in range(len(states)):
            for column in range(5):
                moved = states[user, column + 3] * frame * DT if column < 2 else 0.0
                others[frame, user, column] = states[user, column] + moved
    places, side = footprints(task, others, sizes), task.width / 2 + _NEAR
    near = np.empty((FRAMES + 1, len(states)), np.bool_)
    for frame in range(FRAMES + 1):
        for user in range(len(states)):
            near[frame, user] = places[frame, user, 1] < side and places[frame, user, 2] > -side
    _forget_crossing(task, start[SPEED], states, places, near)

    count, size = len(_OFFSETS) * len(_SHARES), np.array([task.length, task.width])
    paths, faults = np.empty((count, FRAMES + 1, COLUMNS)), np.empty(count, np.int64)
    multiplier, progress, rest = np.empty(count), np.empty(count), np.empty(count)
    joined = np.empty((len(before) + FRAMES + 1, SPEED + 1))
    last, farthest, pace = min(int(task.time_left / DT + 0.5), FRAMES), 0.1, _SLOWEST_PACE
    for index in range(count):
        path, offset = paths[index], _OFFSETS[index // len(_SHARES)]
        for column in range(COLUMNS):
            path[0, column] = start[column]
        share = _SHARES[index % len(_SHARES)]
        roll_out(task, places, limit if share == 1.0 else share * min(pace, limit), offset, path)
        # The first sets the pace: where the goal holds it far under the limit, most would equal it.
        for frame in range(FRAMES + 1 if index == 0 else 0):
            pace = max(pace, path[frame, SPEED])
        faults[index] = first_fault(path, size, others, near, sizes, False)
        ttc, on_road = 1.0, True
        for frame in range(1, FRAMES + 1):
            box = box_of(path[frame], task.length, task.width)
            ttc = time_to_contact(box, path[frame, SPEED], others[frame], near[frame], sizes, ttc)
            on_road = on_road and (frame > last or edge_depth(edges, box) <= 0.0)
        multiplier[index] = 1.0 if on_road else _OFF_ROAD
        if faults[index] > 0:
            multiplier[index] *= _CRASH * faults[index] / FRAMES
        progress[index] = max(min(path[last, STATION], task.goal) - start[STATION], 0.0)
        farthest = max(farthest, progress[index] * multiplier[index])
        for row in range(len(joined)):
            state = before[row] if row < len(before) else path[row - len(before)]
            for column in range(SPEED + 1):
                joined[row, column] = state[column]
        rest[index] = 5 * (ttc > SAFE_TTC) + 2 * is_comfortable(joined) - 12 * _ASIDE * abs(offset)

    best, highest = 0, -np.inf
    for index in range(count):
        score = multiplier[index] * (1.0 + 5 * min(progress[index] / farthest, 1.0) + rest[index])
        if score > highest:
            best, highest = index, score
    if 0 < faults[best] <= _EMERGENCY:
        stop = paths[best].copy()
        roll_out(task, places, EMERGENCY_STOP, _OFFSETS[best // len(_SHARES)], stop)
        # It drives on only through another's added room, and only if a stop would not help.
        crash = first_fault(paths[best], size, others, near, true_sizes, False) > 0
        if crash or not 0 < first_fault(stop, size, others, near, sizes, False) <= faults[best]:
            return stop
    return paths[best]


@inner
def _forget_crossing(task: Task, speed: float, states: Floats, places: Floats, near: Bools) -> None:
    """Drop the late frames of those who move beside the route, since most of them give way.

    They count for as long as a hard stop takes, so the ego can still yield to one who does not.
    """
    trusted = max(_EMERGENCY, int(abs(speed) / MAX_BRAKING / DT))
    for user in range(len(states)):
        aside = places[0, user, 1] > task.width / 2 or places[0, user, 2] < -task.width / 2
        if aside and norm(states[user, 3], states[user, 4]) > _MOVING:
            for frame in range(trusted + 1, FRAMES + 1):
                near[frame, user], places[frame, user, 0] = False, -np.inf
