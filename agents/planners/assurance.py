"""Holds the share of assured plans that are breaches, by learning from what became of them."""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import HISTORY, Floats
from ...calibration.storage import State
from ...envs.simulator.contact import first_fault
from ...scenes.tracks import Tracks

RATE = 0.15  # by which a breach raises θ
LOWEST, HIGHEST = -0.5, 6.0  # θ stays above the one; beyond the other only standing is assured
_LIMIT = 0.1  # at θ = 0, on a plan's estimated chance of fault
_DEAREST = 1.5  # times its price that risk can come to cost


@dataclass(frozen=True, eq=False)
class _Open:
    step: int
    states: Floats  # (H + 1, 4)


class Assurance:
    """Conformal decision theory: each assured plan moves θ by RATE · (breach − plan_risk).

    With `carry` False, θ returns to its start at every scene.
    """

    def __init__(self, plan_risk: float, carry: bool = True) -> None:
        self.theta, self._plan_risk, self._carry = 0.0, plan_risk, carry
        self._open: list[_Open] = []
        self._cut_short = False

    @property
    def limit(self) -> float:
        """The highest estimated chance of fault at which a moving plan is assured."""
        strictness = math.exp(-self.theta) * math.sqrt(self._plan_risk / 0.005)
        return _LIMIT * strictness if self.theta <= HIGHEST else -1.0

    @property
    def caution(self) -> float:
        """What the price of risk is multiplied by."""
        return min(max(math.sqrt(_LIMIT / max(self.limit, 1e-9)), 1 / _DEAREST), _DEAREST)

    def reset(self) -> None:
        """Begin a scene."""
        self._close()
        self.theta = self.theta if self._carry else 0.0

    def promise(self, step: int, states: Floats) -> None:
        """Note an assured plan."""
        self._open.append(_Open(step, np.array(states, np.float64, order="C")))

    def is_due(self, step: int, last: bool) -> bool:
        """Whether a plan can be judged at `step`, which may be the `last` that will be observed."""
        self._cut_short = not last
        return any(self._has_ended(plan, step) for plan in self._open)

    def learn(self, tracks: Tracks, step: int, swept: bool) -> None:
        """Judge the plans that have ended by `tracks`, which end at `step`. Row 0 is the ego."""
        states = np.ascontiguousarray(tracks.states[1:].transpose(1, 0, 2))
        present, sizes = np.ascontiguousarray(tracks.valid[1:].T), tracks.sizes.copy()
        for plan in [plan for plan in self._open if self._has_ended(plan, step)]:
            since = slice(max(tracks.steps - 1 - step + plan.step, 0), None)
            met = first_fault(
                plan.states, sizes[0], states[since], present[since], sizes[1:], swept
            )
            self._move(met >= 0)
            self._open.remove(plan)

    def snapshot(self) -> State:
        """What it has learned. Take it between scenes."""
        self._close()
        return {"theta": np.array([self.theta])}

    def restore(self, snapshot: State) -> None:
        """Return to a snapshot."""
        self.theta, self._open = float(snapshot["theta"][0]), []

    def _has_ended(self, plan: _Open, step: int) -> bool:
        return not self._cut_short or step - plan.step >= min(len(plan.states), HISTORY) - 1

    def _close(self) -> None:
        """An episode that ends early has collided, unseen. Its open plans count as breaches."""
        for _ in self._open:
            self._move(self._cut_short)
        self._open = []

    def _move(self, breach: bool) -> None:
        self.theta = max(self.theta + RATE * (breach - self._plan_risk), LOWEST)
