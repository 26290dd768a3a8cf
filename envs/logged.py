"""The actions that follow a log."""

import math

import numpy as np

from .._arrays import DT, Floats, Ints
from .._compiled import allocating, inner, kernel
from .._errors import ReachgymError
from .._geometry import box_of, norm, seen_from
from ..scenes.scene import Scene
from .simulator.bicycle import (
    MAX_ACCELERATION,
    MAX_BRAKING,
    MAX_STEERING,
    drive,
    model_of,
    to_controls,
)
from .simulator.staging import Rules, stage_scene
from .simulator.world import HEADING, SPEED, Stage, World, X, Y

_LEAD = 5  # steps to the logged place that the acceleration aims at
_AIM = 2.0, 0.45  # m at least, and s, to the logged place that the steering aims at


def logged_actions(scene: Scene, track: int | None = None) -> Floats:
    """The actions (n, 2) with which v1's car follows a log, from the episode's start to its end.

    `track` is the id of the vehicle, by default the scene's ego. The protocol is `full`.
    """
    if not isinstance(scene, Scene):
        raise ReachgymError(
            f"logged_actions takes a Scene, not {scene!r:.60}; use open_scenes(path).load(index)"
        )
    stage = stage_scene(scene, Rules(ego="sdc" if track is None else track, version=1))
    actions = np.empty((stage.end - stage.start, 2), np.float32)
    _follow(stage, stage.log[stage.start].copy(), actions)
    return actions


@kernel
def _follow(stage: Stage, state: Floats, actions: Floats) -> None:
    model = model_of(stage.version, stage.sizes[stage.ego, 0])
    for row in range(len(actions)):
        actions[row, 0], actions[row, 1] = _towards_log(stage, state, stage.start + row)
        accel, steer = to_controls(np.float64(actions[row, 0]), np.float64(actions[row, 1]))
        x, y, heading, speed = drive(state[0], state[1], state[2], state[3], accel, steer, model)
        state[X], state[Y], state[HEADING], state[SPEED] = x, y, heading, speed


@allocating
def write_towards_logs(worlds: list[World], chosen: Ints, out: Floats) -> None:
    """Write the action that keeps each chosen world's ego on its log into its row of `out`."""
    for slot in chosen:
        world, step = worlds[slot], worlds[slot].clock[0]
        out[slot, 0], out[slot, 1] = _towards_log(world.stage, world.trail[step], step)


@inner
def _towards_log(stage: Stage, state: Floats, step: int) -> tuple[float, float]:
    """The action that takes a car in `state` (4 or more,) along its log, or back to it."""
    box, speed = box_of(state, 0.0, 0.0), state[SPEED]
    wheelbase = model_of(stage.version, stage.sizes[stage.ego, 0]).wheelbase
    x, y, cos, sin = _logged_pose(stage, step + _LEAD, 0.0)
    cos, sin = cos + box[2], sin + box[3]  # a chord runs halfway between the headings
    ahead = ((x - box[0]) * cos + (y - box[1]) * sin) / (norm(cos, sin) + 1e-9)
    accel = 2 * (ahead - speed * _LEAD * DT) / (_LEAD * DT) ** 2
    # Pure pursuit, between rear axles.
    reach, later = max(_AIM[0], _AIM[1] * abs(speed)), max(step - 2 * _LEAD, stage.start)
    while later < stage.end and seen_from(box, stage.log[later, X], stage.log[later, Y])[0] < reach:
        if later > step and math.cos(stage.log[later, HEADING] - state[HEADING]) < 0.5:
            break
        later += 1
    short = reach - seen_from(box, stage.log[later, X], stage.log[later, Y])[0]
    x, y, cos, sin = _logged_pose(stage, later, max(short, 0.0) if later == stage.end else 0.0)
    ahead, left = seen_from(box, x - 0.5 * wheelbase * cos, y - 0.5 * wheelbase * sin)
    ahead += 0.5 * wheelbase
    steer = math.atan(2 * wheelbase * left / (ahead * ahead + left * left + 1e-9))
    throttle = accel / (MAX_ACCELERATION if accel > 0 else MAX_BRAKING)
    return min(max(throttle, -1.0), 1.0), min(max(steer / MAX_STEERING, -1.0), 1.0)


@inner
def _logged_pose(stage: Stage, step: int, farther: float) -> tuple[float, float, float, float]:
    """x, y, cosine and sine, `farther` m on. After its end a log goes straight on."""
    pose = stage.log[min(step, stage.end)]
    cos, sin = math.cos(pose[HEADING]), math.sin(pose[HEADING])
    farther += max(step - stage.end, 0) * DT * pose[SPEED]
    return pose[X] + farther * cos, pose[Y] + farther * sin, cos, sin
