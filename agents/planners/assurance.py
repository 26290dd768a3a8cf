"""Holds the share of assured plans that are breaches, by learning from what became of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import DT, HISTORY, STRIDE, Floats
from ...calibration.storage import State
from ...envs.simulator.contact import first_fault
from ...scenes.tracks import Tracks

RATE = 0.15  # by which a breach raises θ, at one plan in each half second
LOWEST, HIGHEST = -0.5, 6.0  # θ stays above the one; beyond the other only standing is assured
_LIMIT = 0.1  # at θ = 0, on a plan's estimated chance of fault
_DEAREST = 1.5  # times its price that risk can come to cost


@dataclass(frozen=True, eq=False)
class _Open:
    step: int
    states: Floats  # (H + 1, 4)


class Assurance:
    """Conformal decision theory: each assured plan moves θ by RATE · (breach − plan_risk).

    With `carry` False, θ returns to its start at every scene. `pace` is the usual number of steps
    from one plan to the next.
    """

    def __init__(self, plan_risk: float, carry: bool = True, pace: int = STRIDE) -> None:
        self.theta, self._plan_risk, self._carry = 0.0, plan_risk, carry
        self._open: list[_Open] = []
        self._rate = RATE * min(pace / STRIDE, 1.0)
        self._seen: tuple[Callable[[], Tracks], int, bool] | None = None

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

    def observe(self, look: Callable[[], Tracks], step: int, *, last: bool, swept: bool) -> None:
        """Judge the plans that have ended by `step`, or all if it is the episode's `last`.

        `look` gives the tracks up to `step`, with the ego as row 0.
        """
        self._seen = look, step, swept
        # A plan that outlasts the observed history is judged before its start is forgotten.
        due = [p for p in self._open if step - p.step >= min(len(p.states), HISTORY) - 1]
        self._judge(self._open if last else due, ended=last)

    def snapshot(self) -> State:
        """What it has learned. Take it between scenes."""
        self._close()
        return {"theta": np.array([self.theta])}

    def restore(self, snapshot: State) -> None:
        """Return to a snapshot."""
        self.theta, self._open = float(snapshot["theta"][0]), []

    def _close(self) -> None:
        """Judge the plans that an episode left open by ending early."""
        self._judge(self._open, ended=False)

    def _judge(self, plans: list[_Open], *, ended: bool) -> None:
        """Unless the log has `ended`, road users are taken to go straight on past what was seen."""
        if plans and self._seen is not None:
            look, step, swept = self._seen
            tracks = look()
            states, present = tracks.states[1:].transpose(1, 0, 2), tracks.valid[1:].T
            ahead = 0 if ended else max(p.step + len(p.states) - 1 - step for p in plans)
            later = np.repeat(states[-1:], max(ahead, 0), axis=0)
            later[..., :2] += DT * np.arange(1, len(later) + 1)[:, None, None] * later[..., 3:]
            states = np.ascontiguousarray(np.concatenate([states, later]))
            present = np.ascontiguousarray(np.concatenate([present, present[[-1] * len(later)]]))
            size, sizes = tracks.sizes[0].copy(), tracks.sizes[1:].copy()
            for plan in plans:
                first = tracks.steps - 1 - step + plan.step
                path, since = plan.states[max(-first, 0) :], slice(max(first, 0), None)
                self._move(
                    first_fault(path, size, states[since], present[since], sizes, swept) >= 0
                )
        self._open = [plan for plan in self._open if plan not in plans]

    def _move(self, breach: bool) -> None:
        self.theta = max(self.theta + self._rate * (breach - self._plan_risk), LOWEST)
