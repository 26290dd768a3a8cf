"""The weights that come with the package. A set that was released is never changed or removed."""

from pathlib import Path
from typing import NamedTuple


class Release(NamedTuple):
    """A file of weights, and the hash in the name of their forecaster."""

    path: Path
    digest: str


_FOLDER = Path(__file__).parent
_FIRST = Release(_FOLDER / "trajectron-1.safetensors", "b0f5383543f6")
_SECOND = Release(_FOLDER / "trajectron-2.safetensors", "6b42a2d46479")
_THIRD = Release(_FOLDER / "trajectron-3.safetensors", "5dfdff125a9b")
_FOURTH = Release(_FOLDER / "trajectron-4.safetensors", "3e0f1e3fea26")
NEWEST = "trajectron-4"
# Of two names for one set, the later is the one that never changes its meaning.
RELEASES = {
    "trajectron": _FOURTH,
    "trajectron-1": _FIRST,
    "trajectron-2": _SECOND,
    "trajectron-3": _THIRD,
    NEWEST: _FOURTH,
}
