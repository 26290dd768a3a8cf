"""A forecaster's output is checked before any tube is built on it."""

from dataclasses import fields

import numpy as np

from .._arrays import Ints
from .._errors import ReachgymError
from ..scenes.roads import Lights, Roads
from ..scenes.tracks import Tracks
from .forecast import Forecast, Forecaster


def checked_forecast(
    forecaster: Forecaster,
    history: Tracks,
    rows: Ints,
    steps: int,
    roads: Roads | None = None,
    lights: Lights | None = None,
) -> Forecast:
    """Forecast `rows`, and raise, naming the track, rather than pass on a NaN.

    The map, and lights whose last step is now, go to a forecaster that has `forecast_on_map`.
    """
    if not len(rows):
        empty = {name: np.zeros(shape) for name, shape in _shapes(0, 1, steps).items()}
        return _forecast(empty)
    on_map = getattr(forecaster, "forecast_on_map", None)
    if on_map is None or roads is None:
        forecast = forecaster.forecast(history, rows, steps)
    else:
        forecast = on_map(history, rows, steps, roads, lights)
    source = f"the forecaster {forecaster.name}"
    if not isinstance(forecast, Forecast):
        raise ReachgymError(f"{source} returned {type(forecast).__name__}, not a Forecast")
    arrays = {f.name: np.asarray(getattr(forecast, f.name), np.float64) for f in fields(Forecast)}

    def require(fine: np.ndarray, fault: str) -> None:
        if not fine.all():
            track = history.ids[rows[np.argwhere(~fine)[0, 0]]]
            raise ReachgymError(f"{source} returned {fault} for track {track}")

    modes = np.atleast_1d(arrays["weights"]).shape[-1]
    for name, shape in _shapes(len(rows), modes, steps).items():
        if arrays[name].shape != shape:
            raise ReachgymError(
                f"{source} returned {name} of shape {arrays[name].shape}, not {shape}"
            )
        require(np.isfinite(arrays[name]), f"NaN or infinite {name}")
    total = arrays["weights"].sum(axis=1, keepdims=True)
    require((arrays["weights"] >= 0) & (total > 0), "weights that are no probabilities")
    require(arrays["covariance"][..., [0, 1], [0, 1]] >= 0, "a negative variance")
    return _forecast(arrays | {"weights": arrays["weights"] / total})


def _forecast(arrays: dict[str, np.ndarray]) -> Forecast:
    return Forecast(**(arrays | {"holonomic": arrays["holonomic"].astype(bool)}))


def _shapes(count: int, modes: int, steps: int) -> dict[str, tuple[int, ...]]:
    return {
        "start": (count, 4),
        "holonomic": (count,),
        "weights": (count, modes),
        "controls": (count, modes, steps, 2),
        "covariance": (count, modes, steps, 2, 2),
        "positions": (count, modes, steps, 2),
    }
