"""DriveFlat's native vector env: many worlds, stepped in compiled code on all cores."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numba.core import config

from .._arrays import DT, Bools, Floats, Ints
from .._errors import ReachgymError, require_choice
from ..scenes.scene import Scene
from ..scenes.source import Scenes
from . import batch
from .actions import action_space, from_continuous, require_count, to_continuous
from .flat import flat_space
from .infos import Info, final_info, reset_info, step_info
from .observations.dictionary import Observation, observe, past_of
from .scoring.reward import Reward, reward_weights
from .simulator.perception import draw_seed
from .simulator.pool import TRAINING_POOL, ScenePool, Staged
from .simulator.staging import Rules
from .simulator.world import World

if TYPE_CHECKING:
    from .drawing.rendering import Renderer

# With fewer worlds than this, waking a thread costs more than it saves.
_WORLDS_PER_THREAD = {"features": 64, "nocturne": 4}


class DriveVectorEnv(VectorEnv):
    """`num_envs` worlds of DriveFlat on the embedded backend. See docs/env.md.

    It takes DriveFlat's arguments, `autoreset_mode` and `max_episode_steps`. Seeded alike,
    world i runs the episodes of a single env with seed + i, as long as all scenes fit in the pool.
    """

    def __init__(
        self,
        num_envs: int = 1,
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
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        if backend != "embedded" or render_mode not in (None, "rgb_array"):
            raise ReachgymError(
                "the native vector env has only the embedded backend, and renders only rgb_array; "
                'pass vectorization_mode="sync" to gym.make_vec'
            )
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        require_choice("autoreset_mode", mode, [member.value for member in AutoresetMode])
        self.autoreset_mode = AutoresetMode(mode)
        self.num_envs = require_count("num_envs", num_envs)
        self.action_repeat = require_count("action_repeat", action_repeat)
        self.render_mode = render_mode
        self.metadata = {
            "autoreset_mode": self.autoreset_mode,
            "render_modes": ["rgb_array"],
            "render_fps": 1 / (DT * self.action_repeat),
        }
        unlimited = max_episode_steps in (None, -1)  # as in gym.make
        self._limit = np.inf if unlimited else require_count("max_episode_steps", max_episode_steps)
        self._elapsed = np.zeros(self.num_envs, np.int64)  # actions in each episode
        self.single_observation_space = space = flat_space(observation, version)
        self.single_action_space = action_space(actions)
        self.observation_space = batch_space(space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._shape, self._discrete = (self.num_envs, *space.shape), actions == "discrete"
        self._weights = reward_weights(reward)
        self._nocturne = observation == "nocturne"
        self._pool = ScenePool(
            scenes, Rules(protocol, ego, traffic, version, perception), TRAINING_POOL
        )
        self.scenes, self.version = self._pool.source, version
        self._randoms = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._staged: list[Staged] = []
        self._worlds: batch.Worlds = []
        self._ended = np.zeros(self.num_envs, bool)
        cores: int = config.NUMBA_NUM_THREADS  # pyright: ignore[reportAttributeAccessIssue]
        self._shares = max(1, min(cores, self.num_envs // _WORLDS_PER_THREAD[observation]))
        self._threads: dict[int, ThreadPoolExecutor] = {}  # by process: a fork inherits none
        self._renderer: Renderer | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Numba's list does not pickle, so a copy gets each world's seed and changing arrays."""
        worlds = (batch.world_at(self._worlds, index) for index in range(len(self._staged)))
        saved = [(world.seed, _own_arrays(world)) for world in worlds]
        return vars(self) | {"_worlds": saved, "_threads": {}, "_renderer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._staged:
            self._worlds = batch.make_worlds(self._staged[0].stage, self.num_envs)
        for index, (seed, arrays) in enumerate(state["_worlds"]):
            batch.restart_world(self._worlds, index, self._staged[index].stage, seed)
            world = batch.world_at(self._worlds, index)
            for name, array in arrays.items():
                getattr(world, name)[...] = array

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats, Info]:
        """Start all worlds, or those in `options["reset_mask"]`.

        `options["scene"]` is a scene's number, or one for each world.
        """
        options = options or {}
        for option in options:
            require_choice("reset option", option, ["scene", "reset_mask"])
        mask = np.array(self._each("reset_mask", options.get("reset_mask", True)), bool)
        scenes = self._each("scene", options.get("scene"))
        if not mask.all():
            self._require_started()
        if seed is not None:
            self._seed(seed, mask)
        self._restart(mask, scenes)
        obs = np.empty(self._shape, np.float32)
        self._write(self._worlds, np.arange(self.num_envs), obs)
        return obs, reset_info(self._staged, mask)

    def step(self, actions: Any) -> tuple[Floats, Floats, Bools, Bools, Info]:
        """Step every world, and restart those that ended as `autoreset_mode` says."""
        self._require_started()
        if self.autoreset_mode == AutoresetMode.DISABLED and self._ended.any():
            raise gym.error.ResetNeeded("an episode has ended; reset it with a reset_mask first")
        controls, stepped = self.to_continuous(actions), ~self._ended
        obs, outcome = np.empty(self._shape, np.float32), batch.empty_outcome(self.num_envs)

        def advance(chosen: Ints) -> None:
            repeat = self.action_repeat
            batch.step_worlds(self._worlds, chosen, controls, repeat, self._weights, outcome)
            self._write(self._worlds, chosen, obs)

        self._share(advance, np.flatnonzero(stepped))
        self._elapsed += stepped
        # The outcome keeps only the log's own ends, which are the ones with metrics.
        truncated = outcome.truncated | (stepped & (self._elapsed >= self._limit))
        self._ended = outcome.terminated | truncated
        info: Info = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            info, stepped = final_info(outcome, obs, self._ended), ~self._ended
        info |= step_info(outcome, stepped)
        if not stepped.all():
            self._restart(~stepped, None)
            self._write(self._worlds, np.flatnonzero(~stepped), obs)
            info |= reset_info(self._staged, ~stepped)
        return obs, outcome.terms.sum(axis=1), outcome.terminated, truncated, info

    def render(self) -> Any:
        """An RGB image of each world from above, in a tuple."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make_vec is given a render_mode")
            return None
        self._require_started()
        if self._renderer is None:
            from .drawing.rendering import Renderer

            self._renderer = Renderer(False, self.metadata["render_fps"])
        return tuple(
            self._renderer.draw(staged.scene, batch.world_at(self._worlds, index))
            for index, staged in enumerate(self._staged)
        )

    def dict_observation(self, index: int) -> Observation:
        """The Dict observation of one world's current step."""
        self._require_started()
        return observe(self._staged[index].scene, batch.world_at(self._worlds, int(index)))

    def past(self, index: int) -> Scene:
        """One world's scene, as it was known at its episode's start."""
        self._require_started()
        return past_of(self._staged[index].scene, batch.world_at(self._worlds, int(index)))

    def to_continuous(self, actions: Any) -> Floats:
        """A batch of this env's actions as acceleration and steering (num_envs, 2)."""
        return to_continuous(actions, self._discrete, (self.num_envs,))

    def from_continuous(self, actions: Floats) -> Any:
        """This env's actions that are nearest to accelerations and steerings (..., 2)."""
        return from_continuous(actions, self._discrete)

    def close_extras(self, **kwargs: Any) -> None:
        """End the threads."""
        if threads := self._threads.pop(os.getpid(), None):
            threads.shutdown()

    def _write(self, worlds: batch.Worlds, chosen: Ints, out: Floats) -> None:
        (batch.observe_views if self._nocturne else batch.observe_features)(worlds, chosen, out)

    def _require_started(self) -> None:
        if not self._staged:
            raise gym.error.ResetNeeded("there are no episodes yet; reset all worlds first")

    def _each(self, name: str, value: Any) -> list[Any]:
        if np.ndim(value) == 0:
            return [value] * self.num_envs
        if np.shape(value) != (self.num_envs,):
            raise ReachgymError(f"{name} has shape {np.shape(value)}, not ({self.num_envs},)")
        return list(value)

    def _seed(self, seed: Any, mask: Bools) -> None:
        if np.ndim(seed) == 0:
            super().reset(seed=seed)
            seed = range(seed, seed + self.num_envs)
        for index, own in enumerate(self._each("seed", seed)):
            if mask[index] and own is not None:
                self._randoms[index] = seeding.np_random(int(own))[0]
        if mask.all():
            self._pool.restart()

    def _restart(self, mask: Bools, scenes: list[Any] | None) -> None:
        indices = np.flatnonzero(mask).tolist()
        chosen = [
            self._pool.draw_held(self._randoms[index])
            if scenes is None or scenes[index] is None
            else self._pool.get(scenes[index])
            for index in indices
        ]
        if not self._staged:
            self._worlds = batch.make_worlds(chosen[0].stage, self.num_envs)
            self._staged = list(chosen)
        for index, staged in zip(indices, chosen, strict=True):
            self._staged[index] = staged
            batch.restart_world(
                self._worlds, index, staged.stage, draw_seed(staged.stage, self._randoms[index])
            )
        self._ended = self._ended & ~mask
        self._elapsed[mask] = 0

    def _share(self, work: Callable[[Ints], None], chosen: Ints) -> None:
        """Run `work` on equal parts of `chosen`: one here, the rest on threads."""
        size = -(-len(chosen) // self._shares) or 1
        starts = range(size, len(chosen), size)
        if (threads := self._threads.get(os.getpid())) is None:
            threads = self._threads[os.getpid()] = ThreadPoolExecutor(max(1, self._shares - 1))
        others = [threads.submit(work, chosen[start : start + size]) for start in starts]
        work(chosen[:size])
        for other in others:
            other.result()


def _own_arrays(world: World) -> dict[str, np.ndarray]:
    """The arrays of a world that it does not share with its stage."""
    shared = (world.stage.states, world.stage.present)
    return {
        name: value
        for name, value in world._asdict().items()
        if isinstance(value, np.ndarray) and not any(np.may_share_memory(value, a) for a in shared)
    }
