"""An agent as a run uses it: built from its name, with its env and its calibrators."""

from contextlib import closing
from typing import Any

import safetensors.numpy

from ...agents.factory import make_agent
from ...agents.shield import ShieldedAgent
from ...calibration.pipeline import Pipeline
from ...envs.drive import DriveEnv
from ...scenes.scene import Scene
from .config import RunConfig
from .episode import Episode, drive

Start = tuple[DriveEnv, Any, dict[str, Any]]  # an env, and what its reset returned


class Entrant:
    """One of a run's agents."""

    def __init__(self, name: str, config: RunConfig) -> None:
        self.name = name
        self._agent = make_agent(name, planner=config.planner, **config.pipeline)
        self._env_options: dict[str, Any] = {
            "protocol": config.protocol,
            "backend": config.backend,
            "traffic": config.traffic,
            **getattr(self._agent, "env_options", {}),
        }
        owners = [self._agent]
        if config.shield and self._env_options.get("ego") != "log":  # the log ignores actions
            self._agent = ShieldedAgent(self._agent, **config.pipeline)
            owners.append(self._agent)
        kept = (getattr(owner, "pipeline", None) for owner in owners)
        self.pipelines = [pipeline for pipeline in kept if isinstance(pipeline, Pipeline)]

    def start(self, scene: Scene) -> Start:
        """Set up an episode, or raise a SceneError. The agent sees nothing yet."""
        env = DriveEnv(scene, **self._env_options)
        return env, *env.reset(options={"scene": 0})

    def drive(self, start: Start) -> Episode:
        """Drive an episode to its end."""
        env, obs, info = start
        with closing(env):
            episode = drive(env, self._agent, obs, info)
        if isinstance(self._agent, ShieldedAgent):
            episode.interventions = list(self._agent.interventions)
        return episode

    def states(self) -> list[bytes]:
        """All that its calibrators have learned."""
        return [safetensors.numpy.save(pipeline.snapshot()) for pipeline in self.pipelines]

    def restore(self, states: list[bytes]) -> None:
        """Go on from what `states` returned."""
        for pipeline, state in zip(self.pipelines, states, strict=True):
            pipeline.restore(safetensors.numpy.load(state))
