"""Plane curves and smooth random signals."""

import numpy as np
from numpy.random import Generator

from ..._arrays import Floats

SPACING = 0.5  # m between the points of a map polyline


def arc_lengths(points: Floats) -> Floats:
    """The distance (n,) in m along a polyline (n, 2) to each of its points."""
    return np.concatenate([[0.0], np.cumsum(np.hypot(*(points[1:] - points[:-1]).T))])


def interpolate(at: Floats, knots: Floats, points: Floats) -> Floats:
    """The points (..., 2) at parameters `at` (...) of a polyline whose own are `knots` (n,)."""
    return np.stack([np.interp(at, knots, points[:, 0]), np.interp(at, knots, points[:, 1])], -1)


def tangents(points: Floats) -> Floats:
    """Unit directions (n, 2) of a polyline at its points."""
    chords = np.empty_like(points)
    chords[1:-1] = points[2:] - points[:-2]
    chords[0], chords[-1] = points[1] - points[0], points[-1] - points[-2]
    return chords / np.hypot(*chords.T)[:, None]


def left_of(directions: Floats) -> Floats:
    """Directions (..., 2) turned a quarter anticlockwise."""
    return directions[..., ::-1] * (-1.0, 1.0)


def integrate(start: Floats, headings: Floats, step: Floats | float = SPACING) -> Floats:
    """The polyline (n, 2) that leaves `start` in steps of `step` m along `headings` (n,)."""
    moves = np.stack([step * np.cos(headings), step * np.sin(headings)], axis=-1)
    return start + np.cumsum(moves, axis=-2) - moves[..., :1, :]


def connect(before: Floats, after: Floats) -> Floats:
    """A nearly circular curve from the end of one polyline to the start of another."""
    start, end = before[-1], after[0]
    leave, arrive = start - before[-2], after[1] - end
    leave, arrive = leave / np.hypot(*leave), arrive / np.hypot(*arrive)
    chord = np.hypot(*(end - start))
    handle = chord / (3 * np.cos(np.arccos(np.clip(leave @ arrive, -1, 1)) / 4) ** 2)
    u = np.linspace(0, 1, max(3, round(1.1 * chord / SPACING)))[:, None]
    weights = np.hstack([(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3])
    return weights @ np.array([start, start + handle * leave, end - handle * arrive, end])


def driving_line(points: Floats) -> Floats:
    """A polyline at points 1 m apart, eased into its bends as a driver would."""
    stations = arc_lengths(points)
    line = interpolate(np.arange(0, stations[-1]), stations, points)
    window = np.hanning(11) / 5
    for axis in range(2):
        line[5:-5, axis] = np.convolve(line[:, axis], window, "valid")
    stations = arc_lengths(line)
    return interpolate(np.arange(0, stations[-1]), stations, line)


def ease(x: Floats) -> Floats:
    """A smooth step from 0 at x <= 0 to 1 at x >= 1."""
    x = np.minimum(np.maximum(x, 0.0), 1.0)
    return x * x * (3 - 2 * x)


def drift(rng: Generator, length: int, scale: float, *rows: int) -> Floats:
    """Smooth noise (*rows, length), about standard normal, that changes over `scale` samples."""
    at = np.arange(length) / scale + rng.random()
    knot = at.astype(np.int64)
    u = at - knot
    values = 1.4 * rng.standard_normal((*rows, knot[-1] + 3))
    a, b, c = values[..., knot], values[..., knot + 1], values[..., knot + 2]
    return 0.5 * (a + b) + u * (b - a + 0.5 * u * (a - 2 * b + c))  # a quadratic B-spline
