"""Algorithm 1 of Muthali et al. (arXiv 2304.00432), with and without RollingRC."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import MAX_STEPS, TUBE_DT, Floats
from ...forecasting.forecast import Forecast
from ...reachability.bounds import ControlBounds, ReachEngine
from ...reachability.tubes import Tubes
from ..calibrator import Outcome, Query
from ..config import PipelineConfig
from ..rules.linear import LinearQuantiles
from ..rules.rolling import RollingRC, exponential_stretch
from ..storage import State

FEATURES = ("constant", "peak distance", "sigma 1", "sigma 2", "covariance")
# The paper gives none of these. They gave the smallest sets of those tried on real scenes.
_START_RADIUS = 0.1  # m: a level-set solve starts from a small disc, never from a point
_REGRESSION_RATE = 0.01
_THETA_RATE = 0.0005
# What one unit of error or stretch is: (m/s², rad/s) on wheels, and (m/s, m/s) on foot.
_UNITS = np.array([[1.0, 0.03], [0.5, 0.5]])


@dataclass(frozen=True, eq=False)
class _Issued:
    features: Floats  # (M, K, F)
    mean: Floats  # (M, K, 2)
    bounds: ControlBounds


class PaperSets:
    """Linear quantile regression of the control error, stretched by one θ per step.

    θ answers to whether the guarded road users' controls fell in their intervals.
    """

    name = "paper"

    def __init__(
        self, config: PipelineConfig, *, rolling: bool = True, covariance: bool = True
    ) -> None:
        self._alpha = config.alpha
        self._rolling, self._covariance = rolling, covariance
        # Controls on wheels and on foot have other units, so each has its own regression.
        self.regressions = [
            LinearQuantiles(MAX_STEPS, 2, len(FEATURES), _REGRESSION_RATE) for _ in _UNITS
        ]
        for regression in self.regressions:
            regression.weights[:, :, :, 0] = [[-1.0], [1.0]]
        self.control = RollingRC(np.array([_THETA_RATE]), MAX_STEPS)

    def reset(self) -> None:
        """Nothing is kept per track."""

    def issue(self, query: Query, engine: ReachEngine) -> tuple[Tubes, _Issued]:
        """The reachable tubes of the calibrated control intervals."""
        forecast, steps = query.forecast, query.steps
        features = uncertainty_features(forecast)[:, :steps]
        if query.family in ("lanes", "lanes-2"):
            features[..., FEATURES.index("sigma 2")] *= _rolling(forecast)[:, :steps]
        if not self._covariance:
            features[..., 2:] = 0.0
        wheeled, walking = (regression.predict(features) for regression in self.regressions)
        errors = np.where(forecast.holonomic[:, None, None, None], walking, wheeled)
        stretch = exponential_stretch(self.control.theta[0, :steps, None]) if self._rolling else 0
        low, high = errors[:, :, 0] - stretch, errors[:, :, 1] + stretch
        middle = (low + high) / 2  # where an interval that has shrunk past nothing stays
        mean, unit = forecast.most_likely(forecast.controls)[:, :steps], _units(forecast)[:, None]
        bounds = ControlBounds(
            forecast.start,
            forecast.holonomic,
            mean + unit * np.minimum(low, middle),
            mean + unit * np.maximum(high, middle),
        )
        return engine.tubes(bounds).grown(_START_RADIUS), _Issued(features, mean, bounds)

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """The regressions learn from everyone, θ from the guarded."""
        for outcome in outcomes:
            issued, step, forecast = outcome.memo, outcome.step, outcome.query.forecast
            errors = (outcome.controls - issued.mean[:, step]) / _units(forecast)
            for walking, regression in enumerate(self.regressions):
                rows = outcome.measured & (forecast.holonomic == walking)
                regression.update(step, issued.features[rows, step], errors[rows], self._alpha)
            if self._rolling:
                low, high = issued.bounds.low[:, step], issued.bounds.high[:, step]
                missed = ((outcome.controls < low) | (outcome.controls > high)).any(axis=1)
                rows = np.flatnonzero(outcome.measured[: outcome.query.guarded])
                self.control.update(np.zeros_like(rows), step, missed[rows], self._alpha)

    def state(self) -> State:
        """The regressions' weights and θ."""
        wheeled, walking = (regression.weights for regression in self.regressions)
        return {"wheeled": wheeled, "walking": walking, "theta": self.control.theta}


def uncertainty_features(forecast: Forecast) -> Floats:
    """The paper's measures (M, K, F) of a mixture, in the order of FEATURES.

    They are the distance between the two highest peaks, and the top mode's covariance as two
    standard deviations and the signed root of their covariance.
    """
    unit = _units(forecast)[:, None]
    ranked = np.argsort(-forecast.weights, axis=1, kind="stable")[:, :2]
    peaks = forecast.controls[np.arange(len(ranked))[:, None], ranked]
    distance = np.linalg.norm((peaks[:, 0] - peaks[:, -1]) / unit, axis=-1)
    covariance = forecast.most_likely(forecast.covariance) / (unit[..., None] * unit[..., None, :])
    first, second, both = covariance[..., 0, 0], covariance[..., 1, 1], covariance[..., 0, 1]
    roots = [np.sign(value) * np.sqrt(np.abs(value)) for value in (first, second, both)]
    return np.stack([np.ones_like(distance), distance, *roots], axis=-1)


def _rolling(forecast: Forecast) -> Floats:
    """How much (M, K) the spread of the yaw rate counts: from 0 at rest to 1 at 1 m/s.

    The network that reads the map gives a car at rest a spread that no loss has seen.
    """
    gains = TUBE_DT * forecast.most_likely(forecast.controls)[..., 0].cumsum(axis=1)
    speeds = np.abs(forecast.start[:, 3:] + gains)
    return np.where(forecast.holonomic[:, None], 1.0, np.minimum(speeds, 1.0))


def _units(forecast: Forecast) -> Floats:
    return _UNITS[forecast.holonomic.astype(int)]
