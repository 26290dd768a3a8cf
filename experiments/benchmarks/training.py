"""The vector env as a training uses it: bare, and with each of its extras."""

import time
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from ...agents.envs import make_vector
from ...scenes.scene import Scene
from .timing import Figure, Result, one_core

_WORLDS = 256
# Each one's options, and the steps that are timed after as many to warm up.
_KINDS: dict[str, tuple[dict[str, Any], int]] = {
    "bare": ({}, 800),
    "route": ({"observation": "route"}, 200),
    "tubes": ({"tubes": True}, 100),
    "shield": ({"shield": True}, 100),
    "all agents": ({"control": "all"}, 50),
    "learned traffic": ({"traffic": "ppo"}, 20),
}


def measure_training(scenes: Sequence[Scene]) -> Result:
    """Steps for each CPU second of v1's vector env."""
    figures = []
    with one_core():
        for name, (options, steps) in _KINDS.items():
            envs = make_vector(_WORLDS, scenes, version=1, autoreset_mode="SameStep", **options)
            envs._shares = 1
            with closing(envs):
                for actions, spread in (("zero", 0.0), ("random", 1.0)):
                    rate = _rate(envs, spread, steps)
                    figures.append(Figure(f"{name}, {actions} actions", rate, "steps/s"))
    method = (
        f"DriveFlat-v1's vector env steps {_WORLDS} worlds of {len(scenes)} scenes on one thread, "
        "with resets, after a warm-up. Seconds are the CPU's. Each agent's step counts."
    )
    return Result(method, figures)


def _rate(envs: Any, spread: float, steps: int) -> float:
    random, info = np.random.default_rng(0), envs.reset(seed=0)[1]
    actions = spread * random.uniform(-1, 1, (min(steps, 100), *envs.action_space.shape))
    count, began = 0, 0.0
    for step in range(-steps, steps):
        if step == 0:
            count, began = 0, time.process_time()
        count += int(info["active"].sum()) if "active" in info else _WORLDS
        info = envs.step(actions[step % len(actions)])[-1]
    return count / (time.process_time() - began)
