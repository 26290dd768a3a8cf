"""What an agent is, and the record that a planning agent keeps."""

from dataclasses import dataclass
from typing import Any, Protocol

from .._arrays import Floats
from ..calibration.prediction import Prediction
from .planners.plan import Plan


class Agent(Protocol):
    """Drives the ego from observations alone.

    An agent may also keep `decisions`, a list of this episode's `Decision`s. Runs then report
    its certified share, and pictures show its tubes and plans.
    """

    def reset(self, obs: dict[str, Any], info: dict[str, Any]) -> None:
        """Start an episode, from what `env.reset` returned."""
        ...

    def act(self, obs: dict[str, Any]) -> Floats:
        """Acceleration and steering (2,), each in [-1, 1]."""
        ...


@dataclass(frozen=True, eq=False)
class Decision:
    """One round of forecasting and planning."""

    step: int  # log step
    prediction: Prediction | None  # None for an agent that ignores traffic
    plan: Plan
