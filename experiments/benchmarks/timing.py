"""Stopwatches, and the figures that benchmarks return."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    """One measured number."""

    name: str
    value: float
    unit: str


@dataclass(frozen=True)
class Result:
    """A benchmark's figures, and how they were measured."""

    method: str
    figures: list[Figure]


def seconds(work: Callable[[], object]) -> float:
    """The wall-clock time of one call."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def can_pin() -> bool:
    """Whether `one_core` has any effect on this system."""
    return hasattr(os, "sched_setaffinity") and Path("/proc/self/task").is_dir()


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Hold every thread of the process, JAX's included, to one core. Linux only."""
    from threadpoolctl import threadpool_limits

    if not can_pin():
        yield
        return
    cores = os.sched_getaffinity(0)
    try:
        _pin({max(cores)})
        with threadpool_limits(1):
            yield
    finally:
        _pin(cores)


def _pin(cores: set[int]) -> None:
    for thread in Path("/proc/self/task").iterdir():
        with contextlib.suppress(ProcessLookupError):  # the thread has just ended
            os.sched_setaffinity(int(thread.name), cores)
