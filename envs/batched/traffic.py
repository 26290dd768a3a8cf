"""Learned traffic: a policy drives the other moving vehicles, each to where its log ends."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, Ints
from ..scoring.reward import reward_weights
from ..simulator.pool import Staged
from ..simulator.staging import Drivers
from ..simulator.world import World
from . import kernels
from .crowd import Crowd
from .extensions import TrafficPolicy
from .fleet import NO_OBS

_MOST = 63  # vehicles in a world; any farther from the ego follow their logs
_WEIGHTS = reward_weights(None)  # its rewards are not used


def drivers_of(policy: TrafficPolicy | None) -> Drivers | None:
    """How scenes have to be staged for a policy."""
    return None if policy is None else Drivers(_MOST, policy.hold, policy.version)


class LearnedTraffic:
    """The traffic of `count` worlds. It perceives exactly, and drives on after a collision."""

    def __init__(self, count: int, policy: TrafficPolicy) -> None:
        self._policy = policy
        self._crowd = Crowd(_MOST + 1, count, policy.observation, policy.version, policy.features)
        self._actions = np.zeros((self._crowd.slots, 2))
        self._ends = np.zeros((count, _MOST + 1), np.int64)  # each vehicle's last log step
        self._begins = np.zeros(count, np.int64)  # each world's first

    def revive(self, leads: Callable[[int], World]) -> None:
        """Join a copy to the copies of the egos' worlds."""
        self._crowd.revive(leads)

    def start(self, index: int, staged: Staged, lead: World) -> None:
        """Begin an episode around the ego of `lead`."""
        self._crowd.start([(index, staged, lead)])
        self._begins[index] = staged.stage.start
        self._ends[index, 1 : 1 + len(staged.others)] = [stage.end for stage in staged.others]

    def move(self, chosen: Ints, actions: Floats) -> None:
        """Step the traffic of some worlds, whose egos are about to take `actions` (count, 2)."""
        crowd, seats = self._crowd, self._crowd.seats
        slots = crowd.drivers_in(chosen)
        slots = slots[slots % seats > 0]
        due = slots[(crowd.clocks - self._begins)[slots // seats] % self._policy.hold == 0]
        if len(due):
            obs = np.empty((crowd.slots, crowd.size), np.float32)
            crowd.observe(due, obs)
            self._actions[due] = self._policy.act(obs[due])
        self._actions[chosen * seats] = actions[chosen]
        crowd.announce(chosen, self._actions)
        terms, flags, _ = kernels.empty_outcome(crowd.slots)
        kernels.step_worlds(crowd.worlds, slots, self._actions, 1, _WEIGHTS, terms, flags, NO_OBS)
        crowd.driving[slots] = self._ends.flat[slots] > crowd.clocks[slots // seats]
        crowd.admit(chosen)
