"""Train PPO on DriveFlat, and keep its learning curve."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ..._errors import ReachgymError
from ...agents.envs import make_vector
from ...agents.learned.shipped import save_network
from ...agents.learned.storage import save_policy
from ...envs.observations.features import SIZES
from ...envs.vector import DriveVectorEnv
from ...scenes.source import SceneSource
from ..driving.config import RunConfig
from ..output.console import progress, warn
from ..output.files import provenance, write_csv
from ..running.identity import require_same_run, run_identity
from ..scoring.results import SUMMARY, read_versioned, write_versioned
from ..scoring.statistics import mean_and_error
from .checkpoint import CHECKPOINT, Curve, load_checkpoint, save_checkpoint
from .recipes import ACTION_REPEAT, RECIPES, Recipe

POLICY, NETWORK, CURVE = "policy.zip", "policy.safetensors", "curve.csv"
CURVE_COLUMNS = (
    *("steps", "episodes", "return", "progress", "collision", "offroad"),
    *("at_fault", "intervened"),
)
_CHECKPOINT_SECONDS = 10.0
_AGENTS = 6  # in a world of self-play, roughly


@dataclass(frozen=True)
class Training:
    """All that decides a policy, apart from the scenes."""

    steps: int
    seed: int = 0
    env: str = "v0"
    perception: str = "exact"
    recipe: str = "quick"
    control: str = "ego"
    tubes: bool = False
    shield: bool = False
    pipeline: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.run_config()  # which checks its own settings
        if self.seed >= 2**32:
            raise ReachgymError(f"the seed must be below {2**32}, not {self.seed}")

    def run_config(self) -> RunConfig:
        """The settings that it shares with a run."""
        pipeline = self.pipeline if self.tubes or self.shield else {}
        chosen = {name: getattr(self, name) for name in ("seed", "env", "perception", "shield")}
        return RunConfig(pipeline=pipeline, **chosen)

    def identity(self, scenes: SceneSource, paths: Sequence[str]) -> dict[str, Any]:
        """What a resumed training has to share with the stored one."""
        own = {"steps": self.steps, "recipe": self.recipe, "control": self.control}
        return run_identity(self.run_config(), scenes, paths) | own | {"--tubes": self.tubes}

    def envs(self, scenes: SceneSource, worlds: int, **options: Any) -> DriveVectorEnv:
        """The vector env that it learns in."""
        recipe = RECIPES[self.recipe]
        chosen = {"observation": recipe.observation, "reward": recipe.reward}
        chosen |= {name: getattr(self, name) for name in ("control", "tubes", "shield")}
        chosen |= {"pipeline": self.pipeline} if self.tubes or self.shield else {}
        chosen |= {"action_repeat": ACTION_REPEAT, "autoreset_mode": "SameStep"}
        return make_vector(worlds, scenes, **self.run_config().env_options | chosen | options)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """The env warns of each scene that it skips; show that as one line, without its source code."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield


def trained(
    scenes: SceneSource,
    training: Training,
    folder: Callable[[], Path],
    source: Mapping[str, Any],
    stored: Path | None = None,
) -> Curve:
    """Train, and write the policy, its curve and a summary. Returns the curve.

    `folder` makes the place for them, once the scenes have proved usable. `source` has the flags
    that chose the scenes. What the folder `stored` holds of this training is not done again.
    """
    identity = training.identity(scenes, source["scenes"])
    if stored is not None and not (stored / CHECKPOINT).exists():
        summary = read_versioned(stored / SUMMARY) if (stored / SUMMARY).exists() else {}
        if "identity" in summary and "curve" in summary:
            # An earlier release had none of these choices, and told of tubes by the folder's name.
            earlier = {"recipe": "quick", "control": "ego", "--tubes": training.tubes}
            require_same_run(stored, earlier | summary["identity"], identity)
            return summary["curve"]
        if summary or (stored / POLICY).exists():
            raise ReachgymError(f"{stored}: holds results, but no training to resume")
    curve = _train(scenes, training, folder, identity, resume=stored is not None)
    config = {**source, **asdict(training)}
    config["pipeline"] = training.pipeline if training.tubes or training.shield else None
    summary = {"config": config, "versions": provenance(), "identity": identity, "curve": curve}
    write_versioned(folder() / SUMMARY, summary)
    (folder() / CHECKPOINT).unlink(missing_ok=True)
    return curve


@_plain_warnings()
def _train(
    scenes: SceneSource,
    training: Training,
    folder: Callable[[], Path],
    identity: Mapping[str, Any],
    *,
    resume: bool,
) -> Curve:
    import torch

    from .cloning import clone
    from .rollouts import Collector

    torch.set_num_threads(1)  # faster for so small a network, and sums round the same anywhere
    recipe = RECIPES[training.recipe]
    share = _AGENTS if training.control == "all" else 1
    # Tubes take more memory than their scenes.
    pool = (
        Recipe.pool if training.tubes or training.shield else max(recipe.pool // share, Recipe.pool)
    )
    envs = training.envs(scenes, recipe.worlds // share, _pool_size=pool)
    with closing(envs):
        # World i is seeded with seed + i, so neighbouring seeds would share most of their episodes.
        seed, updates = (
            training.seed * recipe.worlds,
            math.ceil(training.steps / recipe.update_steps),
        )
        model, collector = _new_model(envs, recipe, training.seed), Collector(envs, recipe, seed)
        target = folder()
        curve = load_checkpoint(target, model, identity) if resume else []
        if curve:
            torch.manual_seed(seed + len(curve))
            collector = Collector(envs, recipe, seed + (len(curve) << 44))
        elif recipe.cloned:
            clone(model.policy, envs, round(recipe.cloned * training.steps), seed)
            collector = Collector(envs, recipe, seed + (1 << 44))
        saved = -math.inf
        with progress(f"training {target.name}", updates - len(curve)) as advance:
            for update in range(len(curve), updates):
                episodes = collector.fill(model.rollout_buffer, model.policy)
                model.lr_schedule = _constant(recipe.rate(update, updates))
                model.train()
                model.num_timesteps = (update + 1) * recipe.update_steps
                curve.append(_row(model.num_timesteps, episodes))
                if time.monotonic() - saved >= _CHECKPOINT_SECONDS:
                    save_checkpoint(target, model, identity, curve)
                    saved = time.monotonic()
                advance()
    _write(target, model, curve)
    return curve


class _Spaces(gym.Env[Any, Any]):
    """All that SB3 and `save_policy` have to know of the env, which they never step."""

    def __init__(self, envs: DriveVectorEnv) -> None:
        self.observation_space, self.action_space = envs.agent_spaces
        self.version, self.action_repeat = envs.version, envs.action_repeat


def _new_model(envs: DriveVectorEnv, recipe: Recipe, seed: int) -> Any:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    from ...agents.learned.route_policy import RoutePolicy

    routed = recipe.observation == "route"
    model: Any = PPO(
        RoutePolicy if routed else "MlpPolicy",
        _Spaces(envs),
        n_steps=recipe.update_steps,
        batch_size=recipe.batch,
        n_epochs=recipe.epochs,
        gamma=recipe.discount,
        gae_lambda=recipe.gae_lambda,
        policy_kwargs={"net_arch": list(recipe.layers)}
        | ({"route": SIZES[envs.version]} if routed else {}),
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    model.policy.log_std.data = torch.tensor(recipe.log_std)
    return model


def _constant(rate: float) -> Callable[[float], float]:
    from stable_baselines3.common.utils import ConstantSchedule

    return ConstantSchedule(rate)


def _row(steps: int, episodes: Mapping[str, Any]) -> dict[str, float | None]:
    means = {name: mean_and_error(episodes[name].tolist())[0] for name in CURVE_COLUMNS[2:]}
    return {"steps": steps, "episodes": len(episodes["return"]), **means}


def _write(folder: Path, model: Any, curve: Curve) -> None:
    save_policy(model, folder / POLICY)
    actor = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
    layers = [(layer.weight.detach().numpy().T, layer.bias.detach().numpy()) for layer in actor]
    direct = np.zeros((len(layers[0][0]), 2))
    if hasattr(model.policy, "column"):
        direct[model.policy.column, 1] = 1.0
    save_network(folder / NETWORK, layers, direct, ACTION_REPEAT)
    write_csv(folder / CURVE, CURVE_COLUMNS, (list(row.values()) for row in curve))
