"""Hand a scene to real Nocturne, which reads one only from a file in its own dialect."""

import importlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ..._arrays import Bools, Floats
from ..._errors import ReachgymError
from ...scenes.roads import RoadType
from ...scenes.tracks import TrackType

Entry = dict[str, Any]

_TYPES = {TrackType.PEDESTRIAN: "pedestrian", TrackType.CYCLIST: "cyclist"}


def import_nocturne() -> Any:
    """Nocturne's compiled module, or an error that says where to get it."""
    try:
        return importlib.import_module("nocturne_cpp")
    except ImportError as error:
        raise ReachgymError(
            'backend="nocturne" needs the module nocturne_cpp: build it from '
            "https://github.com/facebookresearch/nocturne (the package `nocturne` on PyPI "
            f"is unrelated); importing it gave: {error}"
        ) from error


def object_entry(kind: int, size: Floats, states: Floats, valid: Bools | None = None) -> Entry:
    """A road user with poses (T, 3), or with states (T, 5) that end in its velocity."""
    return {
        "type": _TYPES.get(TrackType(kind), "vehicle"),  # Nocturne drops every other type
        "length": float(size[0]),
        "width": float(size[1]),
        "position": _points(states),
        "heading": np.degrees(states[:, 2]).tolist(),
        "velocity": _points(states[:, 3:] if states.shape[1] > 3 else np.zeros_like(states)),
        "valid": [True] * len(states) if valid is None else valid.tolist(),
    }


def road_entry(kind: RoadType, line: Floats) -> Entry:
    """A polyline (P, 2). Nocturne reads past a lone point, unless it is a stop sign."""
    return {"type": kind.name.lower(), "geometry": _points(line)}


@contextmanager
def scene_file(objects: list[Entry], roads: list[Entry]) -> Iterator[str]:
    """The path of a temporary file that holds the scene."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.json")
        path.write_bytes(orjson.dumps({"name": "scene", "objects": objects, "roads": roads}))
        yield str(path)


def load_simulation(objects: list[Entry], roads: list[Entry]) -> Any:
    """Nocturne's simulation of the scene, at its first step."""
    with scene_file(objects, roads) as path:
        return import_nocturne().Simulation(path, {"start_time": 0})


def _points(rows: Floats) -> list[dict[str, float]]:
    return [{"x": x, "y": y} for x, y in rows[:, :2].tolist()]
