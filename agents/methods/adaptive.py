"""Our set method: control boxes sized by their effect on position, with position feedback.

Tube k is the reachable tube of one box around the forecast's mean controls, held from now until
step k, plus a margin. The box's four sides are quantiles of the constant control error that
would explain the position error at k. All four and the margin are multiplied by e^θ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import TUBE_DT, Floats, Ints, rotate
from ...calibration.network import QuantileNetwork
from ...calibration.risk import split_risk
from ...calibration.rolling import RollingRC
from ...calibration.storage import State
from ...forecasting.motion import integrate
from ...reachability.bounds import ControlBounds, ReachEngine
from ...reachability.tubes import Tubes, last_steps
from ..config import MAX_STEPS, PipelineConfig
from ..prediction import GROUPS
from .calibrator import Outcome, Query
from .features import FEATURES, describe

SAFETY = 0.8  # aims at this share of α, so that chance rarely takes coverage under its target
THETA_RATE = 0.03
MEMORY = 16384
_NETWORK_RATE = 1e-3
# Risk goes where it saves most area: a moving vehicle's tube costs many times a standing one's.
_GROUP_SHARES = np.array([0.4, 1.0, 0.4, 0.6])
_TAIL = 0.25  # errors' quantiles grow about as α to the power of minus this
_REFERENCE_RATE = 0.015  # the miss rate that the network's quantiles give, about
_RANKS = 8  # with risk shares, each rank up to this one has a θ of its own
_CREEP = 0.5  # m/s added to the speed at which a yaw rate acts, so that standing is no special case
_LEAST_MARGIN = 0.03  # m at θ = 0
_LEAST_ERROR = 0.01  # of a unit; smaller errors, and those to the other side, count as this
_UNITS = np.array([[2.0, 0.2], [1.0, 1.0]])  # (m/s², rad/s) on wheels, (m/s, m/s) on foot


@dataclass(frozen=True, eq=False)
class _Issued:
    path: Floats  # (M, K, 4) states under the mean controls
    frame: Floats  # (M, K) rad: the direction in which more of the first control moves it
    lever: Floats  # (M, K) m of sideways shift per rad/s of yaw rate
    cells: Ints  # (M,) which θ
    alpha: Floats  # (M,)
    kept: Ints  # rows that the network remembers
    slots: Ints  # and where


class AdaptiveSets:
    """The regression learns from everyone; one θ per group and step answers to the guarded."""

    name = "adaptive"

    def __init__(self, config: PipelineConfig, *, memory: int = MEMORY) -> None:
        self._alpha = SAFETY * config.alpha
        self._shares = None if config.risk_shares is None else np.array(config.risk_shares, float)
        self.network = QuantileNetwork(FEATURES, 4 * MAX_STEPS, memory, _NETWORK_RATE)
        # Row 0 is shared. The others add to it for a rank, when ranks have shares of their own.
        self.control = RollingRC((1 + _RANKS) * len(GROUPS), MAX_STEPS, THETA_RATE)

    def reset(self) -> None:
        """Nothing is kept per track."""

    def issue(self, query: Query, engine: ReachEngine) -> tuple[Tubes, _Issued]:
        """Each step's tube, from that step's calibrated box."""
        forecast, steps = query.forecast, query.steps
        start, holonomic = forecast.start, forecast.holonomic
        mean = np.einsum("mz,mzkc->mkc", forecast.weights, forecast.controls)
        path = integrate(start, holonomic, mean[:, None])[:, 0]
        features = describe(query, path)
        cells, alpha = self._risk(query)
        theta = self.control.theta[query.groups, :steps]
        if self._shares is not None:
            theta = theta + self.control.theta[cells, :steps]
        scale = np.exp(theta) * (_REFERENCE_RATE / alpha[:, None]) ** _TAIL
        sides = self.network.predict(features).reshape(-1, MAX_STEPS, 2, 2)[:, :steps]
        sides = sides * scale[..., None, None] * _UNITS[holonomic.astype(int), None, None]
        times = TUBE_DT * np.arange(1, steps + 1)
        creep = np.where(holonomic[:, None], 0.0, _CREEP * times**2 / 2 * sides[..., 1].max(-1))
        horizons = []
        for k in range(steps):
            controls, below, above = mean[:, : k + 1], sides[:, k, None, 0], sides[:, k, None, 1]
            box = ControlBounds(start, holonomic, controls - below, controls + above)
            horizons.append(engine.tubes(box))
        tubes = last_steps(horizons).grown(creep + _LEAST_MARGIN * scale)
        kept = self._worth_keeping(query)
        frame, lever = _sensitivity(start, path)
        slots = self.network.remember(features[kept])
        return tubes, _Issued(path, frame, lever, cells, alpha, kept, slots)

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Move θ by the guarded road users' misses, and train the network once."""
        for outcome in outcomes:
            issued, step = outcome.memo, outcome.step
            rows = np.flatnonzero(outcome.present[: outcome.query.guarded])
            self.control.update(issued.cells[rows], step, outcome.missed[rows], issued.alpha[rows])
            seen = outcome.present[issued.kept]
            error = _control_error(outcome)[issued.kept[seen]]
            sides = np.maximum(np.hstack([-error, error]), _LEAST_ERROR)
            self.network.record(issued.slots[seen], 4 * step, sides)
        if outcomes:
            self.network.train()

    def state(self) -> State:
        """θ, the network, its optimiser and its memory."""
        names = ("parameters", "moments", "counts", "inputs", "targets")
        return {"theta": self.control.theta} | {name: getattr(self.network, name) for name in names}

    def _risk(self, query: Query) -> tuple[Ints, Floats]:
        """Each road user's θ cell and miss rate. The unguarded are treated as the last guarded."""
        cells, weights = query.groups, _GROUP_SHARES[query.groups]
        if self._shares is not None:
            ranks = np.minimum(np.arange(len(cells)), len(self._shares) - 1)
            weights = weights * self._shares[ranks]
            cells = cells + len(GROUPS) * (1 + np.minimum(ranks, _RANKS - 1))
        alpha = split_risk(self._alpha, weights, max(query.guarded, 1))
        alpha[query.guarded :] = self._alpha
        return cells, alpha

    def _worth_keeping(self, query: Query) -> Ints:
        """Rows to learn from. Far standing cars are most of all samples, so they take turns."""
        rows = np.arange(len(query.rows) if query.scored else 0)
        turn = (rows + self.network.counts[1]) % 4 == 0
        return rows[turn | (rows < 2 * query.guarded) | (query.groups[rows] > 0)]


def _sensitivity(start: Floats, path: Floats) -> tuple[Floats, Floats]:
    """How constant control errors move the ends of a wheeled `path`: see `_Issued`."""
    middle = (path + np.concatenate([start[:, None], path[:, :-1]], axis=1)) / 2
    weight = TUBE_DT**2 * (np.arange(path.shape[1]) + 0.5)  # ∫ t dt over each step
    frame = np.angle((weight * np.exp(1j * middle[..., 2])).cumsum(axis=1))
    return frame, (weight * middle[..., 3]).cumsum(axis=1)


def _control_error(outcome: Outcome) -> Floats:
    """The constant control error (M, 2), in units, that leads to the observed position."""
    issued, step, forecast = outcome.memo, outcome.step, outcome.query.forecast
    time = TUBE_DT * (step + 1)
    end = issued.path[:, step, :2]
    frame = np.where(forecast.holonomic, forecast.start[:, 2], issued.frame[:, step])
    offset = rotate(outcome.positions - end, -frame)
    along, across = offset.T
    distance = np.linalg.norm(outcome.positions - forecast.start[:, :2], axis=1)
    # An arc that ends to one side also falls short.
    along = along + np.sign(issued.lever[:, step]) * (2 / 3) * across**2 / (distance + 1.0)
    accel = 2 * along / time**2
    lever = issued.lever[:, step] + accel * time**3 / 3
    yaw_rate = across / (lever + np.copysign(_CREEP * time**2 / 2, lever + 1e-9))
    wheeled = np.stack([accel, yaw_rate], axis=-1) / _UNITS[0]
    return np.where(forecast.holonomic[:, None], offset / time / _UNITS[1], wheeled)
