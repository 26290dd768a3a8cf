"""What a planner is, what it is told and what it returns."""

from dataclasses import KW_ONLY, dataclass
from typing import Protocol

from ..._arrays import STRIDE, Floats
from ...calibration.prediction import Prediction
from ...envs.simulator.bicycle import Model, model_of
from ...scenes.roads import Lights
from ...scenes.scene import Scene


@dataclass(frozen=True, eq=False)
class Situation:
    """The ego and its task at one decision."""

    state: Floats  # (4,) x, y in m; heading in rad; speed in m/s
    size: Floats  # (2,) length, width in m
    goal: Floats  # (2,) m
    time_left: float  # s until the episode ends
    _: KW_ONLY
    version: int = 0  # of the env
    lights: Lights | None = None  # those that are seen now, over one step; None on v0

    @property
    def model(self) -> Model:
        """The ego's `wheelbase` in m, and whether a held brake `stops` it."""
        return model_of(self.version, float(self.size[0]))


@dataclass(frozen=True, eq=False)
class Plan:
    """The ego's next H steps of 0.1 s, through the env's bicycle model."""

    states: Floats  # (H + 1, 4) x, y, heading, speed; row 0 is now
    controls: Floats  # (H, 2) acceleration in m/s², steering in rad
    certified: bool  # the ego's box is clear of every occupancy tube over the whole horizon
    _: KW_ONLY
    assured: bool = False  # it counts towards `plan_risk`: no collision at fault is expected
    # (H + 1, 4) how the drive is meant to go on, if `states` end in a way out that is held ready
    intended: Floats | None = None
    lasts: int = STRIDE  # steps after which the driver plans anew at the latest


class Planner(Protocol):
    """Finds the ego a path among tubes."""

    def reset(self, past: Scene, situation: Situation) -> None:
        """Start an episode. `past` has the whole map and every track up to now."""
        ...

    def plan(self, situation: Situation, prediction: Prediction | None) -> Plan:
        """Plan over the prediction's horizon, or for 3 s on an empty road if there is none."""
        ...
