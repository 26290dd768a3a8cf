"""Pick a forecaster by name, by weights file or by class."""

import os

from .._errors import ReachgymError
from .._files import StrPath
from .._plugins import load_class
from .forecast import Forecaster
from .trajectron.shipped import RELEASES

_ACCEPTED = (
    "trajectron, kinematic, trajectron-N, a weights file (.safetensors, .pt, .npz) or module:Class"
)


def load_forecaster(spec: StrPath) -> Forecaster:
    """Build "trajectron" (the shipped weights), "kinematic", a weights file or "module:Class".

    "trajectron-1", "trajectron-2" and so on each name one set of shipped weights for good.
    """
    spec = os.fspath(spec)
    if spec == "kinematic":
        from .kinematic import KinematicForecaster

        return KinematicForecaster()
    if spec in RELEASES or os.path.isfile(spec):
        from .trajectron.forecaster import TrajectronForecaster  # imports JAX, which is slow

        return TrajectronForecaster(spec)
    module, _, name = spec.partition(":")
    if module and name.isidentifier():
        return _users_forecaster(spec)
    raise ReachgymError(f"{spec}: no such forecaster or file; use {_ACCEPTED}")


def shipped_spec(name: str) -> str | None:
    """What `load_forecaster` takes to build the built-in forecaster of this `name`, if any."""
    specs = {f"trajectron:{release.digest}": spec for spec, release in RELEASES.items()}
    return (specs | {"kinematic": "kinematic"}).get(name)


def _users_forecaster(spec: str) -> Forecaster:
    build = load_class(spec)
    try:
        forecaster = build()
    except Exception as error:  # the user's class may raise anything
        cause = f"{type(error).__name__}: {error}"
        raise ReachgymError(f"{spec}: cannot be built without arguments ({cause})") from error
    if not isinstance(getattr(forecaster, "name", None), str):
        raise ReachgymError(f"{spec}: a forecaster needs a string attribute `name`")
    if not callable(getattr(forecaster, "forecast", None)):
        raise ReachgymError(f"{spec}: a forecaster needs a method forecast(history, rows, steps)")
    return forecaster
