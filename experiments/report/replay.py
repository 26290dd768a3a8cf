"""Pack a driven scene for the report's player, which reads it in replay.js.

Lengths are whole units of 5 cm from the ego's start, and headings hundredths of a radian. A path
is a flat list of differences from the point before, which compresses well.
"""

import zlib
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import shapely

from ..._arrays import Bools, Floats
from ...agents.agent import Decision
from ...calibration.prediction import Prediction
from ...envs.drawing.lamps import LAMP_RADIUS, LAMP_STYLES, lamps
from ...reachability.tubes import geometries
from ...scenes.roads import Roads, RoadType, colours
from ...scenes.scene import Scene
from ...scenes.tracks import Tracks
from ..driving.episode import Episode
from ..output.files import to_json
from ..scoring.episodes import Miss

_UNITS = np.array([0.05, 0.05, 0.01, 0.05])  # of x, y, heading and speed
_SURROUNDINGS = 70.0  # m of map and traffic around the egos' paths
_TOLERANCE = 0.12  # m by which a simplified outline may stray
_ROAD_USERS = 12  # whose tubes are kept at a decision, unless more are guarded
_MODES = 3
_LEAST_WEIGHT = 0.1  # of a mode worth drawing beside the most likely one
_ROADS = (RoadType.LANE, RoadType.ROAD_LINE, RoadType.ROAD_EDGE, RoadType.CROSSWALK)


class _Coder:
    """Crops to the surroundings of the egos, and codes paths."""

    def __init__(self, driven: Floats) -> None:
        self._origin = np.r_[driven[0], 0.0, 0.0]
        self._low = driven.min(axis=0) - _SURROUNDINGS
        self._high = driven.max(axis=0) + _SURROUNDINGS

    def near(self, points: Floats) -> Bools:
        return ((points >= self._low) & (points <= self._high)).all(axis=-1)

    def path(self, points: Floats) -> list[int]:
        """Code (n, 2) positions, (n, 3) poses or (n, 4) states."""
        return self.paths(points, [len(points)])[0]

    def paths(self, points: Floats, lengths: Iterable[int]) -> list[list[int]]:
        """Code several paths that lie end to end in `points`."""
        width = points.shape[1]
        units = np.rint((points - self._origin[:width]) / _UNITS[:width])
        whole = np.clip(np.nan_to_num(units), -1e9, 1e9).astype(np.int64).ravel()
        places, moves = whole.tolist(), (whole[width:] - whole[:-width]).tolist()
        spans = pairwise(accumulate((length * width for length in lengths), initial=0))
        return [places[a : a + width] + moves[a : b - width] if b > a else [] for a, b in spans]

    def outlines(self, shapes: Any) -> list[list[list[int]]]:
        """The paths that draw each of some lines or polygons."""
        cropped = shapely.clip_by_rect(shapes, *self._low, *self._high)
        parts, owners = shapely.get_parts(cropped, return_index=True)
        closed = shapely.get_dimensions(parts) == 2
        parts[closed] = shapely.get_exterior_ring(parts[closed])
        lines = shapely.simplify(parts, _TOLERANCE, preserve_topology=False)
        lines = np.where(shapely.is_empty(lines), parts, lines)  # the tiniest would vanish
        paths = self.paths(shapely.get_coordinates(lines), shapely.get_num_coordinates(lines))
        outlines: list[list[list[int]]] = [[] for _ in shapes]
        for owner, path in zip(owners, paths, strict=True):
            outlines[owner].append(path)
        return outlines


def pack_replay(scene: Scene, drives: Sequence[tuple[Episode, Sequence[Miss]]]) -> bytes:
    """The scene, and each agent's episode with the misses of its tubes, as compressed JSON."""
    first, tracks = drives[0][0], scene.tracks
    ego = int(np.flatnonzero(tracks.ids == first.ego_id)[0])
    valid = tracks.valid & (np.arange(tracks.steps) >= first.start_step)
    logged = tracks.states[ego, valid[ego], :2]
    coder = _Coder(np.concatenate([*(episode.ego[:, :2] for episode, _ in drives), logged]))
    shown = valid & coder.near(tracks.states[..., :2])
    rows = np.flatnonzero(shown.any(axis=1)).tolist()
    replay = {
        "start": first.start_step,
        "egoId": first.ego_id,
        "goal": coder.path(first.goal[None]),
        "roads": {kind.name.lower(): _roads(coder, scene.roads, kind) for kind in _ROADS},
        "lights": _lights(coder, scene),
        "tracks": [_track(coder, tracks, row, tracks.states[row], shown[row]) for row in rows],
        "drives": [_drive(coder, tracks, shown, episode, misses) for episode, misses in drives],
    }
    return zlib.compress(to_json(replay))


def _roads(coder: _Coder, roads: Roads, kind: RoadType) -> list[list[int]]:
    lines = [shapely.linestrings(line[:, :2]) for line in roads.polylines(kind) if len(line) > 1]
    return [path for paths in coder.outlines(np.array(lines, object)) for path in paths]


def _lights(coder: _Coder, scene: Scene) -> list[dict[str, Any]]:
    """Each light nearby, with the steps at which its look changes. An unseen one has none."""
    lights = []
    for lamp, states in zip(lamps(scene.roads, scene.lights), scene.lights.states, strict=True):
        if coder.near(lamp.centre):
            shown = np.where(states >= 0, colours(states), -1)
            steps = np.flatnonzero(np.diff(shown, prepend=-1)).tolist()
            changes = [[step, LAMP_STYLES.get(int(shown[step]))] for step in steps]
            path = coder.path(np.r_[lamp.centre[None], lamp.way])
            lights.append({"path": path, "radius": LAMP_RADIUS, "changes": changes})
    return lights


def _track(coder: _Coder, tracks: Tracks, row: int, poses: Floats, shown: Bools) -> dict[str, Any]:
    """A road user, with its poses as spans of consecutive steps."""
    spans = np.flatnonzero(np.diff(np.r_[False, shown, False])).reshape(-1, 2)
    return {
        "id": int(tracks.ids[row]),
        "type": int(tracks.types[row]),
        "size": tracks.sizes[row].round(2).tolist(),
        "spans": [[int(begin), coder.path(poses[begin:end, :3])] for begin, end in spans],
    }


def _drive(
    coder: _Coder, tracks: Tracks, shown: Bools, episode: Episode, misses: Sequence[Miss]
) -> dict[str, Any]:
    return {
        "ego": coder.path(episode.ego),
        "tracks": _reacting_tracks(coder, tracks, shown, episode),
        "decisions": [_decision(coder, d, episode.is_regular(d)) for d in episode.decisions],
        "misses": [[m.issued, m.step, m.track, *coder.path(m.position[None])] for m in misses],
        "breaches": [list(breach) for breach in episode.breaches],
        "interventions": episode.interventions or [],
    }


def _reacting_tracks(
    coder: _Coder, tracks: Tracks, shown: Bools, episode: Episode
) -> list[dict[str, Any]]:
    """The road users that left their logs in this episode."""
    poses = tracks.states[..., :3].copy()
    by_id = np.argsort(tracks.ids)
    for step, frame in enumerate(episode.frames, episode.start_step):
        poses[by_id[np.searchsorted(tracks.ids, frame.ids, sorter=by_id)], step] = frame.poses
    moved = (np.abs(poses[..., :2] - tracks.states[..., :2]).max(axis=-1) > _UNITS[0]) & shown
    rows = np.flatnonzero(moved.any(axis=1)).tolist()
    return [_track(coder, tracks, row, poses[row], shown[row]) for row in rows]


def _decision(coder: _Coder, decision: Decision, with_tubes: bool) -> dict[str, Any]:
    prediction = decision.prediction
    return {
        "step": decision.step,
        "certified": None if prediction is None else bool(decision.plan.certified),
        "assured": bool(decision.plan.assured),
        "plan": coder.path(decision.plan.states[::2, :2]),
        "users": _road_users(coder, prediction) if prediction and with_tubes else None,
    }


def _road_users(coder: _Coder, prediction: Prediction) -> list[dict[str, Any]]:
    tubes, forecast = prediction.tubes, prediction.forecast
    rows = np.flatnonzero(prediction.guarded | (np.arange(len(tubes)) < _ROAD_USERS)).tolist()
    outlines = coder.outlines(geometries(tubes.select(np.array(rows, int))).ravel())
    users = []
    for place, row in enumerate(rows):
        weights = forecast.weights[row]
        likely = np.argsort(-weights)[: min(_MODES, max(1, (weights >= _LEAST_WEIGHT).sum()))]
        paths = (np.r_[forecast.start[row, None, :2], forecast.positions[row, z]] for z in likely)
        users.append(
            {
                "id": int(prediction.ids[row]),
                "guarded": bool(prediction.guarded[row]),
                "modes": [coder.path(path) for path in paths],
                "tubes": outlines[place * tubes.steps : (place + 1) * tubes.steps],
            }
        )
    return users
