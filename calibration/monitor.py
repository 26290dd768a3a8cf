"""Warn before a road user enters a keep-out zone: the paper's runway-incursion case."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .._arrays import TUBE_DT
from .._errors import ReachgymError
from ..scenes.tracks import Tracks
from .pipeline import Pipeline
from .prediction import Prediction


@dataclass(frozen=True)
class Alert:
    """A track whose body may be in the zone within the horizon."""

    track: int  # its id
    seconds: float  # from now to the start of the first tube that meets the zone


class KeepOutMonitor:
    """Warns when a calibrated tube meets a polygon. The tracks nearest to it are the guarded.

    `zone` is a shapely polygon or its corners (n, 2); the keyword arguments are `Pipeline`'s.
    """

    def __init__(self, zone: ArrayLike | shapely.Geometry, **options: Any) -> None:
        self._zone = _polygon(zone)
        self.pipeline = Pipeline(**options)
        self.prediction: Prediction | None = None  # behind the last alerts

    def reset(self, zone: ArrayLike | shapely.Geometry | None = None) -> None:
        """Begin another recording, perhaps with another zone. The calibration carries over."""
        self._zone = self._zone if zone is None else _polygon(zone)
        self.pipeline.reset()
        self.prediction = None

    def check(self, history: Tracks, step: int) -> list[Alert]:
        """The alerts at log step `step`, the last of `history`, soonest first. Call each 0.5 s."""
        distance = shapely.distance(self._zone, shapely.points(history.states[:, -1, :2]))
        nearest_first = history.select(np.argsort(distance, kind="stable"))
        self.prediction = prediction = self.pipeline.observe(nearest_first, step)
        alerts = []
        for row, track in enumerate(prediction.ids.tolist()):
            for k in range(prediction.occupancy.steps):
                if shapely.intersects(self._zone, prediction.occupancy.geometry(row, k)):
                    alerts.append(Alert(track, k * TUBE_DT))
                    break
        return sorted(alerts, key=lambda alert: alert.seconds)


def _polygon(zone: ArrayLike | shapely.Geometry) -> shapely.Geometry:
    try:
        shape = zone if isinstance(zone, shapely.Geometry) else shapely.Polygon(np.asarray(zone))
    except (TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise ReachgymError(f"the keep-out zone needs corners of shape (n, 2): {error}") from error
    if not (shapely.is_valid(shape) and shapely.area(shape) > 0):
        cause = "it has no area" if shapely.is_valid(shape) else shapely.is_valid_reason(shape)
        raise ReachgymError(f"the keep-out zone is not a simple polygon: {cause}")
    return shape
