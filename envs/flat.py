"""reachgym/DriveFlat-v0 and DriveFlat-v1."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from ..scenes.scene import Scene
from ..scenes.source import Scenes
from .base import ONLY, SceneEnv
from .batched.extensions import NONE, Extensions
from .batched.fleet import OBSERVATIONS, Fleet, flat_space
from .batched.traffic import drivers_of
from .observations import features
from .observations.nocturne import view as nocturne_view
from .scoring.reward import Reward, reward_weights
from .simulator.pool import TRAINING_POOL, ScenePool, Staged
from .simulator.staging import Rules
from .simulator.world import World

__all__ = ["OBSERVATIONS", "DriveFlatEnv", "flat_space"]


class DriveFlatEnv(SceneEnv):
    """Drive for reinforcement learning: one float32 vector in the ego's frame. See docs/env.md.

    It takes Drive's arguments, and:

    Args:
        observation: `features` (numbers in [-1, 1]: 105 on v0, 116 on v1), `route` or `nocturne`.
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
        _extensions: Extensions = NONE,
    ) -> None:
        self._fleet = Fleet(1, observation, version, _extensions.features)
        self.observation_space, self._extended = self._fleet.space, bool(_extensions.features)
        self._nocturne = observation == "nocturne"  # a pickled kernel would be compiled anew
        rules = Rules(protocol, ego, traffic, version, perception, drivers_of(_extensions.traffic))
        pool, weights = ScenePool(scenes, rules, TRAINING_POOL), reward_weights(reward)
        super().__init__(
            pool, backend, render_mode, weights, actions, action_repeat, _extensions.traffic
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._fleet.revive(lambda _: self._last_world)

    def _begin(self, staged: Staged, world: World) -> None:
        super()._begin(staged, world)
        if self._extended:
            self._fleet.start([(0, staged, world)])

    def _observe(self, scene: Scene, world: World) -> Floats:
        obs = np.empty(self._fleet.size, np.float32)
        (nocturne_view.write_view if self._nocturne else features.write_features)(world, obs)
        if self._extended:
            self._fleet.write_added(ONLY, obs[None])
        return obs
