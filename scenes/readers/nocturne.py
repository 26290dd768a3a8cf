"""Nocturne and GPUDrive JSON, in all their dialects."""

import gzip
import json
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ..._errors import SceneError
from ..roads import LIGHT_STATES, Lights, Roads, RoadType
from ..scene import Scene
from ..tracks import Tracks, TrackType

_TRACK_TYPES = {member.name.lower(): member for member in TrackType}
_ROAD_TYPES = {member.name.lower(): member for member in RoadType}


def read_json(path: Path) -> Scene:
    """Read one scene, plain or gzipped."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
        try:
            document = orjson.loads(data)
        except orjson.JSONDecodeError:
            document = json.loads(data)  # also takes the bare NaN that Python writes
        return _scene(path.name, document)
    except (OSError, EOFError, ValueError, KeyError, TypeError) as error:
        raise SceneError(f"{path}: not Nocturne or GPUDrive JSON: {error}") from error


def _scene(name: str, document: dict[str, Any]) -> Scene:
    objects = document["objects"]
    valid = np.array([o["valid"] for o in objects], bool)
    position = np.array([_points(o["position"]) for o in objects])
    velocity = np.array([_points(o["velocity"]) for o in objects])
    heading = np.array([o["heading"] for o in objects], float)
    if not all("mark_as_expert" in o for o in objects):
        heading = np.radians(heading)
    tracks = Tracks(
        np.arange(len(objects)),
        np.array([_TRACK_TYPES.get(o["type"], TrackType.OTHER) for o in objects]),
        np.array([(o["length"], o["width"]) for o in objects]),
        np.dstack([position[..., :2], heading, velocity[..., :2]]),
        valid,
    )
    roads = Roads.from_polylines(
        (_ROAD_TYPES.get(r["type"], RoadType.OTHER), _points(r["geometry"]))
        for r in document["roads"]
    )
    logs = list((document.get("tl_states") or {}).values())
    states = np.full((len(logs), tracks.steps), -1)
    for row, log in zip(states, logs, strict=True):
        for step, state in zip(log["time_index"], log["state"], strict=False):
            row[step] = LIGHT_STATES.index(state)
    lights = Lights(np.reshape([(g["x"][0], g["y"][0]) for g in logs], (-1, 2)), states)
    ego = document.get("metadata", {}).get("sdc_track_index", len(objects) - 1)
    return Scene(name, tracks, ego, roads, elevation=position[..., 2], lights=lights)


def _points(points: list[dict[str, float]]) -> list[tuple[float, float, float]]:
    return [(p["x"], p["y"], p.get("z", 0.0)) for p in points]
