"""The continuous and the discrete action space, and checks on what a policy returns."""

from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces

from .._arrays import Floats
from .._errors import ReachgymError, require_choice
from .simulator.bicycle import to_action

ACTIONS = ("continuous", "discrete")
_ACCELERATIONS = (-6.0, -3.0, -1.0, 0.0, 1.0, 2.0, 4.0)  # m/s²
_STEERINGS = (-0.7, -0.3, -0.1, -0.02, 0.0, 0.02, 0.1, 0.3, 0.7)  # rad; fine near 0, for speed
GRID = np.array([to_action(a, s) for a in _ACCELERATIONS for s in _STEERINGS], np.float64)


def action_space(actions: str) -> spaces.Space[Any]:
    """Acceleration and steering in [-1, 1], or a row of GRID."""
    require_choice("actions", actions, ACTIONS)
    if actions == "discrete":
        return spaces.Discrete(len(GRID))
    return spaces.Box(-1.0, 1.0, (2,), np.float32)


def to_continuous(action: Any, discrete: bool, batch: tuple[int, ...] = ()) -> Floats:
    """Checked actions as a new array (*batch, 2). Anything malformed raises ReachgymError."""
    try:
        array = np.asarray(action)
    except (TypeError, ValueError) as error:
        raise ReachgymError(f"the action is not an array of numbers: {error}") from error
    shape = batch if discrete else (*batch, 2)
    if array.shape != shape:
        raise ReachgymError(f"the action has shape {array.shape}, not {shape}")
    if discrete:
        if array.dtype.kind not in "iu" or ((array < 0) | (array >= len(GRID))).any():
            raise ReachgymError(f"a discrete action is a whole number from 0 to {len(GRID) - 1}")
        return GRID.take(array, axis=0)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ReachgymError("the action must hold finite numbers, with no NaN")
    return array.astype(np.float64, order="C")


def from_continuous(action: Any, discrete: bool) -> Any:
    """The actions of the env's own space that are nearest to continuous ones (..., 2)."""
    action = np.clip(to_continuous(action, False, np.shape(action)[:-1]), -1.0, 1.0)
    if discrete:
        return np.square(action[..., None, :] - GRID).sum(axis=-1).argmin(axis=-1)
    return action.astype(np.float32)


def require_count(name: str, value: object) -> int:
    """`value` if it is a whole number from 1 up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ReachgymError(f"{name} is {value!r}; use a whole number from 1 up")
    return int(value)
