"""The set methods by name, and the state that each starts from."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._errors import ReachgymError, require_choice
from ..._files import StrPath
from ...forecasting.forecast import Forecaster
from ...forecasting.loading import shipped_spec
from ..calibrator import Calibrator
from ..config import PipelineConfig
from ..storage import FIRST_FORMS, State, load_state
from .adaptive import sensor
from .adaptive.boxes import BoxSets
from .adaptive.method import AdaptiveSets
from .discs import LuoSets, NominalSets
from .nakamura import NakamuraSets
from .paper import PaperSets

_BUILDERS: dict[str, Callable[[PipelineConfig], Calibrator]] = {
    "adaptive": AdaptiveSets,
    "adaptive-1": BoxSets,
    "paper": PaperSets,
    "uncalibrated": partial(PaperSets, rolling=False),
    "nakamura": NakamuraSets,
    "luo": LuoSets,
    "nominal": lambda config: NominalSets(),
}
METHODS = tuple(_BUILDERS)
COMPARED = ("adaptive", "paper", "uncalibrated", "nakamura", "luo")
STARTS = Path(__file__).parent / "starts"
# The first with a start stands in.
_FAMILIES = ("lanes", "lanes-2", "trajectron", "official", "kinematic")


def as_stored(config: PipelineConfig) -> PipelineConfig:
    """`config`, with the release of its method and weights that its saved state was made with."""
    if config.calibration in (None, "cold"):
        return config
    stored = load_state(config.calibration)
    if isinstance(config.method, str) and FIRST_FORMS.get(config.method) == stored.method:
        config = replace(config, method=stored.method)
    spec = shipped_spec(stored.forecaster) or ""
    if config.forecaster == "trajectron" and spec.startswith("trajectron-"):
        config = replace(config, forecaster=spec)
    return config


def first_release(config: PipelineConfig) -> PipelineConfig:
    """`config`, with its names read as the first release read them."""
    method = config.method
    return replace(
        config,
        method=FIRST_FORMS.get(method, method) if isinstance(method, str) else method,
        forecaster="trajectron-1" if config.forecaster == "trajectron" else config.forecaster,
    )


def as_taken(config: PipelineConfig, snapshot: State) -> PipelineConfig:
    """`config` itself, unless `snapshot` is of the first release, as in a run that it began."""
    first = config.method == "adaptive" and "demand" not in snapshot
    return first_release(config) if first else config


def make_calibrator(config: PipelineConfig, forecaster: Forecaster) -> Calibrator:
    """The method that `config` names, in the state that it asks for."""
    if isinstance(config.method, str):
        require_choice("method", config.method, METHODS)
        calibrator = _BUILDERS[config.method](config)
    else:
        calibrator = config.method
    if config.calibration == "cold" or not calibrator.state():
        return calibrator
    family = getattr(forecaster, "family", "kinematic")
    if isinstance(calibrator, AdaptiveSets) and family == sensor.FAMILY:
        # Also for a saved state, so that it goes on as the run that saved it would have.
        start = load_state(STARTS / f"{calibrator.name}-{family}.safetensors")
        calibrator.network.anchor = start.arrays["parameters"]
    if config.calibration is not None:
        load_into(calibrator, config.calibration, (forecaster.name, config.joint))
    elif isinstance(config.method, str):
        # Other weights of a family err much as the shipped ones do, and θ mends the rest.
        family = family if family in _FAMILIES else "kinematic"
        paths = (STARTS / f"{calibrator.name}-{f}.safetensors" for f in (family, *_FAMILIES))
        load_into(calibrator, next(path for path in paths if path.exists()), None)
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


def load_into(calibrator: Calibrator, path: StrPath, made_for: tuple[str, str] | None) -> None:
    """Load a state, which must be `made_for` a forecaster and a joint unless it is a start."""
    stored = load_state(path)
    if stored.method != calibrator.name:
        raise ReachgymError(f"{path}: holds the state of {stored.method}, not {calibrator.name}")
    forecaster, joint = made_for or (stored.forecaster, stored.joint)
    if stored.forecaster != forecaster:
        raise ReachgymError(
            f"{path}: was fitted with the forecaster {stored.forecaster}, not {forecaster}; "
            "use that one, or fit a new state with `reachgym calibrate`"
        )
    if stored.joint != joint:
        raise ReachgymError(
            f"{path}: was fitted for the joint {stored.joint}, not {joint}; "
            "use that one, or fit a new state with `reachgym calibrate --joint`"
        )
    for name, live in calibrator.state().items():
        array = stored.arrays.get(name, np.zeros(()))
        if array.ndim != live.ndim or array.shape[1:] != live.shape[1:] or len(array) > len(live):
            raise ReachgymError(f"{path}: its array {name!r} is missing or has the wrong shape")
    assign_state(calibrator, stored.arrays)
