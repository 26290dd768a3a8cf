"""The error of forecasters' most likely mode after 3 s, beside constant velocity."""

from collections.abc import Mapping

import numpy as np

from ..._arrays import DT, STRIDE, Floats
from ...scenes.scene import Scene
from ...scenes.tracks import TrackType
from ..check import checked_forecast
from ..forecast import Forecaster

BASELINE = "constant velocity"
GROUPS = ("moving vehicles", "standing vehicles", "pedestrians", "cyclists")

_STEPS = 6
_FIRST = 10  # log steps before the first forecast
_MOVING = 1.0  # m/s, as logged


class Validation:
    """Gathers errors scene by scene."""

    def __init__(self, forecasters: Mapping[str, Forecaster]) -> None:
        self._forecasters = forecasters
        self._counts: list[list[int]] = []  # by scene and group
        self._sums: dict[str, list[list[float]]] = {name: [] for name in (BASELINE, *forecasters)}

    @property
    def scenes(self) -> int:
        """How many scenes were added."""
        return len(self._counts)

    def add(self, scene: Scene) -> None:
        """Score one scene."""
        errors = final_errors(scene, self._forecasters)
        self._counts.append([len(errors[BASELINE][group]) for group in GROUPS])
        for name, sums in self._sums.items():
            sums.append([errors[name][group].sum() for group in GROUPS])

    def samples(self) -> dict[str, int]:
        """The number of samples in each group."""
        return {group: sum(row[i] for row in self._counts) for i, group in enumerate(GROUPS)}

    def figures(self) -> dict[str, dict[str, dict[str, float | None]]]:
        """By forecaster and group, the `mean` in m and its standard `error` over scenes."""
        counts = np.reshape(self._counts, (-1, len(GROUPS))).T
        return {
            name: dict(
                zip(GROUPS, map(_ratio, np.reshape(sums, counts.T.shape).T, counts), strict=True)
            )
            for name, sums in self._sums.items()
        }


def _ratio(sums: Floats, counts: Floats) -> dict[str, float | None]:
    """The pooled mean. A scene's samples are not independent, so its error counts scenes."""
    scenes = np.count_nonzero(counts)
    mean = float(sums.sum() / counts.sum()) if scenes else None
    if mean is None or scenes < 2:
        return {"mean": mean, "error": None}
    variance = ((sums - mean * counts) ** 2).sum() * scenes / (scenes - 1)
    return {"mean": mean, "error": float(np.sqrt(variance) / counts.sum())}


def final_errors(
    scene: Scene, forecasters: Mapping[str, Forecaster]
) -> dict[str, dict[str, Floats]]:
    """Errors in m by forecaster and group, on the same samples, with the baseline first.

    A sample is a road user that is valid at a half second from 1 s on, and 3 s later.
    """
    tracks, ahead = scene.tracks, _STEPS * STRIDE
    errors = {name: [np.zeros(0)] for name in (BASELINE, *forecasters)}
    groups = [np.zeros(0, int)]
    for step in range(_FIRST, tracks.steps - ahead, STRIDE):
        scored = tracks.valid[:, step] & tracks.valid[:, step + ahead]
        scored &= tracks.types != TrackType.OTHER
        now, truth = tracks.states[scored, step], tracks.states[scored, step + ahead, :2]
        history = tracks.history(step)
        rows = np.flatnonzero(np.isin(history.ids, tracks.ids[scored]))
        lights = scene.lights.until(step)
        predicted = {BASELINE: now[:, :2] + now[:, 3:] * ahead * DT}
        for name, forecaster in forecasters.items() if len(rows) else ():
            forecast = checked_forecast(forecaster, history, rows, _STEPS, scene.roads, lights)
            predicted[name] = forecast.most_likely(forecast.positions)[:, -1]
        for name, positions in predicted.items():
            errors[name].append(np.linalg.norm(positions - truth, axis=1))
        types, moving = tracks.types[scored], np.hypot(now[:, 3], now[:, 4]) > _MOVING
        groups.append(np.where((types == TrackType.VEHICLE) & moving, 0, types))
    group = np.concatenate(groups)
    return {
        name: {label: np.concatenate(parts)[group == index] for index, label in enumerate(GROUPS)}
        for name, parts in errors.items()
    }
