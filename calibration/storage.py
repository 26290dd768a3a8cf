"""Calibrator state on disk: a safetensors file with a versioned header."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from .._errors import ReachgymError
from .._files import StrPath, write_atomically

_FORMAT = "reachgym-calibration"
_VERSION = 2
FIRST_FORMS = {"adaptive": "adaptive-1"}  # today's names for the methods of format 1

State = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class StoredState:
    """What a set method has learned, with which forecaster and for which `joint`."""

    method: str
    forecaster: str
    arrays: State
    joint: str = "step"


def save_state(path: StrPath, state: StoredState) -> None:
    """Write `state` atomically."""
    names = {"method": state.method, "forecaster": state.forecaster, "joint": state.joint}
    header = {"version": _VERSION, **names}
    arrays = {name: np.ascontiguousarray(array) for name, array in state.arrays.items()}
    write_atomically(path, safetensors.numpy.save(arrays, {_FORMAT: json.dumps(header)}))


def load_state(path: StrPath) -> StoredState:
    """Read what `save_state` wrote."""
    try:
        with safetensors.safe_open(str(path), "numpy") as file:
            header = json.loads((file.metadata() or {})[_FORMAT])
            version = int(header["version"])
            if version <= _VERSION:
                arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
                method, forecaster = str(header["method"]), str(header["forecaster"])
                if version == 1:  # it knew the first form of `adaptive` alone, and no other joint
                    return StoredState(FIRST_FORMS.get(method, method), forecaster, arrays)
                return StoredState(method, forecaster, arrays, str(header["joint"]))
    except FileNotFoundError as error:
        raise ReachgymError(f"{path}: no such file; `reachgym calibrate` writes one") from error
    except (OSError, KeyError, TypeError, ValueError, safetensors.SafetensorError) as error:
        raise ReachgymError(f"{path}: not a whole reachgym calibration file ({error})") from error
    raise ReachgymError(f"{path}: calibration format {version} needs a newer reachgym")
