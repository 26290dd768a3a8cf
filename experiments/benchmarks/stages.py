"""The forecaster and the reach engines, each alone."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import STRIDE
from ...forecasting.trajectron.forecaster import TrajectronForecaster
from ...reachability.hj.check import cross_check
from ...scenes.scene import Scene
from .timing import Figure, Result, one_core, seconds


def measure_forecaster(scenes: Sequence[Scene]) -> Result:
    """Trajectron++ on whole scenes."""
    moments = [s.tracks.history(t) for s in scenes for t in range(40, s.steps, 2 * STRIDE)]
    moments = moments or [scene.tracks.history(scene.steps - 1) for scene in scenes]
    rows = [np.flatnonzero(history.valid[:, -1]) for history in moments]
    figures = [Figure("road users, median", float(np.median([len(r) for r in rows])), "")]
    with one_core():
        for modes in (25, 5):
            forecast = TrajectronForecaster(modes=modes).forecast
            calls = [partial(forecast, *asked, 6) for asked in zip(moments, rows, strict=True)]
            calls[0]()  # compiles
            median = float(np.median([seconds(call) for call in calls]))
            figures.append(Figure(f"{modes} modes, median", 1e3 * median, "ms"))
    method = (
        "The shipped weights forecast 3 s for every road user present, once a second, on one "
        "core. Preparing the inputs counts. The pipeline decodes 5 modes, and only for those near."
    )
    return Result(method, figures)


def measure_engines(scenes: Sequence[Scene]) -> Result:
    """The two reach engines on the same seeded cases, whatever the scenes."""
    with one_core():
        check = cross_check()
    figures = [
        Figure("paths that left an HJ tube", check.hj_escapes, ""),
        Figure("paths that left a polygon tube", check.polygon_escapes, ""),
        Figure("HJ area over polygon area, least", check.least_ratio, "×"),
        Figure("HJ area over polygon area, greatest", check.greatest_ratio, "×"),
        Figure("HJ, one road user", 1e3 * check.hj_seconds, "ms"),
        Figure("polygon, one road user", 1e6 * check.polygon_seconds, "µs"),
        Figure("polygon is faster by", check.hj_seconds / check.polygon_seconds, "×"),
    ]
    method = (
        f"{check.cases} seeded cases of six steps from 0 to 35 m/s, with {check.paths:,} sampled "
        "paths. Areas are compared where the polygon's is over 20 m². Times are median CPU times."
    )
    return Result(method, figures)
