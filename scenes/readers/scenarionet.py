"""ScenarioNet and MetaDrive pickles, whatever dataset they were converted from."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats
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


def _sightings(lights: dict[Any, Any], steps: int) -> Iterator[Sighting]:
    require_within("traffic lights", len(lights))
    for key, light in lights.items():
        stops = np.atleast_2d(_numbers(light.get("stop_point", light["state"].get("stop_point"))))
        x, y = stops[stops.any(axis=1).argmax(), :2]  # early versions have one for each step
        for step, state in enumerate(light["state"]["object_state"][:steps]):
            yield key, light.get("lane", key), step, state, x, y


def _mend_nuplan(draft: Draft) -> None:
    """Bring the lights back to the stop line: the converter puts them 8 m into the junction."""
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
    # Its velocities are differences to the next position, which would tell the future.
    draft.states[..., VX:Z] = np.nan
    draft.notes.append("labels are 0.5 s apart, so a state between two draws on the later one")
