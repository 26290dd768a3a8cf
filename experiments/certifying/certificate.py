"""Drive independent scenes, and write what they prove."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from ..._errors import ReachgymError
from ..._files import replacing
from ...scenes.source import SceneSource
from ..driving.config import Compute, RunConfig
from ..driving.entrant import Entrant
from ..output.console import warn
from ..report.page import write_report
from ..running.journal import holds_run, remove_run, sole_writer, stored_replays
from ..running.runner import run_agents
from ..scoring.results import (
    EPISODES,
    EPISODES_CSV,
    FORMAT_VERSION,
    REPORT,
    SUMMARY,
    RunResults,
    export_summary,
    read_versioned,
    write_versioned,
)
from .claim import Claim, Count, Verdict, percent
from .sample import Sample, draw_sample

_PROVED = ("scenes", "failures", "bound", "holds")


@dataclass(frozen=True)
class Choice:
    """The values of one setting, in the order in which they are tested."""

    setting: str
    configs: Sequence[tuple[Any, RunConfig]]  # each value, and the run that has it


def certify(
    source: SceneSource,
    runs: RunConfig | Choice,
    claim: Claim,
    out: Callable[[], Path],
    *,
    clean_logs: bool = False,
    compute: Compute = Compute(),  # noqa: B008 (it is frozen)
    resume: bool = False,
    scene_paths: Sequence[str] = (),
) -> RunResults:
    """Test `claim` for each agent of a run, or choose a setting for one agent.

    `out` makes the folder, as for `run_agents`. It gets a run's files, and the summary and the
    report hold the certificate. A choice makes a run for each value, and copies the chosen one.
    """
    configs = [config for _, config in runs.configs] if isinstance(runs, Choice) else [runs]
    for config in configs:
        for name in config.agents:
            Entrant(name, config)  # a mistake shows before all the scenes are read
    sample, folder = draw_sample(source, configs[0], clean_logs), cache(out)
    if len(sample.scenes) < claim.scenes_needed():
        best = claim.test(Count(0, len(sample.scenes))).bound
        warn(
            f"too few scenes: a risk of {percent(claim.risk)} needs {claim.scenes_needed()} "
            f"independent ones with no failure, and these {len(sample.scenes)} can show "
            f"{percent(best, 3)} at best"
        )

    def drive(config: RunConfig, into: Callable[[], Path]) -> RunResults:
        alone = replace(config, independent=True)
        return run_agents(
            sample.scenes, alone, into, compute=compute, resume=resume, scene_paths=scene_paths
        )

    if isinstance(runs, Choice):
        results, verdicts, choice = _choose(runs, claim, drive, folder, resume)
    else:
        results, choice = drive(runs, folder), None
        verdicts = {name: claim.test(_count(results, name, claim)) for name in runs.agents}
    with sole_writer(folder()):
        _write(folder(), results, _certified(results, claim, sample, verdicts, choice))
    return RunResults(folder(), read_versioned(folder() / SUMMARY))


def _count(results: RunResults, agent: str, claim: Claim) -> Count:
    own = (episode for episode in results.episodes() if episode["agent"] == agent)
    failures = [bool(episode["failed"] or episode[claim.event]) for episode in own]
    return Count(sum(failures), len(failures))


def _choose(
    choice: Choice,
    claim: Claim,
    drive: Callable[[RunConfig, Callable[[], Path]], RunResults],
    folder: Callable[[], Path],
    resume: bool,
) -> tuple[RunResults, dict[str, Verdict], dict[str, Any]]:
    (agent,) = choice.configs[0][1].agents
    runs: list[RunResults] = []
    tried: list[dict[str, Any]] = []

    @cache
    def cleared() -> Path:
        """No other certificate may stand there while this one is made."""
        earlier = folder() / SUMMARY
        foreign = resume and earlier.exists() and "certificate" not in read_versioned(earlier)
        if foreign or (resume and holds_run(folder())):
            raise ReachgymError(f"{folder()}: holds results, but no choice to resume")
        if not resume:
            with sole_writer(folder()):
                remove_run(folder())
        return folder()

    def counts() -> Iterator[Count]:
        for place, (value, config) in enumerate(choice.configs, 1):
            name = f"choice-{place}"  # a value may be a path
            runs.append(drive(config, lambda name=name: cleared() / name))
            count = _count(runs[-1], agent, claim)
            passed = claim.test(count).holds
            tried.append({"value": value, "folder": name, **count._asdict(), "passed": passed})
            yield count

    place, verdict = claim.choose(counts())
    values = [value for value, _ in choice.configs]
    record = {"setting": choice.setting, "values": values, "tried": tried}
    return (
        runs[place],
        {agent: verdict},
        record | {"chosen": values[place] if verdict.holds else None},
    )


def _certified(
    results: RunResults,
    claim: Claim,
    sample: Sample,
    verdicts: Mapping[str, Verdict],
    choice: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """The run's summary, with the certificate."""
    summary, agents = results.summary, {}
    for name, verdict in verdicts.items():
        count, who = _count(results, name, claim), name
        if summary["config"]["shield"]:
            who += " behind the shield"
        if choice is not None:
            value = choice["chosen"] if verdict.holds else choice["values"][0]
            who += f" with {choice['setting']} {value}"
        said = {
            "scenes_needed": claim.scenes_needed(count.failures),
            "statement": claim.statement(who, verdict.bound),
        }
        agents[name] = count._asdict() | verdict._asdict() | said | summary["agents"][name]
    skipped = [*sample.skipped, *summary["skipped"]]
    certificate = asdict(claim) | {
        "scenes_needed": claim.scenes_needed(),
        "clean_logs": sample.clean_logs,
        "left_out": sample.left_out,
        "assumptions": _assumptions(summary["config"], sample, choice is not None),
        "choice": choice,
    }
    scenes = summary["scenes"] | {"total": sample.offered, "skipped": len(skipped)}
    changed = {"scenes": scenes, "agents": agents, "skipped": skipped}
    return summary | changed | {"certificate": certificate}


def _assumptions(config: Mapping[str, Any], sample: Sample, chosen: bool) -> list[str]:
    scenes = (
        "“Such scenes” are drawn as these were: logs independently from the same source, and one"
        f" scene from each ({len(sample.scenes)} of {sample.offered} here, by seed"
        f" {config['seed']})."
    )
    if sample.clean_logs:
        scenes += f" Those whose own log collides are not among them ({sample.left_out} here)."
    settings = "The order of the values was" if chosen else "The settings were"
    return [
        scenes,
        f"The agent was not trained or tuned on these logs. {settings} fixed before any result,"
        " and so were the seed and the number of scenes.",
        "The agent is built anew for each scene, and keeps nothing in its class, module or files."
        " A scene in which it raises an error counts as a failure.",
        f"It holds in this simulator, not on a road: env {config['env']}, protocol"
        f" {config['protocol']}, {config['perception']} perception, {config['traffic']} traffic.",
    ]


def _write(folder: Path, results: RunResults, summary: dict[str, Any]) -> None:
    if results.folder != folder:
        for name in (EPISODES, EPISODES_CSV):
            with replacing(folder / name) as scratch:
                shutil.copyfile(results.folder / name, scratch)
    write_report(folder / REPORT, RunResults(folder, summary), stored_replays(results.folder))
    export_summary(folder, summary, _PROVED)
    write_versioned(folder / SUMMARY, summary, FORMAT_VERSION)
