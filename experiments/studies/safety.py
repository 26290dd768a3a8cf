"""Are tubes safer? The MPC against its controls and the baselines, on logs and in surprises.

Each run keeps its own folder, with its episodes and report. With --resume, a later call drives
only the parts that are missing.
"""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ..._errors import require_choice
from ...scenes.source import SceneSource, open_scenes
from ..certifying.tables import print_certificate
from ..driving.config import RunConfig
from ..options.claim import add_claim_arguments, claim_of
from ..options.compute import add_compute_arguments, compute, results_folder
from ..options.drive import add_drive_arguments, run_config
from ..options.egos import with_egos
from ..options.out import add_output_arguments
from ..options.scenes import add_scene_arguments, at_least, selected_scenes
from ..output.console import print_table, say
from ..output.files import provenance, save_figure, write_csv
from ..pictures.sweep import Figures, Sweep, sweep_figure
from ..running.identity import require_same_run, run_identity
from ..scoring.results import SUMMARY, SUMMARY_CSV, read_versioned, write_versioned
from ..scoring.summary import HEADINGS, SCALARS, digits
from ..scoring.tables import print_pairs, print_surprises, warn_of_failures

AGENTS = ("mpc", "nominal", "margin", "pdm", "idm")
CAUTIONS = (0.25, 0.5, 2.0, 4.0)  # beside that of --caution
# Whether each takes the stress scenes, and how it differs from the plain run.
CONDITIONS: dict[str, tuple[bool, dict[str, Any]]] = {
    "logs": (False, {}),
    "egos": (False, {"ego": "all"}),
    "noisy": (False, {"perception": "noisy"}),
    "stress": (True, {}),
    "occluded": (True, {"perception": "occluded"}),
}
PARTS = (*CONDITIONS, "sweep", "certify")
_CAUTIOUS = ("mpc", "margin", "pdm", "idm")  # others have no caution to sweep
_MEANS = ("clean_progress", "comfortable", "red_light", "score", "assured", "breach_rate")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_arguments(parser)
    add = parser.add_argument
    add("--part", action="append", choices=PARTS, help="only this; repeat it (default: all)")
    add(
        "--agent",
        action="append",
        metavar="AGENT",
        help=f"repeat it; the first is compared and certified (default: {', '.join(AGENTS)})",
    )
    add(
        "--cautions",
        type=float,
        nargs="+",
        default=CAUTIONS,
        metavar="C",
        help=f"swept beside --caution (default: {' '.join(f'{c:g}' for c in CAUTIONS)})",
    )
    add("--kind", action="append", metavar="K", help="only this kind of surprise; repeat it")
    add("--seed", type=at_least(0), default=0, metavar="S", help="of surprises and noise")
    add_output_arguments(parser)
    add_claim_arguments(parser)
    add_drive_arguments(parser, fixed=["perception", "shield"])
    add_compute_arguments(parser)
    parser.set_defaults(env="v1")


def main(args: argparse.Namespace) -> None:
    from ...envs.stress.kinds import KINDS
    from ..certifying.certificate import certify
    from ..driving.entrant import Entrant
    from ..running.runner import run_agents

    logs, paths, claim = selected_scenes(args), args.scenes or ["generated"], claim_of(args)
    base = run_config(args, args.agent or AGENTS, seed=args.seed, shard_size=args.shard_size)
    parts = set(args.part or PARTS)
    where: dict[str, Any] = {"compute": compute(args), "resume": args.resume}
    # Any mistake must show before the first long run.
    cautions = [replace(base.drive, caution=caution) for caution in dict.fromkeys(args.cautions)]
    for kind in args.kind or ():
        require_choice("kind", kind, KINDS)
    for name in base.agents:
        Entrant(name, base)
    folder = cache(lambda: results_folder(args))
    stressed = cache(lambda: _stress_scenes(args, logs, paths, folder()))

    def run(name: str, with_stress: bool, config: RunConfig) -> dict[str, Any]:
        scenes = stressed() if with_stress else with_egos(logs, config.ego)
        named = [*paths, "(made into stress scenes)"] if with_stress else paths
        results = run_agents(scenes, config, lambda: folder() / name, scene_paths=named, **where)
        warn_of_failures(results)
        return results.summary

    conditions = {}
    for name, (with_stress, changes) in CONDITIONS.items():
        if name in parts or (name == "stress" and "sweep" in parts):
            conditions[name] = run(name, with_stress, replace(base, **changes))
            _print_condition(name, conditions[name])
    sweep: Sweep = {}
    if "sweep" in parts:
        sweep = {n: {args.caution: a} for n, a in conditions["stress"]["agents"].items()}
        cautious = tuple(name for name in base.agents if name in _CAUTIOUS)
        for drive in (drive for drive in cautions if cautious and drive != base.drive):
            config = replace(base, agents=cautious, drive=drive)
            for name, a in run(f"caution-{drive.caution}", True, config)["agents"].items():
                sweep[name][drive.caution] = a
        sweep = {name: dict(sorted(runs.items())) for name, runs in sweep.items()}
        rows = [(f"{n}, {c:g}", a) for n, runs in sweep.items() for c, a in runs.items()]
        _print_figures("Stress scenes, as caution varies", "agent, caution", rows)
        save_figure(sweep_figure(sweep), folder() / "safety")
    certified = None
    if "certify" in parts:
        first, into = replace(base, agents=base.agents[:1]), lambda: folder() / "certify"
        results = certify(logs, first, claim, into, clean_logs=True, scene_paths=paths, **where)
        certified = results.summary
    _write(folder(), {"scenes": paths, **base.as_json()}, conditions, sweep, certified)
    say(f"Tables, figure and each run's report: {folder()}")
    if certified is not None:
        print_certificate(certified)


def _stress_scenes(
    args: argparse.Namespace, logs: SceneSource, paths: Sequence[str], folder: Path
) -> SceneSource:
    """What `reachgym stress` makes of the logs. A resumed study keeps those that it began with."""
    from ..commands import stress

    pack, record = folder / "stress.pack", folder / "stress.json"
    identity = run_identity(RunConfig(seed=args.seed), logs, paths)
    identity["kinds"] = sorted(set(args.kind or ()))
    if args.resume and pack.exists() and record.exists():
        require_same_run(folder, read_versioned(record, "identity")["identity"], identity)
    else:
        record.unlink(missing_ok=True)
        own = {"paths": [], "out": pack, "overwrite": args.overwrite or args.resume}
        stress.main(argparse.Namespace(**(vars(args) | own)))
        write_versioned(record, {"identity": identity})
    return open_scenes(pack)


def _print_condition(name: str, summary: Mapping[str, Any]) -> None:
    agents = summary["agents"]
    first = next(iter(agents))
    title = f"{name}: {agents[first]['episodes']} scenes from {agents[first]['logs']} logs"
    _print_figures(title, "agent", list(agents.items()))
    print_surprises(summary["surprises"])
    print_pairs([pair for pair in summary["comparisons"] if pair["agent"] == first])


def _print_figures(title: str, heading: str, rows: Sequence[tuple[str, Figures]]) -> None:
    def cells(a: Figures) -> list[object]:
        clean = a["episodes"] - a["failed"] - a["collisions_left_out"]
        rates = a["clean_collision_rate"], a["clean_at_fault_rate"]
        means = (None if a[f] is None else f"{a[f]:.{digits(f)}f}" for f in _MEANS)
        return [a["failed"], clean, *(round((rate or 0) * clean) for rate in rates), *means]

    counts = ["failed", "clean\nscenes", "collisions", "at fault"]
    columns = [heading, *counts, *(HEADINGS[figure] for figure in _MEANS)]
    print_table(title, columns, ([name, *cells(figures)] for name, figures in rows))


def _write(
    folder: Path,
    config: dict[str, Any],
    conditions: Mapping[str, Mapping[str, Any]],
    sweep: Sweep,
    certified: Mapping[str, Any] | None,
) -> None:
    kept = ("scenes", "agents", "comparisons", "surprises")
    summary = {
        "config": {key: value for key, value in config.items() if key not in ("ego", "perception")},
        "versions": provenance(),
        "conditions": {name: {key: run[key] for key in kept} for name, run in conditions.items()},
        "sweep": sweep,
        "certify": certified and {key: certified[key] for key in ("agents", "certificate")},
    }
    write_versioned(folder / SUMMARY, summary)
    own = config["drive"]["caution"]
    entries = [(c, n, own, a) for c, run in conditions.items() for n, a in run["agents"].items()]
    entries += [("stress", n, c, a) for n in sweep for c, a in sweep[n].items() if c != own]
    rows = ([*labels, *(figures[name] for name in SCALARS)] for *labels, figures in entries)
    write_csv(folder / SUMMARY_CSV, ["condition", "agent", "caution", *SCALARS], rows)
