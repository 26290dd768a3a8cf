"""Run agents over scenes into a folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from ..._errors import ReachgymError, SceneError
from ..._files import StrPath
from ...scenes.source import Scenes, SceneSource, open_scenes
from ..driving.config import Compute, RunConfig
from ..driving.entrant import Entrant
from ..output.console import progress, warn
from ..output.files import provenance
from ..report.page import write_report
from ..scoring.pairs import compare
from ..scoring.results import (
    FORMAT_VERSION,
    REPORT,
    SUMMARY,
    RunResults,
    export_csv,
    read_versioned,
    write_versioned,
)
from ..scoring.summary import summarise, summarise_surprises
from .identity import run_identity
from .journal import Journal, begun_with, sole_writer, stored_replays
from .ray_workers import RayWorker, ray_session
from .schedule import Schedule
from .workers import InlineWorker, ProcessWorker, Worker


def run_agents(
    scenes: Scenes,
    config: RunConfig,
    out: StrPath | Callable[[], Path],
    *,
    compute: Compute = Compute(),  # noqa: B008 (it is frozen)
    resume: bool = False,
    save_calibration: Path | None = None,
    scene_paths: Sequence[str] = (),
) -> RunResults:
    """Drive every agent through every scene, and write a run's files into the folder `out`.

    An earlier run there is replaced, or with `resume` continued. `out` may be a function that
    makes the folder; it is called only once all else has proved good. `scene_paths` says in
    summary.json where the scenes came from.
    """
    source = open_scenes(scenes)
    entrants = [Entrant(name, config) for name in config.agents]
    saver = _calibrated(entrants) if save_calibration else None
    _require_usable_scene(source, entrants)
    shards = len(config.shards(len(source)))
    with _workforce(compute, shards) as (hire, workers):
        folder = out() if callable(out) else Path(out)
        with sole_writer(folder):
            config = begun_with(folder, config) if resume else config
            identity = run_identity(config, source, scene_paths)
            journal = Journal(folder, config, len(source))
            (journal.resume if resume else journal.begin)(identity)
            try:
                _drive(
                    Schedule(source, config, hire),
                    workers,
                    journal,
                    f"driving into {folder}",
                    len(source),
                )
            except KeyboardInterrupt:
                warn(f"{folder} keeps the {journal.done} finished scenes; --resume continues")
                raise
            results = _conclude(folder, config, journal, scene_paths)
    if saver and save_calibration:
        states = journal.checkpoint(shards - 1).states[entrants.index(saver)]
        saver = Entrant(saver.name, config)  # with the weights that the run began with
        saver.restore(states)
        saver.pipelines[0].save(save_calibration)
    return results


def _calibrated(entrants: Sequence[Entrant]) -> Entrant:
    """The agent whose calibrator state is to be saved."""
    found = [entrant for entrant in entrants if entrant.pipelines]
    if len(found) != 1:
        names = ", ".join(entrant.name for entrant in found) or "none"
        raise ReachgymError(
            f"--save-calibration needs one agent with sets, and the run has {names}"
        )
    return found[0]


def _require_usable_scene(source: SceneSource, entrants: Sequence[Entrant]) -> None:
    """Find the faults of the env's options and of the scenes as a whole before any file changes."""
    first_cause = None
    for index in range(len(source)):
        try:
            scene = source.load(index)
            for entrant in entrants:
                entrant.start(scene)
        except SceneError as error:
            first_cause = first_cause or str(error)
        else:
            return
    if len(source) == 1:
        raise SceneError(first_cause)
    raise ReachgymError(f"none of the {len(source)} scenes can be used; the first: {first_cause}")


@contextmanager
def _workforce(compute: Compute, shards: int) -> Iterator[tuple[Callable[[], Worker], int]]:
    """How to get a worker, and how many to keep busy."""
    if compute.workers and compute.workers > shards:
        warn(f"{shards} shard(s) cannot keep {compute.workers} workers busy; lower --shard-size")
    if compute.ray is not None:
        with ray_session(compute.ray, compute.workers) as cpus:
            yield RayWorker, compute.workers or cpus
    elif compute.workers in (None, 1):
        yield InlineWorker, 1
    else:
        yield ProcessWorker, compute.workers


def _drive(schedule: Schedule, workers: int, journal: Journal, label: str, scenes: int) -> None:
    stream = schedule.outcomes(journal.unfinished(), workers)
    with progress(label, scenes) as advance, closing(stream):
        advance(journal.done)
        for outcome in stream:
            if journal.record(outcome):
                advance()
                if outcome.skipped is not None:
                    warn(f"skipped {outcome.skipped}")


def _conclude(
    folder: Path, config: RunConfig, journal: Journal, scene_paths: Sequence[str]
) -> RunResults:
    journal.sort_episodes()
    skipped, logs = journal.skipped, RunResults(folder, {}).logs
    summary = {
        "config": {"scenes": list(scene_paths), **config.as_json()},
        "versions": provenance(),
        "scenes": {"total": journal.done, "driven": journal.done - len(skipped)},
        "agents": summarise(config.agents, logs()),
        "comparisons": compare(config.agents, logs()),
        "surprises": summarise_surprises(logs()),
        "skipped": skipped,
        "notes": journal.notes,
    }
    summary["scenes"]["skipped"] = len(skipped)
    write_versioned(folder / SUMMARY, summary, FORMAT_VERSION)
    results = RunResults(folder, read_versioned(folder / SUMMARY))
    export_csv(results)
    write_report(folder / REPORT, results, stored_replays(folder))
    return results
