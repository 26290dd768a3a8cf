"""The route's features, for many worlds."""

import math

import numpy as np

from ..._arrays import DT, STRIDE, Floats, Ints
from ..._compiled import allocating, inner
from ..._intrinsics import item_of
from ...envs.batched.extensions import Slots
from ...envs.batched.kernels import Worlds, item_at
from ...envs.observations.dictionary import past_of
from ...envs.simulator.bicycle import model_of
from ...envs.simulator.perception import EXACT
from ...envs.simulator.pool import Staged
from ...envs.simulator.world import HEADING, SPEED, World
from ...scenes.scene import Scene
from ..learned.route_features import ROUTE_FEATURES, Line, line_of, scratch, write_route
from ..planners.plan import Situation


class RouteFeatures:
    """Finds each episode's route from what its driver knows at the start."""

    size = ROUTE_FEATURES

    def __init__(self) -> None:
        self._lines = Slots[Line]()

    def start(self, worlds: Worlds, slots: int, slot: int, staged: Staged, seat: int) -> None:
        """Under exact perception that is the same in every episode, so it is found once.

        So is the route of one who enters late, by leaving out the others.
        """
        stage = staged.others[seat - 1] if seat else staged.stage

        def find() -> Line:
            trip = stage.log[stage.end, :2], (stage.end - stage.start) * DT
            ego = stage.log[stage.start, : SPEED + 1], stage.sizes[stage.ego]
            situation = Situation(*ego, *trip, version=stage.version)
            past = past_of(staged.scene, item_at(worlds, slot))
            return line_of(_alone(past) if late else past, situation)

        late = stage.start > staged.stage.start
        fixed = late or stage.perception == EXACT
        self._lines.put(slots, slot, staged.derived((Line, seat), find) if fixed else find())

    def write(self, worlds: Worlds, chosen: Ints, first: int, out: Floats) -> None:
        """Fill the chosen rows of `out` from column `first` on."""
        if len(chosen):
            _write_all(worlds, self._lines.items, chosen, first, scratch(), out)


def _alone(past: Scene) -> Scene:
    own = np.array([past.ego])
    return Scene(past.name, past.tracks.select(own), 0, past.roads, elevation=past.elevation[own])


@allocating
def _write_all(
    worlds: Worlds, lines: list[Line], chosen: Ints, first: int, work: Floats, out: Floats
) -> None:
    for slot in chosen:
        _write(worlds, lines, slot, work, out[slot, first:])


@inner
def _write(worlds: Worlds, lines: list[Line], slot: int, work: Floats, out: Floats) -> None:
    world: World = item_of(worlds, slot)
    stage, step = world.stage, world.clock[0]
    then, length, width = step - STRIDE, stage.sizes[stage.ego, 0], stage.sizes[stage.ego, 1]
    before = world.trail[then] if then > stage.start else stage.log[then]
    speed = abs(before[SPEED]) if then > stage.start or stage.logged[then] else math.nan
    wheelbase = model_of(stage.version, length).wheelbase
    trip = before[HEADING], speed, length, width, wheelbase, (stage.end - step) * DT
    others = world.seen_states[step], world.seen[step], world.seen_states[then], world.seen[then]
    write_route(item_of(lines, slot), world.trail[step], trip, *others, stage.sizes, work, out)
