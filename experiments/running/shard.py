"""The work of one worker: drive every agent through a shard, a scene at a time."""

import random
import sys
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._errors import SceneError
from ...scenes.notes import safety_notes
from ...scenes.source import SceneSource
from ..driving.config import RunConfig
from ..driving.entrant import Entrant, scene_seed
from ..report.replay import pack_replay
from ..scoring.episodes import episode_figures, score_tubes

_CHECKPOINT_EVERY = 10.0  # s; calibrator state runs to megabytes, too much to send every scene


@dataclass(frozen=True)
class Checkpoint:
    """Where any worker can take up a shard."""

    index: int  # the next scene
    states: list[list[bytes]]  # of each agent's calibrators; empty at the start of a shard
    log: str | None = None  # of the last scene driven
    before_log: list[list[bytes]] = field(default_factory=list)  # the states before its first scene


@dataclass(frozen=True)
class Job:
    """One scene to drive."""

    config: RunConfig
    index: int  # of the scene in the run
    source: SceneSource  # that scene alone, unread
    start: Checkpoint | None  # None to go on with the agents of the job before
    last: bool  # in its shard


@dataclass(frozen=True)
class Outcome:
    """What became of a job."""

    index: int
    file: str
    episodes: tuple[dict[str, Any], ...] = ()  # in the order of the agents
    replay: bytes = b""  # for the report's scene player
    skipped: str | None = None  # why the scene could not be used
    checkpoint: Checkpoint | None = None
    notes: tuple[str, ...] = ()  # of the scene's reader, that bear on safety


class ShardDriver:
    """Keeps the agents from one scene of a shard to the next.

    An agent that had learned from a log would meet its other scenes knowing how that traffic
    goes on. So each of them starts from the state that the first one started from.
    """

    def __init__(self) -> None:
        self._entrants: list[Entrant] = []
        self._threads: ThreadpoolController | None = None
        self._checkpointed = 0.0
        self._log: str | None = None
        self._before_log: list[list[bytes]] = []

    def drive(self, job: Job) -> Outcome:
        """Read the job's scene once and drive all agents through it."""
        if job.config.independent:
            self._build(job.config, job.index)
        elif job.start is not None:
            self._take_up(job.config, job.start)
        self._threads = self._threads or ThreadpoolController()
        with self._threads.limit(limits=1):  # how a sum rounds depends on the number of threads
            outcome = self._drive(job)
        if job.config.independent:
            return replace(outcome, checkpoint=Checkpoint(job.index + 1, []))
        stateless = not any(entrant.learners for entrant in self._entrants)
        if job.last or stateless or time.monotonic() - self._checkpointed >= _CHECKPOINT_EVERY:
            self._checkpointed = time.monotonic()
            checkpoint = Checkpoint(job.index + 1, self._states(), self._log, self._before_log)
            return replace(outcome, checkpoint=checkpoint)
        return outcome

    def _build(self, config: RunConfig, index: int) -> None:
        _seed_globals(config.seed, index)
        self._entrants = [Entrant(name, config) for name in config.agents]

    def _take_up(self, config: RunConfig, start: Checkpoint) -> None:
        self._build(config, start.index - start.index % config.shard_size)
        self._restore(start.states)
        self._log, self._before_log = start.log, start.before_log
        self._checkpointed = time.monotonic()

    def _states(self) -> list[list[bytes]]:
        return [entrant.states() for entrant in self._entrants]

    def _restore(self, states: list[list[bytes]]) -> None:
        for entrant, own in zip(self._entrants, states, strict=False):
            entrant.restore(own)

    def _enter(self, log: str) -> None:
        if log == self._log:
            self._restore(self._before_log)
        else:
            self._log, self._before_log = log, self._states()

    def _drive(self, job: Job) -> Outcome:
        file = job.source.name(0)
        try:
            scene = job.source.load(0)
            starts = [entrant.start(scene, job.index) for entrant in self._entrants]
        except SceneError as error:
            return Outcome(job.index, file, skipped=str(error))
        if not job.config.independent:
            self._enter(scene.log)
        drives, lines = [], []
        for entrant, start in zip(self._entrants, starts, strict=True):
            _seed_globals(job.config.seed, job.index)
            episode = entrant.drive(start)
            scores = score_tubes(episode)
            drives.append((episode, scores.misses))
            names = {"agent": entrant.name, "file": file, "scene": job.index}
            origin = {"log": scene.log, "surprise": scene.surprise}
            lines.append(names | episode_figures(episode, scores) | origin)
        replay = pack_replay(scene, drives)
        return Outcome(job.index, file, tuple(lines), replay, notes=safety_notes(scene))


def _seed_globals(seed: int, index: int) -> None:
    """Give users' agents the same random numbers in a scene, whichever worker drives it."""
    derived = scene_seed(seed, index)
    random.seed(derived)
    np.random.seed(derived)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(derived)
