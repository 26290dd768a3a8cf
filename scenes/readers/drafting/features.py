"""A map from features that name each other by a file's own ids."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ...files.limits import require_within
from ...roads import Link, Roads, RoadType

MPH = 0.44704  # m/s
_HIGHEST_LIMIT = 100.0  # m/s; no road allows more
LINKS_NOTE = "links that name no lane of the map are dropped"
LIMITS_NOTE = "speed limits that are not possible speeds are dropped"


class Feature(NamedTuple):
    """A polyline and what its file says of it. Each list of ids is as found, right or not."""

    type: int  # RoadType
    points: Floats  # (n, 2) or (n, 3)
    id: object = None
    entries: object = None  # of a lane: ids of the lanes that lead to it
    exits: object = None
    left: object = None
    right: object = None
    stops: object = None  # of a stop sign: ids of its lanes
    speed_limit: float = 0.0  # m/s


def id_text(value: object) -> str | None:
    """One spelling for an id, which a file may give as 7, 7.0 and "7". None if it is no id."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, int | np.integer):
        return str(value) if abs(int(value)) < 2**64 else None
    return str(value) if isinstance(value, str) else None


def collect_roads(features: Iterable[Feature], notes: list[str]) -> tuple[Roads, dict[str, int]]:
    """The roads, and the polyline of each lane's id. Features are drawn only up to the limits."""
    kept, points = [], 0
    for count, feature in enumerate(features, 1):
        points += len(feature.points)
        require_within("map features", count)
        require_within("road points", points)
        if feature.points.size:
            kept.append(feature)
    lanes: dict[str, int] = {}
    for row, feature in enumerate(kept):
        if feature.type == RoadType.LANE and (name := id_text(feature.id)) is not None:
            lanes[name] = -1 if name in lanes else row  # an id that two share names neither
    limits = np.array([f.speed_limit if f.type == RoadType.LANE else 0.0 for f in kept])
    possible = (limits >= 0) & (limits <= _HIGHEST_LIMIT)
    if not possible.all():
        notes.append(LIMITS_NOTE)
    bare = Roads.from_polylines((feature.type, feature.points) for feature in kept)
    links, limits = _links(kept, lanes, notes), np.where(possible, limits, 0.0)
    return Roads(bare.points, bare.offsets, bare.types, links, limits), lanes


def _links(features: list[Feature], lanes: dict[str, int], notes: list[str]) -> np.ndarray:
    """Each link (K, 3) once, in order, whichever of its two ends states it."""
    links, stated = set(), 0

    def rows(ids: object) -> list[int]:
        nonlocal stated
        if ids is None:
            return []
        if isinstance(ids, np.ndarray):
            ids = ids.ravel()
        listed = ids if isinstance(ids, list | tuple | np.ndarray) else [ids]
        stated += len(listed)
        require_within("lane links", stated)
        return [lanes.get(id_text(one) or "", -1) for one in listed]

    for row, feature in enumerate(features):
        if feature.type == RoadType.LANE:
            links.update((other, row, Link.SUCCESSOR) for other in rows(feature.entries))
            links.update((row, other, Link.SUCCESSOR) for other in rows(feature.exits))
            links.update((row, other, Link.LEFT) for other in rows(feature.left) if other != row)
            links.update((row, other, Link.RIGHT) for other in rows(feature.right) if other != row)
        elif feature.type == RoadType.STOP_SIGN:
            links.update((row, other, Link.STOPS) for other in rows(feature.stops))
    table = np.array(sorted(links), np.int64).reshape(-1, 3)
    whole = (table >= 0).all(axis=1)
    if not whole.all():
        notes.append(LINKS_NOTE)
    return table[whole]
