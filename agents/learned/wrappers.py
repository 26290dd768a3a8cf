"""Gymnasium wrappers that put calibrated tubes into a policy's observation or around its action."""

from typing import Any, SupportsFloat

import gymnasium as gym

from ..._errors import ReachgymError, import_extra
from ...calibration.prediction import Prediction
from ...envs.actions import GRID
from ...envs.base import SceneEnv
from ..agent import Decision
from ..live_tubes import LiveTubes, space_with_tubes, with_tubes
from ..shield import ShieldCore

Info = dict[str, Any]


class TubeObservation(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds the calibrated tubes to the observation of Drive or DriveFlat. See docs/rl.md.

    The keyword arguments are `Pipeline`'s. What the calibrator learns carries from episode to
    episode, until a reset with a seed returns it to its start.
    """

    def __init__(self, env: gym.Env[Any, Any], **options: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **options)
        self._base, self._tubes = _base_of(env, "TubeObservation"), LiveTubes(**options)
        super().__init__(env)
        self.pipeline = self._tubes.pipeline
        self.prediction: Prediction | None = None  # behind the last observation
        self.observation_space = space_with_tubes(env.observation_space, self.pipeline.config.steps)
        self._start = self.pipeline.snapshot()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode, and calibrate on its past."""
        obs, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self.pipeline.restore(self._start)
        self._tubes.reset(self._base.past(), self._base.version)
        return self._extended(obs), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, Info]:
        """Step the env. New tubes are issued every 0.5 s."""
        obs, reward, terminated, truncated, info = self.env.step(action)
        return self._extended(obs), reward, terminated, truncated, info

    def _extended(self, plain: Any) -> Any:
        obs = self._base.dict_observation()
        self.prediction = self._tubes.regular(obs)
        return with_tubes(plain, obs, self.prediction)


class Shield(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Replaces an action that has no assured continuation by the nearest that has one.

    Each step's info gains `intervened`, `certified`, `assured` and `action`, the one taken. The
    keyword arguments are `make_agent`'s, and a reset with a seed restores all that it has learned.
    """

    def __init__(self, env: gym.Env[Any, Any], **options: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **options)
        self._base = _base_of(env, "Shield")
        super().__init__(env)
        if env.action_space != self._base.action_space:
            raise ReachgymError(
                f"Shield checks actions in {self._base.action_space}, not {env.action_space}; "
                "put it inside any wrapper that changes them"
            )
        allowed = GRID if isinstance(env.action_space, gym.spaces.Discrete) else None
        self._core = ShieldCore(self._base.action_repeat, options, allowed)
        self.pipeline = self._core.pipeline
        self._start = self.pipeline.snapshot(), self._core.assurance.snapshot()

    @property
    def decisions(self) -> list[Decision]:
        """The check of each action of this episode, with its tubes and its continuation."""
        return self._core.decisions

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode, and calibrate on its past."""
        obs, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self.pipeline.restore(self._start[0])
            self._core.assurance.restore(self._start[1])
        self._core.reset(self._base.past(), self._base.dict_observation())
        return obs, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, Info]:
        """Step the env with `action` or its substitute."""
        base = self._base
        substitute = self._core.substitute(base.dict_observation(), base.to_continuous(action))
        taken = action if substitute is None else base.from_continuous(substitute)
        obs, reward, terminated, truncated, info = self.env.step(taken)
        plan = self.decisions[-1].plan
        report = {"intervened": substitute is not None, "action": taken}
        report |= {"certified": bool(plan.certified), "assured": bool(plan.assured)}
        return obs, reward, terminated, truncated, info | report


def sb3_env(envs: gym.vector.VectorEnv) -> Any:
    """A vector env of DriveFlat, with `autoreset_mode="SameStep"`, as an SB3 `VecEnv`."""
    import_extra("stable_baselines3", "rl")
    from .sb3 import SB3Env

    return SB3Env(envs)


def _base_of(env: gym.Env[Any, Any], wrapper: str) -> SceneEnv:
    if not isinstance(env.unwrapped, SceneEnv):
        raise ReachgymError(f"{wrapper} wraps one Drive or DriveFlat, not {env.unwrapped}")
    return env.unwrapped
