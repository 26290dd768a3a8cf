"""Real Nocturne's own speed, where its module has been built."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ..._arrays import DT, Floats
from ...envs.simulator.nocturne import import_nocturne
from ...scenes.roads import RoadType
from ...scenes.scene import Scene
from ...scenes.tracks import TrackType

_START = 10
_FILLER = -10000.0
_CONFIG = {"start_time": _START, "max_visible_objects": 16, "max_visible_road_points": 1000}
_VIEW = (80.0, 2.1, 0.0)  # as in Nocturne's Gym environment


def time_nocturne(scene: Scene) -> tuple[float, float]:
    """Seconds to load `scene`, and for one replayed step with the ego's observation."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.json")
        path.write_bytes(orjson.dumps(_document(scene)))
        began = time.perf_counter()
        simulation = import_nocturne().Simulation(str(path), _CONFIG)
        loading = time.perf_counter() - began
    scenario = simulation.getScenario()
    bodies = scenario.objects()
    for body in bodies:
        body.expert_control = True
    steps, ego = scene.steps - 1 - _START, bodies[0]
    began = time.perf_counter()
    for _ in range(steps):
        simulation.step(DT)
        np.concatenate([scenario.ego_state(ego), scenario.flattened_visible_state(ego, *_VIEW)])
    return loading, (time.perf_counter() - began) / steps


def _document(scene: Scene) -> dict[str, Any]:
    """The whole scene in Nocturne's dialect, with the ego first."""
    tracks = scene.tracks
    states = np.where(tracks.valid[..., None], tracks.states, _FILLER)
    objects = [
        {
            "type": TrackType(tracks.types[row]).name.lower(),
            "length": float(tracks.sizes[row, 0]),
            "width": float(tracks.sizes[row, 1]),
            "position": _points(states[row]),
            "heading": np.degrees(states[row, :, 2]).tolist(),
            "velocity": _points(states[row, :, 3:]),
            "valid": tracks.valid[row].tolist(),
        }
        for row in sorted(range(len(tracks)), key=lambda row: row != scene.ego)
    ]
    roads = [
        {"type": kind.name.lower(), "geometry": _points(line)}
        for kind in RoadType
        for line in scene.roads.polylines(kind)
        if len(line) > 1 or kind == RoadType.STOP_SIGN  # Nocturne reads past a lone point
    ]
    return {"name": "scene", "objects": objects, "roads": roads}


def _points(rows: Floats) -> list[dict[str, float]]:
    return [{"x": x, "y": y} for x, y in rows[:, :2].tolist()]
