"""Train a PPO policy with Stable-Baselines3, for `reachgym run --agent sb3:POLICY.zip`."""

import argparse
from functools import cache

from ..driving.config import RunConfig
from ..options.egos import add_ego_argument, with_egos
from ..options.out import add_output_arguments, prepare_output
from ..options.pipeline import add_pipeline_arguments, pipeline_options
from ..options.scenes import at_least
from ..options.training import add_training_arguments, training_scenes
from ..output.console import print_table, say
from ..output.files import provenance
from ..rl.training import (
    CURVE_COLUMNS,
    POLICY,
    train_policy,
)
from ..rl.tubes import LoggedTubes
from ..scoring.results import SUMMARY, write_versioned

_ROWS = 6  # of the curve that are printed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_training_arguments(parser)
    add_ego_argument(parser)
    add = parser.add_argument
    add("--seed", type=at_least(0), default=0, metavar="S", help="of the training (default: 0)")
    add("--tubes", action="store_true", help="the policy also observes the calibrated tubes")
    add_output_arguments(parser)
    add_pipeline_arguments(parser)


def main(args: argparse.Namespace) -> None:
    env = RunConfig(env=args.env, perception=args.perception).env_options
    options = pipeline_options(args)
    source = with_egos(training_scenes(args), args.ego)
    folder = cache(lambda: prepare_output(args))
    scenes = LoggedTubes(source, options, args.perception, env["version"]) if args.tubes else source
    curve = train_policy(scenes, args.steps, args.seed, folder, **env)
    settings = ("scenes", "limit", "ego", "steps", "seed", "tubes", "env", "perception")
    config = {name: getattr(args, name) for name in settings}
    config["pipeline"] = options if args.tubes else None
    write_versioned(folder() / SUMMARY, {"config": config, "versions": provenance()})
    shown = curve[:: -max(1, len(curve) // _ROWS)][::-1]
    title = "Means over training episodes, which include exploration"
    print_table(title, CURVE_COLUMNS, (list(row.values()) for row in shown))
    say(f"Drive it: reachgym run --env {args.env} --agent sb3:{folder() / POLICY}")
