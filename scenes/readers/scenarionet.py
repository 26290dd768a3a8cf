"""ScenarioNet and MetaDrive pickles, whatever dataset they were converted from."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats, rotate
from ..._errors import SceneError
from ..files.content import read_bytes, shown, unreadable
from ..files.limits import require_grid, require_within
from ..roads import RoadType
from .drafting.draft import HEADING, VX, Draft, X, Y, Z
from .drafting.features import MPH, Feature, collect_roads
from .drafting.guesses import label, typical_size
from .drafting.outlines import OUTLINE_NOTE, densified, opened_at_lanes
from .drafting.resampling import at_ten_hertz
from .drafting.signals import Sighting, collect_lights
from .plain_pickle import load_plain

_ROAD_TYPES = {  # by how a type's name begins; the first match counts
    "lane_": RoadType.LANE,
    "road_line_": RoadType.ROAD_LINE,
    "unknown_line": RoadType.ROAD_LINE,
    "road_edge_sidewalk": RoadType.OTHER,
    "road_edge_": RoadType.ROAD_EDGE,
    "stop_sign": RoadType.STOP_SIGN,
    "crosswalk": RoadType.CROSSWALK,
    "speed_bump": RoadType.SPEED_BUMP,
    "": RoadType.OTHER,
}
_LIMIT_UNITS = {"speed_limit_mps": 1.0, "speed_limit_mph": MPH, "speed_limit_kmh": 1 / 3.6}  # m/s
_MADE_UP_LIMITS = ("nuscenes", "av2")  # they have none; the converters write 100 km/h and 85 mph
_RUN = 20  # points in each piece of an Argoverse 2 outline
_HOLE_NOTE = "the converter has overwritten a part of the road edges, so they have a hole"
# m from the rear axle to the centre of nuScenes' Renault Zoe: 4.08 m long, some 0.66 m behind.
_AXLE_TO_CENTRE = 1.38


def read(path: Path) -> Draft:
    """Read one scenario."""
    scenario = load_plain(read_bytes(path))
    if not isinstance(scenario, dict) or not isinstance(scenario.get("tracks"), dict):
        raise unreadable(
            "it is a pickle without a scenario's 'tracks' (for a dataset, give its folder)"
        )
    metadata, tracks = scenario["metadata"], list(scenario["tracks"].values())
    require_grid(len(tracks), 1)
    steps = len(tracks[0]["state"]["position"])
    require_grid(len(tracks), steps)
    states, valid, sizes = map(
        np.array, zip(*(_track(t["state"], steps) for t in tracks), strict=True)
    )
    dataset, features = label(metadata.get("dataset")), scenario.get("map_features") or {}
    if dataset != "waymo":  # only there do tracks and map have heights that agree
        states[..., Z] = np.nan
    notes: list[str] = []
    if dataset == "av2":
        features = _with_whole_outlines(features, notes)
    roads, lanes = collect_roads(_features(features, dataset), notes)
    if any(map(_is_outline, features)):
        roads, lanes = opened_at_lanes(roads, lanes)
        notes.append(OUTLINE_NOTE)
    sightings = _sightings(scenario.get("dynamic_map_states") or {}, steps)
    draft = Draft(
        [label(track.get("type")) for track in tracks],
        sizes,
        states,
        valid,
        _ego(scenario),
        roads,
        collect_lights(sightings, steps, lanes, notes),
        notes,
    )
    if dataset == "nuscenes":
        _mend_nuscenes(draft)
    if dataset == "nuplan":
        _mend_nuplan(draft)
    if np.ndim(times := _numbers(metadata.get("ts", 0.0))) == 1 and len(times) >= steps:
        return at_ten_hertz(draft, times[:steps])
    draft.notes.append("there are no timestamps: steps are taken to be 0.1 s apart")
    return draft


def read_mapping(path: Path) -> list[Path]:
    """The scenario files that a dataset's `dataset_mapping.pkl` lists, wherever they lie."""
    mapping = load_plain(read_bytes(path))
    return [path.parent / folder / name for name, folder in mapping.items()]


def _numbers(value: Any) -> Floats:
    """Floats from an array, or from lists at most two deep: a pickle can nest without end."""
    if isinstance(value, list | tuple):
        require_within("road points", len(value))
        for item in value:
            row = item if isinstance(item, list | tuple | np.ndarray) else [item]
            if len(row) > 8 or not all(isinstance(x, int | float | np.number) for x in row):
                raise SceneError(f"{shown(item)} is neither a number nor a point")
    return np.asarray(value, np.float64)


def _track(state: dict[str, Any], steps: int) -> tuple[Floats, Bools, Floats]:
    """States (T, 6), validity (T,) and size (2,)."""

    def column(key: str, default: float = np.nan) -> Floats:
        values = _numbers(state[key]) if key in state else np.full((steps, 2), default)
        if values.shape[:1] != (steps,):
            raise SceneError(
                f"a track's {key!r} has shape {values.shape} in a log of {steps} steps"
            )
        return values.reshape(steps, -1)

    states = np.full((steps, 6), np.nan)
    position = column("position")[:, :3]
    states[:, [X, Y, Z][: position.shape[1]]] = position
    states[:, HEADING], states[:, VX:Z] = column("heading")[:, 0], column("velocity")[:, :2]
    valid = column("valid", 1.0)[:, 0] > 0.5
    if "size" in state:  # early versions
        return states, valid, typical_size(column("size")[:, :2], valid)
    return states, valid, typical_size(np.c_[column("length")[:, 0], column("width")[:, 0]], valid)


def _ego(scenario: dict[str, Any]) -> int:
    keys, stated = [str(key) for key in scenario["tracks"]], scenario["metadata"]["sdc_id"]
    if not isinstance(stated, str | int) or str(stated) not in keys:
        raise SceneError(f"sdc_id is {shown(stated)}, but no track has that key")
    return keys.index(str(stated))


def _features(features: dict[Any, Any], dataset: str) -> Iterator[Feature]:
    require_within("map features", len(features))
    for key, feature in features.items():
        kind = label(feature.get("type"))
        road_type = next(t for start, t in _ROAD_TYPES.items() if kind.startswith(start))
        shape = next((name for name in ("polyline", "polygon", "position") if name in feature), "")
        if not shape or (road_type == RoadType.LANE and shape != "polyline"):
            continue  # a lane's outline is not a centre line
        points = np.atleast_2d(_numbers(feature[shape]))
        if dataset == "waymo":
            road_type = RoadType.ROAD_EDGE if kind == "unknown" else road_type
        else:
            points = points[:, :2]  # a third column is no height: in nuScenes it is the heading
            road_type = RoadType.ROAD_EDGE if _is_outline(key) else road_type
            points = densified(points) if shape == "polyline" else points
        # From nuPlan, each side lists all the rest of a road, cut from a list in another order.
        beside = {} if dataset == "nuplan" else feature
        yield Feature(
            road_type,
            points,
            key,
            feature.get("entry_lanes"),
            feature.get("exit_lanes"),
            _neighbours(beside.get("left_neighbor")),
            _neighbours(beside.get("right_neighbor")),
            feature.get("lane"),
            0.0 if dataset in _MADE_UP_LIMITS else _speed_limit(feature),
        )


def _neighbours(stated: object) -> object:
    """Ids of the lanes on one side. Those from Waymo come as records."""
    if not isinstance(stated, list | tuple):
        return stated
    require_within("lane links", len(stated))
    return [one.get("feature_id") if isinstance(one, dict) else one for one in stated]


def _speed_limit(lane: dict[str, Any]) -> float:
    """In m/s; 0 if there is none, and NaN if it is not a number."""
    for key, unit in _LIMIT_UNITS.items():
        if (stated := lane.get(key)) is not None:
            number = isinstance(stated, int | float | np.integer | np.floating)
            return float(stated) * unit if number and abs(stated) < 1e6 else np.nan
    return 0.0


def _is_outline(key: object) -> bool:
    """Converters store the outline of the drivable area as white lines with these keys."""
    return str(key).startswith("boundary_")


def _with_whole_outlines(features: dict[Any, Any], notes: list[str]) -> dict[Any, Any]:
    """Join again the rings that the Argoverse 2 converter cuts into runs that share no point.

    A run's key is `boundary_`, its ring's number, and the number of its first point. So
    `boundary_120` is of ring 1 or of ring 12, and the later ring has overwritten the earlier.
    """
    require_within("map features", len(features))
    runs = {
        key: np.atleast_2d(_numbers(feature["polyline"]))[:, :2]
        for key, feature in features.items()
        if _is_outline(key) and "polyline" in feature
    }
    rings = next(ring for ring in count() if f"boundary_{ring}0" not in runs)
    joined, taken = dict(features), set()
    for ring in reversed(range(rings)):
        keys, closed = _runs_of(ring, runs, taken)
        if not closed and ring == rings - 1 and ring > 11:
            continue  # it is no ring, but a run of an earlier one
        if taken.intersection(keys) and _HOLE_NOTE not in notes:
            notes.append(_HOLE_NOTE)
        for lost, group in groupby(keys, taken.__contains__):
            if not lost:
                own = list(group)
                for key in own[1:]:
                    del joined[key]
                joined[own[0]] = {"polyline": np.concatenate([runs[key] for key in own])}
        taken.update(keys)
    return joined


def _runs_of(ring: int, runs: dict[Any, Floats], taken: set[str]) -> tuple[list[str], bool]:
    """The keys of a ring's runs in order, and whether the last ends where the first begins."""
    keys: list[str] = []
    while (key := f"boundary_{ring}{_RUN * len(keys)}") in runs:
        keys.append(key)
        closed = np.array_equal(runs[keys[0]][:1], runs[key][-1:])
        if key not in taken and (closed or len(runs[key]) != _RUN):
            return keys, closed
    return keys, False


def _sightings(lights: dict[Any, Any], steps: int) -> Iterator[Sighting]:
    require_within("traffic lights", len(lights))
    for key, light in lights.items():
        stops = np.atleast_2d(_numbers(light.get("stop_point", light["state"].get("stop_point"))))
        x, y = stops[stops.any(axis=1).argmax(), :2]  # early versions have one for each step
        for step, state in enumerate(light["state"]["object_state"][:steps]):
            yield key, light.get("lane", key), step, state, x, y


def _mend_nuplan(draft: Draft) -> None:
    """Undo what ScenarioNet's nuPlan converter gets wrong."""
    # The ego's velocity is the difference to its next position, which would tell the future.
    draft.states[draft.ego, :, VX:Z] = np.nan
    # The lights are 8 m into the junction.
    roads, lights = draft.roads, draft.lights
    if lights is not None and (stated := lights.lanes >= 0).any():
        positions = lights.positions.copy()
        positions[stated] = roads.points[roads.offsets[lights.lanes[stated]], :2]
        draft.lights = replace(lights, positions=positions)
        draft.notes.append("each light's stop point is moved to the start of its lane")


def _mend_nuscenes(draft: Draft) -> None:
    """Undo what ScenarioNet's nuScenes converter gets wrong."""
    length, width = draft.sizes[draft.ego]
    if width > length:
        draft.sizes[draft.ego] = width, length
        draft.notes.append("the ego's length and width are swapped in the file, and swapped back")
    ego = draft.states[draft.ego]
    if np.isfinite(ego[draft.valid[draft.ego], HEADING]).all():
        ego[:, :HEADING] += rotate(np.array([_AXLE_TO_CENTRE, 0.0]), ego[:, HEADING])
        draft.notes.append("the ego's position is its rear axle's, and is moved to its centre")
    # Its velocities are differences to the next position, which would tell the future.
    draft.states[..., VX:Z] = np.nan
    draft.notes.append("labels are 0.5 s apart, so a state between two draws on the later one")
