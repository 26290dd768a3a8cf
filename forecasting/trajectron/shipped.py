"""The weights that come with the package. A set that was released is never changed or removed."""

from pathlib import Path
from typing import NamedTuple


class Release(NamedTuple):
    """A file of weights, and the hash in the name of their forecaster."""

    path: Path
    digest: str


_FOLDER = Path(__file__).parent
_FIRST = Release(_FOLDER / "trajectron-1.safetensors", "b0f5383543f6")
RELEASES = {"trajectron": _FIRST, "trajectron-1": _FIRST}
