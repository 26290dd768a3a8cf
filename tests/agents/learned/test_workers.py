"""The wrappers in copies and in worker processes."""

import copy
import multiprocessing
import pickle
import subprocess
import sys

import numpy as np
import pytest
from env_helpers import COAST, FLAT, busy_scene, make

from reachgym.agents.learned.wrappers import Shield, TubeObservation

FORKED = """
import gymnasium as gym, numpy as np, os, reachgym

def first_steps(mode):
    options = {"wrappers": [reachgym.TubeObservation], "scenes": "generated:1"}
    envs = gym.make_vec("reachgym/DriveFlat-v0", 1, mode, **options)
    try:
        envs.reset(seed=0)
        return envs.step(np.zeros((1, 2), np.float32))[0]
    finally:
        for worker in getattr(envs, "processes", ()):
            worker.kill()

assert np.array_equal(first_steps("async"), first_steps("sync"))
try:
    first_steps("async")  # JAX has run here by now
except reachgym.ReachgymError as error:
    print(error, flush=True)
os._exit(0)
"""


@pytest.mark.skipif(multiprocessing.get_all_start_methods()[0] != "fork", reason="needs fork")
def test_forked_workers_run_or_name_the_remedy(tmp_path):
    command = [sys.executable, "-W", "ignore", "-c", FORKED]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert '"context": "spawn"' in done.stdout, done.stderr


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_a_wrapped_env_goes_on_alone(duplicate):
    env = TubeObservation(Shield(make(busy_scene(1, users=8), FLAT)))
    env.reset(seed=0)
    env.step(COAST)
    twin = duplicate(env)
    expected = [env.step(COAST) for _ in range(6)]
    np.testing.assert_equal([twin.step(COAST) for _ in range(6)], expected)
    np.testing.assert_equal(twin.pipeline.snapshot(), env.pipeline.snapshot())
