"""Lets Gymnasium's tensor wrappers, such as `NumpyToTorch`, pass infos that are not numbers.

They convert every value of an info by its type, and have no rule for a Scene or an array of
objects, such as a vector env's `file` and `final_obs`. A string they would turn into the words
"<generator object ...>". No conversion that works without these rules is changed.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from ..scenes.scene import Scene


def register_conversions() -> None:
    """Add the rules, if the wrappers' own optional dependency is installed."""
    try:
        from gymnasium.wrappers.array_conversion import array_conversion as convert
    except (ImportError, gym.error.DependencyNotInstalled):
        return
    numbers = convert.dispatch(np.ndarray)

    def keep(value: Any, xp: Any, device: Any = None) -> Any:
        return value

    def array(value: np.ndarray, xp: Any, device: Any = None) -> Any:
        if value.dtype != object:
            return numbers(value, xp, device)
        converted = np.empty_like(value)
        for index, item in np.ndenumerate(value):
            converted[index] = convert(item, xp, device)
        return converted

    convert.register(np.ndarray, array)
    convert.register(Scene, keep)
    if str not in convert.registry:
        convert.register(str, keep)
