"""Tracks in, calibrated tubes out."""

import os
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import HISTORY, STRIDE
from .._errors import ReachgymError
from .._files import StrPath
from .._forks import require_own_jax
from ..forecasting.check import checked_forecast
from ..forecasting.forecast import Forecast, Forecaster
from ..forecasting.loading import load_forecaster
from ..forecasting.motion import estimate_motion, likely_turns
from ..forecasting.smoothing import estimate_noise, smooth
from ..reachability.bodies import with_bodies
from ..reachability.engines import EngineChoice
from ..scenes.roads import Lights, Roads
from ..scenes.tracks import Tracks
from .calibrator import Query
from .config import PipelineConfig
from .feedback import Feedback
from .map_features import MapIndex
from .methods.adaptive.features import FEATURE_STEPS
from .methods.adaptive.method import MEMORY, AdaptiveSets
from .methods.catalogue import as_stored, as_taken, assign_state, make_calibrator, trimmed_state
from .prediction import Prediction
from .selection import choose, groups_of
from .storage import State, StoredState, save_state


class Pipeline:
    """Forecasts road users, calibrates online and issues their tubes. It needs no env.

    The keyword arguments are the fields of `PipelineConfig`. Call `reset` for each scene and
    `observe` every 0.5 s, or at any other rhythm; what the calibrator learns carries from scene
    to scene.
    """

    def __init__(self, **options: Any) -> None:
        self.config = as_stored(PipelineConfig.from_options(options))
        self.forecaster = as_forecaster(self.config.forecaster)
        self.calibrator = make_calibrator(self.config, self.forecaster)
        _warn_of_extrapolation(self.config)
        self.timings: dict[str, float] = {}  # s spent on each stage of the last `observe`
        self._engine = EngineChoice(self.config.engine)
        self._start = None if self.config.carry else self.snapshot()
        self.reset()

    def reset(self, roads: Roads | None = None) -> None:
        """Begin a scene, dropping tubes that still wait to be scored. A map makes tubes smaller."""
        if self._start is not None:
            self.restore(self._start)
        self.calibrator.reset()
        self._roads, self._map = roads, MapIndex.of(roads)
        # What a map needs once is done here, so that the first decision is as quick as any.
        getattr(self.forecaster, "prepare", lambda roads: None)(roads)
        if isinstance(self.calibrator, AdaptiveSets):
            _ = self._map.turns
        self._feedback = Feedback()
        self._last_scored: int | None = None

    def warm_up(self, past: Tracks, ego: int | None = None, lights: Lights | None = None) -> None:
        """Learn from `past`, in half seconds that lead up to, but leave out, its last step.

        `lights` has the steps of `past`.
        """
        for step in range((past.steps - 1) % STRIDE or STRIDE, past.steps - 1, STRIDE):
            if ego is None or past.valid[past.ids == ego, step].any():
                seen = None if lights is None else _earlier(lights, past.steps - 1 - step)
                self._issue(past.history(step), step, ego, seen, learn=True, warming_up=True)

    def observe(
        self,
        history: Tracks,
        step: int,
        ego: int | None = None,
        *,
        learn: bool = True,
        lights: Lights | None = None,
    ) -> Prediction:
        """Tubes for the road users around track `ego`, or for everyone if there is no ego.

        The last step of `history` is now, which is log step `step`; 4 s of it are used. With
        `learn`, earlier tubes that have ended since the last call are scored first, and these are
        queued for scoring. The last step of `lights` is now too.
        """
        return self._issue(history, step, ego, lights, learn=learn, warming_up=False)

    def snapshot(self) -> State:
        """A copy of all that the calibrator has learned."""
        return trimmed_state(self.calibrator)

    def restore(self, snapshot: State) -> None:
        """Return the calibrator to a snapshot. Do this between scenes."""
        if (config := as_taken(self.config, snapshot)) is not self.config:
            self.config, self.forecaster = config, as_forecaster(config.forecaster)
            self.calibrator = make_calibrator(config, self.forecaster)
            self._start = None if config.carry else self.snapshot()
        assign_state(self.calibrator, snapshot)

    def save(self, path: StrPath) -> None:
        """Store the calibrator's state, for `Pipeline(calibration=path)`."""
        names = (self.calibrator.name, self.forecaster.name)
        save_state(path, StoredState(*names, self.snapshot(), self.config.joint))

    def _issue(
        self,
        history: Tracks,
        step: int,
        ego: int | None,
        lights: Lights | None,
        *,
        learn: bool,
        warming_up: bool,
    ) -> Prediction:
        began = time.perf_counter()
        if str(self.forecaster.name).startswith("trajectron:") or self.config.engine == "hj":
            require_own_jax()
        if learn and self._last_scored is not None and step <= self._last_scored:
            raise ReachgymError(
                f"step {step} is not after step {self._last_scored}; call reset() for a new scene"
            )
        if history.steps != HISTORY and history.valid[:, : -1 - step].any():
            # A whole log was passed, whose last step, the future, would be taken for now.
            raise ReachgymError(
                f"a history of {history.steps} steps cannot end at step {step}; "
                f"pass tracks.history({step})"
            )
        if history.steps != HISTORY:
            history = history.history(history.steps - 1)
        query = self._query(history, ego, lights, learn)
        forecasted = time.perf_counter()
        if learn:
            self._last_scored = step
            # Outcomes are scored as observed: an estimate would share the forecast's own error.
            self.calibrator.learn(self._feedback.due(step, history, query.motion.state))
        self._engine.begin(query.guarded, warming_up=warming_up)
        tubes, memo = self.calibrator.issue(query, self._engine)
        if learn:
            self._feedback.add(step, query, tubes, memo)
        calibrated = time.perf_counter()
        chosen, forecast = query.history.select(query.rows), _cut(query.forecast, query.steps)
        occupancy = with_bodies(
            tubes, likely_turns(forecast), forecast.holonomic, chosen.sizes, chosen.states[:, -1, 2]
        )
        self.timings = {
            "forecast": forecasted - began,
            "calibrate": calibrated - forecasted - self._engine.seconds,
            "tubes": self._engine.seconds + time.perf_counter() - calibrated,
        }
        guarded = np.arange(len(chosen)) < query.guarded
        who = (chosen.ids, chosen.sizes, query.groups, guarded)
        return Prediction(step, *who, forecast, tubes, occupancy, chosen)

    def _query(
        self, history: Tracks, ego: int | None, lights: Lights | None, scored: bool
    ) -> Query:
        noise, live = estimate_noise(history), history.valid[:, -1]
        estimated = smooth(history, noise)
        present = estimated.select(live)
        if ego is not None and ego not in present.ids:
            raise ReachgymError(f"the ego, track {ego}, is not valid at the history's last step")
        ego_row = None if ego is None else int(np.argmax(present.ids == ego))
        motion = estimate_motion(present, np.arange(len(present)))
        config = self.config
        rows, guarded = choose(present, motion, ego_row, config.guarded, config.horizon)
        shown = present, rows
        if estimated is not history and getattr(self.forecaster, "reads_noise", False):
            shown = history, np.flatnonzero(live)[rows]
        forecast = checked_forecast(
            self.forecaster, *shown, max(config.steps, FEATURE_STEPS), self._roads, lights
        )
        groups = groups_of(present, motion)[rows]
        return Query(
            present,
            motion,
            rows,
            ego_row,
            groups,
            guarded,
            forecast,
            config.steps,
            self._map,
            scored,
            lights,
            noise.level[live],
            getattr(self.forecaster, "family", "kinematic"),
        )


def as_forecaster(spec: StrPath | Forecaster) -> Forecaster:
    """The forecaster that `spec` names, or is."""
    return load_forecaster(spec) if isinstance(spec, str | os.PathLike) else spec


def _warn_of_extrapolation(config: PipelineConfig) -> None:
    """No method that learns has seen more samples than `adaptive` keeps. `luo` counts its own."""
    if config.method in ("adaptive", "adaptive-1", "paper") and config.alpha * MEMORY < 1:
        warnings.warn(
            f"miss_rate {config.miss_rate:g} allows each road user a miss in "
            f"{1 / config.alpha:,.0f} samples, more than {config.method} was fitted on; its tubes "
            "are extrapolated, and the guarantee says nothing of a run that is not far longer",
            stacklevel=3,
        )


def _earlier(lights: Lights, steps: int) -> Lights | None:
    """The lights as they were known `steps` before their last."""
    step = lights.states.shape[1] - 1 - steps
    return lights.until(step) if step >= 0 else None


def _cut(forecast: Forecast, steps: int) -> Forecast:
    names = ("controls", "covariance", "positions")
    return replace(forecast, **{name: getattr(forecast, name)[:, :, :steps] for name in names})
