"""Argoverse 2 motion forecasting scenarios: a parquet file of tracks, and a JSON map beside it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import SceneError, import_extra
from ..files.content import blaming, read_bytes, read_json, unreadable
from ..files.limits import require_grid, require_within
from ..roads import Roads, RoadType
from ..tracks import MAX_MAGNITUDE
from .drafting.draft import Draft, Z
from .drafting.features import Feature, collect_roads, id_text
from .drafting.guesses import label
from .drafting.outlines import OUTLINE_NOTE, densified, opened_at_lanes, outline

_STATE = ("position_x", "position_y", "heading", "velocity_x", "velocity_y")
_LABELS = ("track_id", "object_type")


def read(path: Path) -> Draft:
    """Read one scenario."""
    columns = _columns(path)
    names = list(dict.fromkeys(columns["track_id"]))
    steps = np.array(columns["timestep"], np.float64)
    if not ((steps >= 0) & (steps % 1 == 0)).all():
        raise SceneError("a timestep is not a whole number from 0 up")
    require_grid(len(names), steps.max(initial=0) + 1)
    if "AV" not in names:
        raise SceneError("it has no track 'AV', the self-driving car")
    names.sort()  # the order of the rows then plays no part
    row_of = {name: row for row, name in enumerate(names)}
    rows, steps = np.array([row_of[name] for name in columns["track_id"]]), steps.astype(int)
    states = np.full((len(names), steps.max() + 1, 6), np.nan)
    valid = np.zeros(states.shape[:2], bool)
    states[rows, steps, :Z] = np.array([columns[name] for name in _STATE], np.float64).T
    valid[rows, steps] = True
    if valid.sum() < len(rows):
        raise SceneError("a track has two rows for one timestep")
    kinds = dict(zip(columns["track_id"], columns["object_type"], strict=True))
    notes: list[str] = []
    roads = _map(path, notes)
    sizes = np.full((len(names), 2), np.nan)
    labels = [label(kinds[name]) for name in names]
    return Draft(labels, sizes, states, valid, row_of["AV"], roads, notes=notes)


def _columns(path: Path) -> dict[str, list[Any]]:
    arrow, parquet = import_extra("pyarrow", "av2"), import_extra("pyarrow.parquet", "av2")
    wanted = [*_LABELS, "timestep", *_STATE]
    content = arrow.BufferReader(read_bytes(path))
    try:
        file = parquet.ParquetFile(content)
        if missing := [name for name in wanted if name not in file.schema_arrow.names]:
            raise unreadable(f"it is parquet without Argoverse 2's column {missing[0]!r}")
        groups = [file.metadata.row_group(i) for i in range(file.metadata.num_row_groups)]
        require_within("rows", sum(group.num_rows for group in groups))
        require_within("bytes", sum(group.total_byte_size for group in groups))
        return file.read(wanted, use_threads=False).to_pydict()
    except (arrow.ArrowException, OSError) as error:
        raise unreadable(f"the parquet data is truncated or damaged ({str(error)[:80]})") from error


def _map_path(scenario: Path) -> Path | None:
    """The map that carries the scenario's id, or, if the file was renamed, the only one there."""
    stem = scenario.name.split(".")[0]
    if stem.startswith("scenario_"):
        name = stem.replace("scenario_", "log_map_archive_", 1)
        maps = [scenario.with_name(name + suffix) for suffix in (".json", ".json.gz")]
        return next(filter(Path.exists, maps), None)
    maps = list(scenario.parent.glob("log_map_archive_*"))
    return maps[0] if len(maps) == 1 else None


def _map(scenario: Path, notes: list[str]) -> Roads:
    if (path := _map_path(scenario)) is None:
        notes.append("there is no map: its log_map_archive file is not beside it")
        return Roads.from_polylines()
    notes.append(OUTLINE_NOTE)
    with blaming(f"its map {path.name}"):
        return opened_at_lanes(*collect_roads(_features(read_json(path)), notes))[0]


def _points(points: list[dict[str, float]]) -> Floats:
    """x and y (n, 2). Heights are left out, because the tracks have none."""
    line = np.array([(point["x"], point["y"]) for point in points], np.float64).reshape(-1, 2)
    if not (np.abs(line) < MAX_MAGNITUDE).all():
        raise SceneError("a point is non-finite or huge")
    return line


def _features(document: dict[str, Any]) -> Iterator[Feature]:
    lanes = document["lane_segments"]
    lines = {key: densified(_points(lane["centerline"])) for key, lane in lanes.items()}
    for key, lane in lanes.items():
        beside = [lane.get(f"{side}_neighbor_id") for side in ("left", "right")]
        # A neighbour here may be the oncoming lane, which is none of ours.
        left, right = (
            None if _opposed(lines[key], lines.get(id_text(other))) else other for other in beside
        )
        entries, exits = lane.get("predecessors"), lane.get("successors")
        yield Feature(RoadType.LANE, lines[key], key, entries, exits, left, right)
        for side in ("left", "right"):
            if lane.get(f"{side}_lane_mark_type", "NONE") != "NONE":
                yield Feature(RoadType.ROAD_LINE, densified(_points(lane[f"{side}_lane_boundary"])))
    areas = [_points(area["area_boundary"]) for area in document["drivable_areas"].values()]
    for ring in outline(areas):
        yield Feature(RoadType.ROAD_EDGE, densified(ring))
    for crossing in document.get("pedestrian_crossings", {}).values():
        yield Feature(RoadType.CROSSWALK, _points(crossing["edge1"] + crossing["edge2"][::-1]))


def _opposed(line: Floats, other: Floats | None) -> bool:
    """Whether two lanes side by side run in opposite directions."""
    if other is None or not len(line) or not len(other):
        return False
    return bool((line[-1] - line[0]) @ (other[-1] - other[0]) < 0)
