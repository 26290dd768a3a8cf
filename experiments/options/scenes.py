"""The options that choose scenes, and the number types that options share."""

import argparse
from collections.abc import Callable

from ...scenes.source import SceneSource, open_scenes


def at_least(minimum: int) -> Callable[[str], int]:
    """An argparse type for whole numbers from `minimum` up."""

    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and minimum <= int(text) < 2**63):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {minimum} up")
        return int(text)

    return parse


def add_source_argument(parser: argparse.ArgumentParser) -> None:
    """Add --scenes and --window."""
    parser.add_argument(
        "--scenes",
        nargs="+",
        action="extend",
        metavar="PATH",
        help="files, folders, patterns, or generated[:KIND][:COUNT][@FIRST_SEED] "
        "(default: generated)",
    )
    add_window_argument(parser)


def add_window_argument(parser: argparse.ArgumentParser) -> None:
    """Add --window."""
    parser.add_argument(
        "--window",
        type=float,
        metavar="SECONDS",
        help="cut longer logs into scenes of this length, with a moving ego each "
        "(default: 9 for public layouts of recordings, and nothing else is cut)",
    )


def add_scene_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --scenes, --window and --limit."""
    add_source_argument(parser)
    parser.add_argument("--limit", type=at_least(1), metavar="N", help="use the first N scenes")


def selected_scenes(args: argparse.Namespace) -> SceneSource:
    """The scenes that the options choose."""
    source = open_scenes(args.scenes, window=args.window)
    if args.limit is None or args.limit >= len(source):
        return source
    return source.subset(range(args.limit))


def add_path_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the paths, which may also follow --scenes as in the other commands, and --limit."""
    parser.add_argument("paths", nargs="*", metavar="PATH", help="the same as --scenes PATH")
    add_scene_arguments(parser)


def named_scenes(args: argparse.Namespace) -> SceneSource:
    """The scenes that the arguments name."""
    paths = [*args.paths, *(args.scenes or [])] or None
    return selected_scenes(argparse.Namespace(scenes=paths, limit=args.limit, window=args.window))
