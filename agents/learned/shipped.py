"""The shipped policy: a small network that NumPy runs."""

from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import safe_open

from ..._arrays import Floats
from ..._errors import ReachgymError
from ..._files import StrPath, replacing

_FILE = Path(__file__).with_name("ppo.safetensors")
_VERSION = 1


class Network:
    """Layers with tanh between them, and a linear path beside them, to the most likely action."""

    def __init__(self, path: StrPath = _FILE) -> None:
        with safe_open(path, "np") as file:
            record = file.metadata()
            if int(record["format_version"]) > _VERSION:
                raise ReachgymError(f"{path}: is from a later reachgym; upgrade it")
            self.action_repeat = int(record["action_repeat"])
            self._direct = file.get_tensor("direct")
            self._layers = [
                (file.get_tensor(f"weights.{index}"), file.get_tensor(f"biases.{index}"))
                for index in range(len(file.keys()) // 2)
            ]

    def predict(self, obs: Floats, state: None = None, deterministic: bool = True) -> Any:
        """Actions (..., 2) and no state, as a Stable-Baselines3 policy returns them."""
        hidden = obs
        for weights, biases in self._layers[:-1]:
            hidden = np.tanh(hidden @ weights + biases)
        weights, biases = self._layers[-1]
        return np.clip(hidden @ weights + biases + obs @ self._direct, -1.0, 1.0), None


def save_network(
    path: StrPath, layers: list[tuple[Floats, Floats]], direct: Floats, action_repeat: int
) -> None:
    """Write weights (inputs, outputs) and biases, layer by layer, and the linear path's."""
    tensors = {
        f"{name}.{index}": np.ascontiguousarray(array, np.float32)
        for index, layer in enumerate(layers)
        for name, array in zip(("weights", "biases"), layer, strict=True)
    }
    tensors["direct"] = np.ascontiguousarray(direct, np.float32)
    record = {"format_version": str(_VERSION), "action_repeat": str(action_repeat)}
    with replacing(path) as scratch:
        scratch.write_bytes(safetensors.numpy.save(tensors, record))
