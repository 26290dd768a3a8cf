"""Which road users get tubes, and which of them are guarded."""

import numpy as np

from .._arrays import Ints
from ..forecasting.motion import Motion
from ..scenes.tracks import Tracks, TrackType
from .prediction import GROUPS

_STANDING = 0.5  # m/s
_EGO_ACCELERATION = 4.0  # m/s²: the env's limit
_OTHER_ACCELERATION = 3.0  # m/s²: more than traffic keeps up for seconds


def choose(
    present: Tracks, motion: Motion, ego: int | None, guarded: int, horizon: float
) -> tuple[Ints, int]:
    """Rows of `present` that need tubes, the guarded first, and the number of those.

    The guarded are the nearest to the ego, cones and barriers aside. The rest, nearest first,
    could meet it within `horizon` seconds. With no ego everyone gets a tube, and the first
    rows are guarded.
    """
    rows = np.arange(len(present))
    near = np.ones(len(present), bool)
    if ego is not None:
        place, heading, speed = motion.state[:, :2], motion.state[:, 2], motion.state[:, 3]
        offset = place - place[ego]
        rows = np.argsort(np.hypot(offset[:, 0], offset[:, 1]), kind="stable")
        rows = rows[rows != ego]
        # Whether it brakes or turns, each stays in a disc that is ahead of it by half its travel.
        travel = speed * horizon
        centre = offset + np.stack([np.cos(heading), np.sin(heading)], -1) * travel[:, None] / 2
        gain = np.where(motion.holonomic, 2.0 * horizon, _OTHER_ACCELERATION * horizon**2 / 2)
        gain[ego] = _EGO_ACCELERATION * horizon**2 / 2
        radius = np.abs(travel) / 2 + gain + np.hypot(*present.sizes.T) / 2
        near = np.linalg.norm(centre - centre[ego], axis=1) <= radius + radius[ego]
    first = rows[present.types[rows] != TrackType.OTHER][:guarded]
    near[first] = False
    return np.concatenate([first, rows[near[rows]]]), len(first)


def groups_of(present: Tracks, motion: Motion) -> Ints:
    """Each road user's index (N,) into GROUPS."""
    groups = np.where(
        np.abs(motion.state[:, 3]) < _STANDING, GROUPS.index("standing"), GROUPS.index("moving")
    )
    groups[present.types == TrackType.PEDESTRIAN] = GROUPS.index("pedestrian")
    groups[present.types == TrackType.CYCLIST] = GROUPS.index("cyclist")
    return groups
