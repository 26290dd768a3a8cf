"""Ways that the calibrator allows for, and that the forecast's modes leave out."""

import numpy as np

from ....._arrays import Ints, rotate
from .....calibration.prediction import Prediction
from .....reachability.tubes import NORMALS
from .modes import FARTHEST, Modes, no_modes

_AXES = (NORMALS @ np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]).T).argmax(axis=0)
_LEAST_CHANCE = 0.02


def stray_pieces(prediction: Prediction, users: Ints, modes: Modes) -> Modes:
    """For the rows `users`: a feared mode along each tube's piece in which no mode ends."""
    tubes = prediction.tubes.select(users)
    if tubes.chances is None or not len(tubes):
        return no_modes(tubes.steps)
    owners = (modes.ids[:, None] == prediction.ids[users]).argmax(axis=1)
    ends = rotate(modes.poses[:, -1, :2] - tubes.origin[owners], -tubes.angle[owners, -1])
    inside = ((ends @ NORMALS.T)[:, None] <= tubes.support[owners, -1]).all(axis=-1)
    taken = np.zeros(tubes.chances.shape, bool)
    np.logical_or.at(taken, owners, inside)
    whole = (tubes.support[..., 0] > -np.inf).all(axis=1)
    rows, pieces = np.nonzero(whole & ~taken & (tubes.chances > _LEAST_CHANCE))
    if not len(rows):
        return no_modes(tubes.steps)
    sides = np.minimum(tubes.support[rows, :, pieces][..., _AXES], 10 * FARTHEST)
    middles = rotate((sides[..., ::2] - sides[..., 1::2]) / 2, tubes.angle[rows])
    poses = np.dstack([tubes.origin[rows, None] + middles, tubes.angle[rows]])
    poses = np.concatenate([prediction.forecast.start[users[rows], None, :3], poses], axis=1)
    poses[..., 2] = np.unwrap(poses[..., 2], period=np.pi)
    halves = np.repeat((sides[..., ::2] + sides[..., 1::2]) / 2, 2, axis=-1)
    spreads = np.concatenate([np.zeros((len(rows), 1, 4)), halves], axis=1)
    owned = prediction.ids[users[rows]], prediction.sizes[users[rows]], tubes.chances[rows, pieces]
    return Modes(*owned, np.zeros(len(rows)), np.zeros(len(rows), bool), poses, spreads)
