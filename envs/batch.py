"""Compiled loops over many worlds. They release the GIL, so threads can share a batch."""

from typing import NamedTuple

import numpy as np
from numba.typed.typedlist import List

from .._arrays import Bools, Floats, Ints
from .._compiled import allocating
from .observations.features import write_features
from .observations.nocturne.view import write_view
from .scoring.metrics import METRICS, measure
from .scoring.reward import TERMS, score_step
from .simulator.bicycle import to_controls
from .simulator.perception import EXACT, perceive
from .simulator.traffic import move_traffic
from .simulator.world import Stage, World, start_world, step_world

Worlds = list[World]  # at run time, numba's typed list


class Outcome(NamedTuple):
    """What one step did to each of n worlds."""

    terms: Floats  # (n, len(TERMS))
    terminated: Bools  # (n,)
    truncated: Bools  # (n,)
    offroad: Bools  # (n,)
    metrics: Floats  # (n, len(METRICS)), filled where an episode ended


def empty_outcome(count: int) -> Outcome:
    """The outcome of `count` worlds that have not moved."""
    terminated, truncated, offroad = np.zeros((3, count), bool)
    terms, metrics = np.zeros((count, len(TERMS))), np.zeros((count, len(METRICS)))
    return Outcome(terms, terminated, truncated, offroad, metrics)


@allocating
def make_worlds(stage: Stage, count: int) -> Worlds:
    """`count` worlds at the start of one stage."""
    worlds = List()
    for _ in range(count):
        worlds.append(start_world(stage, 0))
    return worlds  # pyright: ignore[reportReturnType]


@allocating
def restart_world(worlds: Worlds, index: int, stage: Stage, seed: int) -> None:
    """Begin a new episode in one world."""
    worlds[index] = start_world(stage, seed)
    perceive(worlds[index], 0)


@allocating
def world_at(worlds: Worlds, index: int) -> World:
    """One world. Indexing the list from Python would compile in every new process."""
    return worlds[index]


@allocating
def step_worlds(
    worlds: Worlds, chosen: Ints, actions: Floats, repeat: int, weights: Floats, out: Outcome
) -> None:
    """Hold each chosen world's action for `repeat` steps, or until its episode ends."""
    for index in chosen:
        world = worlds[index]
        acceleration, steering = to_controls(actions[index, 0], actions[index, 1])
        for _ in range(repeat):
            if world.stage.reactive:
                move_traffic(world)
            step_world(world, acceleration, steering)
            if world.stage.perception != EXACT:
                perceive(world, world.clock[0])
            offroad, terminated, truncated = score_step(world, weights, out.terms[index])
            out.offroad[index] |= offroad
            if terminated or truncated:
                out.terminated[index], out.truncated[index] = terminated, truncated
                measure(world, out.metrics[index])
                break


@allocating
def observe_features(worlds: Worlds, chosen: Ints, out: Floats) -> None:
    """Write the default observation of the chosen worlds into their rows of `out`."""
    for index in chosen:
        write_features(worlds[index], out[index])


@allocating
def observe_views(worlds: Worlds, chosen: Ints, out: Floats) -> None:
    """Write Nocturne's observation of the chosen worlds into their rows of `out`."""
    for index in chosen:
        write_view(worlds[index], out[index])
