"""What a run computes, and where."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ..._errors import ReachgymError
from ...calibration.config import PipelineConfig

LOCAL_RAY = "local"  # the address that asks for a Ray instance of our own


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

    def __post_init__(self) -> None:
        if not self.agents:
            raise ReachgymError("a run needs at least one agent")
        for name in self.agents:
            if self.agents.count(name) > 1:
                raise ReachgymError(f"agent {name!r} is given twice; name each agent once")
        if self.shard_size < 1 or self.seed < 0:
            raise ReachgymError("the shard size must be at least 1, and the seed at least 0")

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
