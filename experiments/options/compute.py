"""The options that spread a run over workers and resume it."""

import argparse
from pathlib import Path

from ..._errors import ReachgymError
from ..driving.config import LOCAL_RAY, Compute, RunConfig
from ..options.out import prepare_output
from .scenes import at_least


def add_compute_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --workers, --ray, --shard-size and --resume."""
    group = parser.add_argument_group("scale")
    group.add_argument(
        "--workers",
        type=at_least(1),
        metavar="N",
        help="shards driven at once (default: 1, or with --ray one for each CPU)",
    )
    group.add_argument(
        "--ray",
        nargs="?",
        const=LOCAL_RAY,
        metavar="ADDRESS",
        help="run on the Ray cluster at ADDRESS, or on a local instance",
    )
    group.add_argument(
        "--shard-size",
        type=at_least(1),
        default=RunConfig.shard_size,
        metavar="N",
        help="scenes through which calibrator state carries (default: %(default)s)",
    )
    group.add_argument(
        "--resume", action="store_true", help="continue the run in --out; repeat its options"
    )


def compute(args: argparse.Namespace) -> Compute:
    """Where the options ask for the run to be computed."""
    require_resumable(args)
    return Compute(args.workers, args.ray)


def require_resumable(args: argparse.Namespace) -> None:
    """Refuse a --resume that has nothing to go on from."""
    if args.resume and (args.out is None or args.overwrite):
        raise ReachgymError("--resume needs --out, the folder of the run, and no --overwrite")


def results_folder(args: argparse.Namespace) -> Path:
    """The folder to write into, which with --resume may hold a run already."""
    if args.resume and args.out.is_dir():
        return args.out
    return prepare_output(args)
