"""The heads and tails that the MPC chooses from."""

import numpy as np

from ...._arrays import DT, Floats
from ....envs.simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING, MAX_STEERING
from .rollout import URGENT

SHARE, PUSH, AIM, HASTE, TIGHT = range(5)  # the columns of a head's command
COMMAND = 5
# A tail is two speed commands, the first one's frames, a shift in m from the head's aim, and haste.
FRAMES, SHIFT, HURRIES = 4, 5, 6
KEPT = -1.0  # as a tail's first share: the head's command goes on

# A speed command is (share of the reference acceleration, m/s² added). The acceleration lags its
# command, so one far beyond a limit reaches that limit at once.
_REFERENCE, _KEEP = (1.0, 0.0), (KEPT, 0.0)
FIRM, _SLAM, _FLOOR = (0.0, -7.0), (0.0, -2 * URGENT), (0.0, URGENT)
_PUSHES = (0.0, -0.25, 0.25, -0.6, 0.6, -1.2, 1.2, -2.0, -3.2)  # m/s²
_HEAD_SPEEDS = (*((1.0, push) for push in _PUSHES), (0.0, 2.5), (0.0, -3.0), FIRM, _SLAM, _FLOOR)
_SHIFTS = (-0.25, 0.25, -0.6, 0.6, -1.3, 1.3, -2.8, 2.8)  # m from the present offset
_DODGES = (-1.0, 1.0, -2.5, 2.5)  # m, in haste
_DODGING_SPEEDS = (_REFERENCE, FIRM, _SLAM, _FLOOR)
_CALM = np.array([(*speed, 0.0, 0.0, 0.0) for speed in _HEAD_SPEEDS])
_TIGHTS = 0.7, 1.5, 3.0  # m that the tracker looks ahead on a way round
_HASTY = np.array([(*speed, shift, 1.0, 0.0) for shift in _DODGES for speed in _DODGING_SPEEDS])


def _steady(*speeds: tuple[float, float], shift: float = 0.0) -> list[tuple[float, ...]]:
    return [(*speed, *speed, 0, shift, shift != 0) for speed in speeds]


def _then(*phases: tuple[tuple[float, float], int, tuple[float, float]]) -> list[tuple[float, ...]]:
    return [(*first, *second, frames, 0.0, False) for first, frames, second in phases]


def _swerving(speeds: tuple, shifts: tuple[float, ...]) -> list[tuple[float, ...]]:
    return [row for shift in shifts for s in (-1, 1) for row in _steady(*speeds, shift=s * shift)]


# How a drive may be meant to go on, and what else the ego can do if something goes wrong.
_ONWARD = [
    *_steady(_REFERENCE),
    *_then((_KEEP, 8, _REFERENCE), (_KEEP, 18, _REFERENCE), (_KEEP, 99, _REFERENCE)),
    *_steady((0.0, 0.0), (0.0, -1.5)),
    *_then((_REFERENCE, 12, (0.0, -2.0))),
]
_BRAKING = _steady((0.0, -2.6), _SLAM)
_SWERVING = _swerving((_SLAM,), (1.5,))
ONWARD, BRAKING = len(_ONWARD), len(_ONWARD + _BRAKING)
BRANCHES = np.array(_ONWARD + _BRAKING + _SWERVING, np.float64)
STOPPING_HEAD, STOPPING_TAIL = _HEAD_SPEEDS.index(_SLAM), np.array(_steady(_SLAM)[0], np.float64)
# Ways out, the gentlest first. One is enough, so more of them can be tried.
WAYS_OUT = np.array(
    [
        *_steady(_REFERENCE, (0.0, 0.0), (0.0, -0.7), (0.0, 0.7), (0.0, -1.5), (0.0, 1.5)),
        *_then((_REFERENCE, 10, (0.0, -3.0)), (_REFERENCE, 12, FIRM)),
        *_steady((0.0, -2.3), (0.0, 2.3), (0.0, -3.2), FIRM),
        *_then((_REFERENCE, 6, _SLAM), ((0.0, 3.0), 12, FIRM), (FIRM, 12, (0.0, 3.0))),
        *_steady(_SLAM, _FLOOR),
        *_swerving((_REFERENCE, (0.0, -2.0), (0.0, 2.0), _SLAM), (0.7, 1.8, 4.0)),
    ],
    np.float64,
)


def head_commands(offset: float, last: Floats, ways_round: Floats) -> Floats:
    """Commands (n, COMMAND), the likeliest first, for an ego at `offset` m.

    It goes on from its `last` command. `ways_round` are offsets that pass a blockage.
    """
    aims = [0.0, *(round(float(offset) + shift, 1) for shift in (0.0, *_SHIFTS))]
    lines = [(last[AIM], last[TIGHT] if len(ways_round) else 0.0), *((aim, 0.0) for aim in aims)]
    lines += [(round(aim, 1), tight) for aim in ways_round.tolist() for tight in _TIGHTS]
    lines = list(dict.fromkeys(lines))
    calm, hasty = np.tile(_CALM, (len(lines), 1)), _HASTY.copy()
    calm[:, [AIM, TIGHT]] = np.repeat(lines, len(_CALM), axis=0)
    hasty[:, AIM] += offset
    return np.concatenate([calm, hasty])


def then_stopping(tail: Floats, frames: int) -> Floats:
    """A tail that begins as `tail` does, and stops after `frames`."""
    return np.array([*tail[:2], *_SLAM, frames, *tail[SHIFT:]], np.float64)


def controls_around(wanted: Floats, speed: float, grip: float) -> Floats:
    """Controls (n, 2) over the car's whole range. A rad of steering gives `grip` m/s² sideways."""
    accelerations = np.r_[wanted[0], wanted[0] + np.array([-1.0, -0.4, 0.4, 1.0]), 0.0, -2, 2, -4]
    accelerations = np.r_[accelerations, -MAX_BRAKING, MAX_ACCELERATION]
    accelerations[1:] = np.clip(accelerations[1:], -MAX_BRAKING, MAX_ACCELERATION)
    accelerations[1:] = np.maximum(accelerations[1:], min(-speed / DT, MAX_ACCELERATION))
    spread = np.array([-3.0, -1.0, 0.0, 1.0, 3.0]) * min(1 / grip, MAX_STEERING / 3)
    angles = np.r_[wanted[1], wanted[1] * np.array([0.75, 0.4]), spread]
    return np.unique(np.stack(np.meshgrid(accelerations, angles), -1).reshape(-1, 2), axis=0)
