"""The Dict observation, and the past that an agent gets at reset."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from ..._arrays import DT, HISTORY, Bools, Floats, Ints
from ..._compiled import kernel
from ..._geometry import norm
from ...scenes.roads import Lights
from ...scenes.scene import Scene
from ...scenes.tracks import MAX_MAGNITUDE, Tracks, TrackType
from ..simulator.bicycle import model_of
from ..simulator.perception import EXACT
from ..simulator.road_index import RoadIndex
from ..simulator.signs import RULED
from ..simulator.world import HEADING, SPEED, World

MAX_TRACKS = 128
MAX_SEGMENTS = 512
MAX_LIGHTS = 64
Observation = dict[str, Any]


def observation_space(version: int = 0) -> spaces.Dict:
    """The space of `observe`."""
    limit = 2 * MAX_MAGNITUDE

    def numbers(*shape: int, low: float = -limit) -> spaces.Box:
        return spaces.Box(low, limit, shape, np.float64)

    def flags(*shape: int) -> spaces.Box:
        return spaces.Box(0, 1, shape, np.bool_)  # pyright: ignore[reportArgumentType, reportCallIssue]

    added: dict[str, Any] = {
        "wheelbase": numbers(1, low=0),
        "lights": numbers(MAX_LIGHTS, 4),
        "light_valid": flags(MAX_LIGHTS),
        "map_speed_limit": numbers(MAX_SEGMENTS, low=0),
    }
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
        **(added if version > 0 else {}),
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
    states[: len(rows), -seen:] = world.seen_states[window].take(rows, axis=1).transpose(1, 0, 2)
    valid[: len(rows), -seen:] = world.seen[window, rows].T
    states[0, -seen:], valid[0, -seen:] = stage.states[window, stage.ego], stage.logged[window]
    _write_driven(world, states[0], valid[0])
    pieces, segments = _nearest_segments(stage.roads, ego[0], ego[1])
    obs = {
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
    if stage.version > 0:
        lights, lit = np.zeros((MAX_LIGHTS, 4)), np.zeros(MAX_LIGHTS, bool)
        _nearest_lights(stage.signs.stops, stage.light_states[:, step].copy(), ego, lights, lit)
        obs["wheelbase"] = np.array([model_of(stage.version, obs["ego_size"].item(0)).wheelbase])
        obs["lights"], obs["light_valid"] = lights, lit
        obs["map_speed_limit"] = _padded(stage.signs.limits[pieces], MAX_SEGMENTS)
    return obs


def past_of(scene: Scene, world: World) -> Scene:
    """The scene as perceived up to an episode's start, with the driven track as its ego."""
    stage, tracks = world.stage, scene.tracks
    if stage.perception != EXACT or stage.reactive:
        states, valid = world.seen_states.transpose(1, 0, 2).copy(), world.seen.T.copy()
        states[stage.ego], valid[stage.ego] = tracks.states[stage.ego], stage.logged
        tracks = replace(tracks, states=states, valid=valid)
    if stage.ego != scene.ego or tracks is not scene.tracks:
        elevation, lights = scene.elevation, scene.lights
        scene = Scene(
            scene.name, tracks, stage.ego, scene.roads, elevation=elevation, lights=lights
        )
    return scene.until(stage.start)


def tracks_of(obs: Observation) -> Tracks:
    """The observed road users over the last 41 steps, without padding. The ego is row 0."""
    real = obs["track_id"] >= 0
    keys = ("track_id", "track_type", "track_size", "tracks", "track_valid")
    return Tracks(*(obs[key][real] for key in keys))


def lights_of(obs: Observation) -> Lights | None:
    """The lights that are seen now, over one step. Version 0 observes none."""
    if "lights" not in obs:
        return None
    rows = obs["lights"][obs["light_valid"]]
    return Lights(rows[:, :2], rows[:, 2:3], rows[:, 3])


def version_of(obs: Observation) -> int:
    """The version of the env that made an observation."""
    return int("wheelbase" in obs)


def step_of(obs: Observation) -> int:
    """The log step at which an observation was made."""
    return round(float(obs["time"][0]) / DT)


def _nearest_rows(world: World, window: slice) -> np.ndarray:
    """The ego, then those seen in the window, by the distance to where each was last seen."""
    present, now = world.seen[window], window.stop - 1
    rows = np.flatnonzero(present.any(axis=0))
    last_seen = now - present[::-1].argmax(axis=0)[rows]
    offsets = world.seen_states[last_seen, rows, :2] - world.trail[now, :2]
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


def _nearest_segments(roads: RoadIndex, x: float, y: float) -> tuple[Ints, Floats]:
    """The nearest pieces, and their rows of x0, y0, x1, y1 and RoadType."""
    x0, y0, _, x1, y1, _ = roads.chords.T
    dx, dy, ex, ey = x1 - x0, y1 - y0, x - x0, y - y0
    share = ((ex * dx + ey * dy) / (dx * dx + dy * dy + 1e-12)).clip(0.0, 1.0)
    chosen = np.argsort((ex - share * dx) ** 2 + (ey - share * dy) ** 2)[:MAX_SEGMENTS]
    segments = roads.chords.take(chosen, axis=0).take([0, 1, 3, 4, 5], axis=1)
    segments[:, 4] = roads.pieces[chosen, 2]
    return chosen, segments


@kernel
def _nearest_lights(stops: Floats, states: Ints, ego: Floats, out: Floats, valid: Bools) -> None:
    """Write rows of x, y, state and lane for the lights that are seen, nearest first."""
    for light in range(len(stops)):
        x, y, place = stops[light, 0], stops[light, 1], 0
        distance = norm(x - ego[0], y - ego[1])
        for other in range(len(stops)):
            rival = norm(stops[other, 0] - ego[0], stops[other, 1] - ego[1])
            place += states[other] >= 0 and (
                rival <= distance if other < light else rival < distance
            )
        if states[light] >= 0 and place < len(out):
            out[place, 0], out[place, 1], valid[place] = x, y, True
            out[place, 2], out[place, 3] = states[light], stops[light, RULED]


def _padded(values: np.ndarray, count: int, filler: int = 0) -> np.ndarray:
    padded = np.full((count, *values.shape[1:]), filler, values.dtype)
    padded[: len(values)] = values
    return padded
