"""The first run compiles for most of its time. This says so, and has the other cores help.

Each helper runs one late stage of an episode on a generated scene, which leaves its machine code
in the cache before the command gets there. `python -m` on this module runs the stages it is given.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from .output.console import activity, opening

_LIGHT = ("inspect", "pack")  # commands that need not load the compiler
_DRIVING = ("run", "render", "certify", "stress")  # a run follows `stress`
# The longest first. The command's own process begins with the forecaster.
_STAGES = ("planner", "metrics", "calibration")


@contextmanager
def starting(command: str) -> Iterator[None]:
    """Show a progress line until the command has its own, and tell of any compiling."""
    with opening(f"reachgym {command}"), ExitStack() as stack:
        if command not in _LIGHT:
            from .._compiled import watching

            asked = command not in _DRIVING

            @contextmanager
            def compiling() -> Iterator[None]:
                nonlocal asked
                with activity("compiling (first run only)"):
                    if not asked:
                        asked = True
                        stack.enter_context(_helpers())
                    yield

            stack.enter_context(watching(compiling))
        yield


@contextmanager
def _helpers() -> Iterator[None]:
    """Processes that share out the stages, if the cache lacks them. None outlives the command."""
    from numba.core import config

    from .._compiled import awaits_caching
    from ..agents.planners.mpc.search import value_heads
    from ..envs.scoring.metrics import measure

    cores: int = config.NUMBA_NUM_THREADS  # pyright: ignore[reportAttributeAccessIssue]
    cold = awaits_caching(value_heads) or awaits_caching(measure)
    count = min(cores - 1, len(_STAGES)) if cold else 0
    # With -P and our own path they import the same reachgym, wherever the command was started.
    command = [sys.executable, "-P", "-m", __name__]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    quiet, helpers = subprocess.DEVNULL, []
    try:
        for first in range(count):
            stages = [*command, *_STAGES[first::count]]
            try:
                helpers.append(
                    subprocess.Popen(stages, stdin=quiet, stdout=quiet, stderr=quiet, env=env)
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

    env = DriveEnv("generated:1")
    obs, info = env.reset(seed=0)
    if stage == "calibration":
        past, pipeline = info["past"], Pipeline(forecaster="kinematic")
        pipeline.reset(past.roads)
        for step in (5, 10):
            pipeline.observe(past.tracks.history(step), step, int(obs["track_id"][0]))
    elif stage == "planner":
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
    for _stage in sys.argv[1:]:
        rehearse(_stage)
