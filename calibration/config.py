"""The pipeline's settings."""

import math
import os
from collections.abc import Sequence, Sized
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from .._arrays import MAX_STEPS, TUBE_DT
from .._errors import ReachgymError, require_choice
from .._files import StrPath
from .rules.risk import CORRECTIONS, individual_rate

if TYPE_CHECKING:
    from ..forecasting.forecast import Forecaster
    from ..reachability.bounds import ReachEngine
    from .calibrator import Calibrator

ENGINES = ("polygon", "hj")
JOINTS = ("step", "horizon")
_LEAST_MISS_RATE = 1e-6


@dataclass(frozen=True, kw_only=True)
class PipelineConfig:
    """The keyword arguments of `Pipeline` and `make_agent`."""

    method: "str | Calibrator" = "adaptive"
    forecaster: "StrPath | Forecaster" = "trajectron"
    engine: "str | ReachEngine" = "polygon"
    miss_rate: float = 0.05  # γ: how often any guarded road user may be outside its tube
    guarded: int = 3  # N
    horizon: float = 3.0  # s
    correction: str = "independent"  # how γ becomes α
    risk_shares: Sequence[float] | None = None  # of the guarded, nearest first; `adaptive` only
    calibration: StrPath | None = None  # a saved state, "cold", or None for the shipped start
    carry: bool = True  # False returns to the start state at every scene
    joint: str = "step"  # whether γ is for the end of each step, or for all frames of the horizon

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "PipelineConfig":
        """Build from keyword arguments, naming any that is unknown."""
        for key in options:
            require_choice("pipeline option", key, (field.name for field in fields(cls)))
        return cls(**options)

    def __post_init__(self) -> None:
        require_choice("correction", self.correction, CORRECTIONS)
        require_choice("joint", self.joint, JOINTS)
        if isinstance(self.engine, str):
            require_choice("engine", self.engine, ENGINES)
        else:
            _require_stage("engine", self.engine, ("tubes",))
        if not isinstance(self.method, str):
            _require_stage("method", self.method, ("name", "reset", "issue", "learn", "state"))
        if not isinstance(self.forecaster, str | os.PathLike):
            _require_stage("forecaster", self.forecaster, ("name", "forecast"))
        if not (isinstance(self.miss_rate, Real) and _LEAST_MISS_RATE <= self.miss_rate < 1):
            raise ReachgymError(f"miss_rate must lie between 1e-6 and 1, not {self.miss_rate!r}")
        if not (isinstance(self.guarded, Integral) and self.guarded >= 1):
            raise ReachgymError(f"guarded must be a whole number from 1 up, not {self.guarded!r}")
        if self.horizon not in [TUBE_DT * (k + 1) for k in range(MAX_STEPS)]:
            raise ReachgymError(f"horizon must be 0.5 to 5 s in steps of 0.5, not {self.horizon!r}")
        shares = self.risk_shares
        if shares is not None and not (
            isinstance(shares, Sized)
            and len(shares) == self.guarded
            and all(isinstance(share, Real) and 0 < share < math.inf for share in shares)
        ):
            raise ReachgymError(
                f"risk_shares needs {self.guarded} positive numbers, one for each guarded road "
                f"user, not {shares!r}"
            )

    @property
    def steps(self) -> int:
        """K, the number of half seconds in the horizon."""
        return round(self.horizon / TUBE_DT)

    @property
    def alpha(self) -> float:
        """The miss rate allowed for each guarded road user, at each step."""
        rate = self.miss_rate / self.steps if self.joint == "horizon" else self.miss_rate
        return individual_rate(rate, self.guarded, self.correction)


def _require_stage(option: str, stage: object, members: Sequence[str]) -> None:
    """Refuse a user's own object that the pipeline could not call."""
    if isinstance(stage, type):
        raise ReachgymError(f"{option} takes an instance, not the class {stage.__name__}")
    for member in members:
        if not hasattr(stage, member):
            raise ReachgymError(
                f"{option} takes a name, or an object with {', '.join(members)}; "
                f"{type(stage).__name__} has no {member}"
            )
