"""Risk control for the event that any of several road users is missed."""

import math

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..storage import State
from .rolling import RollingRC

_FORGETTING = 0.01  # of the mean demand, at each decision
_MOST = 1.4  # of an even split of the miss rate, that a share of 1 is ever given
# Chance moves the coverage of a short run, so after D decisions it aims this many standard
# errors above the request, but gives up no more than this part of the miss rate.
_HEADROOM, _MOST_HEADROOM = 1.6, 0.3
_LOWEST = -3.0  # θ


class RiskBudget:
    """Shares out a miss rate γ for each of E events among road users, and holds them to it.

    A road user's rate is its share of γ over the mean demand, which is the recent sum of shares
    at a decision. So the rates add up to γ in the long run, whoever is guarded. The θ of its
    cell then answers to that rate. With `shared` blame, road users that are missed together
    split one miss, so that the misses of all cells add up to those of the event. Each event
    keeps its part `reserves` (E,) of the head-room.
    """

    def __init__(
        self,
        miss_rate: float,
        guarded: int,
        rates: Floats,
        events: int,
        *,
        shared: bool,
        reserves: Floats | float = 1.0,
    ) -> None:
        self._miss_rate, self._guarded, self._shared = miss_rate, guarded, shared
        self._reserves: list[float] = np.broadcast_to(reserves, events).tolist()
        self.control = RollingRC(rates, events)
        self.demand = np.full(events, 0.75)  # for each of the N
        self.decisions = np.zeros(events, np.int64)  # that have been settled

    def state(self) -> State:
        """The live arrays."""
        return {"theta": self.control.theta, "demand": self.demand, "decisions": self.decisions}

    def unit_rates(self) -> Floats:
        """The miss rate (E,) of a road user whose share is 1."""
        return np.array([self._unit_rate(event) for event in range(len(self.demand))])

    def _unit_rate(self, event: int) -> float:
        rate = self._miss_rate
        headroom = _HEADROOM * math.sqrt(rate * (1 - rate) / max(self.decisions.item(event), 1))
        aim = rate - self._reserves[event] * min(headroom, _MOST_HEADROOM * rate)
        return aim / self._guarded * min(1 / self.demand[event], _MOST)

    def settle(self, event: int, cells: Ints, shares: Floats, missed: Bools) -> None:
        """Score the n road users of one decision that were there to be scored."""
        if not len(cells):
            return
        self.demand[event] += _FORGETTING * (shares.sum() / self._guarded - self.demand[event])
        self.decisions[event] += 1
        blame = missed / max(np.count_nonzero(missed), 1) if self._shared else missed
        self.control.update(cells, event, blame, shares * self._unit_rate(event))
        # Long without a miss, θ would sink so far that it took as long to come back.
        np.maximum(self.control.theta, _LOWEST, out=self.control.theta)
