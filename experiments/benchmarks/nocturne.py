"""Real Nocturne's own speed, where its module has been built."""

import time

import numpy as np

from ..._arrays import DT
from ...envs.simulator.handover import Entry, import_nocturne, object_entry, road_entry, scene_file
from ...scenes.roads import RoadType
from ...scenes.scene import Scene

_START = 10
_FILLER = -10000.0
_CONFIG = {"start_time": _START, "max_visible_objects": 16, "max_visible_road_points": 1000}
_VIEW = (80.0, 2.1, 0.0)  # as in Nocturne's Gym environment


def time_nocturne(scene: Scene) -> tuple[float, float]:
    """Seconds to load `scene`, and for one replayed step with the ego's observation."""
    with scene_file(*_entries(scene)) as path:
        began = time.perf_counter()
        simulation = import_nocturne().Simulation(path, _CONFIG)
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


def _entries(scene: Scene) -> tuple[list[Entry], list[Entry]]:
    """All road users, with the ego first, and the whole map."""
    tracks = scene.tracks
    states = np.where(tracks.valid[..., None], tracks.states, _FILLER)
    objects = [
        object_entry(tracks.types[row], tracks.sizes[row], states[row], tracks.valid[row])
        for row in sorted(range(len(tracks)), key=lambda row: row != scene.ego)
    ]
    roads = [
        road_entry(kind, line)
        for kind in RoadType
        for line in scene.roads.polylines(kind)
        if len(line) > 1 or kind == RoadType.STOP_SIGN
    ]
    return objects, roads
