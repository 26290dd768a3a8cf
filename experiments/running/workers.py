"""Where jobs run: in this process, or in local worker processes."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol

from .shard import Job, Outcome, ShardDriver


class Worker(Protocol):
    """Drives one job at a time."""

    death: tuple[type[BaseException], ...]  # what its futures raise once it has died

    def submit(self, job: Job) -> Future[Outcome]:
        """Start on a job."""
        ...

    def close(self) -> None:
        """Stop, and give back what the worker holds."""
        ...


class InlineWorker:
    """Works in this process, so that a debugger or profiler reaches the agent."""

    death: tuple[type[BaseException], ...] = ()

    def __init__(self) -> None:
        self._driver = ShardDriver()

    def submit(self, job: Job) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(self._driver.drive(job))
        return future

    def close(self) -> None:
        pass


class ProcessWorker:
    """A process with a pool of its own, so that its death disturbs no other worker."""

    death: tuple[type[BaseException], ...] = (BrokenProcessPool,)

    def __init__(self) -> None:
        spawn = multiprocessing.get_context("spawn")  # JAX does not survive a fork
        self._pool = ProcessPoolExecutor(1, spawn, initializer=_end_with_parent)

    def submit(self, job: Job) -> Future[Outcome]:
        try:
            return self._pool.submit(_drive, job)
        except BrokenProcessPool as error:  # it died between two jobs
            future: Future[Outcome] = Future()
            future.set_exception(error)
            return future

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


_DRIVER = ShardDriver()  # used only inside a worker process


def _drive(job: Job) -> Outcome:
    return _DRIVER.drive(job)


def _end_with_parent() -> None:
    """Leave no process behind when the run is interrupted or killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
