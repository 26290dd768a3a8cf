"""Polylines as curves: resampling, smoothing and bending."""

import math

import numpy as np
from scipy.linalg import solveh_banded

from ...._arrays import Floats, Ints, wrap
from ....scenes.generator.curves import arc_lengths, ease

_MAX_POINTS = 20_000  # a longer polyline is sampled more coarsely


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of `counts` items laid end to end: each item's run, and its index within it."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def stations_of(points: Floats) -> Floats:
    """The distance (n,) in m along `points` (n, 2 or more), in plan view."""
    return arc_lengths(points[:, :2])


def resample(points: Floats, spacing: float) -> Floats:
    """Evenly spaced points, at most `spacing` m apart, with the same two ends."""
    stations = stations_of(points)
    count = min(max(math.ceil(stations[-1] / spacing), 1), _MAX_POINTS)
    even = np.arange(count + 1) * (stations[-1] / count)
    return np.column_stack([np.interp(even, stations, column) for column in points.T])


def courses_of(points: Floats) -> Floats:
    """The direction of travel (n,) in rad at each point, without jumps of a full turn."""
    tangents = np.gradient(points[:, :2], axis=0)
    return np.unwrap(np.arctan2(tangents[:, 1], tangents[:, 0]))


def unit(angle: Floats | float) -> Floats:
    """Unit vectors (..., 2) at `angle` in rad."""
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def smooth(values: Floats, weights: Floats, reach: float) -> Floats:
    """The curve nearest `values` (n, ...) that bends little within `reach` samples; n ≥ 3.

    It minimises Σ weights·(curve - values)² + reach⁴·Σ (second differences)².
    """
    ones = np.full(len(values) - 2, reach**4)
    bands = np.zeros((3, len(values)))
    bands[0, 2:] = ones
    bands[1, 1:] = np.convolve(ones, [-2, -2])
    bands[2] = np.convolve(ones, [1, 4, 1]) + weights
    return values[0] + solveh_banded(bands, (weights * (values - values[0]).T).T)


def bend(start: Floats, course: float, end: Floats, end_course: float | None = None) -> Floats:
    """A cubic (n, 3) between two points (3,); with no `end_course` it is close to an arc."""
    chord = end[:2] - start[:2]
    length, bearing = math.hypot(*chord), math.atan2(chord[1], chord[0])
    if end_course is None:
        end_course = bearing + float(wrap(bearing - course))
    t = np.linspace(0, 1, min(math.ceil(length) + 2, _MAX_POINTS))[:, None]
    points = start + ease(t) * (end - start)
    points[:, :2] += length * t * (1 - t) * ((1 - t) * unit(course) - t * unit(end_course))
    return points
