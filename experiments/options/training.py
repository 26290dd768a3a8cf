"""The options of commands that train policies."""

import argparse

from ..._errors import import_extra
from ...scenes.source import SceneSource
from ..rl.training import UPDATE_STEPS
from .drive import add_choices
from .scenes import add_window_argument, at_least, selected_scenes

_DEFAULT_SCENES = "generated:200@500"  # none of those that `reachgym run` drives by default


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --scenes, --window, --limit, --steps, --env and --perception."""
    add = parser.add_argument
    meaning = f"files, folders or generated scenes, as for run (default: {_DEFAULT_SCENES})"
    add("--scenes", nargs="+", action="extend", metavar="PATH", help=meaning)
    add_window_argument(parser)
    add("--limit", type=at_least(1), metavar="N", help="use the first N scenes")
    add(
        "--steps",
        type=at_least(1),
        default=800_000,
        metavar="N",
        help=f"actions to learn from, rounded up to rollouts of {UPDATE_STEPS}"
        " (default: %(default)s)",
    )
    add_choices(parser, "env", "perception")


def training_scenes(args: argparse.Namespace) -> SceneSource:
    """The scenes that the options choose, once it is clear that training is possible."""
    import_extra("stable_baselines3", "rl")
    args.scenes = args.scenes or [_DEFAULT_SCENES]
    return selected_scenes(args)
