"""reachgym/Drive-v0 and Drive-v1."""

from typing import Any

from ..scenes.scene import Scene
from ..scenes.source import Scenes
from .base import SceneEnv
from .batched.extensions import NONE, Extensions
from .batched.traffic import drivers_of
from .observations.dictionary import Observation, observation_space, observe
from .scoring.reward import reward_weights
from .simulator.pool import ScenePool
from .simulator.staging import Rules
from .simulator.world import World


class DriveEnv(SceneEnv):
    """Drive one car through a logged scene, to where its log ends. See docs/env.md.

    The action is acceleration and steering, each in [-1, 1]. The observation is a Dict in the
    scene's own coordinates. A collision terminates an episode, and the log's end truncates it.

    Args:
        scenes: A file, a folder, Scenes or a list of these. By default, generated scenes.
        protocol: `full` drives from 1 s to the end, `paper` the last 3 s.
        ego: `sdc` (the self-driving car), a track's id, or `log` to replay it and ignore actions.
        backend: `embedded`, or `nocturne` if Nocturne is built.
        traffic: `replay`, `reactive` for vehicles that brake, or a policy: `ppo` or `sb3:PATH`.
        perception: `exact`, `noisy`, or `occluded` for noise and hidden road users.
        version: 0 or 1; the env's id sets it.
        render_mode: None, `rgb_array` or `human`.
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
        _extensions: Extensions = NONE,
    ) -> None:
        rules = Rules(protocol, ego, traffic, version, perception, drivers_of(_extensions.traffic))
        pool, weights = ScenePool(scenes, rules, capacity=1), reward_weights(None)
        super().__init__(pool, backend, render_mode, weights, policy=_extensions.traffic)
        self.observation_space = observation_space(version)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. The info also holds `past`, the scene as known so far."""
        obs, info = super().reset(seed=seed, options=options)
        return obs, {**info, "past": self.past()}

    def _observe(self, scene: Scene, world: World) -> Observation:
        return observe(scene, world)
