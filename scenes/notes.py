"""Which of a reader's notes can change what a result says about safety."""

import re

from .scene import Scene

# Every other note counts, so that a new one is shown until someone finds it harmless.
_HARMLESS = re.compile(
    "|".join(
        (
            r"headings are read as \w+: (they agree|the objects have|some exceed)",
            "the ego is not stated: it is the object with the size of Waymo's car",
            "links that name no lane of the map",
            "(track )?ids are not whole numbers",
            "road edges are the outline of the drivable area",
            "each light's stop point is moved",
            "the ego's length and width are swapped",
            "the ego's position is its rear axle's",
            "the units are taken from line",
        )
    )
)


def safety_notes(scene: Scene) -> tuple[str, ...]:
    """The guesses about who is where, how large and how fast, and what the scene lacks."""
    return tuple(dict.fromkeys(note for note in scene.notes if not _HARMLESS.match(note)))
