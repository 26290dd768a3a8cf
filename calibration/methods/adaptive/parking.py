"""Which noisy vehicles are parked. An exact log shows that by a fixed box, which noise hides."""

import math

import numpy as np

from ...._arrays import Bools, Floats
from ...._compiled import kernel
from ...._geometry import norm
from ....scenes.tracks import TrackType
from ...calibrator import Query
from ...map_features import SPACING, Points, run_near

_FRAMES = 15  # in fewer, noise can hide a walking pace
_OFF_LANE = 1.8  # m from the centre of every lane that goes its way
_ITS_WAY = 0.7  # the least cosine to such a lane
_KERB = 2.2  # m from its centre
_PARALLEL = 0.3  # the greatest sine to a neighbour
# m along and across, within which a neighbour is next in a row, or in the next bay.
_NEIGHBOURS = np.array([[11.0, 1.2], [1.5, 6.0]])


def parked(query: Query) -> Bools:
    """Whether (M,) each has only stood, off the lanes, and by a kerb or by another that has.

    Being off the lanes is not enough: a lone car there may be about to leave a drive or a bay.
    """
    history, index = query.history, query.map
    moved = (history.states[..., 3:].any(axis=2) & history.valid).any(axis=1)
    known = (history.valid.sum(axis=1) >= _FRAMES) & (len(index.lanes) > 0)
    rows = np.flatnonzero((history.types == TrackType.VEHICLE) & known & ~moved)
    rows = rows[~_near(history.states[rows, -1, :3], index.lane_points, _OFF_LANE, _ITS_WAY)]
    poses, found = history.states[rows, -1, :3], np.zeros(len(history), bool)
    found[rows] = _near(poses, index.edge_points, _KERB, -math.inf) | _in_company(poses)
    return found[query.rows]


def _in_company(poses: Floats) -> Bools:
    """Whether (n,) each of `poses` (n, 3) has another in line with it or abreast."""
    places, headings = poses[:, 0] + 1j * poses[:, 1], poses[:, 2]
    offsets = (places - places[:, None]) * np.exp(-1j * headings[:, None])
    along, across = np.abs(offsets.real)[..., None], np.abs(offsets.imag)[..., None]
    close = ((along < _NEIGHBOURS[:, 0]) & (across < _NEIGHBOURS[:, 1])).any(axis=2)
    parallel = np.abs(np.sin(headings - headings[:, None])) < _PARALLEL
    return np.asarray((close & parallel & ~np.eye(len(poses), dtype=bool)).any(axis=1))


def _near(poses: Floats, points: Points, reach: float, cosine: float) -> Bools:
    """Whether (n,) a line passes within `reach` m of `poses` (n, 3), at more than this `cosine`."""
    found = np.zeros(len(poses), bool)
    _fill_near(poses.copy(), points, reach, cosine, found)
    return found


@kernel
def _fill_near(poses: Floats, points: Points, reach: float, cosine: float, out: Bools) -> None:
    line = points.rows
    for m in range(len(poses)):
        x, y, cos, sin = poses[m, 0], poses[m, 1], math.cos(poses[m, 2]), math.sin(poses[m, 2])
        for run in range(len(points.boxes)):
            for i in run_near(points, run, x, y, reach + SPACING):
                dx, dy = line[i, 0] - x, line[i, 1] - y
                beyond = max(abs(dx * line[i, 2] + dy * line[i, 3]) - SPACING / 2, 0.0)
                if norm(dy * line[i, 2] - dx * line[i, 3], beyond) < reach:
                    out[m] |= cos * line[i, 2] + sin * line[i, 3] > cosine
