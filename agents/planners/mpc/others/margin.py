"""The second control of the safety claims: a fixed margin in place of calibrated tubes."""

import numpy as np

from ....._arrays import TUBE_DT, Floats
from .modes import Modes

# Ahead, behind, left and right: m, m for each second, and m for each m travelled.
_BASE = np.array([0.13, 0.14, 0.34, 0.23])
_PER_SECOND = np.array([0.78, 0.59, 0.46, 0.74])
_PER_METRE = np.array([0.18, 0.18, 0.021, 0.014])


def fixed_margin(modes: Modes, scale: float = 1.0) -> Floats:
    """Spreads (N, K + 1, 4) that grow with time and with each road user's present speed."""
    times = TUBE_DT * np.arange(modes.poses.shape[1])[:, None]
    return scale * (_BASE + times * (_PER_SECOND + _PER_METRE * modes.speeds[:, :1, None]))
