"""Tubes in the plane, as unions of convex polygons with shared edge normals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from .._arrays import Bools, Floats, Ints, rotate
from .._compiled import allocating, inner

_EVEN = np.linspace(0, 2 * np.pi, 32, endpoint=False)
# Tubes are long and thin, so normals lie closer together across the heading than along it.
NORMAL_ANGLES = np.arctan2(1.6 * np.sin(_EVEN), np.cos(_EVEN))  # (D,) rad, in a tube's frame
NORMALS = np.stack([np.cos(NORMAL_ANGLES), np.sin(NORMAL_ANGLES)], axis=-1)  # (D, 2)
_TOLERANCE = 1e-6  # m: rounding at map coordinates, so that a tube of no width holds its path
_WHOLE_PLANE = 1e9  # m: stands for an unbounded tube where a polygon has to be drawn


@dataclass(frozen=True, eq=False)
class Tubes:
    """Where each of M road users may be during each of K half seconds.

    Tube (m, k) is the union of P convex pieces. Piece p is the points q with
    `NORMALS @ rotate(q - origin[m], -angle[m, k]) <= support[m, k, p]`.
    An unused piece has support -inf.
    """

    origin: Floats  # (M, 2) m
    angle: Floats  # (M, K) rad
    support: Floats  # (M, K, P, D) m
    chances: Floats | None = None  # (M, P) where piece p is one mode at all steps: its probability

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def steps(self) -> int:
        """K, the number of half seconds."""
        return self.angle.shape[1]

    def select(self, rows: Ints | Bools) -> "Tubes":
        """The tubes of some road users."""
        chances = None if self.chances is None else self.chances[rows]
        return Tubes(self.origin[rows], self.angle[rows], self.support[rows], chances)

    def grown(self, margin: Floats | float) -> "Tubes":
        """Widened on all sides by `margin` in m, which broadcasts to (M, K)."""
        return replace(self, support=self.support + np.asarray(margin)[..., None, None])

    def excess(self, points: Floats, step: int) -> Floats:
        """The margin (M,) in m that tube `step` lacks to hold `points` (M, 2); negative inside.

        With leading axes, `points` (..., M, 2) give (..., M).
        """
        offsets = np.asarray(points - self.origin, float)
        count = math.prod(offsets.shape[:-1]) // max(len(self), 1)  # one tube takes any number
        flat = offsets.reshape(count, len(self), 2).copy()
        frames, support = (
            np.array(a[:, step], float, order="C") for a in (self.angle, self.support)
        )
        return _excess(flat, frames, support).reshape(offsets.shape[:-1])

    def contains(self, points: Floats, step: int) -> Bools:
        """Whether each road user's tube `step` (from 0) holds its one of `points` (M, 2)."""
        return self.excess(points, step) <= _TOLERANCE

    def geometry(self, row: int, step: int) -> shapely.Geometry:
        """One tube as a shapely polygon or multipolygon, in world coordinates."""
        return _shapes(self.support[row, step, None], self.angle[row, step], self.origin[row])[0]

    def areas(self) -> Floats:
        """The area (M, K) of every tube in m²."""
        return shapely.area(geometries(self))


def geometries(tubes: Tubes) -> np.ndarray:
    """Each tube's `geometry` (M, K), in a fraction of the time of asking for them one by one."""
    support = tubes.support.reshape(tubes.angle.size, *tubes.support.shape[2:])
    origins = np.repeat(tubes.origin, tubes.steps, axis=0)
    return _shapes(support, tubes.angle, origins).reshape(tubes.angle.shape)


def _shapes(support: Floats, angles: Floats, origins: Floats) -> np.ndarray:
    """The unions (n,) of pieces `support` (n, P, D), in the frames of n angles and origins."""
    hulls = np.full(support.shape[:2], None, object)
    tube, piece = np.nonzero(support[..., 0] > -np.inf)
    bounded = np.minimum(support[tube, piece], _WHOLE_PLANE) + _TOLERANCE
    corners, counts = _corners(np.ascontiguousarray(bounded, float), NORMALS)
    solid = counts > 2
    tube, piece, corners, counts = tube[solid], piece[solid], corners[solid], counts[solid]
    which, corner = np.nonzero(np.arange(len(NORMALS)) < counts[:, None])
    points = rotate(corners[which, corner], np.ravel(angles)[tube[which]])
    points += np.reshape(origins, (-1, 2))[tube[which]]
    if len(tube):
        # The hull mends the tiny self-crossings that rounding leaves between close corners.
        hulls[tube, piece] = shapely.convex_hull(shapely.linestrings(points, indices=which))
    shapes, alone = np.empty(len(hulls), object), np.bincount(tube, minlength=len(hulls)) == 1
    shapes[alone] = hulls[tube, piece][alone[tube]]
    shapes[~alone] = [shapely.union_all(pieces) for pieces in hulls[~alone]]
    return shapes


def concatenate(parts: Sequence[Tubes]) -> Tubes:
    """The road users of all `parts`, in order."""
    return Tubes(
        np.concatenate([tubes.origin for tubes in parts]),
        np.concatenate([tubes.angle for tubes in parts]),
        np.concatenate(_equal_pieces([tubes.support for tubes in parts])),
    )


def last_steps(horizons: Sequence[Tubes]) -> Tubes:
    """Tubes whose step k is the last step of `horizons[k]`; all share their origins."""
    return Tubes(
        horizons[0].origin,
        np.stack([tubes.angle[:, -1] for tubes in horizons], axis=1),
        np.concatenate(_equal_pieces([tubes.support[:, -1:] for tubes in horizons]), axis=1),
    )


def _equal_pieces(supports: list[Floats]) -> list[Floats]:
    pieces = max(support.shape[2] for support in supports)
    padded = [np.full((*s.shape[:2], pieces, len(NORMALS)), -np.inf) for s in supports]
    for full, support in zip(padded, supports, strict=True):
        full[:, :, : support.shape[2]] = support
    return padded


def within(tubes: Tubes, limits: Tubes) -> Tubes:
    """`tubes`, cut down to polygons round the hulls of `limits`. Both share their origins.

    Where nothing would be left of a tube, its limit stands for it: no one is nowhere.
    """
    turn, hulls = tubes.angle - limits.angle, limits.support.max(axis=2)
    return replace(tubes, support=_cut(tubes.support.copy(), hulls.astype(float), turn.copy()))


def swept_paths(start: Floats, path: Floats) -> Tubes:
    """Tubes of no width along `path` (M, K, 2), which leaves from `start` (M, 4)."""
    origin = start[:, :2]
    ends = path - origin[:, None]
    begins = np.concatenate([np.zeros_like(ends[:, :1]), ends[:, :-1]], axis=1)
    move = ends - begins
    moving = np.hypot(move[..., 0], move[..., 1]) > 0.05
    angle = np.where(moving, np.arctan2(move[..., 1], move[..., 0]), start[:, 2:3])
    support = np.maximum(rotate(begins, -angle) @ NORMALS.T, rotate(ends, -angle) @ NORMALS.T)
    return Tubes(origin, angle, support[:, :, None])


@allocating
def _excess(offsets: Floats, angle: Floats, support: Floats) -> Floats:
    """`Tubes.excess` (n, M) of `offsets` (n, M, 2) from the origins. NaN is outside every tube."""
    out = np.full(offsets.shape[:2], np.inf)
    for m in range(len(angle)):
        cos, sin = math.cos(angle[m]), math.sin(angle[m])
        for i in range(len(offsets)):
            x = cos * offsets[i, m, 0] + sin * offsets[i, m, 1]
            y = cos * offsets[i, m, 1] - sin * offsets[i, m, 0]
            for piece in support[m]:
                if piece[0] > -np.inf and not math.isnan(x):
                    most = -np.inf
                    for d in range(len(piece)):
                        most = max(most, NORMALS[d, 0] * x + NORMALS[d, 1] * y - piece[d])
                    out[i, m] = min(out[i, m], most)
    return out


@allocating
def _corners(supports: Floats, normals: Floats) -> tuple[Floats, Ints]:
    """Corners (n, D, 2) of n pieces, and how many: the end of each edge that the others leave."""
    corners = np.empty((len(supports), len(normals), 2))
    counts = np.zeros(len(supports), np.int64)
    for p in range(len(supports)):
        support = supports[p]
        for i in range(len(normals)):
            nx, ny = normals[i, 0], normals[i, 1]
            first, last = -np.inf, np.inf  # the edge is support·n + t·(-ny, nx)
            for j in range(len(normals)):
                slope = nx * normals[j, 1] - ny * normals[j, 0]
                room = support[j] - support[i] * (nx * normals[j, 0] + ny * normals[j, 1])
                if slope > 1e-9:
                    last = min(last, room / slope)
                elif slope < -1e-9:
                    first = max(first, room / slope)
            if first <= last:
                corners[p, counts[p], 0] = support[i] * nx - last * ny
                corners[p, counts[p], 1] = support[i] * ny + last * nx
                counts[p] += 1
    return corners, counts


@allocating
def _cut(support: Floats, hulls: Floats, turn: Floats) -> Floats:
    """Lower `support` (M, K, P, D) to `hulls` (M, K, D), whose frames are `turn` (M, K) behind."""
    count, steps, pieces, sides = support.shape
    outer = np.empty(sides)
    for m in range(count):
        for k in range(steps):
            _turn(hulls[m, k], math.cos(turn[m, k]), math.sin(turn[m, k]), outer)
            left = 0
            for p in range(pieces):
                piece, gone = support[m, k, p], False
                for d in range(sides):
                    piece[d] = min(piece[d], outer[d])
                    gone |= d >= sides // 2 and piece[d] + piece[d - sides // 2] < 0
                if gone:
                    piece[:] = -np.inf
                left += not gone
            for d in range(0 if left else sides):
                support[m, k, 0, d] = outer[d]
    return support


@inner
def _turn(support: Floats, cos: float, sin: float, out: Floats) -> None:
    """A polygon's `support` (D,) in a turned frame: that of its corner between two normals."""
    i = 0
    for d in range(len(out)):
        x, y = cos * NORMALS[d, 0] - sin * NORMALS[d, 1], sin * NORMALS[d, 0] + cos * NORMALS[d, 1]
        out[d] = np.inf
        for _ in range(len(out)):
            j = (i + 1) % len(out)
            past, short = (
                NORMALS[i, 0] * y - NORMALS[i, 1] * x,
                NORMALS[j, 1] * x - NORMALS[j, 0] * y,
            )
            if past >= 0 and short >= 0:
                # Neither weight is quite 0, so that an unbounded side stays so.
                reach = (short + 1e-12) * support[i] + (past + 1e-12) * support[j]
                out[d] = reach / (NORMALS[i, 0] * NORMALS[j, 1] - NORMALS[i, 1] * NORMALS[j, 0])
                break
            i = j
