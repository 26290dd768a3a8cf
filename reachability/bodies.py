"""From tubes that hold road users' centres to tubes that hold their bodies."""

import numpy as np

from .._arrays import Bools, Floats
from .tubes import NORMAL_ANGLES, Tubes

_SIDE = len(NORMAL_ANGLES) // 4  # the normal that points to a tube's left
_MAX_CURVATURE = 0.2  # 1/m: a turning circle of 5 m radius
_LEAST_TRAVEL = 5.0  # m: over less, a sideways shift is the log's noise and not a turn


def with_bodies(
    tubes: Tubes, turned: Floats, holonomic: Bools, sizes: Floats, box_heading: Floats
) -> Tubes:
    """Widen `tubes` by each road user's box, `sizes` (M, 2), at the headings that it may have.

    The box starts at `box_heading` (M,) and has `turned` (M, K) rad by each step's end, give or
    take the turn of an arc to the tube's side. A `holonomic` (M,) one's may point anywhere.
    """
    support = tubes.support.max(axis=2)
    travel = support.max(axis=-1)  # the furthest that the centre gets
    limit = _MAX_CURVATURE * travel
    turned = np.clip(turned[:, : tubes.steps], -limit, limit)
    change = np.diff(turned, axis=1, prepend=0.0)
    half_width = (support[..., _SIDE] + support[..., -_SIDE]) / 2
    doubt = np.minimum(2 * half_width / np.maximum(travel, _LEAST_TRAVEL), limit)
    doubt = np.where(holonomic[:, None], np.pi, doubt + np.abs(change) / 2)
    heading = box_heading[:, None] + turned - change / 2 - tubes.angle
    # By symmetry only the angle from the box's long axis counts, folded into [0, π/2].
    off_axis = np.abs((NORMAL_ANGLES - heading[..., None] + np.pi / 2) % np.pi - np.pi / 2)
    corner = np.arctan2(sizes[:, 1], sizes[:, 0])[:, None, None]
    from_corner = np.maximum(np.abs(off_axis - corner) - doubt[..., None], 0.0)
    body = np.hypot(sizes[:, 0], sizes[:, 1])[:, None, None] / 2 * np.cos(from_corner)
    return Tubes(tubes.origin, tubes.angle, tubes.support + body[:, :, None])
