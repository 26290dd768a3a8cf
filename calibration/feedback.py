"""Issued tubes that wait to be scored."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import STRIDE, Bools, Floats, wrap
from ..forecasting.motion import estimate_motion, realised_controls
from ..forecasting.smoothing import estimate_noise, smooth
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
    """Scores each step of each issued tube at the first call after that step has ended."""

    def __init__(self) -> None:
        self._waiting: list[_Waiting] = []
        self._last = 0  # the log step of the last call

    def add(self, step: int, query: Query, tubes: Tubes, memo: Any) -> None:
        """Queue tubes issued at log step `step`."""
        start = query.forecast.start
        self._waiting.append(_Waiting(step, query, tubes, memo, start, np.ones(len(start), bool)))

    def due(self, step: int, history: Tracks, states: Floats) -> list[Outcome]:
        """The outcomes since the last call, up to log step `step`, which ends `history`.

        `states` (N, 4) are estimated for the road users that are valid then.
        """
        due: dict[int, list[tuple[_Waiting, int]]] = {}  # by the log step at which they ended
        for waiting in self._waiting:
            first, last = ((at - waiting.step) // STRIDE for at in (self._last, step))
            for elapsed in range(first + 1, min(last, waiting.query.steps) + 1):
                due.setdefault(waiting.step + STRIDE * elapsed, []).append((waiting, elapsed))
        self._waiting = [w for w in self._waiting if step - w.step < STRIDE * w.query.steps]
        self._last, outcomes = step, []
        for end in sorted(due):
            if end < step:
                outcomes += _score_late(due[end], history, step - end)
            elif len(states):
                outcomes += _score(due[end], history, states)
        return outcomes


def _score_late(due: list[tuple[_Waiting, int]], history: Tracks, lag: int) -> list[Outcome]:
    """Score tubes that ended `lag` steps before the end of `history`, from what was known then."""
    end = history.steps - 1 - lag
    if end < 0 or not history.valid[:, : end + 1].any():
        if any(len(waiting.states) for waiting, _ in due):
            warnings.warn(
                "tubes ended before the history that `observe` was given begins, so they are not "
                "scored and the guarantee lapses; call it every 0.5 to 1 s, with 4 s of history",
                stacklevel=1,
            )
        return []
    then = _bridged(history, end).history(end)
    if not then.valid[:, -1].any():
        return []
    estimated = smooth(then, estimate_noise(then))
    present = estimated.select(estimated.valid[:, -1])
    return _score(due, then, estimate_motion(present, np.arange(len(present))).state)


def _bridged(history: Tracks, frame: int) -> Tracks:
    """`history`, with `frame` interpolated if a sensor slower than 10 Hz left it empty."""
    filled = np.flatnonzero(history.valid.any(axis=0))
    after = int(np.searchsorted(filled, frame))
    if after == len(filled) or filled[after] == frame:
        return history
    before, after = filled[after - 1], filled[after]
    states, valid = history.states.copy(), history.valid.copy()
    change = states[:, after] - states[:, before]
    change[:, 2] = wrap(change[:, 2])
    states[:, frame] = states[:, before] + change * (frame - before) / (after - before)
    valid[:, frame] = valid[:, before] & valid[:, after]
    return Tracks(history.ids, history.types, history.sizes, states, valid)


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
