"""The set methods by name, and the state that each starts from."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..._errors import ReachgymError, require_choice
from ..._files import StrPath
from ...forecasting.forecast import Forecaster
from ..calibrator import Calibrator
from ..config import PipelineConfig
from ..storage import State, load_state
from .adaptive.method import AdaptiveSets
from .discs import LuoSets, NominalSets
from .nakamura import NakamuraSets
from .paper import PaperSets

_BUILDERS: dict[str, Callable[[PipelineConfig], Calibrator]] = {
    "adaptive": AdaptiveSets,
    "paper": PaperSets,
    "uncalibrated": partial(PaperSets, rolling=False),
    "nakamura": NakamuraSets,
    "luo": LuoSets,
    "nominal": lambda config: NominalSets(),
}
METHODS = tuple(_BUILDERS)
COMPARED = tuple(name for name in METHODS if name != "nominal")  # those that aim at a coverage
STARTS = Path(__file__).parent / "starts"
_FAMILIES = ("trajectron", "official", "kinematic")


def make_calibrator(config: PipelineConfig, forecaster: Forecaster) -> Calibrator:
    """The method that `config` names, in the state that it asks for."""
    if isinstance(config.method, str):
        require_choice("method", config.method, METHODS)
        calibrator = _BUILDERS[config.method](config)
    else:
        calibrator = config.method
    if config.calibration == "cold" or not calibrator.state():
        return calibrator
    if config.calibration is not None:
        _load(calibrator, config.calibration, forecaster.name)
    elif isinstance(config.method, str):
        # Other weights of a family err much as the shipped ones do, and θ mends the rest.
        family = getattr(forecaster, "family", "kinematic")
        family = family if family in _FAMILIES else "kinematic"
        _load(calibrator, STARTS / f"{calibrator.name}-{family}.safetensors", None)
    return calibrator


def assign_state(calibrator: Calibrator, arrays: State) -> None:
    """Copy `arrays` into the calibrator. Rows that were trimmed off an array's end become 0."""
    for name, live in calibrator.state().items():
        live[: len(arrays[name])] = arrays[name]
        live[len(arrays[name]) :] = 0


def trimmed_state(calibrator: Calibrator) -> State:
    """A copy of the state without the rows of zeros at each array's end, such as unused memory."""
    trimmed = {}
    for name, live in calibrator.state().items():
        used = np.flatnonzero(live.reshape(len(live), -1).any(axis=1))
        trimmed[name] = live[: used[-1] + 1 if len(used) else 1].copy()
    return trimmed


def _load(calibrator: Calibrator, path: StrPath, forecaster: str | None) -> None:
    stored = load_state(path)
    if stored.method != calibrator.name:
        raise ReachgymError(f"{path}: holds the state of {stored.method}, not {calibrator.name}")
    if forecaster not in (None, stored.forecaster):
        raise ReachgymError(
            f"{path}: was fitted with the forecaster {stored.forecaster}, not {forecaster}; "
            "use that one, or fit a new state with `reachgym calibrate`"
        )
    for name, live in calibrator.state().items():
        array = stored.arrays.get(name, np.zeros(()))
        if array.ndim != live.ndim or array.shape[1:] != live.shape[1:] or len(array) > len(live):
            raise ReachgymError(f"{path}: its array {name!r} is missing or has the wrong shape")
    assign_state(calibrator, stored.arrays)
