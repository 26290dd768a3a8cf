"""The vector env's shield: an action passes only if the ego can still stop clear after it."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import DT, Bools, Floats, Ints
from ..._compiled import allocating, inner
from ..._intrinsics import item_of
from ...envs.batched.kernels import Worlds
from ...envs.simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING, MAX_STEERING, to_controls
from ...envs.simulator.pool import Staged
from ...envs.simulator.road_index import RoadIndex
from ...envs.simulator.world import STEERING
from .stopping import ENDINGS, Ego, Hazards, ego_of, gather, harm_of, no_hazards, swerve
from .tubes import Issues, LoggedTubes

_ACCELERATIONS = 0.0, -1.5, -3.0, -4.5, -MAX_BRAKING  # m/s² that may stand in
_CRAWL = 4.0  # m/s: below it, steering counts as if at this speed
# How many of the endings have no swerve, and all. Literals would each compile.
_PLAIN, _ALL = np.array([2, ENDINGS])
_MOST = 64  # candidates


class Rule(NamedTuple):
    """What a substitute has to be."""

    hold: int  # steps for which it is held
    choices: Floats  # (n, 2) the only actions that the env takes; no rows for any


class BatchShield:
    """Checks actions that are held for `hold` steps. `choices` (n, 2) are a discrete env's."""

    def __init__(self, tubes: LoggedTubes, hold: int, choices: Floats | None = None) -> None:
        self._tubes, self._most_tracks = tubes, 0
        self._rule = Rule(hold, np.empty((0, 2)) if choices is None else choices)

    def start(self, worlds: Worlds, slots: int, slot: int, staged: Staged, seat: int) -> None:
        """Give a slot its scene's tubes."""
        self._tubes.start(worlds, slots, slot, staged, seat)
        self._most_tracks = max(self._most_tracks, len(staged.stage.ids))

    def check(self, worlds: Worlds, chosen: Ints, actions: Floats, intervened: Bools) -> None:
        """Replace each chosen action (slots, 2) that has no clear stop by the nearest that has."""
        if len(chosen):
            work = no_hazards(self._most_tracks), np.empty((_MOST, 3))
            issues = self._tubes.issues.items
            _check_all(worlds, issues, chosen, self._rule, *work, actions, intervened)


@allocating
def _check_all(
    worlds: Worlds,
    issues: list[Issues],
    chosen: Ints,
    rule: Rule,
    hazards: Hazards,
    options: Floats,
    actions: Floats,
    intervened: Bools,
) -> None:
    for slot in chosen:
        intervened[slot] = _check(worlds, issues, slot, rule, hazards, options, actions[slot])


@inner
def _check(
    worlds: Worlds,
    issues: list[Issues],
    slot: int,
    rule: Rule,
    hazards: Hazards,
    options: Floats,
    action: Floats,
) -> bool:
    """Whether `action` (2,) was replaced."""
    world, tubes = item_of(worlds, slot), item_of(issues, slot)
    ego = ego_of(world, tubes, rule.hold)
    gather(world, tubes, ego, hazards)
    wanted = to_controls(action[0], action[1])
    roads = world.stage.roads
    if _least_harm(ego, wanted, _PLAIN, hazards, tubes, roads, 0.0) == 0.0:
        return False
    count = _list_options(ego, wanted, world.trail[world.clock[0], STEERING], rule.choices, options)
    best, least, hardest = -1, math.inf, math.inf
    for index in range(count):
        _move_nearest(options[index:count])
        controls = to_controls(options[index, 0], options[index, 1])
        hardest = min(hardest, _braking(ego, options[index, 0]))
        if _least_harm(ego, controls, _PLAIN, hazards, tubes, roads, 0.0) == 0.0:
            best, least = index, 0.0
            break
    for index in range(count):  # with no plain stop, brake fully and steer for the least harm
        if least > 0.0 and _braking(ego, options[index, 0]) == hardest:
            controls = to_controls(options[index, 0], options[index, 1])
            harm = _least_harm(ego, controls, _ALL, hazards, tubes, roads, least)
            if harm < least or best < 0:
                best, least = index, harm
    if to_controls(options[best, 0], options[best, 1]) == wanted:
        return False
    action[0], action[1] = options[best, 0], options[best, 1]
    return True


@inner
def _least_harm(
    ego: Ego,
    controls: tuple[float, float],
    endings: int | np.integer,
    hazards: Hazards,
    tubes: Issues,
    roads: RoadIndex,
    enough: float,
) -> float:
    """Of the stops that follow some controls. Any harm over `enough` may be understated."""
    least = math.inf
    for ending in range(endings):
        least = min(
            least, harm_of(ego, controls, ending, hazards, tubes, roads, min(enough, least))
        )
        if least == 0.0:
            break
    return least


@inner
def _braking(ego: Ego, throttle: float) -> float:
    """Lower for an action that leaves the ego slower."""
    accel = to_controls(throttle, 0.0)[0]
    return accel if ego.model.stops else abs(ego.speed + accel * ego.hold * DT)


@inner
def _list_options(
    ego: Ego, wanted: tuple[float, float], last: float, choices: Floats, out: Floats
) -> int:
    """Rows of an action and its squared distance from `wanted`, in m/s² along and across."""
    count, side = len(choices), swerve(ego.speed, ego.model)
    for index in range(count):
        out[index, 0], out[index, 1] = choices[index, 0], choices[index, 1]
    for level in range(0 if count else len(_ACCELERATIONS) + 1):
        accel = _ACCELERATIONS[level - 1] if level else wanted[0]
        if level and not ego.model.stops:  # a brake must not go on into reverse
            accel = max(accel, -abs(ego.speed) / (ego.hold * DT))
            accel = min(-accel, MAX_ACCELERATION) if ego.speed < 0.0 else accel
        for steer in (wanted[1], 0.5 * wanted[1], last, 0.0, side, -side):
            throttle = accel / (MAX_ACCELERATION if accel > 0 else MAX_BRAKING)
            # In float32, so that the action which the info reports is the one taken.
            out[count, 0], out[count, 1] = np.float32(throttle), np.float32(steer / MAX_STEERING)
            count += 1
    gain = max(abs(ego.speed), _CRAWL) ** 2 / ego.model.wheelbase
    for index in range(count):
        accel, steer = to_controls(out[index, 0], out[index, 1])
        out[index, 2] = (accel - wanted[0]) ** 2 + (gain * (steer - wanted[1])) ** 2
    return count


@inner
def _move_nearest(options: Floats) -> None:
    """Swap the row of least distance to the front."""
    nearest = 0
    for index in range(len(options)):
        nearest = index if options[index, 2] < options[nearest, 2] else nearest
    for column in range(3):
        options[0, column], options[nearest, column] = options[nearest, column], options[0, column]
