"""The time of a decision, stage by stage, for the default agent and for the paper's stack."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..._arrays import DT
from ...agents.driver import Driver
from ...agents.factory import make_agent
from ...scenes.scene import Scene
from .timing import Figure, Result, one_core

_PAPER_SCENES = 2  # a decision takes seconds


def measure_mpc(scenes: Sequence[Scene]) -> Result:
    """The closed loop of `mpc`."""
    with one_core():
        stages, speed = _drive(scenes, "full", "mpc")
    figures = [
        Figure(f"{stage}, {label}", 1e3 * float(np.percentile(times, percent)), "ms")
        for stage, times in stages.items()
        for label, percent in (("median", 50), ("99th percentile", 99))
    ]
    figures.append(Figure("decisions", len(stages["decision"]), ""))
    figures.append(Figure("closed loop", speed, "× real time"))
    method = (
        f"`mpc` drives {len(scenes)} scenes on protocol full, on one core, once compiled. "
        "The closed loop counts the env, resets and routes, but not reading files."
    )
    return Result(method, figures)


def measure_paper(scenes: Sequence[Scene]) -> Result:
    """The paper's stack beside `mpc`."""
    scenes = scenes[:_PAPER_SCENES]
    with one_core():
        theirs, _ = _drive(scenes, "paper", "paper", engine="hj", planner="reach-avoid")
        ours, _ = _drive(scenes, "paper", "mpc")
    medians = {stage: 1e3 * float(np.median(times)) for stage, times in theirs.items()}
    mpc = 1e3 * float(np.median(ours["decision"]))
    figures = [Figure(f"paper's {stage}, median", ms, "ms") for stage, ms in medians.items()]
    figures.append(Figure("mpc decision, median", mpc, "ms"))
    figures.append(Figure("mpc is faster by", medians["decision"] / mpc, "×"))
    method = (
        "`paper` with the HJ engine and the reach-avoid planner, then `mpc`, drive the first "
        f"{len(scenes)} scenes on protocol paper, on one core, once compiled."
    )
    return Result(method, figures)


def _drive(
    scenes: Sequence[Scene], protocol: str, name: str, **options: Any
) -> tuple[dict[str, list[float]], float]:
    """Each stage's seconds at every decision, and simulated time over wall-clock time."""
    env = gym.make("reachgym/Drive-v0", scenes=list(scenes), protocol=protocol)
    agent = make_agent(name, **options)
    assert isinstance(agent, Driver)
    _episode(env, agent, 0, defaultdict(list))  # compiles
    stages: dict[str, list[float]] = defaultdict(list)
    began = time.perf_counter()
    steps = sum(_episode(env, agent, index, stages) for index in range(len(scenes)))
    return stages, steps * DT / (time.perf_counter() - began)


def _episode(env: gym.Env[Any, Any], agent: Driver, scene: int, out: dict[str, list[float]]) -> int:
    obs, info = env.reset(options={"scene": scene})
    agent.reset(obs, info)
    steps, done = 0, False
    while not done:
        decisions, began = len(agent.decisions), time.perf_counter()
        action = agent.act(obs)
        spent = time.perf_counter() - began
        if len(agent.decisions) > decisions:
            for stage, value in (agent.timings | {"decision": spent}).items():
                out[stage].append(value)
        obs, _, terminated, truncated, _ = env.step(action)
        steps, done = steps + 1, terminated or truncated
    return steps
