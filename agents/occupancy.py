"""From tubes that hold road users' centres to tubes that hold their bodies."""

import numpy as np

from .._arrays import Floats
from ..forecasting.forecast import Forecast
from ..forecasting.motion import integrate
from ..reachability.tubes import NORMAL_ANGLES, Tubes

_SIDE = len(NORMAL_ANGLES) // 4  # the normal that points to a tube's left
_MAX_CURVATURE = 0.2  # 1/m: a turning circle of 5 m radius
_LEAST_TRAVEL = 5.0  # m: over less, a sideways shift is the log's noise and not a turn


def with_bodies(tubes: Tubes, forecast: Forecast, sizes: Floats, box_heading: Floats) -> Tubes:
    """Widen `tubes` by each road user's box, `sizes` (M, 2), at the headings that it may have.

    The box starts at `box_heading` (M,) and turns with the most likely mode, give or take the
    turn of an arc to the tube's side. A pedestrian's may point anywhere.
    """
    start, steps = forecast.start, tubes.steps
    controls = forecast.most_likely(forecast.controls)[:, None, :steps]
    turned = integrate(start, forecast.holonomic, controls)[:, 0, :, 2] - start[:, 2:3]
    support = tubes.support.max(axis=2)
    travel = support.max(axis=-1)  # the furthest that the centre gets
    limit = _MAX_CURVATURE * travel
    turned = np.clip(turned, -limit, limit)
    change = np.diff(turned, axis=1, prepend=0.0)
    half_width = (support[..., _SIDE] + support[..., -_SIDE]) / 2
    doubt = np.minimum(2 * half_width / np.maximum(travel, _LEAST_TRAVEL), limit)
    doubt = np.where(forecast.holonomic[:, None], np.pi, doubt + np.abs(change) / 2)
    heading = box_heading[:, None] + turned - change / 2 - tubes.angle
    # By symmetry only the angle from the box's long axis counts, folded into [0, π/2].
    off_axis = np.abs((NORMAL_ANGLES - heading[..., None] + np.pi / 2) % np.pi - np.pi / 2)
    corner = np.arctan2(sizes[:, 1], sizes[:, 0])[:, None, None]
    from_corner = np.maximum(np.abs(off_axis - corner) - doubt[..., None], 0.0)
    body = np.hypot(sizes[:, 0], sizes[:, 1])[:, None, None] / 2 * np.cos(from_corner)
    return Tubes(tubes.origin, tubes.angle, tubes.support + body[:, :, None])
