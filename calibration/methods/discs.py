"""Methods without dynamics: a disc swept along the most likely path."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ..._arrays import MAX_STEPS, TUBE_DT
from ...reachability.bounds import ReachEngine
from ...reachability.tubes import Tubes, swept_paths
from ..calibrator import Outcome, Query
from ..config import PipelineConfig
from ..rules.conformal import ScorePool
from ..storage import State

_POOL = 2000  # scores per step, about 50 scenes' worth
_UNKNOWN_ACCELERATION = 4.0  # m/s²: sets the radius until there is a first score


class NominalSets:
    """The most likely path alone, with no uncertainty."""

    name = "nominal"

    def reset(self) -> None:
        """Nothing is kept per track."""

    def issue(self, query: Query, engine: ReachEngine) -> tuple[Tubes, None]:
        """Tubes of no width."""
        forecast = query.forecast
        path = forecast.most_likely(forecast.positions)[:, : query.steps]
        return swept_paths(forecast.start, path), None

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """It does not learn."""

    def state(self) -> State:
        """It has no state."""
        return {}


class LuoSets(NominalSets):
    """The baseline after Luo et al.: split conformal radii, one per step."""

    name = "luo"

    def __init__(self, config: PipelineConfig) -> None:
        self._alpha, self._miss_rate, self._warned = config.alpha, config.miss_rate, False
        self._pool = ScorePool(MAX_STEPS, _POOL)

    def issue(self, query: Query, engine: ReachEngine) -> tuple[Tubes, None]:
        """The most likely path, widened by each step's conformal radius."""
        paths, _ = super().issue(query, engine)
        if not (
            self._warned or all(self._pool.supports(k, self._alpha) for k in range(query.steps))
        ):
            self._warn(min(int(self._pool.seen[: query.steps].min()), _POOL))
        return paths.grown(np.array([self._radius(step) for step in range(query.steps)])), None

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Pool the guarded road users' position errors."""
        for outcome in outcomes:
            forecast = outcome.query.forecast
            rows = np.flatnonzero(outcome.present[: outcome.query.guarded])
            expected = forecast.most_likely(forecast.positions)[rows, outcome.step]
            self._pool.add(outcome.step, np.linalg.norm(outcome.positions[rows] - expected, axis=1))

    def state(self) -> State:
        """The pool of scores."""
        return {"scores": self._pool.scores, "seen": self._pool.seen}

    def _warn(self, scores: int) -> None:
        self._warned, needed = True, math.ceil(1 / self._alpha) - 1
        until = "until it has them" if needed <= _POOL else f"as it keeps {_POOL:,} at most"
        warnings.warn(
            f"luo needs {needed:,} scores a step for miss_rate {self._miss_rate:g}, and has "
            f"{scores:,}; its discs are without the guarantee {until}",
            stacklevel=1,
        )

    def _radius(self, step: int) -> float:
        radius = self._pool.radius(step, self._alpha)
        return _UNKNOWN_ACCELERATION * (TUBE_DT * (step + 1)) ** 2 / 2 if radius is None else radius
