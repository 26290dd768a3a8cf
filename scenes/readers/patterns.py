"""Names that stand for several files: Waymo's `file@N`, and glob patterns."""

import glob
import os
import re
from pathlib import Path

from ..._errors import ReachgymError
from ..shelf import Broken, Shelf
from .folders import Ignored, open_matches


def open_pattern(pattern: Path, ignored: Ignored, window: int | None) -> list[Shelf] | None:
    """The scenes of the files that a name stands for, sorted by path. None if it is no pattern."""
    sharded = re.fullmatch(r"(.+)@([0-9]{1,6})", pattern.name)
    if not sharded and not re.search(r"[*?[]", str(pattern)):
        return None
    text, count = str(pattern), int(sharded[2]) if sharded else 0
    if sharded:
        stem, end = pattern.with_name(sharded[1]), f"-of-{count:05}"
        text = f"{glob.escape(str(stem))}-{'[0-9]' * 5}{end}"
    paths = [Path(os.path.abspath(found)) for found in sorted(glob.glob(text, recursive=True))]
    if not paths:
        wanted = f" like {sharded[1]}-00000-of-{count:05}" if sharded else ""
        raise ReachgymError(
            f"{str(pattern)!r}: no such file or folder, and none{wanted} matches it"
        )
    shelves = open_matches(paths, ignored, window)
    if len(paths) < count:  # those that are there are read, and the rest is reported once
        cause = f"{pattern}: {count - len(paths)} of its {count} files are missing"
        shelves.append(Broken(pattern, cause))
    return shelves
