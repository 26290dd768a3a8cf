"""Train PPO on DriveFlat, and keep its learning curve."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._errors import ReachgymError
from ...agents.learned.storage import save_policy
from ...agents.learned.wrappers import sb3_env
from ...envs.vector import DriveVectorEnv
from ...scenes.source import SceneSource
from ..output.console import Advance, progress, warn
from ..output.files import write_csv
from ..scoring.statistics import mean_and_error
from .tubes import LoggedTubes, TubeVectorEnv

POLICY, CURVE = "policy.zip", "curve.csv"
CURVE_COLUMNS = ("steps", "episodes", "return", "progress", "collision", "offroad")
_WORLDS, _ROLLOUT = 120, 64  # an update learns from 64 actions in each of 120 worlds
UPDATE_STEPS = _WORLDS * _ROLLOUT
_ENV: dict[str, Any] = {"action_repeat": 2, "autoreset_mode": "SameStep"}
_PPO: dict[str, Any] = {"batch_size": 960, "n_epochs": 4, "gamma": 0.98, "gae_lambda": 0.9}
_LEARNING_RATE = 1e-3  # at first; it falls to 0
_LOG_STD = -1.5  # at SB3's 0, exploration leaves the road within a second

Curve = list[dict[str, float | None]]  # means over the episodes that ended in each rollout


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """The env warns of each scene that it skips; show that as one line, without its source code."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield


@_plain_warnings()
def train_policy(
    scenes: SceneSource | LoggedTubes,
    steps: int,
    seed: int,
    folder: Callable[[], Path],
    **options: Any,
) -> Curve:
    """Train on scenes, or on scenes with their tubes, and write the policy and its curve.

    `folder` makes the place for them. It is called once the scenes have proved usable.
    `options` are the env's.
    """
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

    if seed >= 2**32:
        raise ReachgymError(f"the seed must be below {2**32}, not {seed}")
    torch.set_num_threads(1)  # faster for so small a network, and sums round the same anywhere
    if isinstance(scenes, LoggedTubes):
        envs = TubeVectorEnv(_WORLDS, scenes, **_ENV, **options)
    else:
        envs = DriveVectorEnv(_WORLDS, scenes, **_ENV, **options)
    # World i is seeded with seed + i, so neighbouring seeds would share nearly all their episodes.
    worlds_seed = seed * _WORLDS
    envs.reset(seed=worlds_seed)
    target, rollouts = folder(), math.ceil(steps / UPDATE_STEPS)
    env = VecNormalize(VecMonitor(sb3_env(envs)), norm_obs=False, gamma=_PPO["gamma"])
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=_schedule(rollouts),
        n_steps=_ROLLOUT,
        policy_kwargs={"log_std_init": _LOG_STD},
        seed=seed,
        device="cpu",
        **_PPO,
    )
    env.seed(worlds_seed)
    with progress(f"training {target.name}", rollouts) as advance:
        recorder = _Recorder(advance)
        model.learn(rollouts * UPDATE_STEPS, recorder.record)
    env.close()
    save_policy(model, target / POLICY)
    write_csv(target / CURVE, CURVE_COLUMNS, (list(row.values()) for row in recorder.curve))
    return recorder.curve


def _schedule(rollouts: int) -> Callable[[float], float]:
    """SB3 asks after a rollout, so the share that is left would make the last update's rate 0."""
    return lambda left: _LEARNING_RATE * (left + 1 / rollouts)


class _Recorder:
    """Turns the episodes that end during training into a curve."""

    def __init__(self, advance: Advance) -> None:
        self.curve: Curve = []
        self._advance = advance
        self._episodes: list[dict[str, float]] = []

    def record(self, step: dict[str, Any], _: dict[str, Any]) -> bool:
        """SB3 calls this with its local variables after each step of all worlds."""
        for info in step["infos"]:
            if "episode" in info:
                self._episodes.append({"return": info["episode"]["r"], **info["metrics"]})
        steps = step["self"].num_timesteps
        if steps % UPDATE_STEPS == 0:
            means = {
                name: mean_and_error(episode[name] for episode in self._episodes)[0]
                for name in CURVE_COLUMNS[2:]
            }
            self.curve.append({"steps": steps, "episodes": len(self._episodes), **means})
            self._episodes = []
            self._advance()
        return True
