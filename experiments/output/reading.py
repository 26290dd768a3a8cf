"""How commands name scene files, and read them past those that are broken."""

import argparse
from collections.abc import Callable, Iterator

from ..._errors import SceneError
from ...scenes.scene import Scene
from ...scenes.source import SceneSource
from ..options.scenes import add_scene_arguments, selected_scenes
from .console import progress


def add_path_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the paths, which may also follow --scenes as in the other commands, and --limit."""
    parser.add_argument("paths", nargs="*", metavar="PATH", help="the same as --scenes PATH")
    add_scene_arguments(parser)


def named_scenes(args: argparse.Namespace) -> SceneSource:
    """The scenes that the arguments name."""
    paths = [*args.paths, *(args.scenes or [])] or None
    return selected_scenes(argparse.Namespace(scenes=paths, limit=args.limit))


def readable_scenes(
    source: SceneSource,
    activity: str,
    skip: Callable[[str, str], None],
    require: Callable[[Scene], object] = lambda scene: None,
) -> Iterator[tuple[int, Scene]]:
    """Each scene with its index, under a progress bar.

    `skip` is told the name and the cause of one that cannot be read, or that `require` refuses.
    """
    with progress(activity, len(source)) as advance:
        for index in range(len(source)):
            try:
                scene = source.load(index)
                require(scene)
            except SceneError as error:
                skip(source.name(index), str(error))
            else:
                yield index, scene
            advance()
