"""Array aliases, the clock, and plane geometry that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

DT = 0.1  # s: one step of a log and of the env
STRIDE = 5  # log steps in one step of a forecast or tube
TUBE_DT = DT * STRIDE  # s
MAX_STEPS = 10  # steps of a forecast or tube in the longest horizon
HISTORY = 41  # log steps that agents and forecasters see: the last 4 s and now


def wrap(angle: Any) -> Any:
    """Angles in rad, brought into [-π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def rotate(vectors: Floats, angle: Floats | float) -> Floats:
    """Turn `vectors` (..., 2) anticlockwise by `angle` (...) in rad, with broadcasting."""
    cos, sin = np.cos(angle), np.sin(angle)
    x, y = vectors[..., 0], vectors[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)
