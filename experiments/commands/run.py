"""Drive agents through scenes, score them, and write the results and a report."""

import argparse
from pathlib import Path

from ..driving.config import RunConfig
from ..options.compute import add_compute_arguments, compute, results_folder
from ..options.drive import add_drive_arguments, run_config
from ..options.egos import add_ego_argument, with_egos
from ..options.out import add_output_arguments, require_free_file
from ..options.scenes import add_scene_arguments, at_least, selected_scenes
from ..output.console import print_table, say, warn
from ..scoring.results import EPISODES, REPORT, RunResults, last_line
from ..scoring.summary import HEADINGS, figure_cells, telling_figures

_SEEDS = 1000  # blocks of generated scenes, each as many seeds long; later ones fit what we ship


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_arguments(parser)
    add_ego_argument(parser)
    parser.add_argument(
        "--agent",
        action="append",
        metavar="AGENT",
        help="a name, module:Class or sb3:POLICY.zip; repeat it to compare"
        f" (default: {', '.join(RunConfig.agents)})",
    )
    parser.add_argument(
        "--seed",
        type=at_least(0),
        default=0,
        metavar="S",
        help="seeds agents and sensor noise, and picks the default scenes (default: 0)",
    )
    add_output_arguments(parser)
    parser.add_argument(
        "--save-calibration",
        type=Path,
        metavar="FILE",
        help="save the calibrator state that the last shard ends with",
    )
    add_drive_arguments(parser)
    add_compute_arguments(parser)


def main(args: argparse.Namespace) -> None:
    from ..running.runner import run_agents

    args.scenes = args.scenes or [f"generated@{args.seed % _SEEDS * _SEEDS}"]
    settings = {name: getattr(args, name) for name in ("seed", "shard_size", "ego")}
    config = run_config(args, args.agent or RunConfig.agents, **settings)
    if args.save_calibration:
        overwrite = args.overwrite or args.resume
        require_free_file(args.save_calibration, "--save-calibration", overwrite)
    results = run_agents(
        with_egos(selected_scenes(args), args.ego),
        config,
        lambda: results_folder(args),
        compute=compute(args),
        resume=args.resume,
        save_calibration=args.save_calibration,
        scene_paths=args.scenes,
    )
    _print_results(results)


def _print_results(results: RunResults) -> None:
    agents, scenes = results.summary["agents"], results.summary["scenes"]
    figures = telling_figures(agents)
    print_table(
        f"{scenes['driven']} scenes, protocol {results.summary['config']['protocol']}"
        " (mean ± standard error)",
        ["agent", "episodes", "failed", *(HEADINGS[figure] for figure in figures)],
        (
            [name, a["episodes"], a["failed"], *figure_cells(a, figures)]
            for name, a in agents.items()
        ),
    )
    counts = {
        "Scenes skipped (causes in summary.json)": scenes["skipped"],
        "Scenes left out of progress (goal under 2 m away)": max(
            a["progress_left_out"] for a in agents.values()
        ),
        "Scenes whose log collides too (not in clean logs)": max(
            a["log_collisions"] for a in agents.values()
        ),
    }
    for label, count in counts.items():
        if count:
            say(f"{label}: {count}")
    for name in (name for name in agents if agents[name]["failed"]):
        first = next(e for e in results.episodes() if e["agent"] == name and e["failed"])
        warn(
            f"{name} failed in {agents[name]['failed']} episode(s), first in {first['file']}:"
            f" {last_line(first['error'])} (tracebacks in {results.folder / EPISODES})"
        )
    say(f"Report: {results.folder / REPORT}")
