"""Drive-v0's Dict observation, and the past that an agent gets at reset."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..._arrays import DT, HISTORY, Bools, Floats
from ...scenes.scene import Scene
from ...scenes.tracks import MAX_MAGNITUDE, Tracks, TrackType
from ..simulator.road_index import RoadIndex
from ..simulator.world import HEADING, SPEED, Stage, World

MAX_TRACKS = 128
MAX_SEGMENTS = 512
Observation = dict[str, Any]


def observation_space() -> spaces.Dict:
    """The space of `observe`."""
    limit = 2 * MAX_MAGNITUDE

    def numbers(*shape: int, low: float = -limit) -> spaces.Box:
        return spaces.Box(low, limit, shape, np.float64)

    def flags(*shape: int) -> spaces.Box:
        return spaces.Box(0, 1, shape, np.bool_)  # pyright: ignore[reportArgumentType, reportCallIssue]

    return spaces.Dict(
        ego=numbers(4),
        ego_size=numbers(2, low=0),
        goal=numbers(2),
        time=numbers(1, low=0),
        time_left=numbers(1, low=0),
        tracks=numbers(MAX_TRACKS, HISTORY, 5),
        track_valid=flags(MAX_TRACKS, HISTORY),
        track_id=spaces.Box(-1, np.iinfo(np.int64).max - 1, (MAX_TRACKS,), np.int64),
        track_type=spaces.Box(0, len(TrackType), (MAX_TRACKS,), np.int64),
        track_size=numbers(MAX_TRACKS, 2, low=0),
        map=numbers(MAX_SEGMENTS, 5),
        map_valid=flags(MAX_SEGMENTS),
    )


def observe(scene: Scene, world: World) -> Observation:
    """What the ego knows now, in new arrays. Of the future it holds the goal and its time."""
    stage, step = world.stage, int(world.clock[0])
    ego = world.trail[step, : SPEED + 1].copy()
    window = slice(max(0, step + 1 - HISTORY), step + 1)
    rows = _nearest_rows(world, window)
    states = np.zeros((MAX_TRACKS, HISTORY, 5))
    valid = np.zeros((MAX_TRACKS, HISTORY), bool)
    seen = window.stop - window.start
    states[: len(rows), -seen:] = world.states[window].take(rows, axis=1).transpose(1, 0, 2)
    valid[: len(rows), -seen:] = world.present[window, rows].T
    valid[0, -seen:] = stage.logged[window]
    _write_driven(world, states[0], valid[0])
    segments = _nearest_segments(stage.roads, ego[0], ego[1])
    return {
        "ego": ego,
        "ego_size": stage.sizes[stage.ego].copy(),
        "goal": stage.log[stage.end, :2].copy(),
        "time": np.array([step * DT]),
        "time_left": np.array([(stage.end - step) * DT]),
        "tracks": states,
        "track_valid": valid,
        "track_id": _padded(scene.tracks.ids[rows], MAX_TRACKS, -1),
        "track_type": _padded(stage.types[rows], MAX_TRACKS),
        "track_size": _padded(stage.sizes[rows], MAX_TRACKS),
        "map": _padded(segments, MAX_SEGMENTS),
        "map_valid": np.arange(MAX_SEGMENTS) < len(segments),
    }


def past_of(scene: Scene, stage: Stage) -> Scene:
    """The scene as known at an episode's start, with the driven track as its ego."""
    if stage.ego != scene.ego:
        elevation, lights = scene.elevation, scene.lights
        scene = Scene(
            scene.name, scene.tracks, stage.ego, scene.roads, elevation=elevation, lights=lights
        )
    return scene.until(stage.start)


def tracks_of(obs: Observation) -> Tracks:
    """The observed road users over the last 41 steps, without padding. The ego is row 0."""
    real = obs["track_id"] >= 0
    keys = ("track_id", "track_type", "track_size", "tracks", "track_valid")
    return Tracks(*(obs[key][real] for key in keys))


def step_of(obs: Observation) -> int:
    """The log step at which an observation was made."""
    return round(float(obs["time"][0]) / DT)


def _nearest_rows(world: World, window: slice) -> np.ndarray:
    """The ego, then those seen in the window, by the distance to where each was last seen."""
    present, now = world.present[window], window.stop - 1
    rows = np.flatnonzero(present.any(axis=0))
    last_seen = now - present[::-1].argmax(axis=0)[rows]
    offsets = world.states[last_seen, rows, :2] - world.trail[now, :2]
    order = np.argsort(np.hypot(offsets[:, 0], offsets[:, 1]), kind="stable")
    return np.append(world.stage.ego, rows[order[: MAX_TRACKS - 1]])


def _write_driven(world: World, states: Floats, valid: Bools) -> None:
    """Replace the ego's log by its trail, at the steps after the episode's start."""
    step = int(world.clock[0])
    count = min(step - world.stage.start, HISTORY)
    driven, rows = world.trail[step + 1 - count : step + 1], slice(HISTORY - count, HISTORY)
    states[rows, :3] = driven[:, :3]
    states[rows, 3] = driven[:, SPEED] * np.cos(driven[:, HEADING])
    states[rows, 4] = driven[:, SPEED] * np.sin(driven[:, HEADING])
    valid[rows] = True


def _nearest_segments(roads: RoadIndex, x: float, y: float) -> Floats:
    """Rows of x0, y0, x1, y1 and RoadType, nearest first."""
    x0, y0, _, x1, y1, _ = roads.chords.T
    dx, dy, ex, ey = x1 - x0, y1 - y0, x - x0, y - y0
    share = ((ex * dx + ey * dy) / (dx * dx + dy * dy + 1e-12)).clip(0.0, 1.0)
    chosen = np.argsort((ex - share * dx) ** 2 + (ey - share * dy) ** 2)[:MAX_SEGMENTS]
    segments = roads.chords.take(chosen, axis=0).take([0, 1, 3, 4, 5], axis=1)
    segments[:, 4] = roads.pieces[chosen, 2]
    return segments


def _padded(values: np.ndarray, count: int, filler: int = 0) -> np.ndarray:
    padded = np.full((count, *values.shape[1:]), filler, values.dtype)
    padded[: len(values)] = values
    return padded
