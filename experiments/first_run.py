"""The first run compiles for most of its time. This says so, and has the other cores help.

Each helper runs one late stage of an episode on a generated scene, which leaves its machine code
in the cache before the command gets there. `python -m` on this module runs the stages it is given.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from .output.console import activity, opening

_LIGHT = ("inspect", "pack")  # commands that need not load the compiler
_DRIVING = ("run", "render", "certify")
# The command's own process compiles the env and the forecaster, and then needs these in turn.
_STAGES = ("calibration", "planner", "metrics")


@contextmanager
def starting(command: str) -> Iterator[None]:
    """Show a progress line until the command has its own, and tell of any compiling."""
    with opening(f"reachgym {command}"), ExitStack() as stack:
        if command not in _LIGHT:
            from .._compiled import watching

            stack.enter_context(watching(_compiling))
        if command in _DRIVING:
            # One more than the spare cores, for the time in which each waits for another.
            stack.enter_context(_helpers(_STAGES, beyond=1))
        elif command == "stress":  # a run follows, and there is time for about one stage
            stack.enter_context(_helpers(("planner", "metrics", "calibration")))
        yield


@contextmanager
def _compiling() -> Iterator[None]:
    """Say so, and keep the compiler's garbage: some 200 MB in all, and a tenth of the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with activity("compiling (first run only)"):
            yield
    finally:
        gc.freeze()
        if collecting:
            gc.enable()


@contextmanager
def _helpers(stages: Sequence[str], beyond: int = 0) -> Iterator[None]:
    """Processes that share out the stages, if the cache lacks them. None outlives the command."""
    from numba.core import config

    from .._compiled import awaits_caching
    from ..agents.planners.mpc.search import value_heads
    from ..envs.scoring.metrics import measure

    cores: int = config.NUMBA_NUM_THREADS  # pyright: ignore[reportAttributeAccessIssue]
    cold = awaits_caching(value_heads) or awaits_caching(measure)
    count = min(cores - 1 + beyond, len(stages)) if cold and cores > 1 else 0
    # With -P and our own path they import the same reachgym, wherever the command was started.
    command = [sys.executable, "-P", "-m", __name__]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    env["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads spin
    quiet, helpers = subprocess.DEVNULL, []
    try:
        for first in range(count):
            share = [*command, *stages[first::count]]
            try:
                helpers.append(
                    subprocess.Popen(share, stdin=quiet, stdout=quiet, stderr=quiet, env=env)
                )
            except OSError:
                break  # the command compiles whatever no helper has
        yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def rehearse(stage: str) -> None:
    """Run one of `_STAGES`, and as little else as possible."""
    from ..agents.factory import make_agent
    from ..calibration.pipeline import Pipeline
    from ..envs.drive import DriveEnv
    from ..scenes.source import open_scenes

    if stage == "calibration":
        scene, pipeline = open_scenes("generated:1").load(0), Pipeline(forecaster="kinematic")
        pipeline.reset(scene.roads)
        for step in (5, 10):
            pipeline.observe(scene.tracks.history(step), step, int(scene.tracks.ids[scene.ego]))
        return
    env = DriveEnv("generated:1")
    obs, info = env.reset(seed=0)
    if stage == "planner":
        agent = make_agent("mpc", method="luo", forecaster="kinematic")
        agent.reset(obs, info)
        for _ in range(10):
            obs, _, terminated, truncated, _ = env.step(agent.act(obs))
            if terminated or truncated:
                break
    else:
        while "metrics" not in info:
            info = env.step([0.0, 0.0])[-1]


if __name__ == "__main__":
    gc.disable()
    for _stage in sys.argv[1:]:
        rehearse(_stage)
