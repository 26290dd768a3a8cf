"""An agent as a run uses it: built from its name, with its env and its calibrators."""

from contextlib import closing
from typing import Any

import numpy as np
import safetensors.numpy

from ..._errors import ReachgymError
from ...agents.envs import make_drive
from ...agents.factory import make_agent
from ...agents.shield import ShieldedAgent
from ...calibration.pipeline import Pipeline
from ...envs.drive import DriveEnv
from ...scenes.scene import Scene
from .breaches import find_breaches
from .config import RunConfig
from .episode import Episode, drive

Start = tuple[DriveEnv, Any, dict[str, Any]]  # an env, and what its reset returned


def scene_seed(seed: int, index: int) -> int:
    """The seed of a run's scene number `index`."""
    return int(np.random.SeedSequence([seed, index]).generate_state(1)[0])


class Entrant:
    """One of a run's agents."""

    def __init__(self, name: str, config: RunConfig) -> None:
        self.name = name
        self._agent = make_agent(name, planner=config.planner, **config.options_of(name))
        trained_on = getattr(self._agent, "env_version", config.env)
        if trained_on != config.env:
            raise ReachgymError(
                f"{name}: was trained on env {trained_on}, and this is env {config.env}, whose car "
                f"handles differently; add --env {trained_on}"
            )
        self._seed = config.seed
        self._env_options = config.env_options | getattr(self._agent, "env_options", {})
        owners = [self._agent]
        if config.shield and self._env_options.get("ego") != "log":  # the log ignores actions
            self._agent = ShieldedAgent(self._agent, **config.options_of("shield"))
            owners.append(self._agent)
        kept = (getattr(owner, "pipeline", None) for owner in owners)
        self.pipelines = [pipeline for pipeline in kept if isinstance(pipeline, Pipeline)]
        kept = (getattr(owner, "assurance", None) for owner in owners)
        self.learners: list[Any] = [*self.pipelines, *(k for k in kept if hasattr(k, "snapshot"))]

    def start(self, scene: Scene, index: int = 0) -> Start:
        """Set up the run's scene number `index`, or raise a SceneError. The agent sees nothing yet.

        All agents get the same sensor noise in a scene, and each scene has its own.
        """
        env = make_drive(scene, **self._env_options)
        return env, *env.reset(seed=scene_seed(self._seed, index), options={"scene": 0})

    def drive(self, start: Start) -> Episode:
        """Drive an episode to its end."""
        env, obs, info = start
        with closing(env):
            exact = self._env_options["perception"] == "exact"
            episode = drive(env, self._agent, obs, info, exact=exact)
        episode.breaches = find_breaches(
            episode,
            env.scenes.load(0).tracks,
            swept=env.version > 0,
            reactive=self._env_options["traffic"] != "replay",
        )
        if isinstance(self._agent, ShieldedAgent):
            episode.interventions = list(self._agent.interventions)
        return episode

    def states(self) -> list[bytes]:
        """All that it has learned: its calibrators, then how cautious its plans must be."""
        return [safetensors.numpy.save(learner.snapshot()) for learner in self.learners]

    def restore(self, states: list[bytes]) -> None:
        """Go on from what `states` returned. Runs of format 1 hold the calibrators only."""
        for learner, state in zip(self.learners, states, strict=False):
            learner.restore(safetensors.numpy.load(state))
