"""Read scenes under a progress bar, past those that are broken."""

from collections.abc import Callable, Iterator

from ..._errors import SceneError
from ...scenes.scene import Scene
from ...scenes.source import SceneSource
from .console import progress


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
