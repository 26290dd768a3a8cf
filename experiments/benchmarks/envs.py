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
_FLAT, _FLAT_1 = "reachgym/DriveFlat-v0", "reachgym/DriveFlat-v1"


def measure_envs(scenes: Sequence[Scene]) -> Result:
    """Both versions of one env and of the vector env, and a reset from a pack."""
    scenes = list(scenes)
    vector, vector_1 = _vector_rates([_FLAT, _FLAT_1], scenes)
    with one_core():
        (viewing,) = _rates([_FLAT], scenes, observation="nocturne")
        drive, drive_1 = _rates(["reachgym/Drive-v0", "reachgym/Drive-v1"], scenes)
        flat, flat_1 = _rates([_FLAT, _FLAT_1], scenes)
        reset = _pack_reset(scenes)
        figures = [
            Figure("Drive-v0", drive, "steps/s"),
            Figure("Drive-v1", drive_1, "steps/s"),
            Figure("DriveFlat-v0", flat, "steps/s"),
            Figure("DriveFlat-v1", flat_1, "steps/s"),
            Figure("DriveFlat-v0, Nocturne's observation", viewing, "steps/s"),
            Figure("vector env", vector, "steps/s"),
            Figure("vector env, v1", vector_1, "steps/s"),
            Figure(
                "v1 over v0, the least of the three",
                min(drive_1 / drive, flat_1 / flat, vector_1 / vector),
                "×",
            ),
            Figure("reset from a pack", 1e3 * reset, "ms"),
        ]
        method = (
            f"One env replays {len(scenes)} scenes on one core; resets do not count. The vector "
            f"env steps {_WORLDS} worlds on all cores with random actions, resets included. "
            "The versions take turns. The reset is Drive-v0's, to a scene not yet loaded."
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


def _rates(env_ids: list[str], scenes: list[Scene], **options: Any) -> list[float]:
    """Steps per second of each env. They take turns, so that a busy moment slows all alike."""
    envs = [gym.make(env_id, scenes=scenes, ego="log", **options) for env_id in env_ids]
    indices = 0, *range(len(scenes))  # the first episode compiles
    per_step = [[_step_time(env, index) for env in envs] for index in indices]
    return (1 / np.mean(per_step[1:], axis=0)).tolist()


def _step_time(env: gym.Env[Any, Any], scene: int) -> float:
    env.reset(options={"scene": scene})
    action, steps, began = np.zeros(2, np.float32), 1, time.perf_counter()
    while not any(env.step(action)[2:4]):
        steps += 1
    return (time.perf_counter() - began) / steps


def _vector_rates(env_ids: list[str], scenes: list[Scene]) -> list[float]:
    vectors = [gym.make_vec(i, _WORLDS, scenes=scenes, autoreset_mode="SameStep") for i in env_ids]
    actions = np.random.default_rng(0).uniform(-1, 1, (_VECTOR_STEPS, _WORLDS, 2)) * [0.5, 0.05]
    for envs in vectors:
        envs.reset(seed=0)
        for batch in actions[: _VECTOR_STEPS // 4]:  # compiles, and puts the episodes out of step
            envs.step(batch)
    spent = [[seconds(partial(envs.step, batch)) for envs in vectors] for batch in actions]
    for envs in vectors:
        envs.close()
    return (_WORLDS / np.mean(spent, axis=0)).tolist()


def _pack_reset(scenes: list[Scene]) -> float:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        pack = Path(folder, "scenes.pack")
        write_pack(pack, scenes)
        times = []
        for _ in range(3):
            env = gym.make("reachgym/Drive-v0", scenes=pack)
            times += [seconds(partial(env.reset, options={"scene": i})) for i in range(len(scenes))]
    return float(np.mean(times[len(scenes) :]))  # the first pass compiles
