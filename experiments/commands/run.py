"""Drive agents through scenes, score them, and write the results and a report."""

import argparse
from pathlib import Path

from ..driving.config import RunConfig
from ..options.compute import add_compute_arguments, compute, results_folder
from ..options.drive import add_drive_arguments, run_config
from ..options.egos import add_ego_argument, with_egos
from ..options.out import add_output_arguments, require_free_file
from ..options.scenes import add_scene_arguments, at_least, selected_scenes
from ..output.console import say
from ..output.notes import warn_of_notes
from ..scoring.results import REPORT, RunResults
from ..scoring.tables import print_agents, print_pairs, print_surprises, warn_of_failures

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
    config, logs = results.summary["config"], max(a["logs"] for a in agents.values())
    origin = "" if logs == scenes["driven"] else f" from {logs} logs"
    print_agents(
        f"{scenes['driven']} scenes{origin}, protocol {config['protocol']}, env {config['env']}",
        agents,
    )
    print_surprises(results.summary["surprises"])
    print_pairs(results.summary["comparisons"])
    counts = {
        "Scenes skipped (causes in summary.json)": scenes["skipped"],
        "Scenes left out of progress (goal under 2 m away)": max(
            a["progress_left_out"] for a in agents.values()
        ),
        "Scenes whose log collides too (not in clean logs)": max(
            a["collisions_left_out"] for a in agents.values()
        ),
        "Scenes whose log passes a red light (not in progress on clean logs)": max(
            a["log_red_lights"] for a in agents.values()
        ),
    }
    for label, count in counts.items():
        if count:
            say(f"{label}: {count}")
    warn_of_notes(results.summary["notes"])
    warn_of_failures(results)
    say(f"Report: {results.folder / REPORT}")
