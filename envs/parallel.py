"""One world of the vector env as a PettingZoo `ParallelEnv`. Importing this needs that extra."""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from .._errors import ReachgymError
from .actions import to_continuous
from .batched.infos import Info, split_info
from .scoring.metrics import as_named
from .vector import DriveVectorEnv

_OF_WORLD = ("scene", "file", "start_step")


class DriveParallelEnv(ParallelEnv[str, Any, Any]):
    """`vehicle_0` is the scene's ego. The others are numbered by their distance from it."""

    def __init__(self, envs: DriveVectorEnv) -> None:
        self._envs, self.render_mode, self.scenes = envs, envs.render_mode, envs.scenes
        self.metadata = {key: envs.metadata[key] for key in ("render_modes", "render_fps")}
        self.metadata |= {"name": f"reachgym_drive_v{envs.version}", "is_parallelizable": True}
        seen, done = envs.agent_spaces
        count = envs.max_agents
        self.possible_agents, self.agents = [f"vehicle_{seat}" for seat in range(count)], []
        # Shared, so that seeding the first agents' spaces also seeds those who enter later.
        self.observation_spaces = dict.fromkeys(self.possible_agents, seen)
        self.action_spaces = dict.fromkeys(self.possible_agents, done)
        self._seats = {name: seat for seat, name in enumerate(self.possible_agents)}
        self._discrete = isinstance(done, gym.spaces.Discrete)

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """DriveFlat's."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """DriveFlat's."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Info | None = None) -> tuple[Info, Info]:
        """Start scene number `options["scene"]`, or one that the seed picks."""
        options = options or {}
        # PettingZoo wants any option accepted, and tests that with one named `options`.
        for option in options.keys() - {"scene", "options"}:
            warnings.warn(f"unknown reset option {option!r}; use scene", stacklevel=2)
        self.agents = []
        obs, info = self._envs.reset(seed=seed, options={"scene": options.get("scene")})
        shared = split_info({key: info.pop(key) for key in _OF_WORLD}, 1)[0]
        infos = self._split(info)
        return self._each(obs, self.agents), {name: shared | infos[name] for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Info, Info, Info, Info, Info]:
        """Step all `agents`. The results also hold those who have just entered or ended."""
        if not self.agents:
            raise gym.error.ResetNeeded("there are no agents; call reset() before step()")
        acted = self.agents
        *results, info = self._envs.step(self._joined(actions))
        infos = self._split(info)
        names = [name for name in self.possible_agents if name in {*acted, *self.agents}]
        obs, rewards, terminated, truncated = (self._each(array, names) for array in results)
        return obs, rewards, terminated, truncated, {name: infos[name] for name in names}

    def render(self) -> Any:
        """An RGB image from above, around the first vehicle that is still driven."""
        frames = self._envs.render()
        return None if frames is None else frames[0]

    def close(self) -> None:
        """Close the vector env."""
        self._envs.close()

    def _joined(self, actions: Mapping[str, Any]) -> np.ndarray:
        if not isinstance(actions, Mapping):
            raise ReachgymError("the actions must be a dict, with one for each of `agents`")
        for name in actions.keys() - self._seats.keys():
            raise ReachgymError(f"there is no agent {name!r}; see `agents`")
        count = len(self._seats)
        joined = np.zeros((1, count), int) if self._discrete else np.zeros((1, count, 2))
        for name in self.agents:
            if name not in actions:
                raise ReachgymError(f"{name} has no action; give one for each of `agents`")
            try:
                to_continuous(actions[name], self._discrete)
            except ReachgymError as error:
                raise ReachgymError(f"{name}: {error}") from error
            joined[0, self._seats[name]] = actions[name]
        return joined

    def _split(self, info: Info) -> dict[str, Info]:
        """Each possible agent's info. It also sets `agents`."""
        rows = split_info(_first_world(info), len(self._seats))
        infos = dict(zip(self.possible_agents, rows, strict=True))
        self.agents = [name for name, row in infos.items() if row.pop("active")]
        for row in rows:
            if "metrics" in row:
                row["metrics"] = as_named(row["metrics"].values())
        return infos

    def _each(self, array: np.ndarray, names: list[str]) -> Info:
        values = array[0].tolist() if array.ndim == 2 else array[0]
        return {name: values[self._seats[name]] for name in names}


def _first_world(info: Info) -> Info:
    return {key: _first_world(v) if isinstance(v, dict) else v[0] for key, v in info.items()}
