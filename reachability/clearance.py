"""Whether the ego's box keeps clear of occupancy tubes, by separating axes."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import STRIDE, Floats, Ints
from .._compiled import inner, kernel
from .._geometry import Box, box_of, norm
from .tubes import NORMALS, Tubes

_NX, _NY = np.ascontiguousarray(NORMALS.T)
_SIDES = len(NORMALS)
_FRONT, _LEFT, _BACK, _RIGHT = (int(f(n)) for f in (np.argmax, np.argmin) for n in (_NX, _NY))
_DEEPEST = 2.0  # m: any deeper inside a tube tells nothing more of the danger
_UNBOUNDED = 1e9  # m: stands for an infinite support, so that sums stay finite


class Pieces(NamedTuple):
    """The convex pieces of some tubes, laid out for compiled code."""

    starts: Ints  # (K + 1,) the pieces of step k are rows starts[k] to starts[k + 1]
    frames: Floats  # (N, 5) origin x, y in m; cos and sin of the angle; weight in `intrusion`
    support: Floats  # (N, D) m

    def near(self, points: Floats, radii: Floats) -> "Pieces":
        """Without the pieces of step k that lie beyond `radii[k]` (n,) m of all `points` (n, 2)."""
        dx, dy = points.T[:, None] - self.frames[:, :2].T[..., None]
        cos, sin = self.frames[:, 2:3], self.frames[:, 3:4]
        x, y, sides = cos * dx + sin * dy, cos * dy - sin * dx, self.support[..., None]
        along = np.maximum(x - sides[:, _FRONT], -x - sides[:, _BACK])
        across = np.maximum(y - sides[:, _LEFT], -y - sides[:, _RIGHT])
        reach = np.repeat(radii, np.diff(self.starts), axis=0)
        rows = np.flatnonzero((np.maximum(along, across) <= reach).any(axis=1))
        return Pieces(np.searchsorted(rows, self.starts), self.frames[rows], self.support[rows])


def pieces_of(occupancy: Tubes, weights: Floats | None = None) -> Pieces:
    """The used pieces of `occupancy`, with a positive weight (M,) for each road user."""
    steps, rows, parts = np.nonzero(occupancy.support[..., 0].transpose(1, 0, 2) != -np.inf)
    angle = occupancy.angle[rows, steps]
    weight = np.ones(len(rows)) if weights is None else weights[rows]
    frames = np.column_stack([occupancy.origin[rows], np.cos(angle), np.sin(angle), weight])
    # fmin also turns NaN into "unbounded": an unknown tube never reads as free space.
    support = np.fmin(occupancy.support[rows, steps, parts], _UNBOUNDED, dtype=np.float64)
    return Pieces(np.searchsorted(steps, np.arange(occupancy.steps + 1)), frames, support)


def is_clear(states: Floats, size: Floats, occupancy: Tubes) -> bool:
    """Whether a box of `size` (2,) along `states` (H + 1, 4) meets no tube over their horizon.

    Row 0 is the moment of the tubes' issue and rows are 0.1 s apart. A row on a half-second
    boundary must be clear of both its tubes. A path that ends before the tubes do is not clear.
    """
    frames = occupancy.steps * STRIDE + 1
    if len(states) < frames or not np.isfinite(states[:frames]).all():
        return False
    return not intrusions(states[:frames], size, occupancy).any()


def intrusions(states: Floats, size: Floats, occupancy: Tubes) -> Floats:
    """At each of `states` (n, 4): 0 if the box is clear, else its depths in m in tubes, summed."""
    depths, path = np.empty(len(states)), np.array(states, np.float64, order="C")
    _intrusions(pieces_of(occupancy), path, float(size[0]), float(size[1]), depths)
    return depths


@kernel
def _intrusions(pieces: Pieces, states: Floats, length: float, width: float, out: Floats) -> None:
    for frame in range(len(states)):
        out[frame] = intrusion(pieces, frame, box_of(states[frame], length, width), math.inf)


@inner
def intrusion(pieces: Pieces, frame: int, box: Box, enough: float) -> float:
    """The weighted sum of the box's depths in m inside the pieces that hold at `frame`.

    Counting stops once the sum is over `enough`.
    """
    starts, frames, support = pieces
    steps = len(starts) - 1
    first = starts[min(max(frame - 1, 0) // STRIDE, steps)]
    last = starts[min(frame // STRIDE + 1, steps)]
    total = 0.0
    for row in range(first, last):
        depth = depth_in(frames, support, row, box)
        if depth >= 0:
            total += frames[row, 4] * (min(depth, _DEEPEST) + 1e-9)
            if total > enough:
                break
    return total


@inner
def depth_in(frames: Floats, support: Floats, row: int, box: Box) -> float:
    """A box's depth in m inside one row of `Pieces`; negative if it is clear."""
    x, y, cos, sin, half_length, half_width = box
    radius = norm(half_length, half_width)
    dx, dy, c, s = x - frames[row, 0], y - frames[row, 1], frames[row, 2], frames[row, 3]
    px, py = c * dx + s * dy, c * dy - s * dx
    if py - radius > support[row, _LEFT] or -py - radius > support[row, _RIGHT]:
        return -1.0
    if px - radius > support[row, _FRONT] or -px - radius > support[row, _BACK]:
        return -1.0
    ux, uy = c * cos + s * sin, c * sin - s * cos
    depth = _UNBOUNDED
    for i in range(_SIDES):
        extent = half_length * abs(_NX[i] * ux + _NY[i] * uy)
        extent += half_width * abs(_NY[i] * ux - _NX[i] * uy)
        depth = min(depth, support[row, i] + extent - _NX[i] * px - _NY[i] * py)
        if depth < 0:
            break
    if 0 <= depth < 0.25 * radius:  # deeper than this, the box's own axes cannot separate
        for side in range(4):
            extent = half_width if side % 2 else half_length
            depth = min(depth, _support(support, row, ux, uy) + extent - ux * px - uy * py)
            ux, uy = -uy, ux
    return depth


@inner
def _support(support: Floats, row: int, ux: float, uy: float) -> float:
    """A bound on a piece's reach in direction u: that of the corner between u's two normals."""
    for i in range(_SIDES):
        j = (i + 1) % _SIDES
        past, short = _NX[i] * uy - _NY[i] * ux, _NY[j] * ux - _NX[j] * uy
        if past >= 0 and short >= 0:
            sine = _NX[i] * _NY[j] - _NY[i] * _NX[j]
            return (short * support[row, i] + past * support[row, j]) / sine
    return _UNBOUNDED
