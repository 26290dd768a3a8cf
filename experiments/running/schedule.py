"""Hand shards to workers, scene by scene, and replace the workers that die."""

from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

from ..._errors import ReachgymError
from ...scenes.source import SceneSource
from ..driving.config import RunConfig
from .shard import Checkpoint, Job, Outcome
from .workers import Worker

_ATTEMPTS = 3  # workers that may die on one scene before the run stops


@dataclass(frozen=True)
class _Assignment:
    worker: Worker
    job: Job
    fallback: Checkpoint  # where another worker would take over


class Schedule:
    """Keeps workers busy until every shard is driven."""

    def __init__(self, source: SceneSource, config: RunConfig, hire: Callable[[], Worker]) -> None:
        self._source, self._config, self._hire = source, config, hire
        self._waiting: deque[Checkpoint] = deque()
        self._busy: dict[Future[Outcome], _Assignment] = {}
        self._hired: set[Worker] = set()
        self._deaths: Counter[int] = Counter()

    def outcomes(
        self, starts: Iterable[Checkpoint], workers: int
    ) -> Generator[Outcome, None, None]:
        """Drive each shard from its start. After a worker's death, some scenes may come twice."""
        self._waiting.extend(starts)
        try:
            for _ in range(min(workers, len(self._waiting))):
                self._assign(self._hire(), self._waiting.popleft())
            while self._busy:
                for future in wait(self._busy, return_when=FIRST_COMPLETED).done:
                    task = self._busy.pop(future)
                    try:
                        outcome = future.result()
                    except task.worker.death:
                        self._replace(task)
                    else:
                        yield outcome
                        self._go_on(task, outcome)
        finally:
            for worker in list(self._hired):
                self._dismiss(worker)

    def _assign(self, worker: Worker, fallback: Checkpoint, index: int | None = None) -> None:
        """Have `worker` take up a shard at `fallback`, or go on in it with scene `index`."""
        start, index = (fallback, fallback.index) if index is None else (None, index)
        last = (index + 1) % self._config.shard_size == 0 or index + 1 == len(self._source)
        job = Job(self._config, index, self._source.subset([index]), start, last)
        self._hired.add(worker)
        self._busy[worker.submit(job)] = _Assignment(worker, job, fallback)

    def _go_on(self, task: _Assignment, outcome: Outcome) -> None:
        if not task.job.last:
            self._assign(task.worker, outcome.checkpoint or task.fallback, outcome.index + 1)
        elif self._waiting:
            self._assign(task.worker, self._waiting.popleft())
        else:
            self._dismiss(task.worker)  # on a cluster, another may be waiting for its CPU

    def _replace(self, task: _Assignment) -> None:
        self._dismiss(task.worker)
        self._deaths[task.job.index] += 1
        if self._deaths[task.job.index] == _ATTEMPTS:
            raise ReachgymError(
                f"{task.job.source.name(0)}: {_ATTEMPTS} workers died on this scene (out of memory,"
                " or a crash in an agent); finished episodes are kept, and --resume continues"
            )
        self._assign(self._hire(), task.fallback)

    def _dismiss(self, worker: Worker) -> None:
        self._hired.remove(worker)
        worker.close()
