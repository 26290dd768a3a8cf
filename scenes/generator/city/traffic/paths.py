"""From the centre lines of a route to the line that one road user really takes."""

import math

import numpy as np

from ....._arrays import Floats
from ....._compiled import allocating
from ....._geometry import norm

# The columns of a route, whose points are about 0.5 m apart...
LIMIT, DEFERENCE, TURN = 2, 3, 4  # after x and y
# ...and of a path, whose points are 1 m apart: x, y, the route's limit and deference, and these.
COS, SIN, SAFE, SOURCE = 4, 5, 6, 7  # SAFE is a speed for the bends ahead; SOURCE a route's point
COLUMNS = 8

EARLY = 16  # points before a turn at which a driver is half way over to its side
_LATELY = 14  # m


@allocating
def _blurred(values: Floats, half: int) -> Floats:
    """The mean of `2 * half + 1` values around each, and of fewer near the ends."""
    sums, out = np.zeros(len(values) + 1), np.empty(len(values))
    for k in range(len(values)):
        sums[k + 1] = sums[k] + values[k]
    for k in range(len(values)):
        reach = min(half, k, len(values) - 1 - k)
        out[k] = (sums[k + reach + 1] - sums[k - reach]) / (2 * reach + 1)
    return out


@allocating
def lay_path(
    route: Floats, aside: Floats, lean: float, swing: float, cut: int, bends: tuple[float, float]
) -> Floats:
    """The path (n, COLUMNS) along a route (m, 5), `aside` (m,) metres to its left.

    It keeps `lean` m to the side of a coming turn, and `swing` m to the inside during it. Corners
    are cut over `cut` points. `bends` is the sideways and the braking acceleration in m/s².
    """
    count = len(route)
    turning = _blurred(_blurred(route[:, TURN].copy(), 12), 12)
    xs, ys = np.empty(count), np.empty(count)
    for k in range(count):
        before, after = max(k - 1, 0), min(k + 1, count - 1)
        dx, dy = route[after, 0] - route[before, 0], route[after, 1] - route[before, 1]
        left = aside[k] + lean * turning[min(k + EARLY, count - 1)] + swing * turning[k]
        left /= norm(dx, dy)
        xs[k], ys[k] = route[k, 0] - left * dy, route[k, 1] + left * dx
    xs, ys = _blurred(_blurred(xs, cut), cut), _blurred(_blurred(ys, cut), cut)

    path, n, station = np.empty((count, COLUMNS)), 0, 0.0
    for k in range(count - 1):
        dx, dy = xs[k + 1] - xs[k], ys[k + 1] - ys[k]
        step = norm(dx, dy) + 1e-9
        while n < min(station + step, count):
            share = (n - station) / step
            path[n, 0], path[n, 1], path[n, SOURCE] = xs[k] + share * dx, ys[k] + share * dy, k
            path[n, LIMIT], path[n, DEFERENCE] = route[k, LIMIT], route[k, DEFERENCE]
            n += 1
        station += step
    for k in range(n):
        before, after = max(k - 1, 0), min(k + 1, n - 1)
        dx, dy = path[after, 0] - path[before, 0], path[after, 1] - path[before, 1]
        path[k, COS], path[k, SIN] = dx / norm(dx, dy), dy / norm(dx, dy)
    safe = 60.0
    for k in range(n - 1, -1, -1):
        before, after = max(k - 2, 0), min(k + 2, n - 1)
        bend = norm(path[after, COS] - path[before, COS], path[after, SIN] - path[before, SIN]) / 4
        safe = min(math.sqrt(bends[0] / (bend + 1e-6)), math.sqrt(safe * safe + 2 * bends[1]))
        path[k, SAFE] = safe
    return path[:n]


def just_turned(path: Floats) -> Floats:
    """About the rad (n,) by which a path has turned in the last metres before each point."""
    courses = path[:, [COS, SIN]]
    return np.hypot(*(courses - courses[np.maximum(np.arange(len(path)) - _LATELY, 0)]).T)
