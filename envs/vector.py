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
from .actions import action_space, from_continuous, require_count, to_continuous
from .batched import kernels
from .batched.crowd import Crowd
from .batched.extensions import NONE, Extensions
from .batched.fleet import NO_OBS, Fleet
from .batched.infos import Info, InfoWriter
from .batched.kernels import TERMINATED, TRUNCATED, Outcome
from .batched.traffic import LearnedTraffic, drivers_of
from .logged import write_towards_logs
from .observations.dictionary import Observation, observe, past_of
from .scoring.reward import Reward, reward_weights
from .simulator.perception import draw_seed
from .simulator.pool import TRAINING_POOL, ScenePool
from .simulator.staging import Drivers, Rules
from .simulator.world import World

if TYPE_CHECKING:
    from .drawing.rendering import Renderer

# With fewer worlds than this, waking a thread costs more than it saves.
_WORLDS_PER_THREAD = {"features": 64, "nocturne": 4}
CONTROLS = ("ego", "all")
MAX_AGENTS = 64


class DriveVectorEnv(VectorEnv):
    """`num_envs` worlds of DriveFlat on the embedded backend. See docs/env.md.

    It takes DriveFlat's arguments, `autoreset_mode` and `max_episode_steps`. Seeded alike,
    world i runs the episodes of a single env with seed + i, as long as all scenes fit in the pool.
    With `control="all"`, each world has up to `max_agents` agents, along a second axis.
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
        control: str = "ego",
        max_agents: int | None = None,
        _extensions: Extensions = NONE,
        _pool_size: int | None = None,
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
        require_choice("control", control, CONTROLS)
        self.control, policy = control, _extensions.traffic
        parts = self.num_envs, observation, version, _extensions.features, _extensions.shield
        if control == "all":
            if traffic != "replay" or policy is not None or ego == "log":
                raise ReachgymError(
                    'with control="all" your actions drive every moving vehicle, so leave out '
                    'traffic and ego="log", or use control="ego"'
                )
            seats = require_count("max_agents", MAX_AGENTS if max_agents is None else max_agents)
            self._fleet, self._shape = Crowd(seats, *parts), (self.num_envs, seats)
            drivers = Drivers(seats - 1, self.action_repeat, version, perception)
        elif max_agents is not None:
            raise ReachgymError('max_agents has no use without control="all"')
        else:
            self._fleet, self._shape, drivers = Fleet(*parts), (self.num_envs,), drivers_of(policy)
        self._traffic = None if policy is None else LearnedTraffic(self.num_envs, policy)
        seen, done = self._fleet.space, action_space(actions)
        self.agent_spaces = seen, done  # of one agent
        self.max_agents = self._fleet.seats
        if control == "all":
            seen, done = batch_space(seen, self._fleet.seats), batch_space(done, self._fleet.seats)
        self.single_observation_space, self.single_action_space = seen, done
        self.observation_space = batch_space(seen, self.num_envs)
        self.action_space = batch_space(done, self.num_envs)
        self._discrete, self._weights = actions == "discrete", reward_weights(reward)
        self._shielded = _extensions.shield is not None
        self._infos = InfoWriter(self._shape)
        rules = Rules(protocol, ego, traffic, version, perception, drivers)
        self._pool = ScenePool(scenes, rules, _pool_size or TRAINING_POOL)
        self.scenes, self.version = self._pool.source, version
        self._randoms = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._ended = np.zeros(self.num_envs, bool)
        self._ready = False  # also after a restart that was cut short, with worlds half made
        cores: int = config.NUMBA_NUM_THREADS  # pyright: ignore[reportAttributeAccessIssue]
        shares = min(cores, self._fleet.slots // _WORLDS_PER_THREAD[observation])
        # A network's rounding would depend on which worlds share a batch.
        self._shares = max(1, shares) if policy is None else 1
        self._threads: dict[int, ThreadPoolExecutor] = {}  # by process: a fork inherits none
        self._renderer: Renderer | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_threads": {}, "_renderer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._fleet.revive()
        if self._traffic is not None:
            self._traffic.revive(self._fleet.world)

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
        started = np.flatnonzero(mask)
        self._restart(started, scenes)
        obs = self._blank()
        self._fleet.observe(self._fleet.observed(), obs)
        info = self._infos.of_reset(self._fleet.staged, started) | self._who_acts()
        return obs.reshape(*self._shape, -1), info

    def step(self, actions: Any) -> tuple[Floats, Floats, Bools, Bools, Info]:
        """Step every world, and restart those that ended as `autoreset_mode` says."""
        self._require_started()
        if self.autoreset_mode == AutoresetMode.DISABLED and self._ended.any():
            raise gym.error.ResetNeeded("an episode has ended; reset it with a reset_mask first")
        fleet, shape, restarted = self._fleet, self._shape, self._ended
        taken, acted = self.to_continuous(actions), fleet.driving.copy()
        rows, outcome = self._blank(), kernels.empty_outcome(fleet.slots)
        flat, stepped = taken.reshape(-1, 2), ~restarted
        self._share(lambda some: self._advance(some, flat, outcome, rows), fleet.by_scene(stepped))
        if limited := self._limit < np.inf:
            self._elapsed += stepped
            fleet.driving &= np.repeat(self._elapsed < self._limit, fleet.seats)
        results: list[Any]
        *results, self._ended = kernels.settle(*outcome[:2], fleet.driving, stepped)
        if limited:  # the outcome keeps only the log's own ends, which are the ones with metrics
            results[2] |= acted & np.repeat(self._elapsed >= self._limit, fleet.seats)
        obs = rows if len(shape) == 1 else rows.reshape(*shape, -1)
        action = self.from_continuous(taken) if self._shielded else None
        info: Info = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            restarted = self._ended
            info = self._infos.of_ends(outcome, acted, action, obs, restarted)
        info |= self._infos.of_step(outcome, acted, action, ~restarted)
        if len(started := restarted.nonzero()[0]):
            self._restart(started, None)
            if len(shape) > 1:
                obs[started] = 0.0
            fleet.observe(fleet.drivers_in(started), rows)
            info |= self._infos.of_reset(fleet.staged, started)
        if len(shape) > 1:
            results, info = [array.reshape(shape) for array in results], info | self._who_acts()
        return obs, results[0], results[1], results[2], info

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
            self._renderer.draw(*self._episode(index, self._fleet.foremost(index)))
            for index in range(self.num_envs)
        )

    def dict_observation(self, index: int, agent: int = 0) -> Observation:
        """The Dict observation of one world's current step."""
        return observe(*self._episode(index, agent))

    def past(self, index: int, agent: int = 0) -> Scene:
        """One world's scene, as it was known at its episode's start."""
        return past_of(*self._episode(index, agent))

    def to_continuous(self, actions: Any) -> Floats:
        """A batch of this env's actions as acceleration and steering, along a last axis of 2."""
        return to_continuous(actions, self._discrete, self._shape)

    def from_continuous(self, actions: Floats) -> Any:
        """This env's actions that are nearest to accelerations and steerings (..., 2)."""
        return from_continuous(actions, self._discrete)

    def close_extras(self, **kwargs: Any) -> None:
        """End the threads."""
        if threads := self._threads.pop(os.getpid(), None):
            threads.shutdown()

    def _advance(self, chosen: Ints, actions: Floats, outcome: Outcome, obs: Floats) -> None:
        fleet, weights = self._fleet, self._weights
        fleet.check(chosen, actions, outcome.flags)
        if self._traffic is None:
            fleet.step(chosen, actions, self.action_repeat, weights, outcome, obs)
            return
        left = chosen
        for _ in range(self.action_repeat):
            self._traffic.move(left, actions)
            fleet.step(left, actions, 1, weights, outcome, NO_OBS)
            left = left[~(outcome.flags[TERMINATED, left] | outcome.flags[TRUNCATED, left])]
        fleet.observe(chosen, obs)

    def _towards_logs(self) -> Floats:
        """For cloning: the actions (slots, 2) that would keep each driver on its log."""
        actions, fleet = np.zeros((self._fleet.slots, 2), np.float32), self._fleet
        write_towards_logs(fleet.worlds, np.flatnonzero(fleet.driving), actions)
        return actions

    def _blank(self) -> Floats:
        """Observations (slots, size). Those of agents who are not there stay 0."""
        make = np.zeros if self.control == "all" else np.empty
        return make((self._fleet.slots, self._fleet.size), np.float32)

    def _who_acts(self) -> Info:
        return self._infos.of_agents(self._fleet) if isinstance(self._fleet, Crowd) else {}

    def _episode(self, index: int, agent: int) -> tuple[Scene, World]:
        self._require_started()
        index = range(self.num_envs)[index]
        if not self._fleet.has_entered(index, agent):
            raise ReachgymError(f"world {index} has had no agent {agent} in this episode")
        return self._fleet.staged[index].scene, self._fleet.world(index * self._fleet.seats + agent)

    def _require_started(self) -> None:
        if not self._ready:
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

    def _restart(self, started: Ints, scenes: list[Any] | None) -> None:
        starts = []
        for index in started.tolist():
            random, scene = self._randoms[index], None if scenes is None else scenes[index]
            staged = self._pool.draw_held(random) if scene is None else self._pool.get(scene)
            starts.append((index, staged, draw_seed(staged.stage, random)))
        self._ready = False
        self._fleet.start(starts)
        if self._traffic is not None:
            for index, staged, _ in starts:
                self._traffic.start(index, staged, self._fleet.world(index))
        self._ready, self._ended = True, self._ended.copy()
        self._ended[started], self._elapsed[started] = False, 0

    def _share(self, work: Callable[[Ints], None], chosen: Ints) -> None:
        """Run `work` on equal parts of `chosen`: one here, the rest on threads."""
        if self._shares == 1:
            work(chosen)
            return
        size = -(-len(chosen) // self._shares) or 1
        starts = range(size, len(chosen), size)
        if (threads := self._threads.get(os.getpid())) is None:
            threads = self._threads[os.getpid()] = ThreadPoolExecutor(self._shares - 1)
        others = [threads.submit(work, chosen[start : start + size]) for start in starts]
        work(chosen[:size])
        for other in others:
            other.result()
