"""Gymnasium's vector interface as Stable-Baselines3's. Importing this needs the `rl` extra."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from ..._errors import ReachgymError
from ...envs.scoring.metrics import METRICS


class SB3Env(VecEnv):
    """Only a world that has just ended has an info: its `terminal_observation` and `metrics`.

    The log's end is reported as a true end. The time left is observed and nothing follows it,
    so a value estimated there would be reward that no policy can get.
    """

    def __init__(self, envs: VectorEnv) -> None:
        if getattr(envs, "metadata", {}).get("autoreset_mode") != AutoresetMode.SAME_STEP:
            raise ReachgymError(
                'Stable-Baselines3 needs an env from gym.make_vec(..., autoreset_mode="SameStep")'
            )
        self._envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        """Start all worlds, with the seed that `seed` last set if it has not been used."""
        obs, _ = self._envs.reset(seed=self._seeds[0])
        self._reset_seeds()
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> Any:
        """Step all worlds."""
        obs, rewards, terminated, truncated, info = self._envs.step(self._actions)
        ended, infos = terminated | truncated, [{} for _ in range(self.num_envs)]
        for index in np.flatnonzero(ended):
            metrics = info["final_info"]["metrics"]
            infos[index]["terminal_observation"] = info["final_obs"][index]
            infos[index]["metrics"] = {name: metrics[name][index] for name in METRICS}
        return obs, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        """Close the vector env."""
        self._envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute of the vector env, once for each world."""
        return [getattr(self._envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refused: the worlds are rows of arrays."""
        raise ReachgymError(f"cannot set {attr_name}: the worlds are not separate envs")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Refused: the worlds are rows of arrays."""
        raise ReachgymError(f"cannot call {method_name}: the worlds are not separate envs")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """No world has a wrapper of its own."""
        return [False for _ in self._get_indices(indices)]
