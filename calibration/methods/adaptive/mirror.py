"""A sample as it would be with left and right swapped, which doubles the few real ones."""

import numpy as np

from ...._arrays import MAX_STEPS
from ...rules.network import Mirror
from .guides import FORECAST, GUIDES, KEPT_UP, LEFT, RIGHT, STRAIGHT
from .outlook import FEATURES

# Columns of the features. A test holds them to the features of mirrored scenes.
_SIGNED = [
    *(8, 21, 32),  # yaw rate, recent drift, the forecast's drift
    *(49, 50, 54, 59, 60, 61, 62, 63),  # offset from the lane, skew and bend
    *(74, 75, 77, 78, 79, 81, 82, 83, 85),  # how the guides part and turn
    *(100, 102, 110),  # sideways acceleration, and where it leads
]
_PAIRED = [
    *((52, 53), (56, 57)),  # turns on offer, kerbs
    *((70, 71), (72, 73), (78, 82), (79, 83), (80, 84), (81, 85)),  # the left and right guides
    *((91, 92), (93, 94), (95, 96), (97, 98)),  # room
]


def _of_features() -> Mirror:
    order, signs = np.arange(FEATURES), np.ones(FEATURES, np.float32)
    left, right = np.transpose(_PAIRED)
    order[left], order[right], signs[_SIGNED] = right, left, -1
    return Mirror(order, signs)


def _of_errors() -> Mirror:
    columns = np.arange(MAX_STEPS * GUIDES * 2).reshape(MAX_STEPS, GUIDES, 2)
    order = columns[:, [FORECAST, STRAIGHT, RIGHT, LEFT, KEPT_UP]].ravel()
    return Mirror(order, np.tile(np.array([1, -1], np.float32), MAX_STEPS * GUIDES))


MIRRORS = _of_features(), _of_errors()
