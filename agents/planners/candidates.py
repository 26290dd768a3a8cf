"""The heads and tails that the MPC chooses from."""

import numpy as np

from ..._arrays import STRIDE, Floats

# A speed command is (share of the reference acceleration, m/s² added). The acceleration lags its
# command, so one far beyond the car's limit reaches that limit at once.
_REFERENCE, _SLAM, _FLOOR = (1.0, 0.0), (0.0, -20.0), (0.0, 10.0)
_PUSHES = (0.0, -0.3, 0.3, -0.8, 0.8, -1.6, 1.6, -3.0)  # m/s²
_HEAD_SPEEDS = (*((1.0, push) for push in _PUSHES), (0.0, -5.0), _SLAM, (0.0, 3.0), _FLOOR)
_HEAD_SHIFTS = (0.0, -0.35, 0.35, -1.0, 1.0, -2.5, 2.5)  # m from the present offset

# First command, second command, frames of the first, price.
_TAIL_SPEEDS = (
    (_REFERENCE, _REFERENCE, 0, 0.0),
    ((0.0, 0.0), (0.0, 0.0), 0, 0.1),
    (_REFERENCE, (0.0, -3.0), 10, 0.2),
    ((0.0, -1.0), (0.0, -1.0), 0, 0.2),
    ((0.0, 1.0), (0.0, 1.0), 0, 0.2),
    ((0.0, -2.0), (0.0, -2.0), 0, 0.4),
    ((0.0, 2.0), (0.0, 2.0), 0, 0.5),
    (_REFERENCE, (0.0, -8.0), 12, 0.6),
    ((0.0, -3.2), (0.0, -3.2), 0, 0.8),
    (_REFERENCE, (0.0, -8.0), 6, 1.0),
    ((0.0, 3.0), (0.0, -4.0), 12, 1.0),
    ((0.0, -4.0), (0.0, 3.0), 12, 1.0),
    ((0.0, 3.2), (0.0, 3.2), 0, 1.2),
    ((0.0, -5.0), (0.0, -5.0), 0, 2.0),
    (_FLOOR, _FLOOR, 0, 3.0),
    (_SLAM, _SLAM, 0, 4.0),
)
# Share of the head's aim, offset added in m, price.
_TAIL_SHIFTS = (
    (1.0, 0.0, 0.0),
    (1.0, -0.8, 0.4),
    (1.0, 0.8, 0.4),
    (1.0, -2.5, 1.5),
    (1.0, 2.5, 1.5),
)


def _tails() -> Floats:
    rows = np.array(
        [
            (*first, *second, frames, share, shift, price + surcharge)
            for first, second, frames, price in _TAIL_SPEEDS
            for share, shift, surcharge in _TAIL_SHIFTS
        ]
    )
    return rows[np.argsort(rows[:, -1], kind="stable")]


# (t, 8): two speed commands, the first one's frames, share of the head's aim, shift, price.
TAILS = _tails()


def head_commands(offset: float) -> Floats:
    """Rows (n, 4) of a speed command, an offset to aim for and frames, for an ego at `offset` m."""
    # Near the route, "stay" means the route itself; further off, both are on offer.
    aims = np.array(_HEAD_SHIFTS) + (offset if abs(offset) > 0.15 else 0.0)
    aims[np.abs(aims).argmin()] *= abs(offset) > 2.0
    return np.array([(*speed, aim, STRIDE) for aim in aims for speed in _HEAD_SPEEDS])
