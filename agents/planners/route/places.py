"""Where a point lies along a line, and beside it."""

import math

import numpy as np

from ...._arrays import Floats
from ...._compiled import allocating, inner
from ...._geometry import norm

SPACING = 1.0  # m between a line's points at most


def locate(
    line: Floats, stations: Floats, courses: Floats, points: Floats
) -> tuple[Floats, Floats]:
    """The stations and offsets (...) of `points` (..., 2) on a line."""
    flat = np.array(points, np.float64, order="C").reshape(-1, 2)
    found = _locate_all(np.ascontiguousarray(line), stations, courses, flat)
    return found[0].reshape(points.shape[:-1]), found[1].reshape(points.shape[:-1])


@allocating
def _locate_all(line: Floats, stations: Floats, courses: Floats, points: Floats) -> Floats:
    found = np.empty((2, len(points)))
    for row in range(len(points)):
        found[0, row], found[1, row], _ = place_on(
            line, stations, courses, points[row, 0], points[row, 1]
        )
    return found


@inner
def place_on(
    line: Floats, stations: Floats, courses: Floats, x: float, y: float
) -> tuple[float, float, float]:
    """A point's station and offset on a line of evenly spaced points, and the course there."""
    nearest, least, row = 0, math.inf, 0
    while row < len(line):
        distance = norm(x - line[row, 0], y - line[row, 1])
        if distance < least:
            nearest, least = row, distance
        # No nearer point can come within the next (distance - least) m of the line.
        row += max(1, int((distance - least) / (2 * SPACING)))
    course = courses[nearest]
    dx, dy, cos, sin = (
        x - line[nearest, 0],
        y - line[nearest, 1],
        math.cos(course),
        math.sin(course),
    )
    return stations[nearest] + dx * cos + dy * sin, dy * cos - dx * sin, course
