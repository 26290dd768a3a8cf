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
from ..pictures.palette import agent_colour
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
_MARKERS = "osD^vPX*"

Figures = Mapping[str, Any]  # one agent's entry in a run's summary
Sweep = dict[str, dict[float, Figures]]  # by agent, then by caution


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
        _draw(folder() / "safety", sweep)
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


def _draw(path: Path, sweep: Sweep) -> None:
    """Collisions (± 1 standard error) against progress and comfort, a line for each agent."""
    from matplotlib.figure import Figure

    figure = Figure((9.0, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    labels = {"clean_progress": "progress", "comfortable": "share of drives that are comfortable"}
    for ax, (key, label) in zip(panels, labels.items(), strict=True):
        for index, (name, runs) in enumerate(sweep.items()):
            shown = {caution: a for caution, a in runs.items() if a[key] is not None}
            x, y, error = (
                [a[column] or 0.0 for a in shown.values()]
                for column in (key, "collision_rate", "collision_rate_se")
            )
            colour, marker = agent_colour(index), _MARKERS[index % len(_MARKERS)]
            plain = name.replace("$", r"\$")
            ax.errorbar(x, y, error, color=colour, marker=marker, elinewidth=0.5, label=plain)
            for caution, *place in zip(shown, x, y, strict=True) if len(runs) > 1 else ():
                style = {"textcoords": "offset points", "color": colour, "fontsize": 7}
                rise = -10 if name == "margin" else 4  # its line runs close to that of `mpc`
                ax.annotate(f"{caution:g}", place, (4, rise), **style)
        ax.set_xlabel(label)
        ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
        ax.spines[["top", "right"]].set_visible(False)
    top = max(panels[0].get_ylim()[1], 0.01)
    panels[0].set(ylabel="collision rate in stress scenes", ylim=(-0.04 * top, top))
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=len(sweep),
        frameon=False,
        title="Numbers are cautions. Bottom right is best.",
        title_fontsize=8,
    )
    save_figure(figure, path)
