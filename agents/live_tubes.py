"""Calibrated tubes for drivers that have no pipeline, and the few numbers that a policy sees."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from .._arrays import DT, HISTORY, STRIDE, Floats, Ints, rotate, wrap
from .._compiled import inner, kernel
from .._errors import ReachgymError
from ..calibration.pipeline import Pipeline
from ..calibration.prediction import Prediction
from ..envs.observations.dictionary import MAX_TRACKS, Observation, lights_of, step_of, tracks_of
from ..reachability.clearance import Pieces, intrusion, pieces_of
from ..reachability.tubes import NORMALS
from ..scenes.scene import Scene
from ..scenes.tracks import MAX_MAGNITUDE

# Manoeuvres that are tried against the tubes: m/s² along the ego and to its left.
PROBES = np.array([(-5, 0), (-2, 0), (0, 0), (2, 0), (0, 1), (0, -1), (0, 3), (0, -3)], np.float64)
TUBE_FEATURES = 2 + 2 * len(PROBES)
_PROBE_FRAMES = 3  # steps between the places at which a manoeuvre is tried
_CRAWL = 4.0  # m/s: a slower ego turns on the same circle as at this speed
_URGENCY = 1.5  # s over which the weight of an intrusion falls by e
_AXES = (NORMALS @ np.array([(1, 0), (0, 1), (-1, 0), (0, -1)]).T).argmax(axis=0)
_LIMIT = 2 * MAX_MAGNITUDE


class LiveTubes:
    """Runs a pipeline on observations, calibrating every 0.5 s however often it is asked."""

    def __init__(self, **options: Any) -> None:
        self.pipeline = Pipeline(**options)
        self._due = 0  # the log step of the next calibration
        self._latest: Prediction | None = None

    def reset(self, past: Scene, version: int = 0) -> None:
        """Start an episode of that version of the env, and calibrate on its past."""
        self.pipeline.reset(past.roads)
        self.pipeline.warm_up(
            past.tracks, int(past.tracks.ids[past.ego]), past.lights if version > 0 else None
        )
        self._due, self._latest = past.steps - 1, None

    def regular(self, obs: Observation) -> Prediction:
        """The tubes of the last whole half second of the episode, so up to 0.4 s old."""
        step = step_of(obs)
        while self._due <= step:
            if (lag := step - self._due) < HISTORY:
                history = tracks_of(obs).history(HISTORY - 1 - lag) if lag else tracks_of(obs)
                # Lights are observed only now, which for a late issue would be the future.
                ego, lights = int(obs["track_id"][0]), None if lag else lights_of(obs)
                self._latest = self.pipeline.observe(history, self._due, ego, lights=lights)
            self._due += STRIDE
        if self._latest is None:
            raise ReachgymError(f"step {step} is before the episode's start; call reset() first")
        return self._latest

    def fresh(self, obs: Observation) -> Prediction:
        """Tubes that start now."""
        regular, step = self.regular(obs), step_of(obs)
        if regular.step == step:
            return regular
        ego, lights = int(obs["track_id"][0]), lights_of(obs)
        return self.pipeline.observe(tracks_of(obs), step, ego, learn=False, lights=lights)


def space_with_tubes(space: spaces.Space[Any], steps: int) -> spaces.Space[Any]:
    """The space of `with_tubes`, for a horizon of `steps` half seconds."""
    if isinstance(space, spaces.Dict):
        added = {
            "tubes": spaces.Box(-_LIMIT, _LIMIT, (MAX_TRACKS, steps, 5), np.float64),
            "tube_valid": spaces.Box(0, 1, (MAX_TRACKS,), np.bool_),  # pyright: ignore[reportArgumentType, reportCallIssue]
            "tube_features": spaces.Box(0.0, 1.0, (TUBE_FEATURES,), np.float32),
        }
        return spaces.Dict({**space.spaces, **added})
    if isinstance(space, spaces.Box) and len(space.shape) == 1 and space.dtype == np.float32:
        ones = np.ones(TUBE_FEATURES, np.float32)
        return spaces.Box(np.append(space.low, -ones), np.append(space.high, ones))
    raise ReachgymError(f"tubes can join a Dict or a float32 vector, not the space {space}")


def with_tubes(plain: Any, obs: Observation, prediction: Prediction) -> Any:
    """`plain`, a Dict or a vector made at the same moment as `obs`, with the tubes added."""
    features, age = np.empty(TUBE_FEATURES, np.float32), step_of(obs) - prediction.step
    ego = np.concatenate([obs["ego"], obs["ego_size"]])
    write_tube_features(*pieces_of(prediction.occupancy), age, ego, features)
    if not isinstance(plain, dict):
        return np.append(plain, features)
    rows, users = np.nonzero(obs["track_id"][:, None] == prediction.ids)
    boxes, valid = np.zeros((MAX_TRACKS, prediction.occupancy.steps, 5)), np.zeros(MAX_TRACKS, bool)
    boxes[rows], valid[rows] = _bounding_boxes(prediction)[users], True
    return {**plain, "tubes": boxes, "tube_valid": valid, "tube_features": features}


def _bounding_boxes(prediction: Prediction) -> Floats:
    """x, y, heading, length and width (M, K, 5) of a box around each occupancy tube."""
    tubes = prediction.occupancy
    reach = np.fmin(tubes.support[..., _AXES], MAX_MAGNITUDE / 2).max(axis=2, initial=-_LIMIT)
    ahead, behind = reach[..., :2], reach[..., 2:]
    centres = tubes.origin[:, None] + rotate((ahead - behind) / 2, tubes.angle)
    sizes = np.maximum(ahead + behind, 0.0)
    return np.concatenate([centres, wrap(tubes.angle)[..., None], sizes], axis=-1)


@kernel
def write_tube_features(
    starts: Ints, frames: Floats, support: Floats, age: int, ego: Floats, out: Floats
) -> None:
    """Fill `out` (TUBE_FEATURES,) from the `Pieces` of tubes issued `age` steps ago.

    `ego` (6,) is x, y, heading, speed, length and width. The pieces come apart because Python
    passes plain arrays to compiled code several times faster than a named tuple.
    """
    pieces = Pieces(starts, frames, support)
    box = (ego[0], ego[1], math.cos(ego[2]), math.sin(ego[2]), 0.5 * ego[4], 0.5 * ego[5])
    depth = intrusion(pieces, age, box, math.inf)
    out[0], out[1] = age / STRIDE, depth / (depth + 1.0)
    for probe in range(len(PROBES)):
        soon, depth = _try(pieces, age, ego, PROBES[probe, 0], PROBES[probe, 1])
        out[2 + 2 * probe], out[3 + 2 * probe] = soon, depth / (depth + 1.0)


@inner
def _try(pieces: Pieces, age: int, ego: Floats, along: float, across: float) -> tuple[float, float]:
    """How soon a manoeuvre meets a tube, from 1 (at once) to 0 (never), and its weighted depths."""
    x, y, heading, speed = ego[0], ego[1], ego[2], ego[3]
    curvature, span = across / max(speed * speed, _CRAWL * _CRAWL), _PROBE_FRAMES * DT
    slowest, soon, total = min(speed, 0.0), 0.0, 0.0  # braking ends in a stop
    for frame in range(age + _PROBE_FRAMES, (len(pieces.starts) - 1) * STRIDE + 1, _PROBE_FRAMES):
        later = max(speed + along * span, slowest)
        travel = 0.5 * (speed + later) * span
        course = heading + 0.5 * curvature * travel
        x, y = x + travel * math.cos(course), y + travel * math.sin(course)
        heading, speed = heading + curvature * travel, later
        box = (x, y, math.cos(heading), math.sin(heading), 0.5 * ego[4], 0.5 * ego[5])
        depth = intrusion(pieces, frame, box, math.inf)
        if depth > 0:
            weight = math.exp(-(frame - age) * DT / _URGENCY)
            soon, total = max(soon, weight), total + weight * depth * span
    return soon, total
