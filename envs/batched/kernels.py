"""Compiled loops over many worlds. They release the GIL, so threads can share a batch."""

from typing import NamedTuple, TypeVar

import numpy as np
from numba.typed.typedlist import List

from ..._arrays import Bools, Floats, Ints
from ..._compiled import allocating, inner
from ..._intrinsics import item_of, prefetch, prefetch_item
from ..observations.features import SIZES, write_features
from ..observations.nocturne.view import write_view
from ..scoring.metrics import METRICS, measure
from ..scoring.reward import TERMS, score_step
from ..simulator.bicycle import to_controls
from ..simulator.perception import EXACT, perceive
from ..simulator.traffic import move_traffic
from ..simulator.world import Stage, World, start_world, step_world

Item = TypeVar("Item")
Worlds = list[World]  # at run time, numba's typed list


class Outcome(NamedTuple):
    """What one step did to each of n worlds."""

    terms: Floats  # (n, len(TERMS))
    flags: Bools  # (4, n) the rows below
    metrics: Floats  # (n, len(METRICS)), filled where an episode ended


TERMINATED, TRUNCATED, OFFROAD, INTERVENED = range(4)


def empty_outcome(count: int) -> Outcome:
    """The outcome of `count` worlds that have not moved."""
    terms, metrics = np.zeros((count, len(TERMS))), np.empty((count, len(METRICS)))
    return Outcome(terms, np.zeros((4, count), bool), metrics)


@allocating
def repeated(item: Item, count: int) -> list[Item]:
    """A typed list. Python hands one to compiled code far faster than a named tuple of arrays."""
    items = List()
    for _ in range(count):
        items.append(item)
    return items  # pyright: ignore[reportReturnType]


@allocating
def item_at(items: list[Item], index: int) -> Item:
    """One item of a typed list. Indexing it from Python would compile in every new process."""
    return items[index]


@allocating
def put_item(items: list[Item], index: int, item: Item) -> None:
    """Replace one item of a typed list."""
    items[index] = item


@allocating
def restart_worlds(worlds: Worlds, stages: list[Stage], orders: Ints) -> None:
    """Begin new episodes. Each of `orders` (n, 3) is a slot, a place in `stages` and a seed."""
    for order in orders:
        world = worlds[order[0]] = start_world(stages[order[1]], order[2])
        if world.stage.perception != EXACT:
            perceive(world, 0)


@allocating
def step_worlds(
    worlds: Worlds,
    chosen: Ints,
    actions: Floats,
    repeat: int,
    weights: Floats,
    terms: Floats,
    flags: Bools,
    obs: Floats,
) -> None:
    """Hold each chosen world's action for `repeat` steps, or until its episode ends.

    `terms` and `flags` are an Outcome's. Its features then go into its row of `obs`, unless that
    has no rows. Both are done at one visit, while the world is in the processor's cache.
    """
    for place, index in enumerate(chosen):
        _fetch_ahead(worlds, chosen, place, obs)
        _step(worlds, index, actions, repeat, weights, terms, flags, obs)


@inner
def _fetch_ahead(worlds: Worlds, chosen: Ints, place: int, obs: Floats) -> None:
    """Have what the next worlds will need on its way from memory while this one is stepped."""
    last = len(chosen) - 1
    prefetch_item(worlds, chosen[min(place + 3, last)])
    prefetch(item_of(worlds, chosen[min(place + 2, last)]).clock)
    index = chosen[min(place + 1, last)]
    world = item_of(worlds, index)
    step = min(world.clock[0] + 1, world.stage.end)
    prefetch(world.states[step])
    prefetch(world.present[step])
    prefetch(world.trail[step - 1 : step + 1])
    prefetch(world.trail[world.stage.start, :2])
    if len(obs):
        prefetch(obs[index, : SIZES[0]])


@inner
def _step(
    worlds: Worlds,
    index: int,
    actions: Floats,
    repeat: int,
    weights: Floats,
    terms: Floats,
    flags: Bools,
    obs: Floats,
) -> None:
    # The world is fetched at each use: only the fields that are needed there are then read.
    for _ in range(repeat):
        acceleration, steering = to_controls(actions[index, 0], actions[index, 1])
        if item_of(worlds, index).stage.reactive:
            move_traffic(item_of(worlds, index))
        step_world(item_of(worlds, index), acceleration, steering)
        if item_of(worlds, index).stage.perception != EXACT:
            perceive(item_of(worlds, index), item_of(worlds, index).clock[0])
        offroad, terminated, truncated = score_step(item_of(worlds, index), weights, terms[index])
        flags[OFFROAD, index] |= offroad
        flags[TERMINATED, index], flags[TRUNCATED, index] = terminated, truncated
        if terminated or truncated:
            break
    if len(obs):
        write_features(item_of(worlds, index), obs[index])


@allocating
def measure_worlds(worlds: Worlds, chosen: Ints, flags: Bools, out: Floats) -> None:
    """Write the metrics of those chosen worlds whose episodes have ended."""
    for index in chosen:
        if flags[TERMINATED, index] or flags[TRUNCATED, index]:
            measure(worlds[index], out[index])


@allocating
def settle(
    terms: Floats, flags: Bools, driving: Bools, stepped: Bools
) -> tuple[Floats, Bools, Bools, Bools]:
    """Rewards, terminations and truncations by slot, and which `stepped` worlds have ended.

    Those who have ended are taken out of `driving`.
    """
    rewards, ended = np.zeros(len(driving)), stepped.copy()
    seats = len(driving) // len(stepped)
    for index in range(len(stepped)):
        for slot in range(index * seats, (index + 1) * seats):
            for term in range(terms.shape[1]):
                rewards[slot] += terms[slot, term]
            driving[slot] &= not (flags[TERMINATED, slot] | flags[TRUNCATED, slot])
            ended[index] &= not driving[slot]
    return rewards, flags[TERMINATED].copy(), flags[TRUNCATED].copy(), ended


@allocating
def observe_views(worlds: Worlds, chosen: Ints, size: int, out: Floats) -> None:
    """Write Nocturne's observation of the chosen worlds into the start of their rows of `out`."""
    for index in chosen:
        write_view(worlds[index], out[index, :size])
