"""From the modes' sets round their guides to the convex pieces of tubes."""

import math

import numpy as np

from ...._arrays import Floats, Ints
from ...._compiled import inner, kernel
from ....reachability.tubes import NORMAL_ANGLES, NORMALS, Tubes
from ...rules.mixture import error_at, narrowed
from .guides import Guides, point_at

_NX, _NY = np.ascontiguousarray(NORMALS.T)
_GAPS = (np.roll(NORMAL_ANGLES, -1) - NORMAL_ANGLES) % (2 * np.pi)  # rad to the next normal
_GAP_COS, _GAP_SIN = np.cos(_GAPS), np.sin(_GAPS)
_RIM = np.exp(2j * np.pi * np.arange(16) / 16)
_RIM_A, _RIM_B = np.real(_RIM).copy(), np.imag(_RIM).copy()
_DISC = np.column_stack([_RIM_A, _RIM_B])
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
    doubt: Floats,
    rear: float = 1.0,
) -> Tubes:
    """Tubes whose pieces sweep each mode's set from the start of a step to its end.

    Mode z has `chances` (M, Z), and round guide `frames[z]` the `shapes` (M, K, Z, SHAPE) of a
    mixture, cut at `radii` (M, K, Z). Modes with a chance below `least` (M,) get no piece.
    The first step starts from a disc of `doubt` (M,) m, and each later one from the set before it,
    narrowed to lack `rear` times its mass.
    """
    count, steps, modes = radii.shape
    order = np.argsort(-chances, axis=1, kind="stable")
    top = np.arange(modes) == order[:, :1]
    radii = (
        np.maximum(radii, _LEAST_RADIUS * top[:, None])
        * (top | (chances >= least[:, None]))[:, None]
    )
    angle = _courses(guides, frames[order[:, 0]], steps)  # the frame suits the likeliest mode
    cuts = np.zeros((count, steps, modes, 2))  # the radii at each step's start and end
    cuts[:, 1:, :, 0], cuts[..., 1] = narrowed(radii[:, :-1], rear), radii
    rims = np.empty((count, modes, steps, 2, len(_RIM_A), 2))
    rims[:, :, 0, 0] = doubt[:, None, None, None] * _DISC
    _trace_rims(guides.nodes, guides.spacing, guides.expected, frames, shapes, cuts, rims)
    support, shares = np.full((count, steps, modes, len(_NX)), -np.inf), np.zeros((count, modes))
    most = _sweep(rims, cuts, angle, order, chances, np.empty((steps, len(_NX))), support, shares)
    return Tubes(origin, angle, support[:, :, :most].copy(), shares[:, :most].copy())


def _courses(guides: Guides, chosen: Ints, steps: int) -> Floats:
    """The direction (M, K) in rad of each `chosen` (M,) guide, in the middle of each step."""
    rows, ends = (
        np.arange(len(chosen))[:, None],
        guides.expected[np.arange(len(chosen)), :steps, chosen, 0],
    )
    along = ends.copy()
    along[:, 1:] += ends[:, :-1]
    at = np.clip(along / (2 * guides.spacing[:, None]), 0, guides.nodes.shape[2] - 1).astype(int)
    nodes = guides.nodes[rows, chosen[:, None], at]
    return np.arctan2(nodes[..., 3], nodes[..., 2])


@kernel
def _trace_rims(
    nodes: Floats,
    spacing: Floats,
    expected: Floats,
    frames: Ints,
    shapes: Floats,
    radii: Floats,
    out: Floats,
) -> None:
    """Points `out` (M, Z, K, 2, n, 2) round the sets at both ends of each step, but the first."""
    for m in range(len(out)):
        for z in range(len(frames)):
            guide = nodes[m, frames[z]]
            for at in range(1, 2 * radii.shape[1]):
                k, end, then = at // 2, at % 2, (at - 1) // 2
                if radii[m, k, z, 0] + radii[m, k, z, 1] == 0:
                    continue
                shape, centre = shapes[m, then, z], expected[m, then, frames[z]]
                radius, rim = radii[m, k, z, end], out[m, z, k, end]
                for i in range(len(_RIM_A)):
                    along, left = error_at(shape, radius * _RIM_A[i], radius * _RIM_B[i])
                    x, y = point_at(guide, spacing[m], centre[0] + along, centre[1] + left)
                    rim[i, 0], rim[i, 1] = x, y


@kernel
def _sweep(
    rims: Floats,
    radii: Floats,
    angle: Floats,
    order: Ints,
    chances: Floats,
    swept: Floats,
    support: Floats,
    shares: Floats,
) -> int:
    """Fill `support` and `shares` with the modes in `order`, and return the most pieces used."""
    most = 1
    for m in range(len(rims)):
        used = 0
        for rank in range(order.shape[1]):
            z, last = order[m, rank], -1
            for k in range(len(swept)):
                for d in range(len(_NX)):
                    swept[k, d] = -math.inf
                if radii[m, k, z, 0] + radii[m, k, z, 1] > 0:
                    _hold(rims[m, z, k, 0], angle[m, k], swept[k])
                    _hold(rims[m, z, k, 1], angle[m, k], swept[k])
                    last = k
            if last < 0:
                continue
            piece = _partner(support[m, last], used, swept[last])
            for k in range(len(swept)):
                for d in range(len(_NX)):
                    support[m, k, piece, d] = max(support[m, k, piece, d], swept[k, d])
            shares[m, piece] += chances[m, z]
            used += piece == used
        most = used if used > most else most
    return most


@inner
def _hold(rim: Floats, angle: float, support: Floats) -> None:
    """Raise `support` (D,), in the frame of `angle`, to hold the points `rim` (n, 2)."""
    cos, sin = math.cos(angle), math.sin(angle)
    for i in range(len(rim)):
        x, y = cos * rim[i, 0] + sin * rim[i, 1], cos * rim[i, 1] - sin * rim[i, 0]
        for d in range(len(_NX)):
            support[d] = max(support[d], _NX[d] * x + _NY[d] * y)


@inner
def _partner(pieces: Floats, used: int, new: Floats) -> int:
    """Which of the first `used` `pieces` the piece `new` (D,) may join cheaply, or else `used`."""
    own = _hull_area(new, new)
    for p in range(used):
        larger = max(own, _hull_area(pieces[p], pieces[p]))
        if _hull_area(pieces[p], new) <= _MERGE_RATIO * larger + _MERGE_AREA:
            return p
    return used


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
