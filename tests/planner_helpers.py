"""Small maps, tubes and boxes for the planner's and the agents' tests."""

import numpy as np
import shapely

from reachgym._arrays import rotate
from reachgym.reachability.tubes import NORMALS, Tubes

CORNERS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2


def box_at(state, size):
    return shapely.Polygon(state[:2] + rotate(CORNERS * size, state[2]))


def tubes_around(cloud, angle=0.0):
    """Tubes of one piece that hold the points `cloud` (M, K, n, 2)."""
    origin = cloud[:, 0, 0]
    support = (rotate(cloud - origin[:, None, None], -angle) @ NORMALS.T).max(axis=2)
    return Tubes(origin, np.full(cloud.shape[:2], angle), support[:, :, None])
