"""Issued tubes that wait to be scored."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import STRIDE, Bools, Floats, Ints
from ..forecasting.motion import realised_controls
from ..reachability.tubes import Tubes
from .calibrator import Outcome, Query


@dataclass
class _Waiting:
    step: int
    query: Query
    tubes: Tubes
    memo: Any
    states: Floats  # (M, 4) when last scored
    present: Bools  # (M,) then
    scored: int = 0  # half seconds from `step` to then


class Feedback:
    """Scores each step of each issued tube at the moment when that step ends."""

    def __init__(self) -> None:
        self._waiting: list[_Waiting] = []

    def add(self, step: int, query: Query, tubes: Tubes, memo: Any) -> None:
        """Queue tubes issued at log step `step`."""
        start = query.forecast.start
        self._waiting.append(_Waiting(step, query, tubes, memo, start, np.ones(len(start), bool)))

    def due(self, step: int, ids: Ints, states: Floats) -> list[Outcome]:
        """The outcomes at log step `step`, when road users `ids` (N,) have `states` (N, 4)."""
        outcomes = [
            _score(waiting, (step - waiting.step) // STRIDE, ids, states)
            for waiting in self._waiting
            if len(ids)
            and (step - waiting.step) % STRIDE == 0
            and step - waiting.step <= STRIDE * waiting.query.steps
        ]
        self._waiting = [w for w in self._waiting if step - w.step < STRIDE * w.query.steps]
        return outcomes


def _score(waiting: _Waiting, elapsed: int, ids: Ints, states: Floats) -> Outcome:
    query, forecast = waiting.query, waiting.query.forecast
    same = query.history.ids[query.rows, None] == ids
    present, now = same.any(axis=1), states[same.argmax(axis=1)]
    measured = present & waiting.present & (elapsed == waiting.scored + 1)
    controls, now = realised_controls(waiting.states, now, forecast.holonomic, forecast.start[:, 2])
    waiting.states = np.where(present[:, None], now, waiting.states)
    waiting.present, waiting.scored = present, elapsed
    step, positions = elapsed - 1, now[:, :2]
    missed = ~waiting.tubes.contains(positions, step)
    return Outcome(query, waiting.memo, step, present, positions, missed, measured, controls)
