"""Whether noise is a sensor's, which all tracks have all the time, or a rough spell of labels."""

import numpy as np

from ...calibrator import Query

FAMILY = "lanes-2"  # of the forecasters whose start was fitted mostly under noise
_FRAMES = 15  # in fewer, a track's level is too uncertain
_LEVELS = (0.5, 0.75)  # of the quietest quarter of tracks; rough labels stay under the first


def sensor_weight(query: Query) -> float:
    """From 0 to 1: how far the settings apply that were tuned for `FAMILY` under sensor noise."""
    if query.family != FAMILY or query.noise is None or not query.noise.any():
        return 0.0
    judged = query.history.valid.sum(axis=1) >= _FRAMES
    if query.ego is not None:
        judged[query.ego] = False
    if not judged.any():
        return 0.0
    return float(np.interp(np.quantile(query.noise[judged], 0.25), _LEVELS, (0.0, 1.0)))
