"""Issued tubes that wait to be scored."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import STRIDE, Bools, Floats
from ..forecasting.motion import realised_controls
from ..reachability.tubes import Tubes
from ..scenes.tracks import Tracks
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

    def due(self, step: int, history: Tracks, states: Floats) -> list[Outcome]:
        """The outcomes at log step `step`, which ends `history`.

        `states` (N, 4) are those of the road users that are valid then.
        """
        outcomes = [
            _score(waiting, (step - waiting.step) // STRIDE, history, states)
            for waiting in self._waiting
            if len(states)
            and (step - waiting.step) % STRIDE == 0
            and step - waiting.step <= STRIDE * waiting.query.steps
        ]
        self._waiting = [w for w in self._waiting if step - w.step < STRIDE * w.query.steps]
        return outcomes


def _score(waiting: _Waiting, elapsed: int, history: Tracks, states: Floats) -> Outcome:
    query, forecast = waiting.query, waiting.query.forecast
    same = query.history.ids[query.rows, None] == history.ids
    rows = same.argmax(axis=1)
    seen = same.any(axis=1)[:, None] & history.valid[rows, -STRIDE:]
    present, now = seen[:, -1], states[same[:, history.valid[:, -1]].argmax(axis=1)]
    measured = present & waiting.present & (elapsed == waiting.scored + 1)
    controls, now = realised_controls(waiting.states, now, forecast.holonomic, forecast.start[:, 2])
    waiting.states = np.where(present[:, None], now, waiting.states)
    waiting.present, waiting.scored = present, elapsed
    step, positions = elapsed - 1, now[:, :2]
    missed = ~waiting.tubes.contains(history.states[rows, -STRIDE:, :2].swapaxes(0, 1), step).T
    return Outcome(
        query,
        waiting.memo,
        step,
        present,
        positions,
        missed[:, -1],
        measured,
        controls,
        seen,
        missed,
    )
