"""The Waymo Open Motion Dataset's tf.Example records."""

from collections.abc import Iterator

import numpy as np

from ...._arrays import Floats
from ...._errors import SceneError
from ...files.content import unreadable
from ...files.limits import require_grid, require_within
from ...roads import RoadType
from ..drafting.draft import Draft
from ..drafting.features import Feature, collect_roads
from ..drafting.guesses import typical_size
from ..drafting.signals import Sighting, collect_lights
from .messages import parse

_PERIODS = ("past", "current", "future")
_COLUMNS = ("x", "y", "bbox_yaw", "velocity_x", "velocity_y", "z", "length", "width", "valid")
_ROAD_TYPES = {
    **dict.fromkeys(range(4), RoadType.LANE),
    **dict.fromkeys(range(5, 14), RoadType.ROAD_LINE),
    **dict.fromkeys(range(14, 17), RoadType.ROAD_EDGE),
    17: RoadType.STOP_SIGN,
    18: RoadType.CROSSWALK,
    19: RoadType.SPEED_BUMP,
}
_LINES = (RoadType.LANE, RoadType.ROAD_LINE, RoadType.ROAD_EDGE)
_GAP = 5.0  # m; lines are sampled every metre or closer, so a longer step skips a missing part

Features = dict[str, Floats]


def read(payload: bytes) -> Draft:
    """Read one record."""
    features = _features(payload)
    if "state/type" not in features:
        raise unreadable("the record is a tf.Example, but not of Waymo's motion data")
    types = features["state/type"]
    require_grid(len(types), 1)
    table = np.stack([_over_time(features, column, len(types)) for column in _COLUMNS], axis=-1)
    valid = table[..., 8] > 0
    rows = np.flatnonzero((types >= 0) | valid.any(axis=1))  # the others are padding
    require_grid(len(rows), valid.shape[1])
    marked = np.flatnonzero(features["state/is_sdc"][rows] > 0)
    if len(marked) != 1:
        raise SceneError(f"state/is_sdc marks {len(marked)} objects, not one")
    full = features["roadgraph_samples/valid"] > 0
    notes = ["the map fills all its samples, so it is probably cut short"] if full.all() else []
    roads, lanes = collect_roads(_polylines(features), notes)
    return Draft(
        [f"{kind:.0f}" for kind in types[rows]],
        np.array([typical_size(table[row, :, 6:8], valid[row]) for row in rows]),
        table[rows, :, :6],
        valid[rows],
        int(marked[0]),
        roads,
        collect_lights(_sightings(features), valid.shape[1], lanes, notes),
        notes,
        ids=rows,
    )


def _features(payload: bytes) -> Features:
    features = {}
    for entry in parse("Example", payload).features.entries:
        values = entry.feature.floats.values or entry.feature.integers.values
        require_within("track steps", len(values) / 3)
        features[entry.key.decode(errors="replace")] = np.fromiter(values, np.float64, len(values))
    return features


def _over_time(features: Features, column: str, count: int) -> Floats:
    """One quantity (objects, steps). The test set's records may lack the future."""
    periods = _PERIODS if "state/future/valid" in features else _PERIODS[:2]
    return np.hstack([features[f"state/{p}/{column}"].reshape(count, -1) for p in periods])


def _polylines(features: Features) -> Iterator[Feature]:
    ids, types = features["roadgraph_samples/id"], features["roadgraph_samples/type"]
    require_within("road points", len(ids))
    points = features["roadgraph_samples/xyz"].reshape(len(ids), 3)
    used = np.flatnonzero(features["roadgraph_samples/valid"] > 0)
    if not len(used):
        return
    used = used[np.argsort(ids[used], kind="stable")]
    for samples in np.split(used, np.flatnonzero(np.diff(ids[used])) + 1):
        road_type, line = _ROAD_TYPES.get(int(types[samples[0]]), RoadType.OTHER), points[samples]
        gaps = np.linalg.norm(np.diff(line, axis=0), axis=1) > _GAP
        first, *rest = np.split(line, np.flatnonzero(gaps) + 1) if road_type in _LINES else [line]
        yield Feature(road_type, first, ids[samples[0]])  # a light stands at its lane's start
        yield from (Feature(road_type, piece) for piece in rest)


def _sightings(features: Features) -> Iterator[Sighting]:
    """Unlike the objects' features, these are laid out as (steps, lights)."""
    slots = len(features.get("traffic_light_state/current/valid", ()))
    if not slots:
        return
    valid, lanes, state, x, y = (
        np.concatenate([features.get(f"traffic_light_state/{p}/{name}", []) for p in _PERIODS])
        for name in ("valid", "id", "state", "x", "y")
    )
    for i in np.flatnonzero(valid > 0):
        yield lanes[i], lanes[i], int(i) // slots, int(state[i]), x[i], y[i]
