"""The baseline of Nakamura and Bansal: Gaussian control bounds, widened when confidence falls."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..._arrays import Floats, Ints
from ...reachability.bounds import ControlBounds, ReachEngine
from ...reachability.tubes import Tubes
from ..calibrator import Outcome, Query
from ..config import PipelineConfig
from ..rules.confidence import PRIOR_BELIEF, confidence, update_belief
from ..storage import State

_START_RADIUS = 0.25  # m: holds the jitter of a standing car's logged position
_LIMITS = np.array([10.0, 2 / 3])  # m/s², rad/s: the source's clip on a vehicle's bounds


class NakamuraSets:
    """Bounds of the most likely mode that keep 1 - α of each control's mass."""

    name = "nakamura"

    def __init__(self, config: PipelineConfig) -> None:
        self._deviations = float(ndtri(1 - config.alpha / 2))
        self._beliefs: dict[int, float] = {}

    def reset(self) -> None:
        """Confidence belongs to a road user, so none carries over."""
        self._beliefs.clear()

    def issue(self, query: Query, engine: ReachEngine) -> tuple[Tubes, None]:
        """The reachable tubes of mean ± z·σ/√β."""
        forecast = query.forecast
        mean = forecast.most_likely(forecast.controls)[:, : query.steps]
        variance = forecast.most_likely(forecast.covariance)[:, : query.steps, [0, 1], [0, 1]]
        beta = confidence(self._belief(query.history.ids[query.rows]))
        half = self._deviations * np.sqrt(variance / beta[:, None, None])
        limit = np.where(forecast.holonomic[:, None, None], np.inf, _LIMITS)
        low, high = np.clip(mean - half, -limit, limit), np.clip(mean + half, -limit, limit)
        bounds = ControlBounds(forecast.start, forecast.holonomic, low, high)
        return engine.tubes(bounds).grown(_START_RADIUS), None

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Score each observed control against the first step of the forecast before it."""
        for outcome in outcomes:
            if outcome.step == 0:
                query, rows = outcome.query, outcome.measured
                forecast, ids = query.forecast, query.history.ids[query.rows[rows]]
                error = outcome.controls - forecast.most_likely(forecast.controls)[:, 0]
                covariance = forecast.most_likely(forecast.covariance)[rows, 0]
                beliefs = update_belief(self._belief(ids), error[rows], covariance)
                self._beliefs.update(zip(ids.tolist(), beliefs.tolist(), strict=True))

    def state(self) -> State:
        """Nothing outlives a scene."""
        return {}

    def _belief(self, ids: Ints) -> Floats:
        return np.array([self._beliefs.get(track, PRIOR_BELIEF) for track in ids.tolist()])
