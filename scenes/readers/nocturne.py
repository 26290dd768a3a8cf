"""Nocturne and GPUDrive JSON, in all their dialects."""

from collections.abc import Iterator
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats
from ..._errors import SceneError
from ..files.content import read_json, shown, unreadable
from ..files.limits import require_grid, require_within
from ..roads import RoadType
from .drafting import guesses
from .drafting.draft import HEADING, VX, Draft, X, Y, Z
from .drafting.features import Feature, collect_roads
from .drafting.fillers import FILLER_EGO, without_fillers
from .drafting.signals import Sighting, collect_lights

_ROAD_TYPES = {member.name.lower(): member for member in RoadType} | {"driveway": RoadType.OTHER}
_WAYMO_CAR = (5.286, 2.332)  # m: the self-driving car's box, and no other's
_FILLER = -10_000.0

Record = dict[str, Any]


def read(path: Path) -> Draft:
    """Read one scene."""
    document = _record(read_json(path), "the document")
    if "lane_segments" in document:
        raise SceneError("it is an Argoverse 2 map; give the scenario's parquet file or its folder")
    if not isinstance(document.get("objects"), list):
        raise unreadable("it is JSON without a list of 'objects'")
    require_grid(len(document["objects"]), 1)
    objects = [_record(o, f"object {row}") for row, o in enumerate(document["objects"])]
    steps = len(_list(objects[0], "position", "object 0"))
    require_grid(len(objects), steps)
    notes: list[str] = []
    states = np.array([_states(o, steps, f"object {row}") for row, o in enumerate(objects)])
    stated = _validity(objects, states, notes)
    valid = without_fillers(states[..., :HEADING], stated, notes)
    _to_radians(objects, states, valid, notes)
    sizes = np.array([_size(o, f"object {row}") for row, o in enumerate(objects)])
    features = list(_features(document, notes))
    if any(np.isnan(feature.points).any() for feature in features):  # a map without heights
        states[..., Z] = np.nan
        features = [feature._replace(points=feature.points[:, :2]) for feature in features]
    roads, lanes = collect_roads(features, notes)
    ego = _ego(document, objects, sizes, valid, notes)
    if stated[ego].any() and not valid[ego].any():
        raise SceneError(FILLER_EGO)
    return Draft(
        [guesses.label(o.get("type")) for o in objects],
        sizes,
        states,
        valid,
        ego,
        roads,
        collect_lights(_sightings(document), steps, lanes, notes),
        notes,
        strictly_past=True,
    )


def _record(value: object, owner: str) -> Record:
    """A JSON object with its keys in lower case."""
    if not isinstance(value, dict):
        raise unreadable(f"{owner} is not a JSON object")
    return {key.strip().lower(): item for key, item in value.items()}


def _list(record: Record, key: str, owner: str, steps: int | None = None) -> list[Any]:
    values = record.get(key)
    if not isinstance(values, list):
        raise SceneError(f"{owner} has no list {key!r}")
    if steps is not None and len(values) != steps:
        raise SceneError(f"{owner} has {len(values)} values of {key!r}, but the log {steps} steps")
    return values


def _numbers(values: list[Any], what: str) -> Floats:
    """Floats (n,), with NaN for null."""
    try:
        return np.fromiter(values, np.float64, len(values))
    except (TypeError, ValueError) as error:
        raise SceneError(f"{what} is not a number: {str(error)[:80]}") from error


def _points(points: list[Any], what: str) -> Floats:
    """x, y, z (n, 3), with NaN for what is absent."""
    keys = "xyz" if points and isinstance(points[0], dict) and "z" in points[0] else "xy"
    try:
        flat = list(chain.from_iterable(map(itemgetter(*keys), points)))
    except (KeyError, TypeError):
        keys, flat = "xyz", [value for point in points for value in _odd_point(point, what)]
    result = np.full((len(points), 3), np.nan)
    result[:, : len(keys)] = _numbers(flat, what).reshape(-1, len(keys))
    return result


def _odd_point(point: object, what: str) -> list[Any]:
    if point is None:
        return [None] * 3
    if isinstance(point, list) and len(point) in (2, 3):
        return [*point, None][:3]
    if isinstance(point, dict):
        named = _record(point, what)
        if not named or {"x", "y"} <= named.keys():
            return [named.get(key) for key in "xyz"]
    raise SceneError(f"{what} is {shown(point)}, not a point with x and y")


def _states(record: Record, steps: int, owner: str) -> Floats:
    states = np.full((steps, 6), np.nan)
    positions = _list(record, "position", owner, steps)
    states[:, [X, Y, Z]] = _points(positions, f"a position of {owner}")
    if record.get("heading") is not None:
        headings = _list(record, "heading", owner, steps)
        states[:, HEADING] = _numbers(headings, f"a heading of {owner}")
    if record.get("velocity") is not None:
        velocities = _list(record, "velocity", owner, steps)
        states[:, VX:Z] = _points(velocities, f"a velocity of {owner}")[:, :2]
    return states


def _size(record: Record, owner: str) -> Floats:
    return _numbers([record.get("length"), record.get("width")], f"the size of {owner}")


def _validity(objects: list[Record], states: Floats, notes: list[str]) -> Bools:
    positions = states[..., :HEADING]
    valid = np.isfinite(positions).all(axis=-1) & (positions != _FILLER).any(axis=-1)
    stated = [row for row, record in enumerate(objects) if record.get("valid") is not None]
    for row in stated:
        flags = _list(objects[row], "valid", f"object {row}", valid.shape[1])
        if odd := [flag for flag in flags if flag not in (True, False, None)]:
            raise SceneError(f"object {row} has {shown(odd[0])} in 'valid', not true or false")
        valid[row] = flags
    if len(stated) < len(objects):
        notes.append("where 'valid' is absent, a step is valid if it has a position")
    return valid


def _to_radians(objects: list[Record], states: Floats, valid: Bools, notes: list[str]) -> None:
    stated = valid & ~np.isnan(states[..., HEADING])
    if not stated.any():
        return
    states[stated, HEADING] = guesses.in_radians(
        states[stated, HEADING],
        guesses.velocities(states[..., :HEADING], valid)[stated],
        notes,
        radian_keys=all("mark_as_expert" in record for record in objects),
    )


def _ego(
    document: Record, objects: list[Record], sizes: Floats, valid: Bools, notes: list[str]
) -> int:
    stated = _record(document.get("metadata") or {}, "'metadata'").get("sdc_track_index")
    marked = [row for row, o in enumerate(objects) if 1 in (o.get("is_av"), o.get("is_sdc"))]
    matches = np.flatnonzero((np.abs(sizes - _WAYMO_CAR) < 1e-3).all(axis=1)).tolist()
    if stated not in (None, -1):
        row = _numbers([stated], "sdc_track_index")[0]
        # GPUDrive's writer leaves out objects but keeps Waymo's index, which is then too high.
        known = marked or matches
        shifted = row >= len(objects) or marked or "mark_as_expert" in objects[0]
        if shifted and len(known) == 1 and known[0] < row and row % 1 == 0:
            sign = "is marked as such" if marked else "has the size of Waymo's car"
            notes.append(f"sdc_track_index is stale: the ego is the object that {sign}")
            return known[0]
        if row not in range(len(objects)):
            raise SceneError(
                f"sdc_track_index is {shown(stated)}, but the objects are 0 to {len(objects) - 1}"
            )
        return int(row)
    if len(marked) > 1:
        raise SceneError(f"objects {shown(marked)} are all marked as the self-driving car")
    if marked:
        return marked[0]
    if matches:
        notes.append("the ego is not stated: it is the object with the size of Waymo's car")
        return matches[-1]
    notes.append("the ego is not stated: it is the last object")
    return int(max(np.flatnonzero(valid.any(axis=1)), default=len(objects) - 1))


def _features(document: Record, notes: list[str]) -> Iterator[Feature]:
    if not document.get("roads"):
        notes.append("there is no map")
        return
    unknown = set()
    roads = _list(document, "roads", "the document")
    require_within("map features", len(roads))
    for index, value in enumerate(roads):
        road = _record(value, f"road {index}")
        points = _points(_list(road, "geometry", f"road {index}"), f"a point of road {index}")
        if np.isnan(points[:, :2]).any():
            raise SceneError(f"road {index} has a point without x or y")
        kind = guesses.label(road.get("type"))
        if kind not in _ROAD_TYPES:
            unknown.add(kind)
        yield Feature(_ROAD_TYPES.get(kind, RoadType.OTHER), points, road.get("id"))
    if unknown:
        notes.append(f"unknown road types are read as other: {shown(sorted(unknown))}")


def _sightings(document: Record) -> Iterator[Sighting]:
    logs = document.get("tl_states") or []
    keyed = logs.items() if isinstance(logs, dict) else ((None, log) for log in logs)
    for index, (lane, value) in enumerate(keyed):
        owner = f"traffic light {index}"
        log = _record(value, owner)
        states = _list(log, "state", owner)
        steps = _list(log, "time_index", owner) if "time_index" in log else range(len(states))
        xs, ys = (_numbers(_list(log, key, owner), f"a position of {owner}") for key in "xy")
        if states and min(len(xs), len(ys)) == 0:
            raise SceneError(f"{owner} has no position")
        if stated := log.get("lane_id"):  # one for each step, and the same as the key
            lane = stated[0] if isinstance(stated, list) else stated
        for step, state in zip(steps, states, strict=False):
            yield index, lane, int(step), state, xs[0], ys[0]
