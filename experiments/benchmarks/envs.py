"""Steps and resets of the envs, beside real Nocturne's on the same scenes."""

import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ..._errors import ReachgymError
from ...envs.simulator.handover import import_nocturne
from ...scenes.pack import write_pack
from ...scenes.scene import Scene
from .nocturne import time_nocturne
from .timing import Figure, Result, one_core, seconds

_WORLDS, _VECTOR_STEPS = 1024, 400
_FLAT = "reachgym/DriveFlat-v0"


def measure_envs(scenes: Sequence[Scene]) -> Result:
    """One env with each observation, the vector env, and a reset from a pack."""
    scenes = list(scenes)
    vector = _vector_rate(scenes)
    with one_core():
        viewing = _rate(_FLAT, scenes, observation="nocturne")
        reset = _pack_reset(scenes)
        figures = [
            Figure("Drive-v0", _rate("reachgym/Drive-v0", scenes), "steps/s"),
            Figure("DriveFlat-v0", _rate(_FLAT, scenes), "steps/s"),
            Figure("DriveFlat-v0, Nocturne's observation", viewing, "steps/s"),
            Figure("vector env", vector, "steps/s"),
            Figure("reset from a pack", 1e3 * reset, "ms"),
        ]
        method = (
            f"One env replays {len(scenes)} scenes on one core; resets do not count. The vector "
            f"env steps {_WORLDS} worlds on all cores with random actions, resets included. "
            "The reset is Drive-v0's, to a scene that it has not loaded yet."
        )
        try:
            import_nocturne()
        except ReachgymError:
            return Result(f"{method} Real Nocturne is not built, so it is not compared.", figures)
        loading, step = np.mean([time_nocturne(scene) for scene in scenes], axis=0).tolist()
    figures += [
        Figure("real Nocturne", 1 / step, "steps/s"),
        Figure("real Nocturne's load", 1e3 * loading, "ms"),
        Figure("one env with its observation is faster by", viewing * step, "×"),
        Figure("the vector env is faster by", vector * step, "×"),
        Figure("a reset from a pack is faster by", loading / reset, "×"),
    ]
    return Result(f"{method} Nocturne replays them too, with one ego's observation.", figures)


def _rate(env_id: str, scenes: list[Scene], **options: Any) -> float:
    env, action = gym.make(env_id, scenes=scenes, ego="log", **options), np.zeros(2, np.float32)
    per_step = []
    for index in (0, *range(len(scenes))):  # the first episode compiles
        env.reset(options={"scene": index})
        steps, began = 1, time.perf_counter()
        while not any(env.step(action)[2:4]):
            steps += 1
        per_step.append((time.perf_counter() - began) / steps)
    return 1 / float(np.mean(per_step[1:]))


def _vector_rate(scenes: list[Scene]) -> float:
    envs = gym.make_vec(_FLAT, _WORLDS, scenes=scenes, autoreset_mode="SameStep")
    envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (_VECTOR_STEPS, _WORLDS, 2)) * [0.5, 0.05]
    for batch in actions[: _VECTOR_STEPS // 4]:  # compiles, and puts the episodes out of step
        envs.step(batch)
    spent = sum(seconds(partial(envs.step, batch)) for batch in actions)
    envs.close()
    return _VECTOR_STEPS * _WORLDS / spent


def _pack_reset(scenes: list[Scene]) -> float:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        pack = Path(folder, "scenes.pack")
        write_pack(pack, scenes)
        times = []
        for _ in range(3):
            env = gym.make("reachgym/Drive-v0", scenes=pack)
            times += [seconds(partial(env.reset, options={"scene": i})) for i in range(len(scenes))]
    return float(np.mean(times[len(scenes) :]))  # the first pass compiles
