"""What the pipeline issues at one moment."""

from dataclasses import dataclass

from .._arrays import Bools, Floats, Ints
from ..forecasting.forecast import Forecast
from ..reachability.tubes import Tubes
from ..scenes.tracks import Tracks

GROUPS = ("standing", "moving", "pedestrian", "cyclist")


@dataclass(frozen=True, eq=False)
class Prediction:
    """Forecasts and calibrated tubes for M road users, nearest first, over K half seconds."""

    step: int  # the log step at which it was made
    ids: Ints  # (M,) track ids
    sizes: Floats  # (M, 2) length, width in m
    groups: Ints  # (M,) index into GROUPS
    guarded: Bools  # (M,) those that the coverage guarantee is about
    forecast: Forecast
    tubes: Tubes  # hold the centres
    occupancy: Tubes  # hold the whole bodies
    history: Tracks | None = None  # the last 4 s of these M, less any noise
