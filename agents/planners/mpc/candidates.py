"""The heads and tails that the MPC chooses from."""

import numpy as np

from ...._arrays import DT, STRIDE, Floats
from ....envs.simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING, MAX_STEERING

# A speed command is (share of the reference acceleration, m/s² added). The acceleration lags its
# command, so one far beyond the car's limit reaches that limit at once.
_REFERENCE, _SLAM, _FLOOR = (1.0, 0.0), (0.0, -20.0), (0.0, 10.0)
_PUSHES = (0.0, -0.3, 0.3, -0.8, 0.8, -1.6, 1.6, -3.0)  # m/s²
_HEAD_SPEEDS = (*((1.0, push) for push in _PUSHES), (0.0, -5.0), _SLAM, (0.0, 3.0), _FLOOR)
_HEAD_SHIFTS = (0.0, -0.35, 0.35, -1.0, 1.0, -2.5, 2.5)  # m from the present offset

# First command, second command, frames of the first, price. The plain ones may also swerve.
_PLAIN = (
    (_REFERENCE, _REFERENCE, 0, 0.0),
    ((0.0, 0.0), (0.0, 0.0), 0, 0.1),
    ((0.0, -1.5), (0.0, -1.5), 0, 0.3),
    ((0.0, 1.5), (0.0, 1.5), 0, 0.3),
    ((0.0, -3.2), (0.0, -3.2), 0, 0.8),
    ((0.0, 3.2), (0.0, 3.2), 0, 1.2),
    (_SLAM, _SLAM, 0, 3.0),
    (_FLOOR, _SLAM, 14, 3.0),
)
_FINER = (
    ((0.0, -0.7), (0.0, -0.7), 0, 0.15),
    ((0.0, 0.7), (0.0, 0.7), 0, 0.15),
    (_REFERENCE, (0.0, -3.0), 10, 0.2),
    ((0.0, -2.3), (0.0, -2.3), 0, 0.5),
    ((0.0, 2.3), (0.0, 2.3), 0, 0.6),
    (_REFERENCE, (0.0, -8.0), 12, 0.6),
    (_REFERENCE, (0.0, -8.0), 6, 1.0),
    ((0.0, 3.0), (0.0, -4.0), 12, 1.0),
    ((0.0, -4.0), (0.0, 3.0), 12, 1.0),
    ((0.0, -4.8), (0.0, -4.8), 0, 1.6),
    (_FLOOR, _FLOOR, 0, 2.5),
)
_SWERVES = ((0.7, 0.4), (1.8, 1.0), (4.5, 2.5))  # m to either side of the head's aim, price


def _tails(speeds: tuple, shifts: tuple = ((0.0, 0.0),), side: int = 1) -> Floats:
    """Rows (t, 7) of two speed commands, the first one's frames, a shift in m and a price."""
    return np.array(
        [
            (*first, *second, frames, side * shift, price + surcharge)
            for first, second, frames, price in speeds
            for shift, surcharge in shifts
        ]
    )


def _by_price(*tails: Floats) -> Floats:
    rows = np.concatenate(tails)
    return rows[np.argsort(rows[:, -1], kind="stable")]


TAILS = _by_price(_tails(_PLAIN + _FINER), *(_tails(_PLAIN, _SWERVES, s) for s in (-1, 1)))
FALLBACK_TAILS = _by_price(_tails(_PLAIN))  # risk is dearer to measure, and changes smoothly
MAX_SHIFT = max(_HEAD_SHIFTS) + max(_SWERVES)[0]  # m to the side of where the ego is


def head_commands(offset: float) -> Floats:
    """Rows (n, 4) of a speed command, an offset to aim for and frames, for an ego at `offset` m."""
    # Near the route, "stay" means the route itself; further off, both are on offer.
    aims = np.array(_HEAD_SHIFTS) + (offset if abs(offset) > 0.15 else 0.0)
    aims[np.abs(aims).argmin()] *= abs(offset) > 2.0
    return np.array([(*speed, aim, STRIDE) for aim in aims for speed in _HEAD_SPEEDS])


def controls_around(wanted: Floats, speed: float, grip: float) -> Floats:
    """Controls (n, 2) over the car's whole range. A rad of steering gives `grip` m/s² sideways."""
    accelerations = np.r_[wanted[0], wanted[0] + np.array([-1.0, -0.4, 0.4, 1.0]), 0.0, -2, 2, -4]
    accelerations = np.r_[accelerations, -MAX_BRAKING, MAX_ACCELERATION]
    accelerations[1:] = np.clip(accelerations[1:], -MAX_BRAKING, MAX_ACCELERATION)
    accelerations[1:] = np.maximum(accelerations[1:], min(-speed / DT, MAX_ACCELERATION))
    spread = np.array([-3.0, -1.0, 0.0, 1.0, 3.0]) * min(1 / grip, MAX_STEERING / 3)
    angles = np.r_[wanted[1], wanted[1] * np.array([0.75, 0.4]), spread]
    return np.unique(np.stack(np.meshgrid(accelerations, angles), -1).reshape(-1, 2), axis=0)
