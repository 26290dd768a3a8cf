"""reachgym/DriveFlat-v0 and DriveFlat-v1."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from .._arrays import Floats
from .._errors import require_choice
from ..scenes.scene import Scene
from ..scenes.source import Scenes
from ..scenes.tracks import MAX_MAGNITUDE
from .base import SceneEnv
from .observations import features
from .observations.nocturne import view as nocturne_view
from .scoring.reward import Reward, reward_weights
from .simulator.pool import TRAINING_POOL, ScenePool
from .simulator.staging import VERSIONS, Rules
from .simulator.world import World

OBSERVATIONS = ("features", "nocturne")


def flat_space(observation: str, version: int = 0) -> spaces.Box:
    """The space of a flat observation."""
    require_choice("observation", observation, OBSERVATIONS)
    require_choice("version", version, VERSIONS)
    if observation == "nocturne":
        return spaces.Box(-4 * MAX_MAGNITUDE, 4 * MAX_MAGNITUDE, (nocturne_view.SIZE,), np.float32)
    return spaces.Box(-1.0, 1.0, (features.SIZES[version],), np.float32)


class DriveFlatEnv(SceneEnv):
    """Drive for reinforcement learning: one float32 vector in the ego's frame. See docs/env.md.

    It takes Drive's arguments, and:

    Args:
        observation: `features` (numbers in [-1, 1]: 105 on v0, 116 on v1), or `nocturne`.
        actions: `continuous` as in Drive, or `discrete`: 7 accelerations by 9 steering angles.
        action_repeat: Steps of 0.1 s for which each action is held.
        reward: Weights by term, such as `{"collision": 20}`. Other terms keep their defaults.
    """

    def __init__(
        self,
        scenes: Scenes = None,
        *,
        protocol: str = "full",
        ego: str | int = "sdc",
        backend: str = "embedded",
        traffic: str = "replay",
        perception: str = "exact",
        version: int = 0,
        render_mode: str | None = None,
        observation: str = "features",
        actions: str = "continuous",
        action_repeat: int = 1,
        reward: Reward | Mapping[str, float] | None = None,
    ) -> None:
        self.observation_space = space = flat_space(observation, version)
        self._shape = space.shape
        self._nocturne = observation == "nocturne"  # a pickled kernel would be compiled anew
        pool = ScenePool(scenes, Rules(protocol, ego, traffic, version, perception), TRAINING_POOL)
        super().__init__(pool, backend, render_mode, reward_weights(reward), actions, action_repeat)

    def _observe(self, scene: Scene, world: World) -> Floats:
        obs = np.empty(self._shape, np.float32)
        (nocturne_view.write_view if self._nocturne else features.write_features)(world, obs)
        return obs
