"""Our set method: a tube for each way that a road user may go, calibrated as one union.

A mixture density, learned online, says how far along and across each guide the road user will
be. A tube is the smallest set that lacks a nominal mass of it, as far as the road user can reach.
That mass is the road user's miss rate times e^-θ, and θ answers to the misses that then happen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...._arrays import MAX_STEPS, TUBE_DT, Bools, Floats, Ints
from ....reachability.bounds import ReachEngine
from ....reachability.tubes import Tubes
from ...calibrator import Outcome, Query
from ...config import PipelineConfig
from ...prediction import GROUPS
from ...rules.budget import RiskBudget
from ...rules.mixture import MixtureNetwork, lengthened, level_sets, widened
from ...storage import State
from .features import worth_keeping
from .guides import FORECAST, GUIDES, KEPT_UP, LEFT, RIGHT, STRAIGHT, Guides
from .limits import reachable
from .mirror import MIRRORS
from .outlook import FEATURES, Outlook
from .parking import parked
from .pieces import mode_tubes
from .sensor import sensor_weight

MEMORY = 16384
# The guide of each mode, and how wide it begins.
_FRAMES = (FORECAST, FORECAST, STRAIGHT, LEFT, RIGHT, KEPT_UP)
_SPREADS = (0.5, 2.5, 1.0, 1.5, 1.5, 1.0)
_NETWORK_RATE = 1e-3
# Logs hold too few surprises to learn from, so the last mode is also given this chance outright,
_HEED = 0.15
_DEPARTURES = np.array([[1.5, 0.6], [3.0, 1.5]])  # rising between these m along and across
# A swerve may go on or end, whatever is forecast: between these m, sets widen by up to this share.
_SWERVES, _WIDENING = (1.0, 2.5), 0.7
_DOUBT = 1.0  # at a noise level of 1, those are larger by this much of themselves
THETA_RATES = np.array([0.15, 0.06, 0.12, 0.2])  # by group; the rare ones must learn from few
_STANDING_TURNS = 8  # one in so many far standing cars is remembered
_USUAL_THETA = 2.0  # at most
_HEADROOM_THETAS = np.array([4, 4, 1, 4])  # by group: people walk much alike everywhere
_RANKS = 8  # with risk shares, each rank up to this one has a θ of its own
# Risk goes where it saves most area: a moving vehicle's tube costs many times a standing one's.
GROUP_SHARES = np.array([0.4, 1.0, 1.1, 1.0])
_SENSOR_SHARES = np.array([0.4, 1.0, 0.7, 1.0])  # noise makes vehicles' tubes dearer than people's
# So within a group, the mass that a tube lacks goes with its area over the usual to this power,
_TILT, _TILTS = 0.55, (0.3, 3.5)  # but stays within these factors
_USUAL_AREAS = np.array([1.0, 90.0, 25.0, 90.0])  # m² at 3 s, that lack the reference mass
_GROWTHS = np.array([2.0, 3.1, 2.8, 2.9])  # the power of time by which those grow
_TEMPER = 0.8  # a power on the modes' chances: the rare ones are less rare than was learned
_PARKED_TEMPER = 2.5  # or this for a parked car under a sensor's noise: it all but never leaves
# The few rare events in the memory are learned by heart. Under a sensor's noise, the shipped
# start has this share in the density, which keeps room for those that have not been seen.
_ANCHORED = 0.35
# A tube is swept from behind, so a set gains more from room ahead than from room at its rear.
_STRETCHES, _LEADS = np.array([1.0, 1.2, 1.0, 1.0]), np.array([0.0, 0.25, 0.15, 0.25])  # by group
_REAR = 2.5  # times the mass that the set before lacks, which a step's tube starts from
_START_ERROR = 0.15  # m: the spread of an estimated position, at a noise level of 1
_REFERENCE_MASS = 0.06
_MASS_PER_MISS = np.array([2.2, 3.2, 2.5, 3.5])  # at θ = 0; the density is wider than the errors
_NOISE_THETA = 0.3  # added at a noise level of 1 or more, where the density is less so
_NOISE_THETAS = {"lanes-2": 0.1}  # or this, for a family whose start was fitted mostly under noise
_MASSES = (1e-100, 0.8)  # the least is the least that the arithmetic bears
_NEGLIGIBLE = 0.3  # of that mass: a mode with less is not worth the planner's time
_LIMITS_MASS = 1e-4  # below which the control limits are widened
# Of the head-room, by step and last for the horizon: all of it where room is cheap.
_RESERVES = np.array([1.0, 1.0, 1.0, 1.0, 0.9, 0.75, 0.75, 0.75, 0.75, 0.75, 1.0])
# Over a whole horizon the late steps take most of the risk, since room is cheap in the early.
_LAST_STEP, _EARLIER = 0.7, 2.5


@dataclass(frozen=True, eq=False)
class _Issued:
    guides: Guides
    cells: Ints  # (M,) which θ
    shares: Floats  # (M,) of the risk
    kept: Ints  # rows that the network remembers
    slots: Ints  # and where
    seen: Bools  # (guarded,) so far in the horizon
    strayed: Bools  # (guarded,) likewise


class AdaptiveSets:
    """The density learns from everyone; one θ per group and step answers to the guarded.

    With `joint="horizon"` those θ rest, and one more per group answers for all frames at once.
    """

    name = "adaptive"

    def __init__(self, config: PipelineConfig, *, memory: int = MEMORY) -> None:
        shares = config.risk_shares
        self._shares = None if shares is None else np.array(shares, float) / np.mean(shares)
        self._whole_horizon = config.joint == "horizon"
        self.network = MixtureNetwork(FEATURES, _FRAMES, _SPREADS, memory, _NETWORK_RATE)
        self.network.mirrors = MIRRORS
        # A θ for each group, then for each rank and group what is added to it under risk shares.
        # The events are the steps, and last the whole horizon.
        rates, shared = np.tile(THETA_RATES, 1 + _RANKS), config.correction == "independent"
        self.budget = RiskBudget(
            config.miss_rate,
            config.guarded,
            rates,
            MAX_STEPS + 1,
            shared=shared,
            reserves=_RESERVES,
        )

    def reset(self) -> None:
        """Nothing is kept per track."""

    def issue(self, query: Query, engine: ReachEngine) -> tuple[Tubes, _Issued]:
        """The union of the modes' calibrated sets."""
        outlook, start = Outlook.of(query), query.forecast.start
        noisy = outlook.noise.clip(max=1.0)
        sensed = noisy * sensor_weight(query)
        chances, shapes = self.network.predict(outlook.features, query.steps, _ANCHORED * sensed)
        # Noise alone makes a track seem to depart, so more is asked of a noisy one.
        distrust = 1 + _DOUBT * noisy
        chances = _heeding(_tempered(chances, query, sensed), outlook.departure / distrust[:, None])
        swerving = np.interp(np.abs(outlook.swerve) / distrust, _SWERVES, (1.0, 1 + _WIDENING))
        shapes = widened(shapes, swerving)
        shapes = lengthened(shapes, _STRETCHES[query.groups], _LEADS[query.groups])
        cells, shares = self._cells(query, sensed)
        masses = self._masses(query, cells, shares) * _tilts(query.groups, chances, shapes)
        wary = _NOISE_THETAS.get(query.family, _NOISE_THETA)
        masses = np.clip(masses * np.exp(-wary * noisy)[:, None], *_MASSES)
        radii, _ = level_sets(chances, shapes, masses)
        least = _NEGLIGIBLE * masses.min(axis=1)
        doubt = _START_ERROR * outlook.noise * radii[:, 0].max(axis=1)
        modes = (self.network.frames, chances, shapes, radii, least)
        tubes = mode_tubes(start[:, :2], outlook.guides, *modes, doubt, _REAR)
        unsure = (radii[:, 0] * shapes[:, 0, :, :2].max(axis=-1)).max(axis=1)
        scale = np.maximum(_LIMITS_MASS / masses, 1.0) ** (1 / 6)  # as the radii grow
        tubes = reachable(tubes, query.forecast, engine, unsure, scale)
        kept = worth_keeping(query, int(self.network.counts[0]), _STANDING_TURNS)
        slots = self.network.remember(outlook.features[kept])
        seen, strayed = np.zeros((2, query.guarded), bool)
        return tubes, _Issued(outlook.guides, cells, shares, kept, slots, seen, strayed)

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Move θ by the guarded road users' misses, and train the network once."""
        for outcome in outcomes:
            issued, step = outcome.memo, outcome.step
            self._settle(outcome)
            seen = outcome.present[issued.kept]
            offsets = outcome.positions - outcome.query.forecast.start[:, :2]
            errors = issued.guides.errors(step, offsets)[issued.kept[seen]]
            self.network.record(
                issued.slots[seen], 2 * GUIDES * step, errors.reshape(-1, 2 * GUIDES)
            )
        if outcomes:
            self.network.train()

    def state(self) -> State:
        """θ and its budget, the network, its optimiser and its memory."""
        return self.budget.state() | self.network.state()

    def add_headroom(self, headroom: float) -> None:
        """Widen vehicles' tubes about e^headroom times, for rougher traffic than the fitted."""
        self.budget.control.theta[: len(GROUPS), :MAX_STEPS] += headroom * _HEADROOM_THETAS[:, None]

    def _cells(self, query: Query, sensed: Floats) -> tuple[Ints, Floats]:
        """Each road user's θ cell and share of the risk, at the sensor's noise `sensed` (M,)."""
        cells = query.groups
        shares = GROUP_SHARES[cells] + sensed * (_SENSOR_SHARES - GROUP_SHARES)[cells]
        if self._shares is None:
            return cells, shares
        ranks = np.minimum(np.arange(len(cells)), len(self._shares) - 1)
        cells = cells + len(GROUPS) * (1 + np.minimum(ranks, _RANKS - 1))
        return cells, shares * self._shares[ranks]

    def _masses(self, query: Query, cells: Ints, shares: Floats) -> Floats:
        """The mass (M, K) that each tube may lack, by the road user's rate and θ."""
        steps, theta = query.steps, self.budget.control.theta
        shares, rates = shares * _MASS_PER_MISS[query.groups], self.budget.unit_rates()
        theta = theta[query.groups] + (0 if self._shares is None else theta[cells])
        if not self._whole_horizon:
            return shares[:, None] * rates[:steps] * _shrink(theta[:, :steps])
        profile = _LAST_STEP * (np.arange(1, steps + 1) / steps) ** _EARLIER
        return shares[:, None] * rates[-1] * profile * _shrink(theta[:, :steps] + theta[:, -1:])

    def _settle(self, outcome: Outcome) -> None:
        issued, guarded = outcome.memo, outcome.query.guarded
        event, scored, missed = outcome.step, outcome.present[:guarded], outcome.missed[:guarded]
        if self._whole_horizon:
            frames = outcome.frames_seen[:guarded]
            issued.seen[frames.any(axis=1)] = True
            issued.strayed[(frames & outcome.frames_missed[:guarded]).any(axis=1)] = True
            if outcome.step < outcome.query.steps - 1:
                return
            event, scored, missed = MAX_STEPS, issued.seen, issued.strayed
        rows = np.flatnonzero(scored)
        self.budget.settle(event, issued.cells[rows], issued.shares[rows], missed[rows])


def _tempered(chances: Floats, query: Query, sensed: Floats) -> Floats:
    """`chances` (M, Z) to the power that suits each road user. They no longer sum to 1."""
    if not sensed.any():
        return chances**_TEMPER
    return chances ** (_TEMPER + (_PARKED_TEMPER - _TEMPER) * sensed * parked(query))[:, None]


def _heeding(chances: Floats, departure: Floats) -> Floats:
    """`chances` (M, Z), with more for keeping up a motion that departs from the forecast."""
    least, most = _DEPARTURES
    chances = chances / chances.sum(axis=1, keepdims=True)
    heed = _HEED * np.clip((np.abs(departure) - least) / (most - least), 0, 1).max(axis=1)
    return (1 - heed[:, None]) * chances + heed[:, None] * np.equal(_FRAMES, KEPT_UP)


def _shrink(theta: Floats) -> Floats:
    """e^-θ, and faster beyond the usual θ, where a tube's width answers to its mass but slowly."""
    return np.exp(-theta - np.maximum(theta - _USUAL_THETA, 0.0) ** 2 / 2)


def _tilts(groups: Ints, chances: Floats, shapes: Floats) -> Floats:
    """Factors (M, K) on the masses, which move risk to the tubes that cost most."""
    _, areas = level_sets(chances, shapes, np.full(shapes.shape[:2], _REFERENCE_MASS))
    times = TUBE_DT * np.arange(1, shapes.shape[1] + 1)
    usual = _USUAL_AREAS[groups, None] * (times / 3.0) ** _GROWTHS[groups, None]
    return np.clip((areas / usual) ** _TILT, *_TILTS)
