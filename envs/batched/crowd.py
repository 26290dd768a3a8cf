"""Worlds in which many vehicles are driven. Each has a World of its own, among shared states."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._compiled import allocating
from ..simulator.bicycle import to_controls
from ..simulator.perception import perceive
from ..simulator.world import Stage, join_world, next_state
from . import kernels
from .extensions import Features, Shield
from .fleet import NO_OBS, Fleet, Start
from .kernels import TERMINATED, TRUNCATED, Outcome, Worlds


class Crowd(Fleet):
    """Seat 0 of a world is the scene's ego. Another follows its log until it enters.

    A vehicle leaves the scene after the step that ends its episode.
    """

    def __init__(
        self,
        seats: int,
        count: int,
        observation: str,
        version: int,
        added: Sequence[Features] = (),
        shield: Shield | None = None,
    ) -> None:
        self.seats = seats
        super().__init__(count, observation, version, added, shield)
        self.ids = np.full(self.slots, -1)  # of the tracks
        self.entered = np.zeros(self.slots, bool)
        self.clocks = np.zeros(count, np.int64)  # each world's log step
        self._starts = np.full((count, seats), -1)  # log steps
        self._counts = np.zeros(count, np.int64)  # of the seats that are used

    def start(self, starts: Sequence[Start]) -> None:
        """Begin an episode in each of some worlds."""
        for index, staged, _ in starts:
            stages, first = (staged.stage, *staged.others), index * self.seats
            own = slice(first, first + self.seats)
            self.driving[own], self.entered[own], self._starts[index] = False, False, -1
            self.clocks[index], self._counts[index] = staged.stage.start, len(stages)
            self._starts[index, : len(stages)] = [stage.start for stage in stages]
            self.ids[first : first + len(stages)] = [stage.ids[stage.ego] for stage in stages]
        self._build(starts)
        self.admit(np.array([index for index, _, _ in starts], np.int64))

    def drivers_in(self, chosen: Ints) -> Ints:
        """The slots of some worlds whose action is needed next."""
        return self._slots_where(chosen, self.driving.reshape(-1, self.seats)[chosen])

    def observed(self) -> Ints:
        """The slots that a reset gives observations of."""
        return np.flatnonzero(self.driving)

    def has_entered(self, index: int, seat: int) -> bool:
        """Whether a seat's episode has begun."""
        return seat in range(self.seats) and bool(self.entered[index * self.seats + seat])

    def foremost(self, index: int) -> int:
        """The first seat of a world among those that have driven up to now."""
        clocks = [self.world(s).clock[0] if self.entered[s] else -1 for s in self._seated(index)]
        return int(np.argmax(clocks))

    def step(
        self, chosen: Ints, actions: Floats, repeat: int, weights: Floats, out: Outcome, obs: Floats
    ) -> None:
        """Hold `actions` (slots, 2) in the chosen worlds, and observe who acted or has entered."""
        acted = left = self.drivers_in(chosen)
        for _ in range(repeat):
            self.announce(chosen, actions)
            kernels.step_worlds(self.worlds, left, actions, 1, weights, *out[:2], NO_OBS)
            ended = out.flags[TERMINATED, left] | out.flags[TRUNCATED, left]
            self.driving[left[ended]], left = False, left[~ended]
        kernels.measure_worlds(self.worlds, acted, out.flags, out.metrics)
        # Nobody enters a world that has ended.
        self.observe(np.append(acted, self.admit(np.unique(left // self.seats))), obs)

    def announce(self, chosen: Ints, actions: Floats) -> None:
        """Show each world's drivers where the others will be a step on, before any is stepped."""
        seats = self.seats, self._counts, self.entered, self.driving
        _announce(self.worlds, chosen, self.clocks, *seats, actions)

    def admit(self, chosen: Ints) -> Ints:
        """Start the episodes that begin now in some worlds. Returns their slots."""
        slots = self._slots_where(chosen, self._starts[chosen] == self.clocks[chosen, None])
        self.driving[slots], self.entered[slots] = True, True
        _perceive_pasts(self.worlds, slots[slots % self.seats > 0])
        for slot in slots.tolist():
            self._extend(slot)
        return slots

    def _slots_where(self, chosen: Ints, seats: Bools) -> Ints:
        rows, columns = seats.nonzero()
        return chosen[rows] * self.seats + columns

    def _build(self, starts: Sequence[Start]) -> None:
        super()._build(starts)
        for index, staged, _ in starts:
            stages = staged.derived(Crowd, partial(_listed, (staged.stage, *staged.others)))
            _join(self.worlds, index * self.seats, self.seats, stages)

    def _seated(self, index: int) -> range:
        return range(index * self.seats, index * self.seats + self._counts[index])


def _listed(stages: Sequence[Stage]) -> list[Stage]:
    items = kernels.repeated(stages[0], len(stages))
    for index, stage in enumerate(stages):
        kernels.put_item(items, index, stage)
    return items


@allocating
def _join(worlds: Worlds, first: int, seats: int, stages: list[Stage]) -> None:
    lead = worlds[first]
    for seat in range(1, seats):
        if seat < len(stages):
            worlds[first + seat] = join_world(stages[seat], lead.states, lead.seed ^ seat)
        else:
            worlds[first + seat] = lead  # which frees the scene of an earlier episode


@allocating
def _perceive_pasts(worlds: Worlds, slots: Ints) -> None:
    for slot in slots:
        perceive(worlds[slot], 0)


@allocating
def _announce(
    worlds: Worlds,
    chosen: Ints,
    clocks: Ints,
    seats: int,
    counts: Ints,
    entered: Bools,
    driving: Bools,
    actions: Floats,
) -> None:
    rows, there = np.empty(seats, np.int64), np.empty(seats, np.bool_)
    for index in chosen:
        first, step = index * seats, clocks[index] + 1
        if step >= len(worlds[first].states):
            continue  # all have ended while an action was held
        clocks[index] = step
        for seat in range(counts[index]):
            world, slot = worlds[first + seat], first + seat
            stage = world.stage
            rows[seat], there[seat] = stage.ego, stage.logged[step]
            if not entered[slot] or (stage.on_log and driving[slot]):
                continue
            state, there[seat] = world.states[step, stage.ego], driving[slot]
            state[:] = 0.0
            if driving[slot]:
                acceleration, steering = to_controls(actions[slot, 0], actions[slot, 1])
                state[0], state[1], heading, speed = next_state(world, acceleration, steering)
                state[2], state[3] = heading, speed * math.cos(heading)
                state[4] = speed * math.sin(heading)
        for seat in range(counts[index]):
            present = worlds[first + seat].present
            for other in range(counts[index]):
                present[step, rows[other]] = there[other] and other != seat
