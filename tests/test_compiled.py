"""The cache of compiled code follows edits, and its absence stops nothing."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from reachgym._compiled import kernel
from .middle import scaled

@kernel
def first(x):
    return scaled(x)

@kernel
def second(x):
    return x
"""
MIDDLE = """
from reachgym._compiled import inner
from .deep import constants

@inner
def scaled(x):
    return constants.SCALE * x
"""
CALL = "from made.kernels import *; print(first(1), second(sum(first.stats.cache_hits.values())))"


@pytest.fixture
def package(tmp_path):
    (tmp_path / "made" / "deep").mkdir(parents=True)
    files = {"kernels": KERNELS, "middle": MIDDLE, "deep/constants": "SCALE = 2", "other": ""}
    for name, text in files.items():
        (tmp_path / "made" / f"{name}.py").write_text(text)
    return tmp_path / "made"


def call(package, **variables):
    """The kernel's result and its cache hits, and what was said on the way."""
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", CALL]
    done = subprocess.run(command, cwd=package.parent, env=env, capture_output=True, text=True)
    return done.stdout.split(), done.stderr


def test_an_edit_two_imports_away_is_compiled_and_any_other_is_not(package):
    assert call(package) == (["2", "0"], "")
    (package / "other.py").write_text("UNUSED = 1")
    assert call(package)[0] == ["2", "1"]
    (package / "deep" / "constants.py").write_text("SCALE = 3")
    assert call(package)[0] == ["3", "0"]
    assert len(list(package.glob("__pycache__/kernels.first-*.nbi"))) == 1


def test_with_nowhere_to_cache_it_compiles_and_says_so_once(package):
    blocked = package / "__pycache__"
    blocked.touch()  # a file stands in the way, even of root
    result, said = call(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert result == ["2", "0"]
    assert said.count("NUMBA_CACHE_DIR") == 1


WATCHED = """
import gc, sys
from contextlib import contextmanager
from made.kernels import first
from reachgym._compiled import awaits_caching, watching

@contextmanager
def meeting():
    print("missing", awaits_caching(first), flush=True)
    sys.stdin.readline()
    yield

with watching(meeting):
    print(first(1), sum(first.stats.cache_hits.values()), gc.isenabled(), awaits_caching(first))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
def test_of_two_processes_that_lack_a_kernel_one_compiles_it(package):
    env = os.environ | {"NUMBA_CACHE_DIR": str(package / "cache")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-B", "-c", WATCHED]
    both = [subprocess.Popen(command, cwd=package.parent, env=env, **pipes) for _ in range(2)]
    assert [process.stdout.readline() for process in both] == ["missing True\n"] * 2
    for process in both:
        process.stdin.write("\n")
        process.stdin.flush()
    said = sorted(process.communicate(timeout=120)[0] for process in both)
    assert said == ["2 0 True False\n", "2 1 True False\n"]
