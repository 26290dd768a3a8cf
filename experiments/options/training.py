"""The options of commands that train policies."""

import argparse
from typing import Any

from ..._errors import import_extra
from ...scenes.source import SceneSource
from ..rl.recipes import RECIPES
from ..rl.training import Training
from .drive import add_choices
from .scenes import add_window_argument, at_least, selected_scenes

_DEFAULT_SCENES = "generated:200@500"  # none of those that `reachgym run` drives by default


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --scenes, --window, --limit, --steps, --recipe, --env and --perception."""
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
        help="actions to learn from, rounded up to whole updates (default: %(default)s)",
    )
    add(
        "--recipe",
        choices=RECIPES,
        default=Training.recipe,
        help="a small network on the default features, or the shipped policy's (default: quick)",
    )
    add_choices(parser, "env", "perception")


def training_scenes(args: argparse.Namespace) -> SceneSource:
    """The scenes that the options choose, once it is clear that training is possible."""
    import_extra("stable_baselines3", "rl")
    args.scenes = args.scenes or [_DEFAULT_SCENES]
    return selected_scenes(args)


def training_of(args: argparse.Namespace, **settings: Any) -> Training:
    """The training that the flags describe, with further `settings`."""
    chosen = {name: getattr(args, name) for name in ("steps", "recipe", "env", "perception")}
    return Training(**chosen | settings)
