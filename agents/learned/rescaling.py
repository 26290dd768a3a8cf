"""Signs that a policy was trained on rescaled observations, which an agent cannot give it."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...envs.observations.features import could_be_features

CAUSE = (
    "was trained on rescaled observations, whose statistics the zip lacks; "
    "train with VecNormalize(norm_obs=False), and without NormalizeObservation"
)


def env_rescales(model: Any) -> bool:
    """Whether the env that a model still has normalises its observations."""
    envs = model.get_env()
    if envs is None:
        return False
    if any(envs.env_is_wrapped(gym.wrappers.NormalizeObservation)):
        return True
    while envs is not None:
        if vars(envs).get("norm_obs"):
            return True
        envs = vars(envs).get("venv")
    return False


def zip_rescales(data: dict[str, Any], ours: spaces.Space[Any]) -> bool:
    """Whether a saved model's space or last observations are not those of our env."""
    seen, last = data["observation_space"], data.get("_last_obs")
    wrapped = data.get("_last_original_obs") is not None  # in VecNormalize, if only for rewards
    if isinstance(ours, spaces.Dict):
        parts = [(ours[key], seen[key], None if last is None else last[key]) for key in ours]
        # VecNormalize gives float32, whatever the space says.
        if wrapped and any(rows is not None and rows.dtype != own.dtype for own, _, rows in parts):
            return True
        return any(_differs(*part) for part in parts)
    if _differs(ours, seen, last):
        return True
    # Clipped to our own bounds, normalised features still contradict each other.
    bounded = isinstance(ours, spaces.Box) and ours.high[0] == 1
    return wrapped and bounded and last is not None and not could_be_features(last)


def _differs(ours: Any, seen: Any, rows: Any) -> bool:
    if not (np.array_equal(seen.low, ours.low) and np.array_equal(seen.high, ours.high)):
        return True
    return rows is not None and bool(((rows < ours.low) | (rows > ours.high)).any())
