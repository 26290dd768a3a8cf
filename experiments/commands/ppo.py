"""Train a PPO policy with Stable-Baselines3, for `reachgym run --agent sb3:POLICY.zip`."""

import argparse
from functools import cache

from ...envs.vector import CONTROLS
from ...scenes.source import joined, open_scenes
from ..options.compute import require_resumable, results_folder
from ..options.egos import add_ego_argument, with_egos
from ..options.out import add_output_arguments
from ..options.pipeline import add_pipeline_arguments, pipeline_options
from ..options.scenes import at_least
from ..options.training import add_training_arguments, training_of, training_scenes
from ..output.console import print_table, say
from ..rl.training import CURVE_COLUMNS, POLICY, trained
from .stress import stress_scenes

_ROWS = 6  # of the curve that are printed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_training_arguments(parser)
    add_ego_argument(parser)
    add = parser.add_argument
    add("--seed", type=at_least(0), default=0, metavar="S", help="of the training (default: 0)")
    meaning = "also train on the surprises that `stress` makes of the first N scenes"
    add("--stress", type=at_least(0), default=0, metavar="N", help=meaning)
    add("--tubes", action="store_true", help="the policy also observes the calibrated tubes")
    add("--shield", action="store_true", help="train behind the vector env's shield")
    add(
        "--control",
        choices=CONTROLS,
        default="ego",
        help="drive the ego among replayed traffic, or every moving vehicle (default: ego)",
    )
    add_output_arguments(parser)
    add("--resume", action="store_true", help="go on from the last checkpoint in --out")
    add_pipeline_arguments(parser)


def main(args: argparse.Namespace) -> None:
    require_resumable(args)
    chosen = {name: getattr(args, name) for name in ("seed", "tubes", "shield", "control")}
    training = training_of(args, pipeline=pipeline_options(args), **chosen)
    logs = training_scenes(args)
    source = with_egos(logs, args.ego)
    if args.stress:
        stressed = stress_scenes(logs.subset(range(min(args.stress, len(logs)))), args.seed)
        source = joined(source, open_scenes(stressed))
    folder = cache(lambda: results_folder(args))
    config = {name: getattr(args, name) for name in ("scenes", "limit", "ego", "stress")}
    stored = args.out if args.resume else None
    curve = trained(source, training, folder, config, stored)
    shown = curve[:: -max(1, len(curve) // _ROWS)][::-1]
    columns = CURVE_COLUMNS if args.shield else CURVE_COLUMNS[:-1]
    title = "Means over training episodes, which include exploration"
    print_table(title, columns, ([row[name] for name in columns] for row in shown))
    say(f"Drive it: reachgym run --env {args.env} --agent sb3:{folder() / POLICY}")
