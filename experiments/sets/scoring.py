"""Replay logged traffic through pipelines, and check their tubes against what happened."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import STRIDE, Bools, Floats, Ints
from ...calibration.pipeline import Pipeline
from ...calibration.prediction import Prediction
from ...envs.simulator.perception import perceived
from ...forecasting.check import checked_forecast
from ...forecasting.forecast import Forecast, Forecaster
from ...reachability.tubes import Tubes
from ...scenes.roads import Lights, Roads
from ...scenes.scene import Scene
from ...scenes.tracks import Tracks

FIRST_SCORED = 20  # log step


@dataclass(frozen=True, eq=False)
class ScoredForecast:
    """The tubes of the n guarded road users at one moment, over K steps."""

    step: int
    ids: Ints  # (n,)
    groups: Ints  # (n,)
    tubes: Tubes
    present: Bools  # (n, K) at the end of the step; the others are not scored
    covered: Bools  # (n, K) at the end of the step
    covered_throughout: Bools  # (n, K) at each of the step's five frames that is valid
    areas: Floats  # (n, K) m²
    log: str | None = None  # that the scene shares with others; None if the scene is its own


class SharedForecaster:
    """Lets several pipelines that see the same tracks pay for one forecast."""

    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster = forecaster
        self.name = forecaster.name
        self.family = getattr(forecaster, "family", "kinematic")
        self.reads_noise = getattr(forecaster, "reads_noise", False)
        self._last: tuple[tuple[object, ...], Forecast] | None = None

    def forecast(self, history: Tracks, rows: Ints, steps: int) -> Forecast:
        """The wrapped forecaster's answer."""
        return self.forecast_on_map(history, rows, steps, None, None)

    def forecast_on_map(
        self, history: Tracks, rows: Ints, steps: int, roads: Roads | None, lights: Lights | None
    ) -> Forecast:
        """The same, with the map for a forecaster that reads one."""
        question = (history, rows.tolist(), steps, roads, lights)
        if self._last is None or self._last[0] != question:
            self._last = (
                question,
                checked_forecast(self._forecaster, history, rows, steps, roads, lights),
            )
        return self._last[1]


def replay(
    scene: Scene,
    pipelines: Mapping[str, Pipeline],
    wanted: Callable[[int], bool],
    seen: Tracks | None = None,
) -> Iterator[tuple[str, Prediction]]:
    """Show each pipeline the log every 0.5 s, and yield its predictions at `wanted` steps.

    They are shown the tracks `seen` in place of the scene's own, if those are given.
    """
    tracks, ego = scene.tracks if seen is None else seen, int(scene.tracks.ids[scene.ego])
    for pipeline in pipelines.values():
        pipeline.reset(scene.roads)
    for step in range(STRIDE, scene.steps, STRIDE):
        if tracks.valid[scene.ego, step]:
            history, lights = tracks.history(step), scene.lights.until(step)
            for name, pipeline in pipelines.items():
                prediction = pipeline.observe(history, step, ego, lights=lights)
                if wanted(step):
                    yield name, prediction


def score_scene(
    scene: Scene,
    pipelines: Mapping[str, Pipeline],
    first: int = FIRST_SCORED,
    perception: str = "exact",
) -> dict[str, list[ScoredForecast]]:
    """Score each pipeline from log step `first`, while the longest horizon fits in the log.

    The pipelines get what the logged ego perceives, and are scored against the log itself.
    """
    random = np.random.default_rng(zlib.crc32(scene.name.encode(errors="backslashreplace")))
    seen = perceived(scene.tracks, scene.ego, perception, random)
    last = scene.steps - 1 - STRIDE * max(pipeline.config.steps for pipeline in pipelines.values())
    scored: dict[str, list[ScoredForecast]] = {name: [] for name in pipelines}
    log = None if scene.log == scene.name else scene.log
    for name, prediction in replay(scene, pipelines, lambda step: first <= step <= last, seen):
        if prediction.guarded.any():
            scored[name].append(replace(_score(scene.tracks, prediction), log=log))
    return scored


def _score(tracks: Tracks, prediction: Prediction) -> ScoredForecast:
    guarded = prediction.guarded
    ids, tubes = prediction.ids[guarded], prediction.tubes.select(guarded)
    rows = (ids[:, None] == tracks.ids).argmax(axis=1)
    frames = prediction.step + 1 + np.arange(tubes.steps * STRIDE).reshape(-1, STRIDE)
    valid = tracks.valid[rows[:, None, None], frames]  # (n, K, 5)
    inside = np.empty_like(valid)
    for (k, i), frame in np.ndenumerate(frames):
        inside[:, k, i] = tubes.contains(tracks.states[rows, frame, :2], k)
    return ScoredForecast(
        step=prediction.step,
        ids=ids,
        groups=prediction.groups[guarded],
        tubes=tubes,
        present=valid[..., -1],
        covered=inside[..., -1],
        covered_throughout=np.asarray((inside | ~valid).all(axis=-1)),
        areas=tubes.areas(),
    )
