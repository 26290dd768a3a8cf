"""Workers on Ray: on a cluster that is running, or on an instance of our own."""

import logging
import os
import socket
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from ..._errors import ReachgymError, import_extra
from ..driving.config import LOCAL_RAY
from .shard import Job, Outcome, ShardDriver

_PRIVATE = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


class _Actor(ShardDriver):
    """Runs in the caller's folder where the node has it, so that relative paths hold."""

    def __init__(self, folder: str, import_path: list[str]) -> None:
        super().__init__()
        if Path(folder).is_dir():
            os.chdir(folder)
        sys.path.extend(entry for entry in import_path if entry not in sys.path)


class RayWorker:
    """An actor that holds one CPU."""

    def __init__(self) -> None:
        self._ray: Any = import_extra("ray", "ray")
        errors = self._ray.exceptions
        self.death: tuple[type[BaseException], ...] = (
            errors.RayActorError,
            errors.OutOfMemoryError,
            errors.ObjectLostError,
        )
        self._actor = self._ray.remote(num_cpus=1)(_Actor).remote(str(Path.cwd()), sys.path)

    def submit(self, job: Job) -> Future[Outcome]:
        return self._actor.drive.remote(job).future()

    def close(self) -> None:
        self._ray.kill(self._actor)


@contextmanager
def ray_session(address: str, cpus: int | None) -> Iterator[int]:
    """Connect to Ray, or start it with `cpus` CPUs, and yield how many CPUs it has."""
    ray: Any = import_extra("ray", "ray")
    try:
        try:
            if address == LOCAL_RAY:
                _start_private_instance(ray, cpus)
            else:
                _require_listener(address)
                ray.init(address, logging_level=logging.ERROR)
        except (OSError, ValueError, RuntimeError, ImportError) as error:
            raise ReachgymError(f"--ray {address}: cannot reach Ray: {error}") from error
        yield max(1, int(ray.cluster_resources().get("CPU", 0)))
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, ReachgymError):  # such as an agent's module that a node lacks
            raise ReachgymError(f"on a Ray worker: {error.cause}") from error
        raise
    finally:
        ray.shutdown()


def _require_listener(address: str) -> None:
    """Fail at once on a wrong address, which Ray would go on trying for minutes."""
    if address == "auto":
        return
    parts = urlsplit(address if "://" in address else f"//{address}")
    if not (parts.hostname and parts.port):
        raise ValueError("use HOST:PORT, ray://HOST:PORT or auto")
    socket.create_connection((parts.hostname, parts.port), timeout=10).close()


def _start_private_instance(ray: Any, cpus: int | None) -> None:
    """Start Ray on the loopback address, talking to nothing else.

    Ray has no option for either: it swaps 127.0.0.1 for the machine's public address unless
    clusters are switched off, and its API server, which we do not need, asks cloud metadata
    services who hosts it even with the dashboard and usage statistics off.
    """
    with (
        mock.patch.dict(os.environ, _PRIVATE),
        mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        mock.patch("ray._private.node.Node.start_api_server"),
        warnings.catch_warnings(),
    ):
        # JAX warns of any fork, but Ray's children start another program at once.
        warnings.filterwarnings("ignore", r"os\.fork\(\) was called", RuntimeWarning)
        ray.init(
            LOCAL_RAY,
            num_cpus=cpus,
            include_dashboard=False,
            object_store_memory=256 * 2**20,  # outcomes are small and short-lived
            logging_level=logging.ERROR,
        )
