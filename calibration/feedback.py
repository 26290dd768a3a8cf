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

        `states` (N, 4) are estimated for the road users that are valid then.
        """
        due = [
            (waiting, (step - waiting.step) // STRIDE)
            for waiting in self._waiting
            if len(states)
            and (step - waiting.step) % STRIDE == 0
            and step - waiting.step <= STRIDE * waiting.query.steps
        ]
        self._waiting = [w for w in self._waiting if step - w.step < STRIDE * w.query.steps]
        return _score(due, history, states) if due else []


def _score(due: list[tuple[_Waiting, int]], history: Tracks, states: Floats) -> list[Outcome]:
    """Score tubes after so many half seconds each. One pass over all their rows is the faster."""
    queries = [waiting.query for waiting, _ in due]
    same = np.concatenate([q.history.ids[q.rows] for q in queries])[:, None] == history.ids
    rows = same.argmax(axis=1)
    seen = same.any(axis=1)[:, None] & history.valid[rows, -STRIDE:]
    places = history.states[rows, -STRIDE:, :2]
    now = states[same[:, history.valid[:, -1]].argmax(axis=1)]
    now[:, :2] = places[:, -1]
    before = np.concatenate([waiting.states for waiting, _ in due])
    holonomic = np.concatenate([q.forecast.holonomic for q in queries])
    heading = np.concatenate([q.forecast.start[:, 2] for q in queries])
    controls, now = realised_controls(before, now, holonomic, heading)
    latest, outcomes, end = np.where(seen[:, -1:], now, before), [], 0
    for waiting, elapsed in due:
        own = slice(end, end := end + len(waiting.states))
        present, step = seen[own, -1], elapsed - 1
        measured = present & waiting.present & (elapsed == waiting.scored + 1)
        waiting.states, waiting.present, waiting.scored = latest[own], present, elapsed
        missed = ~waiting.tubes.contains(places[own].swapaxes(0, 1), step).T
        at_end = (present, now[own, :2], missed[:, -1], measured, controls[own])
        outcomes.append(Outcome(waiting.query, waiting.memo, step, *at_end, seen[own], missed))
    return outcomes
