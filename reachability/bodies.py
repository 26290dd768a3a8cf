"""From tubes that hold road users' centres to tubes that hold their bodies."""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Bools, Floats
from .._compiled import allocating
from .tubes import NORMALS, Tubes

_SIDE = len(NORMALS) // 4  # the normal that points to a tube's left
_MAX_CURVATURE = 0.2  # 1/m: a turning circle of 5 m radius
_LEAST_TRAVEL = 5.0  # m: over less, a sideways shift is the log's noise and not a turn


def with_bodies(
    tubes: Tubes, turned: Floats, holonomic: Bools, sizes: Floats, box_heading: Floats
) -> Tubes:
    """Widen `tubes` by each road user's box, `sizes` (M, 2), at the headings that it may have.

    The box starts at `box_heading` (M,) and has `turned` (M, K) rad by each step's end, give or
    take the turn of an arc to the tube's side. A `holonomic` (M,) one's may point anywhere.
    Where each piece is a mode, the box follows its piece instead, and `turned` is not used.
    """
    by_mode = tubes.chances is not None
    support = tubes.support if by_mode else tubes.support.max(axis=2, keepdims=True)
    support = np.where(support == -np.inf, 0.0, support)
    travel = support.max(axis=-1)  # (M, K, P) the furthest that the centre gets
    limit = _MAX_CURVATURE * travel
    if by_mode:
        turned = np.clip(
            _turns_of_pieces(support, tubes.angle - box_heading[:, None]), -limit, limit
        )
        middle, change = turned, np.diff(turned, axis=1, prepend=-turned[:, :1])
    else:
        turned = np.clip(turned[:, : tubes.steps, None], -limit, limit)
        change = np.diff(turned, axis=1, prepend=0.0)
        middle = turned - change / 2
    half_width = (support[..., _SIDE] + support[..., -_SIDE]) / 2
    doubt = np.minimum(2 * half_width / np.maximum(travel, _LEAST_TRAVEL), limit)
    doubt = np.where(holonomic[:, None, None], np.pi, doubt + np.abs(change) / 2)
    heading = box_heading[:, None, None] + middle - tubes.angle[..., None]
    return replace(
        tubes, support=tubes.support + _bodies(sizes.astype(float), heading.copy(), doubt.copy())
    )


@allocating
def _bodies(sizes: Floats, heading: Floats, doubt: Floats) -> Floats:
    """The support (M, K, P, D) of boxes at `heading` (M, K, P), give or take `doubt`."""
    count, steps, pieces = heading.shape
    out = np.empty((count, steps, pieces, 4 * _SIDE))
    for m in range(count):
        long, wide = sizes[m, 0] / 2, sizes[m, 1] / 2
        radius = math.sqrt(long * long + wide * wide)
        for k in range(steps):
            for p in range(pieces):
                cos, sin = math.cos(heading[m, k, p]), math.sin(heading[m, k, p])
                slack = min(doubt[m, k, p], math.pi / 2)
                cos_slack, sin_slack = math.cos(slack), math.sin(slack)
                for d in range(2 * _SIDE):  # opposite normals get the same
                    along = abs(NORMALS[d, 0] * cos + NORMALS[d, 1] * sin)
                    across = abs(NORMALS[d, 1] * cos - NORMALS[d, 0] * sin)
                    # The nearest corner, which the doubt turns towards the normal.
                    reach, aside = long * along + wide * across, abs(long * across - wide * along)
                    facing = reach >= radius * cos_slack
                    reach = radius if facing else reach * cos_slack + aside * sin_slack
                    out[m, k, p, d] = out[m, k, p, d + 2 * _SIDE] = reach
    return out


def _turns_of_pieces(support: Floats, frames: Floats) -> Floats:
    """How far (M, K, P) a box has turned in each piece, if the first lies along `frames` (M, K)."""
    first = _folded(np.diff(frames, axis=1, prepend=0.0)).cumsum(axis=1)
    ahead = (support[..., 0] - support[..., 2 * _SIDE]) / 2
    left = (support[..., _SIDE] - support[..., -_SIDE]) / 2
    bearing = np.arctan2(left, np.maximum(ahead, _LEAST_TRAVEL / 2))
    return first[..., None] + 2 * (bearing - bearing[..., :1])  # an arc turns by twice its bearing


def _folded(angle: Floats) -> Floats:
    return (angle + np.pi / 2) % np.pi - np.pi / 2
