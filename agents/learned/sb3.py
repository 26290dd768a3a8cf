"""Gymnasium's vector interface as Stable-Baselines3's. Importing this needs the `rl` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from stable_baselines3.common.vec_env import VecEnv

from ..._errors import ReachgymError
from ...envs.batched.infos import Info, split_info

_OF_A_WORLD = ("dict_observation", "past")  # the vector env's methods that take its number
_SINGLE = ("observation_space", "action_space")


class SB3Env(VecEnv):
    """Steps as `DummyVecEnv` does over single envs, with the same infos.

    But the log's end is reported as a true end. The time left is observed and nothing follows it,
    so a value estimated there would be reward that no policy can get.
    """

    def __init__(self, envs: VectorEnv) -> None:
        if getattr(envs, "metadata", {}).get("autoreset_mode") != AutoresetMode.SAME_STEP:
            raise ReachgymError(
                'Stable-Baselines3 needs an env from gym.make_vec(..., autoreset_mode="SameStep")'
            )
        if getattr(envs.unwrapped, "control", "ego") != "ego":
            raise ReachgymError(
                'Stable-Baselines3 needs one agent in each world, so control="ego"; '
                "for self-play, use `reachgym ppo --control all`"
            )
        self._envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = {**envs.metadata, **self.metadata}

    def reset(self) -> Any:
        """Start all worlds, with what `seed` and `set_options` last set if it has not been used."""
        try:
            obs, info = self._envs.reset(seed=self._seeds[0], options=self._joined_options())
        finally:
            self._reset_options()
        self._reset_seeds()
        self.reset_infos = split_info(info, self.num_envs)
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> Any:
        """Step all worlds."""
        obs, rewards, terminated, truncated, info = self._envs.step(self._actions)
        ended, infos = terminated | truncated, split_info(info, self.num_envs)
        for row in infos:
            row["TimeLimit.truncated"] = False
        for index in np.flatnonzero(ended).tolist():
            started = infos[index]
            last = started.pop("final_info") | {"terminal_observation": started.pop("final_obs")}
            del started["TimeLimit.truncated"]
            # Only `max_episode_steps` ends an episode before it has metrics.
            last["TimeLimit.truncated"] = not terminated[index] and "metrics" not in last
            if "episode" in started:  # from Gymnasium's RecordEpisodeStatistics
                last["episode"] = started.pop("episode")
            infos[index], self.reset_infos[index] = last, started
        return obs, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        """Close the vector env."""
        self._envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """A picture of each world, if the vector env has the render mode `rgb_array`."""
        frames: Any = self._envs.render()
        return list(frames or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute of the vector env or of a wrapper around it, once for each world."""
        name, owner = f"single_{attr_name}" if attr_name in _SINGLE else attr_name, self._envs
        while isinstance(owner, VectorWrapper) and not hasattr(owner, name):
            owner = owner.env
        return [getattr(owner, name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refused: the worlds are rows of arrays."""
        raise ReachgymError(
            f"cannot set {attr_name}: the worlds are not separate envs; use DummyVecEnv for that"
        )

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Each world's `dict_observation`, `past` or `render`. Any other method is refused."""
        worlds = self._get_indices(indices)
        if method_name == "render":
            images = self.get_images()
            return [images[index] for index in worlds]
        method = getattr(self._envs.unwrapped, method_name, None)
        if method is None or method_name not in _OF_A_WORLD:
            raise ReachgymError(
                f"cannot call {method_name}: the worlds are not separate envs; "
                "use DummyVecEnv for that"
            )
        return [method(index, *args, **kwargs) for index in worlds]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """No world has a wrapper of its own."""
        return [False for _ in self._get_indices(indices)]

    def _joined_options(self) -> Info | None:
        """The worlds' reset options as the vector env's: one value, or one for each world."""
        own = self._options
        if len(own) != self.num_envs:
            raise ReachgymError(f"set_options got {len(own)} dicts for {self.num_envs} worlds")
        if all(options == own[0] for options in own):
            return own[0] or None
        return {key: [options.get(key) for options in own] for keys in own for key in keys}
