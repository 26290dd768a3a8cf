"""How much one scene may hold. Each limit is far above real data, and is checked before use."""

from ..._errors import SceneError

LIMITS = {
    "bytes": 256 * 2**20,  # of one scene's file or record, packed or unpacked
    "records": 1_000_000,  # in one TFRecord file
    "tracks": 10_000,
    "steps": 36_001,
    "track steps": 5_000_000,  # tracks times steps
    "rows": 2_000_000,
    "map features": 200_000,
    "road points": 2_000_000,
    "lane links": 2_000_000,
    "traffic lights": 1_000,
    "pickle instructions": 10_000_000,
    "bytes in a recording": 4 * 2**30,  # unpacked
    "rows in a recording": 20_000_000,
    "levels of XML": 64,
    "XML elements in one": 1_000_000,  # in a child of the root
    "bytes in one XML element": 64 * 2**20,
}


def require_within(what: str, count: float) -> None:
    """Refuse a scene that has more of `what` than its limit."""
    if not count <= LIMITS[what]:
        raise SceneError(f"it has more than the limit of {LIMITS[what]:,} {what}")


def require_grid(tracks: int, steps: float) -> None:
    """Refuse a log that is empty or too large, before its arrays are made."""
    if tracks < 1 or steps < 1:
        raise SceneError("it has no tracks" if tracks < 1 else "it has no steps")
    require_within("tracks", tracks)
    require_within("steps", steps)
    require_within("track steps", tracks * steps)
