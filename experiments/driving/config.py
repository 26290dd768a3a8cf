"""What a run computes, and where."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ..._errors import ReachgymError, require_choice
from ...agents.settings import DriveSettings
from ...calibration.config import PipelineConfig
from ...forecasting.trajectron.shipped import NEWEST

LOCAL_RAY = "local"  # the address that asks for a Ray instance of our own
ENVS = ("v0", "v1")  # by their version
EGOS = ("sdc", "all")


@dataclass(frozen=True)
class RunConfig:
    """All that decides the episodes, apart from the scenes."""

    agents: tuple[str, ...] = ("mpc", "blind", "replay")  # names that `make_agent` takes
    protocol: str = "full"
    planner: str = "mpc"
    backend: str = "embedded"
    traffic: str = "replay"
    shield: bool = False  # put every agent but the logged driver behind the safety shield
    seed: int = 0
    shard_size: int = 100  # scenes through which calibrator state carries
    pipeline: Mapping[str, Any] = field(default_factory=dict)  # fields of PipelineConfig, as JSON
    drive: DriveSettings = field(default_factory=DriveSettings)
    env: str = "v0"
    perception: str = "exact"
    ego: str = "sdc"  # a record only: with "all", the scenes are those of `every_ego`
    independent: bool = False  # build the agents anew for each scene, so that nothing carries
    weights: str = NEWEST  # what the default forecaster is; a resumed run keeps its own

    def __post_init__(self) -> None:
        require_choice("env", self.env, ENVS)
        require_choice("ego", self.ego, EGOS)
        if not self.agents:
            raise ReachgymError("a run needs at least one agent")
        for name in self.agents:
            if self.agents.count(name) > 1:
                raise ReachgymError(f"agent {name!r} is given twice; name each agent once")
        if self.shard_size < 1 or self.seed < 0:
            raise ReachgymError("the shard size must be at least 1, and the seed at least 0")

    @property
    def env_options(self) -> dict[str, Any]:
        """The env's keyword arguments."""
        names = ("protocol", "backend", "traffic", "perception")
        return {name: getattr(self, name) for name in names} | {"version": ENVS.index(self.env)}

    @property
    def agent_options(self) -> dict[str, Any]:
        """The keyword arguments of `make_agent`."""
        return {**self.pipeline, **asdict(self.drive)}

    def options_of(self, agent: str) -> dict[str, Any]:
        """`agent_options` with the run's weights, unless a state or a policy selects its own."""
        options = self.agent_options
        selected = agent.startswith("sb3:") or options.get("calibration") not in (None, "cold")
        default = options.get("forecaster", "trajectron") == "trajectron" and not selected
        return options | {"forecaster": self.weights} if default else options

    def as_json(self) -> dict[str, Any]:
        """Every setting, with the pipeline's defaults filled in."""
        pipeline = asdict(PipelineConfig.from_options(dict(self.pipeline)))
        del pipeline["method"]  # each agent has its own
        return asdict(self) | {"pipeline": pipeline}

    def shards(self, scenes: int) -> list[range]:
        """The scene indices of each shard."""
        starts = range(0, scenes, self.shard_size)
        return [range(start, min(start + self.shard_size, scenes)) for start in starts]


@dataclass(frozen=True)
class Compute:
    """Where a run is computed. It has no effect on the episodes."""

    workers: int | None = None  # by default this process alone, or all of Ray's CPUs
    ray: str | None = None  # a cluster's address, or LOCAL_RAY
