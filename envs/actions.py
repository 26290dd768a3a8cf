"""The continuous and the discrete action space, and checks on what a policy returns."""

from collections.abc import Sequence, Sized
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces

from .._arrays import Bools, Floats
from .._errors import ReachgymError, require_choice
from .simulator.bicycle import to_action

ACTIONS = ("continuous", "discrete")
_AXES = ("world", "agent")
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
    shape = batch if discrete else (*batch, 2)
    try:
        array = np.asarray(action)
    except (TypeError, ValueError) as error:
        place = _misshapen(action, shape, len(batch))
        cause = f" with shape {shape}{_named(place)}" if place else f": {error}"
        raise ReachgymError(f"the action is not an array of numbers{cause}") from error
    if array.shape != shape:
        raise ReachgymError(f"the action has shape {array.shape}, not {shape}{_layout(batch)}")
    if discrete:
        wrong = (array < 0) | (array >= len(GRID)) if array.dtype.kind in "iu" else None
        if wrong is None or wrong.any():
            raise ReachgymError(
                f"a discrete action is a whole number from 0 to {len(GRID) - 1}{_whose(wrong)}"
            )
        return GRID.take(array, axis=0)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        wrong = ~np.isfinite(array).all(axis=-1) if array.dtype.kind == "f" else None
        raise ReachgymError(f"the action must hold finite numbers, with no NaN{_whose(wrong)}")
    return array.astype(np.float64, order="C")


def _layout(batch: tuple[int, ...]) -> str:
    return f": one action for each {' and '.join(_AXES[: len(batch)])}" if batch else ""


def _whose(wrong: Bools | np.bool_ | None) -> str:
    """Names the first action that is `wrong`, if there are several actions."""
    return "" if wrong is None or wrong.ndim == 0 else _named(np.argwhere(wrong)[0].tolist())


def _named(place: Sequence[int]) -> str:
    return "; see " + ", ".join(f"{axis} {i}" for axis, i in zip(_AXES, place, strict=False))


def _misshapen(action: Any, shape: tuple[int, ...], depth: int) -> list[int] | None:
    """The place, within the first `depth` axes, of the first part that lacks its shape."""
    if not shape:
        return [] if isinstance(action, Sized) else None
    if not isinstance(action, Sequence | np.ndarray) or len(action) != shape[0]:
        return []
    for index, part in enumerate(action):
        if (place := _misshapen(part, shape[1:], depth - 1)) is not None:
            return [index, *place] if depth > 0 else []
    return None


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
