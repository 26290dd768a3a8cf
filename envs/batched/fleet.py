"""Worlds with one driven vehicle each, which are started, stepped and observed together."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ..._arrays import Bools, Floats, Ints
from ..._errors import require_choice
from ...scenes.tracks import MAX_MAGNITUDE
from ..observations import features
from ..observations.nocturne import view
from ..simulator.pool import Staged
from ..simulator.staging import VERSIONS
from ..simulator.world import Stage, World, start_world
from . import kernels
from .extensions import Features, Shield, Slots
from .kernels import INTERVENED, Outcome, Worlds

OBSERVATIONS = ("features", "nocturne")
NO_OBS = np.empty((0, 0), np.float32)
_STAGES = 256
_STILL = kernels.empty_outcome(0)
_NO_ACTIONS, _NO_WEIGHTS = np.empty((0, 2)), np.empty(0)

# A world's number, its scene, and a seed or else a World that another will step.
Start = tuple[int, Staged, int | World]


def flat_space(observation: str, version: int = 0, added: int = 0) -> spaces.Box:
    """The space of a flat observation, with `added` more features."""
    require_choice("observation", observation, OBSERVATIONS)
    require_choice("version", version, VERSIONS)
    if observation == "nocturne":
        limit = np.repeat(np.array([4 * MAX_MAGNITUDE, 1.0], np.float32), [view.SIZE, added])
        return spaces.Box(-limit, limit)
    return spaces.Box(-1.0, 1.0, (features.SIZES[version] + added,), np.float32)


class Fleet:
    """`count` worlds. Each has `seats` slots in `worlds`, one for each driven vehicle."""

    seats = 1

    def __init__(
        self,
        count: int,
        observation: str,
        version: int,
        added: Sequence[Features] = (),
        shield: Shield | None = None,
    ) -> None:
        self.space = flat_space(observation, version, sum(more.size for more in added))
        self.slots, self.size = count * self.seats, self.space.shape[0]
        self.worlds: Worlds = []
        self.staged: dict[int, Staged] = {}  # by world
        self.driving = np.zeros(self.slots, bool)  # whose action is needed next
        self._scenes = np.zeros(count, np.uint8)  # each world's place in `_stages`
        self._stages, self._listed = Slots[Stage](), dict[int, Stage]()
        self._own_size = flat_space(observation, version).shape[0]
        self._nocturne, self._added, self._shield = observation == "nocturne", added, shield
        self._extensions = [*added, *([] if shield is None else [shield])]

    def __getstate__(self) -> dict[str, Any]:
        """Numba's list does not pickle, so a copy gets each world's seed and changing arrays."""
        worlds = {slot: self.world(slot) for index in self.staged for slot in self._seated(index)}
        saved = {slot: (world.seed, _own_arrays(world)) for slot, world in worlds.items()}
        return vars(self) | {"worlds": [], "_listed": {}, "_saved": saved}

    def revive(self, leads: Callable[[int], World] | None = None) -> None:
        """Make a copy's worlds again. `leads` gives those that were started by another."""
        saved = vars(self).pop("_saved")
        for index, staged in self.staged.items():
            slots = self._seated(index)
            self._build([(index, staged, saved[slots[0]][0] if leads is None else leads(index))])
            for slot in slots:
                world = self.world(slot)
                for name, array in saved[slot][1].items():
                    getattr(world, name)[...] = array
                if self.has_entered(index, slot % self.seats):
                    self._extend(slot)

    def world(self, slot: int) -> World:
        """One slot's world, whose arrays are those that are stepped."""
        return kernels.item_at(self.worlds, slot)

    def start(self, starts: Sequence[Start]) -> None:
        """Begin an episode in each of some worlds."""
        self._build(starts)
        for index, _, _ in starts:
            self.driving[index] = True
            self._extend(index)

    def by_scene(self, chosen: Bools) -> Ints:
        """Some worlds, with those of one scene in a row, so that its map stays in the cache."""
        order = self._scenes.argsort(kind="stable")
        return order[chosen[order]]

    def drivers_in(self, chosen: Ints) -> Ints:
        """The slots of some worlds whose action is needed next."""
        return chosen

    def observed(self) -> Ints:
        """The slots that a reset gives observations of."""
        return np.arange(self.slots)

    def has_entered(self, index: int, seat: int) -> bool:
        """Whether a seat's episode has begun."""
        return seat == 0

    def foremost(self, index: int) -> int:
        """The first seat of a world among those that have driven up to now."""
        return 0

    def check(self, chosen: Ints, actions: Floats, flags: Bools) -> None:
        """Let the shield, if there is one, edit the `actions` (slots, 2) of the chosen worlds."""
        if self._shield is not None:
            self._shield.check(self.worlds, self.drivers_in(chosen), actions, flags[INTERVENED])

    def step(
        self, chosen: Ints, actions: Floats, repeat: int, weights: Floats, out: Outcome, obs: Floats
    ) -> None:
        """Hold `actions` (slots, 2) in the chosen worlds, and observe them unless NO_OBS."""
        own = NO_OBS if self._nocturne else obs
        kernels.step_worlds(self.worlds, chosen, actions, repeat, weights, *out[:2], own)
        kernels.measure_worlds(self.worlds, chosen, out.flags, out.metrics)
        if len(obs):
            self._observe_rest(chosen, obs)

    def observe(self, slots: Ints, obs: Floats) -> None:
        """Write the observations of some slots into their rows of `obs` (slots, size)."""
        if not self._nocturne:
            kernels.step_worlds(self.worlds, slots, _NO_ACTIONS, 0, _NO_WEIGHTS, *_STILL[:2], obs)
        self._observe_rest(slots, obs)

    def write_added(self, slots: Ints, obs: Floats) -> None:
        """Write only the features that extensions add."""
        first = self._own_size
        for more in self._added:
            more.write(self.worlds, slots, first, obs)
            first += more.size

    def _observe_rest(self, slots: Ints, obs: Floats) -> None:
        if self._nocturne:
            kernels.observe_views(self.worlds, slots, self._own_size, obs)
        self.write_added(slots, obs)

    def _build(self, starts: Sequence[Start]) -> None:
        """One call starts them all, from a typed list of the stages that were last used."""
        orders: list[tuple[int, int, int]] = []
        for index, staged, lead in starts:
            stage, place = staged.stage, staged.stage.scene % _STAGES
            self.staged[index], self._scenes[index] = staged, place
            if type(self.worlds) is list:
                self.worlds = kernels.repeated(start_world(stage), self.slots)
            if isinstance(lead, World):
                kernels.put_item(self.worlds, index * self.seats, lead)
                continue
            if self._listed.get(place) is not stage:
                self._restart(orders)  # which may need the stage that is replaced
                self._stages.put(_STAGES, place, stage)
                self._listed[place], orders = stage, []
            orders.append((index * self.seats, place, lead))
        self._restart(orders)

    def _restart(self, orders: list[tuple[int, int, int]]) -> None:
        if orders:
            kernels.restart_worlds(self.worlds, self._stages.items, np.array(orders, np.int64))

    def _extend(self, slot: int) -> None:
        for extension in self._extensions:
            index, seat = divmod(slot, self.seats)
            extension.start(self.worlds, self.slots, slot, self.staged[index], seat)

    def _seated(self, index: int) -> range:
        """The slots that one world's episode uses."""
        return range(index, index + 1)


def _own_arrays(world: World) -> dict[str, np.ndarray]:
    """The arrays of a world that it does not share with its stage."""
    shared = (world.stage.states, world.stage.present)
    return {
        name: value
        for name, value in world._asdict().items()
        if isinstance(value, np.ndarray) and not any(np.may_share_memory(value, a) for a in shared)
    }
