"""What a set method is, what it is asked and what it is told."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._arrays import STRIDE, Bools, Floats, Ints
from ..forecasting.forecast import Forecast
from ..forecasting.motion import Motion
from ..reachability.bounds import ReachEngine
from ..reachability.tubes import Tubes
from ..scenes.roads import Lights
from ..scenes.tracks import Tracks
from .map_features import MapIndex
from .storage import State


@dataclass(frozen=True, eq=False)
class Query:
    """M road users that need tubes now, nearest first."""

    history: Tracks  # of the N road users present now, the ego included
    motion: Motion  # of all N
    rows: Ints  # (M,) in `history`
    ego: int | None  # row in `history`
    groups: Ints  # (M,) index into GROUPS
    guarded: int  # the first so many are guarded
    forecast: Forecast  # for the horizon, and for 3 s at least
    steps: int  # K, the half seconds that need tubes
    map: MapIndex
    scored: bool  # whether outcomes will follow
    lights: Lights | None = None  # their last step is now
    noise: Floats | None = None  # (N,) that was smoothed out of `history`: 0 if exact, 1 if "noisy"
    family: str = "kinematic"  # of the forecaster


def _no_frames() -> Bools:
    return np.zeros((0, STRIDE), bool)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of a query's road users at one of its steps."""

    query: Query
    memo: Any  # what `issue` returned beside the tubes
    step: int  # from 0
    present: Bools  # (M,) the others have vanished, and their rows below mean nothing
    positions: Floats  # (M, 2) m
    missed: Bools  # (M,) outside the tube that was issued
    measured: Bools  # (M,) present at both ends of the step, so that `controls` is known
    controls: Floats  # (M, 2) during the step, in the forecast's terms
    # (M, 5) for each 0.1 s of the step: whether it was observed, and if so outside the tube.
    frames_seen: Bools = field(default_factory=_no_frames)
    frames_missed: Bools = field(default_factory=_no_frames)


class Calibrator(Protocol):
    """A set method: turns forecasts into tubes, and learns from what then happened."""

    @property
    def name(self) -> str:
        """Names the method in saved state."""
        ...

    def reset(self) -> None:
        """A new scene begins, so track ids mean other road users. What was learned stays."""
        ...

    def issue(self, query: Query, engine: ReachEngine) -> tuple[Tubes, Any]:
        """Tubes for the query, and anything that should come back in its outcomes."""
        ...

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Take in all that came due at this moment."""
        ...

    def state(self) -> State:
        """All that was learned, as the live arrays: loading writes into them."""
        ...
