"""Make a Scene ready for episodes: choose the ego, the first and last step, and score the log."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..._arrays import DT, Floats, wrap
from ..._errors import ReachgymError, SceneError, require_choice
from ...scenes.scene import Scene
from ...scenes.tracks import Tracks, TrackType
from .contact import JUMP
from .perception import EXACT, PERCEPTIONS
from .road_index import index_roads
from .signs import index_signs
from .world import COLUMNS, HEADING, ON_EDGE, SPEED, Stage, sense_steps, start_world

PROTOCOLS = ("full", "paper")
VERSIONS = (0, 1)
TRAFFIC = ("replay", "reactive")
_PAST_STEPS = 10  # of log before any episode
_DRIVEN_STEPS = {"full": 10, "paper": 30}  # the least that a scene must leave to drive
_REVERSING = 0.5  # m/s against the heading; less is a standing car's noise
_PARKED = 2.0  # m: a vehicle whose log spans less is parked
_SMALLEST = 0.01  # m: a smaller box cannot be driven
_CENTRE_HEIGHT = 1.0  # m from the road to a box's centre, roughly


@dataclass(frozen=True)
class Drivers:
    """How the other moving vehicles are driven."""

    most: int  # of them, the nearest to the ego's start
    hold: int  # steps between actions
    version: int
    perception: str = "exact"


@dataclass(frozen=True)
class Rules:
    """What turns a scene into an episode."""

    protocol: str = "full"
    ego: str | int = "sdc"
    traffic: str = "replay"
    version: int = 0
    perception: str = "exact"
    drivers: Drivers | None = None  # of the other moving vehicles, if they leave their logs

    def __post_init__(self) -> None:
        require_choice("protocol", self.protocol, PROTOCOLS)
        require_choice("traffic", self.traffic, TRAFFIC)
        require_choice("version", self.version, VERSIONS)
        require_choice("perception", self.perception, PERCEPTIONS)
        is_id = isinstance(self.ego, Integral) and not isinstance(self.ego, bool)
        if not is_id and self.ego not in ("sdc", "log"):
            raise ReachgymError(f"unknown ego {self.ego!r}; use sdc, log or a track's id")


def stage_scene(scene: Scene, rules: Rules, index: int = 0) -> Stage:
    """Prepare the env's scene number `index`, or raise a SceneError that says why not."""
    tracks, ego = scene.tracks, _ego_row(scene, rules.ego)
    role = _role(tracks, ego, *_span(scene, ego, rules.protocol))
    reactive = rules.traffic == "reactive"
    roads = index_roads(scene.roads)
    stage = Stage(
        **role,
        scene=int(index),
        version=int(rules.version),
        perception=EXACT,
        on_log=True,
        reactive=False,
        log_on_edge=False,
        states=tracks.states.transpose(1, 0, 2).copy(),
        ids=tracks.ids,
        sizes=tracks.sizes,
        reaches=_reaches(tracks, reactive or rules.drivers is not None),
        types=tracks.types,
        reacts=_is_driving(tracks) if reactive else np.zeros(len(tracks), bool),
        roads=roads,
        signs=index_signs(scene.roads, roads, scene.lights),
        light_positions=scene.lights.positions,
        light_states=scene.lights.states,
    )
    return _scored(scene, stage)._replace(
        on_log=rules.ego == "log",
        reactive=reactive or rules.drivers is not None,
        perception=PERCEPTIONS.index(rules.perception),
    )


def stage_others(scene: Scene, lead: Stage, drivers: Drivers) -> tuple[Stage, ...]:
    """A stage for each other vehicle that moves for a second or more of the lead's episode.

    Each starts at its first valid step at which an action is due, and ends at its last valid one.
    """
    tracks, spans = scene.tracks, []
    vehicles = (tracks.types == TrackType.VEHICLE) & (tracks.sizes.min(axis=1) >= _SMALLEST)
    for row in np.flatnonzero(vehicles & (np.arange(len(tracks)) != lead.ego)).tolist():
        valid = np.flatnonzero(tracks.valid[row, lead.start : lead.end + 1])
        due = valid[valid % drivers.hold == 0]
        if len(due) and valid[-1] - due[0] >= _DRIVEN_STEPS["full"]:
            start, end = lead.start + int(due[0]), lead.start + int(valid[-1])
            first, last = tracks.states[row, [start, end], :2]
            if math.dist(first, last) > _PARKED:
                spans.append((math.dist(first, lead.log[lead.start, :2]), row, start, end))
    replayed = lead._replace(version=drivers.version, on_log=True, reactive=False, perception=EXACT)
    driven = {"on_log": False, "reactive": True}
    return tuple(
        _scored(scene, replayed._replace(**_role(tracks, *span[1:])))._replace(
            **driven, perception=PERCEPTIONS.index(drivers.perception)
        )
        for span in sorted(spans)[: drivers.most]
    )


def _role(tracks: Tracks, ego: int, start: int, end: int) -> dict[str, Any]:
    """The fields of a stage that depend on who is driven."""
    present = tracks.valid.T.copy()
    present[:, ego] = False
    log, logged = _logged_trail(tracks, ego), tracks.valid[ego].copy()
    return {
        "ego": ego,
        "start": start,
        "end": end,
        "log": log,
        "logged": logged,
        "present": present,
    }


def _scored(scene: Scene, stage: Stage) -> Stage:
    """A stage whose ego is on its log, with what that log touches filled in."""
    replay = start_world(stage)._replace(trail=stage.log)
    sense_steps(replay, stage.start, stage.end, ground_guess(scene, stage.ego, stage.start), 0.0)
    return stage._replace(log_on_edge=bool(stage.log[stage.start : stage.end + 1, ON_EDGE].any()))


def ground_guess(scene: Scene, row: int, step: int) -> float:
    """Roughly the height in m of the road beneath a logged road user."""
    return float(scene.elevation[row, step]) - _CENTRE_HEIGHT


def _ego_row(scene: Scene, ego: str | int) -> int:
    rows = [scene.ego] if isinstance(ego, str) else np.flatnonzero(scene.tracks.ids == ego)
    if len(rows) == 0:
        raise SceneError(f"{scene.name}: there is no track {ego} to drive")
    if scene.tracks.sizes[rows[0]].min() < _SMALLEST:
        raise SceneError(f"{scene.name}: the ego, track {scene.tracks.ids[rows[0]]}, has size 0")
    return int(rows[0])


def _span(scene: Scene, ego: int, protocol: str) -> tuple[int, int]:
    """The first and last step of an episode. Both are valid steps of the ego's log."""
    needed = _PAST_STEPS + _DRIVEN_STEPS[protocol]
    if scene.steps <= needed:
        raise SceneError(
            f"{scene.name}: too short: it has {scene.duration:.1f} s of log, "
            f"and protocol {protocol} needs {needed * DT:.1f} s"
        )
    valid = np.flatnonzero(scene.tracks.valid[ego])
    end = int(valid.max(initial=0))
    starts = valid[(valid >= _PAST_STEPS) & (valid <= end - _DRIVEN_STEPS[protocol])]
    if len(starts) == 0:
        raise SceneError(
            f"{scene.name}: the ego's log is too short: protocol {protocol} needs it to span "
            f"{_DRIVEN_STEPS[protocol] * DT:.1f} s after the scene's first second"
        )
    return int(starts[0] if protocol == "full" else starts[-1]), end


def _logged_trail(tracks: Tracks, ego: int) -> Floats:
    valid = tracks.valid[ego]
    x, y, heading, vx, vy = tracks.states[ego].T
    reversing = vx * np.cos(heading) + vy * np.sin(heading) < -_REVERSING
    trail = np.zeros((tracks.steps, COLUMNS))
    trail[:, : SPEED + 1] = np.array([x, y, heading, np.hypot(vx, vy) * (1 - 2 * reversing)]).T
    if not valid.all():
        known, gaps = trail[valid], np.flatnonzero(~valid)
        known[:, HEADING] = np.unwrap(known[:, HEADING])
        for column in range(SPEED + 1):
            trail[gaps, column] = np.interp(gaps, np.flatnonzero(valid), known[:, column])
        trail[gaps, HEADING] = wrap(trail[gaps, HEADING])
    return trail


def _reaches(tracks: Tracks, free: bool) -> Floats:
    """For Stage.reaches. Road users who are `free` to leave their logs may move any distance."""
    dx, dy = (np.diff(tracks.states[..., axis]) for axis in range(2))
    squares = (dx * dx + dy * dy) * (tracks.valid[:, 1:] & tracks.valid[:, :-1])
    strides = JUMP if free else np.minimum(np.sqrt(squares.max(axis=1)), JUMP)
    return 0.5 * tracks.sizes.sum(axis=1) + strides + 1e-6


def _is_driving(tracks: Tracks) -> np.ndarray:
    first = tracks.states[np.arange(len(tracks)), tracks.valid.argmax(axis=1), None, :2]
    travel = np.linalg.norm(tracks.states[..., :2] - first, axis=-1) * tracks.valid
    return (tracks.types == TrackType.VEHICLE) & (travel.max(axis=1) > _PARKED)
