"""From the modes' sets round their guides to the convex pieces of tubes."""

import math

import numpy as np

from ...._arrays import Floats, Ints
from ...._compiled import allocating, inner
from ....reachability.tubes import NORMAL_ANGLES, NORMALS, Tubes
from ...rules.mixture import error_at
from .guides import Guides, node_at, point_at

_NX, _NY = np.ascontiguousarray(NORMALS.T)
_GAPS = (np.roll(NORMAL_ANGLES, -1) - NORMAL_ANGLES) % (2 * np.pi)  # rad to the next normal
_GAP_COS, _GAP_SIN = np.cos(_GAPS), np.sin(_GAPS)
_RIM = np.exp(2j * np.pi * np.arange(16) / 16)
_RIM_A, _RIM_B = np.real(_RIM).copy(), np.imag(_RIM).copy()
_LEAST_RADIUS = 0.7  # of the likeliest mode, which always has a piece
# Two modes share a piece if their hull is at most this much of the larger, plus so many m².
_MERGE_RATIO, _MERGE_AREA = 1.1, 0.3


def mode_tubes(
    origin: Floats,
    guides: Guides,
    frames: Ints,
    chances: Floats,
    shapes: Floats,
    radii: Floats,
    least: Floats,
) -> Tubes:
    """Tubes whose pieces sweep each mode's set from the start of a step to its end.

    Mode z has `chances` (M, Z), and round guide `frames[z]` the `shapes` (M, K, Z, SHAPE) of a
    mixture, cut at `radii` (M, K, Z). Modes with a chance below `least` (M,) get no piece.
    """
    arrays = (guides.nodes, guides.spacing, guides.expected, frames, chances, shapes, radii)
    return Tubes(origin, *_pieces(*arrays, least))


@allocating
def _pieces(
    nodes: Floats,
    spacing: Floats,
    expected: Floats,
    frames: Ints,
    chances: Floats,
    shapes: Floats,
    radii: Floats,
    least: Floats,
) -> tuple[Floats, Floats, Floats]:
    count, steps, modes = radii.shape
    angle, shares = np.empty((count, steps)), np.zeros((count, modes))
    support = np.full((count, steps, modes, len(_NX)), -np.inf)
    rims, swept = np.zeros((steps + 1, len(_RIM_A), 2)), np.empty((steps, len(_NX)))
    most = 1
    for m in range(count):
        used, left = 0, chances[m].copy()
        for rank in range(modes):
            z = left.argmax()
            left[z], radius = -1.0, np.maximum(radii[m, :, z], 0.0 if rank else _LEAST_RADIUS)
            guide, centres = nodes[m, frames[z]], expected[m, :, frames[z]]
            if rank and (chances[m, z] < least[m] or not radius.any()):
                continue
            for k in range(steps):
                _trace_rim(guide, spacing[m], centres[k], shapes[m, k, z], radius[k], rims[k + 1])
                if rank == 0:  # the frame suits the likeliest mode
                    along = (centres[k, 0] + (centres[k - 1, 0] if k else 0.0)) / 2
                    node = guide[node_at(guide, spacing[m], along)]
                    angle[m, k] = math.atan2(node[3], node[2])
            last = 0
            for k in range(steps):
                swept[k] = -np.inf
                if radius[k] > 0 or (k > 0 and radius[k - 1] > 0):
                    _hold(rims[k : k + 2], angle[m, k], swept[k])
                    last = k
            piece = _partner(support[m, last, :used], swept[last])
            support[m, :, piece] = np.maximum(support[m, :, piece], swept)
            shares[m, piece] += chances[m, z]
            used = max(used, piece + 1)
        most = max(most, used)
    return angle, support[:, :, :most].copy(), shares[:, :most].copy()


@inner
def _trace_rim(
    guide: Floats, spacing: float, centre: Floats, shape: Floats, radius: float, out: Floats
) -> None:
    """Points (n, 2) round one mode's set at one step."""
    for i in range(len(out)):
        along, left = error_at(shape, radius * _RIM_A[i], radius * _RIM_B[i])
        out[i, 0], out[i, 1] = point_at(guide, spacing, centre[0] + along, centre[1] + left)


@inner
def _hold(rims: Floats, angle: float, support: Floats) -> None:
    """Raise `support` (D,), in the frame of `angle`, to hold the points `rims` (2, n, 2)."""
    cos, sin = math.cos(angle), math.sin(angle)
    for j in range(len(rims)):
        for i in range(rims.shape[1]):
            x = cos * rims[j, i, 0] + sin * rims[j, i, 1]
            y = cos * rims[j, i, 1] - sin * rims[j, i, 0]
            for d in range(len(_NX)):
                support[d] = max(support[d], _NX[d] * x + _NY[d] * y)


@inner
def _partner(pieces: Floats, new: Floats) -> int:
    """Which of `pieces` (n, D) the piece `new` (D,) may join at little cost, or else n."""
    own = _hull_area(new, new)
    for p in range(len(pieces)):
        larger = max(own, _hull_area(pieces[p], pieces[p]))
        if _hull_area(pieces[p], new) <= _MERGE_RATIO * larger + _MERGE_AREA:
            return p
    return len(pieces)


@inner
def _hull_area(first: Floats, second: Floats) -> float:
    """The area in m² of the hull of two pieces that touch all their sides."""
    area = 0.0
    for i in range(len(_NX)):
        j = (i + 1) % len(_NX)
        here, there = max(first[i], second[i]), max(first[j], second[j])
        if here == -math.inf:
            return 0.0
        area += (2 * here * there - (here * here + there * there) * _GAP_COS[i]) / _GAP_SIN[i]
    return area / 2
