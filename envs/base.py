"""What Drive and DriveFlat share: everything but the observation."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from .._arrays import DT, Floats
from .._errors import ReachgymError, require_choice
from ..scenes.scene import Scene
from . import actions
from .batched.extensions import TrafficPolicy
from .batched.traffic import LearnedTraffic
from .conversion import register_conversions
from .observations.dictionary import Observation, observe, past_of
from .scoring.metrics import metrics_of
from .scoring.reward import TERMS, score_step
from .simulator.backend import make_backend
from .simulator.bicycle import to_controls
from .simulator.perception import EXACT, draw_seed, perceive
from .simulator.pool import ScenePool, Staged
from .simulator.traffic import move_traffic
from .simulator.world import World, start_world

if TYPE_CHECKING:
    from .drawing.rendering import Renderer

register_conversions()
ONLY = np.zeros(1, np.int64)  # a single env's world, among a fleet's


class SceneEnv(gym.Env[Any, Any], ABC):
    """One ego in one logged scene at a time.

    Wrappers reach either env through `dict_observation`, `past`, `to_continuous` and
    `from_continuous`, on `env.unwrapped`.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        pool: ScenePool,
        backend: str,
        render_mode: str | None,
        weights: Floats,
        action_kind: str = "continuous",
        action_repeat: int = 1,
        policy: TrafficPolicy | None = None,
    ) -> None:
        require_choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.render_mode = render_mode
        self.action_space = actions.action_space(action_kind)
        self.action_repeat = actions.require_count("action_repeat", action_repeat)
        self.metadata = {**self.metadata, "render_fps": 1 / (DT * self.action_repeat)}
        self.scenes, self.version = pool.source, pool.rules.version
        self._pool, self._weights, self._discrete = pool, weights, action_kind == "discrete"
        if policy is not None and backend == "nocturne":
            raise ReachgymError(
                "a policy cannot drive Nocturne's traffic; use the embedded backend"
            )
        self._backend = make_backend(backend, self.version)
        self._traffic = None if policy is None else LearnedTraffic(1, policy)
        self._episode: tuple[Scene, World] | None = None
        self._ended = False
        self._renderer: Renderer | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy draws on a canvas of its own."""
        return vars(self) | {"_renderer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._traffic is not None:
            self._traffic.revive(lambda _: self._last_world)

    def _begin(self, staged: Staged, world: World) -> None:
        """Start whatever follows the episode in this world."""
        self._last_world = world  # also after a reset that failed
        if self._traffic is not None:
            self._traffic.start(0, staged, world)

    @abstractmethod
    def _observe(self, scene: Scene, world: World) -> Any:
        """The observation of the current step."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start scene number `options["scene"]`, or one that the seed picks."""
        super().reset(seed=seed)
        for option in options or {}:
            require_choice("reset option", option, ["scene"])
        self._episode = None
        index = (options or {}).get("scene")
        staged = self._pool.draw(self.np_random) if index is None else self._pool.get(index)
        scene, stage = staged.scene, staged.stage
        world = start_world(stage, draw_seed(stage, self.np_random))
        perceive(world, 0)
        self._backend.load(world)
        self._begin(staged, world)
        self._episode, self._ended = (scene, world), False
        if self.render_mode == "human":
            self.render()
        info = {"scene": stage.scene, "file": scene.name, "start_step": stage.start}
        return self._observe(scene, world), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Hold an action for `action_repeat` steps of 0.1 s, or until the episode ends."""
        scene, world = self._current()
        if self._ended:
            raise gym.error.ResetNeeded("the episode has ended; call reset() before step()")
        action = np.zeros(2) if world.stage.on_log else self.to_continuous(action)
        controls = to_controls(*action.tolist())
        terms, offroad, terminated, truncated = np.zeros(len(TERMS)), False, False, False
        for _ in range(self.action_repeat):
            if self._traffic is not None:
                self._traffic.move(ONLY, action[None])
            elif world.stage.reactive:
                move_traffic(world)
            self._backend.step(world, *controls)
            if world.stage.perception != EXACT:
                perceive(world, int(world.clock[0]))
            on_edge, terminated, truncated = score_step(world, self._weights, terms)
            offroad |= on_edge
            if terminated or truncated:
                break
        self._ended, values = terminated or truncated, terms.tolist()
        info = {
            "cost": float(terminated or offroad),
            "collision": terminated,
            "offroad": offroad,
            "reward_terms": dict(zip(TERMS, values, strict=True)),
        }
        if self._ended:
            info["metrics"] = metrics_of(world)
        if self.render_mode == "human":
            self.render()
        return self._observe(scene, world), sum(values), terminated, truncated, info

    def dict_observation(self) -> Observation:
        """The Dict observation of the current step."""
        return observe(*self._current())

    def true_observation(self) -> Observation:
        """The Dict observation as under exact perception, for scoring and drawing."""
        scene, world = self._current()
        return observe(scene, world._replace(seen_states=world.states, seen=world.present))

    def past(self) -> Scene:
        """The scene as it was known at this episode's start."""
        return past_of(*self._current())

    def to_continuous(self, action: Any) -> Floats:
        """An action of this env as acceleration and steering (2,)."""
        return actions.to_continuous(action, self._discrete)

    def from_continuous(self, action: Floats) -> Any:
        """The action of this env that is nearest to an acceleration and steering (2,)."""
        return actions.from_continuous(action, self._discrete)

    def render(self) -> Any:
        """The view from above: an RGB image for `rgb_array`, a window for `human`."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make is given a render_mode")
            return None
        if self._renderer is None:
            from .drawing.rendering import Renderer

            self._renderer = Renderer(self.render_mode == "human", self.metadata["render_fps"])
        return self._renderer.draw(*self._current())

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def _current(self) -> tuple[Scene, World]:
        if self._episode is None:
            raise gym.error.ResetNeeded("there is no episode yet; call reset() first")
        return self._episode
