"""The reward: a weighted sum of named terms."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from numbers import Real

import numpy as np

from ..._arrays import DT, Floats
from ..._compiled import inlined_kernel
from ..._errors import ReachgymError, require_choice
from ..._geometry import turn
from ..simulator.bicycle import MAX_BRAKING
from ..simulator.world import COLLISION, HEADING, SPEED, World, goal_distance, is_offroad

_SHORTEST_TRIP = 10.0  # m: a nearer goal would make every metre worth too much


@dataclass(frozen=True)
class Reward:
    """The weight of each term. Every term but `progress` is a penalty, so 0 or negative."""

    progress: float = 10.0  # the share of the way to the goal gained in this step
    pace: float = 1.0  # -0.1 s times how far the ego is off a steady schedule, as a share
    collision: float = 10.0  # -1 on a collision
    offroad: float = 2.0  # -0.1 s on a step off the road
    comfort: float = 0.2  # -0.1 s times the squared acceleration, in units of full braking

    def __post_init__(self) -> None:
        for name, weight in vars(self).items():
            if not isinstance(weight, Real) or not math.isfinite(weight):
                raise ReachgymError(f"the reward's {name} weight is {weight!r}, not a number")


TERMS = tuple(field.name for field in fields(Reward))


def reward_weights(reward: Reward | Mapping[str, float] | None) -> Floats:
    """The weights in the order of TERMS. A mapping changes only those that it names."""
    if isinstance(reward, Mapping):
        for name in reward:
            require_choice("reward term", name, TERMS)
        reward = Reward(**reward)
    if not isinstance(reward, Reward | None):
        raise ReachgymError(f"reward must map terms to weights; the terms are {', '.join(TERMS)}")
    return np.array(astuple(reward or Reward()), np.float64)


@inlined_kernel
def score_step(world: World, weights: Floats, terms: Floats) -> tuple[bool, bool, bool]:
    """Add the weighted terms of the step just taken to `terms`.

    Returns whether the ego is off the road, whether a collision terminates the episode, and
    whether the log's end truncates it.
    """
    stage, step = world.stage, world.clock[0]
    last, now = world.trail[step - 1], world.trail[step]
    whole, left = goal_distance(world, stage.start), goal_distance(world, step)
    trip = whole if whole > _SHORTEST_TRIP else _SHORTEST_TRIP
    lag = abs(left - whole * (stage.end - step) / (stage.end - stage.start)) / trip
    along = (now[SPEED] - last[SPEED]) / DT
    across = now[SPEED] * turn(now[HEADING] - last[HEADING]) / DT
    effort = (along * along + across * across) / (MAX_BRAKING * MAX_BRAKING)
    offroad, collided = is_offroad(world, step), now[COLLISION] > 0
    terms[0] += weights[0] * (goal_distance(world, step - 1) - left) / trip
    terms[1] -= weights[1] * DT * (lag if lag < 1.0 else 1.0)
    terms[2] -= weights[2] * collided
    terms[3] -= weights[3] * DT * offroad
    terms[4] -= weights[4] * DT * (effort if effort < 1.0 else 1.0)
    return offroad, collided, step == stage.end and not collided
