"""Intervals for figures that vary both from scene to scene and from seed to seed."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..scoring.statistics import mean_interval


class Estimate(NamedTuple):
    """A mean with its 95% interval. Each is None where too few scenes define it."""

    scenes: int
    mean: float | None
    low: float | None
    high: float | None


def estimate(values: Floats) -> Estimate:
    """The mean of `values` (seeds, scenes), leaving out the scenes that hold a NaN.

    Seeds and scenes are crossed random effects: more scenes do not average away a lucky seed.
    The interval is Student's, with Satterthwaite's degrees of freedom. For a paired comparison,
    pass the differences.
    """
    values = values[:, ~np.isnan(values).any(axis=0)]
    seeds, scenes = values.shape
    mean = float(values.mean()) if scenes else None
    if mean is None or scenes < 2:
        return Estimate(scenes, mean, None, None)
    of_scenes, of_seeds = values.mean(axis=0), values.mean(axis=1)
    by_scene, by_seed = float(of_scenes.var(ddof=1)) / scenes, 0.0
    if seeds > 1:
        residuals = values - of_scenes - of_seeds[:, None] + mean
        noise = float(np.square(residuals).sum()) / ((seeds - 1) * (scenes - 1))
        by_seed = max(float(of_seeds.var(ddof=1)) - noise / scenes, 0.0) / seeds
    variance = by_scene + by_seed
    spread = by_scene**2 / (scenes - 1) + by_seed**2 / max(seeds - 1, 1)
    freedom = round(variance**2 / spread) if spread > 0 else scenes - 1
    return Estimate(scenes, mean, *mean_interval(mean, math.sqrt(variance), freedom + 1))
