"""The settings of driving, beside those of the pipeline."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from .._errors import ReachgymError, require_choice

TUBE_USES = ("priced", "hard")


@dataclass(frozen=True, kw_only=True)
class DriveSettings:
    """Keyword arguments of `make_agent`."""

    plan_risk: float = 0.005  # the share of assured plans that may be breaches
    caution: float = 1.0  # scales what an agent gives up for room; each agent's default is 1
    tubes: str = "priced"  # whether the MPC weighs tubes against comfort, or takes them as limits

    @classmethod
    def split(cls, options: dict[str, Any]) -> "tuple[DriveSettings, dict[str, Any]]":
        """The settings among `options`, and the other options."""
        own = {field.name for field in fields(cls)}
        rest = {key: value for key, value in options.items() if key not in own}
        return cls(**{key: options[key] for key in own & options.keys()}), rest

    def __post_init__(self) -> None:
        require_choice("tubes", self.tubes, TUBE_USES)
        if not (isinstance(self.plan_risk, Real) and 0 < self.plan_risk < 1):
            raise ReachgymError(f"plan_risk must lie between 0 and 1, not {self.plan_risk!r}")
        if not (isinstance(self.caution, Real) and 0 <= self.caution < math.inf):
            raise ReachgymError(f"caution must be a number from 0 up, not {self.caution!r}")
