"""`adaptive-1`, the first form of our method: control boxes sized by their effect on position.

Tube k is the reachable tube of one box around the forecast's mean controls, held from now until
step k, plus a margin. The box's four sides are quantiles of the constant control error that
would explain the position error at k. All four and the margin are multiplied by e^θ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...._arrays import MAX_STEPS, Floats, Ints
from ....reachability.bounds import ControlBounds, ReachEngine
from ....reachability.tubes import Tubes, last_steps
from ...calibrator import Outcome, Query
from ...config import PipelineConfig
from ...prediction import GROUPS
from ...rules.quantiles import QuantileNetwork
from ...rules.risk import split_risk
from ...rules.rolling import RollingRC
from ...storage import State
from .control_error import MeanPath
from .features import FEATURE_STEPS, FEATURES, describe, worth_keeping

SAFETY = 0.7  # aims at this share of α, so that chance rarely takes coverage under its target
THETA_RATES = np.array([0.05, 0.04, 0.07, 0.1])  # by group; the rare ones must learn from few
MEMORY = 16384
_NETWORK_RATE = 4e-4
# Risk goes where it saves most area: a moving vehicle's tube costs many times a standing one's.
_GROUP_SHARES = np.array([0.3, 1.0, 0.6, 0.6])
_MOST_SHARES = 2.0  # of its own, that a road user takes when its neighbours need little
_TAIL = 0.25  # the errors' quantiles grow about as the miss rate to the power of minus this
_REFERENCE_RATE = 0.02  # about the miss rate of the network's quantiles as they stand
_REFERENCE_COST = 50.0  # m²
# Added to each side's area, by group and control. A moving vehicle's width counts extra, since
# that is what blocks the next lane.
_EXTRA_COST = np.array([[10.0, 10.0], [10.0, 80.0], [10.0, 10.0], [10.0, 10.0]])  # m²
_RANKS = 8  # with risk shares, each rank up to this one has a θ of its own
_LEAST_MARGIN = 0.03  # m at θ = 0
_LEAST_ERROR = 0.01  # of a unit; smaller errors, and those to the other side, count as this


@dataclass(frozen=True, eq=False)
class _Issued:
    path: MeanPath
    cells: Ints  # (M,) which θ
    alpha: Floats  # (M,)
    kept: Ints  # rows that the network remembers
    slots: Ints  # and where


class BoxSets:
    """The regression learns from everyone; one θ per group and step answers to the guarded."""

    name = "adaptive-1"

    def __init__(self, config: PipelineConfig, *, memory: int = MEMORY) -> None:
        self._alpha = SAFETY * config.alpha
        shares = config.risk_shares
        self._shares = None if shares is None else np.array(shares, float) / np.mean(shares)
        self.network = QuantileNetwork(FEATURES, 4 * MAX_STEPS, memory, _NETWORK_RATE)
        # A θ for each group, then for each rank and group what is added to it under risk shares.
        self.control = RollingRC(np.tile(THETA_RATES, 1 + _RANKS), MAX_STEPS)

    def reset(self) -> None:
        """Nothing is kept per track."""

    def issue(self, query: Query, engine: ReachEngine) -> tuple[Tubes, _Issued]:
        """Each step's tube, from that step's calibrated box."""
        path, steps = MeanPath.of(query.forecast), query.steps
        features = describe(query, path.states)
        cells, alpha = self._risk(query)
        theta = self.control.theta[query.groups, :steps]
        if self._shares is not None:
            theta = theta + self.control.theta[cells, :steps]
        scale = np.exp(theta) * (_REFERENCE_RATE / alpha[:, None]) ** _TAIL
        sides = self._sides(features, path, query.groups)[:, :steps] * scale[..., None, None]
        horizons = []
        for k in range(steps):
            mean, below, above = path.controls[:, : k + 1], sides[:, k, :1], sides[:, k, 1:]
            box = ControlBounds(path.start, path.holonomic, mean - below, mean + above)
            horizons.append(engine.tubes(box))
        tubes = last_steps(horizons).grown(path.creep(sides) + _LEAST_MARGIN * scale)
        kept = worth_keeping(query, int(self.network.counts[1]), turns=4)
        return tubes, _Issued(path, cells, alpha, kept, self.network.remember(features[kept]))

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Move θ by the guarded road users' misses, and train the network once."""
        for outcome in outcomes:
            issued, step = outcome.memo, outcome.step
            rows = np.flatnonzero(outcome.present[: outcome.query.guarded])
            self.control.update(issued.cells[rows], step, outcome.missed[rows], issued.alpha[rows])
            seen = outcome.present[issued.kept]
            error = issued.path.control_error(step, outcome.positions) / issued.path.units
            sides = np.maximum(np.hstack([-error, error]), _LEAST_ERROR)
            self.network.record(issued.slots[seen], 4 * step, np.log(sides[issued.kept[seen]]))
        if outcomes:
            self.network.train()

    def state(self) -> State:
        """θ, the network, its optimiser and its memory."""
        return {"theta": self.control.theta} | self.network.state()

    def add_headroom(self, headroom: float) -> None:
        """Raise θ, for traffic that errs more than that on which the state was fitted."""
        self.control.theta[: len(GROUPS)] += headroom

    def _sides(self, features: Floats, path: MeanPath, groups: Ints) -> Floats:
        """Distances (M, 10, 2, 2) of the boxes' sides below and above each mean control."""
        sides = self.network.predict(features).reshape(-1, MAX_STEPS, 2, 2)
        sides = sides * path.units[:, None, None]
        # Mean area is least when each side's miss rate is in proportion to the area it costs.
        cost = path.side_costs(sides[:, FEATURE_STEPS - 1], FEATURE_STEPS - 1)
        cost += _EXTRA_COST[groups, None]
        return sides * (_REFERENCE_COST / cost[:, None]) ** _TAIL

    def _risk(self, query: Query) -> tuple[Ints, Floats]:
        """Each road user's θ cell and miss rate. The guarded ones' rates average α at most."""
        cells, weights = query.groups, _GROUP_SHARES[query.groups]
        guarded = query.guarded
        if self._shares is not None:
            ranks = np.minimum(np.arange(len(cells)), len(self._shares) - 1)
            weights = weights * self._shares[ranks]
            cells = cells + len(GROUPS) * (1 + np.minimum(ranks, _RANKS - 1))
        alpha = np.full(len(cells), self._alpha)
        alpha[:guarded] = split_risk(self._alpha, weights[:guarded])
        return cells, np.minimum(alpha, _MOST_SHARES * self._alpha * weights)
