"""Polylines with evenly spaced points, which a search can stride along."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compiled import allocating, inner
from ..._geometry import norm, project
from ...scenes.roads import Roads

_SPACING = 1.0  # m
_MOST_SEGMENTS = 2000  # of one line, however long it is


class Lines(NamedTuple):
    """L lines of at least two points. Line i is `points[first[i]:first[i + 1]]`."""

    points: Floats  # (P, 3) m
    first: Ints  # (L + 1,)
    spacing: Floats  # (L,) m, above 0
    boxes: Floats  # (L, 4) least x and y, then greatest


def even_lines(roads: Roads, chosen: Ints, *, closed: bool = False) -> Lines:
    """The `chosen` polylines, as outlines if `closed`."""
    return Lines(*_resample(roads.points, roads.offsets, chosen, closed))


@allocating
def _resample(
    source: Floats, offsets: Ints, chosen: Ints, closed: bool
) -> tuple[Floats, Ints, Floats, Floats]:
    first, spacing = np.zeros(len(chosen) + 1, np.int64), np.zeros(len(chosen))
    for i in range(len(chosen)):
        line, length = source[offsets[chosen[i]] : offsets[chosen[i] + 1]], 0.0
        for j in range(len(line) - 1 + closed):
            length += _segment_length(line, j)
        segments = min(max(round(length / _SPACING), 1), _MOST_SEGMENTS)
        first[i + 1], spacing[i] = first[i] + segments + 1, max(length / segments, 1e-6)
    points, boxes = np.zeros((first[-1], 3)), np.zeros((len(chosen), 4))
    for i in range(len(chosen)):
        line, even = (
            source[offsets[chosen[i]] : offsets[chosen[i] + 1]],
            points[first[i] : first[i + 1]],
        )
        j, passed, length = 0, 0.0, _segment_length(line, 0)
        for k in range(len(even)):
            while passed + length < k * spacing[i] and j < len(line) - 2 + closed:
                j, passed, length = j + 1, passed + length, _segment_length(line, j + 1)
            share = min((k * spacing[i] - passed) / (length + 1e-12), 1.0)
            for axis in range(3):
                change = line[(j + 1) % len(line), axis] - line[j, axis]
                even[k, axis] = line[j, axis] + share * change
        for axis in range(2):
            boxes[i, axis], boxes[i, 2 + axis] = even[:, axis].min(), even[:, axis].max()
    return points, first, spacing, boxes


@inner
def _segment_length(line: Floats, j: int) -> float:
    after = (j + 1) % len(line)
    return norm(line[after, 0] - line[j, 0], line[after, 1] - line[j, 1])


@inner
def length_of(lines: Lines, i: int) -> float:
    """The length of line `i` in m."""
    return lines.spacing[i] * (lines.first[i + 1] - lines.first[i] - 1)


@inner
def boxes_near(a: Floats, b: Floats, reach: float) -> bool:
    """Whether two of `Lines.boxes` come within `reach` along both axes."""
    return (
        a[0] < b[2] + reach and b[0] < a[2] + reach and a[1] < b[3] + reach and b[1] < a[3] + reach
    )


@inner
def nearest(lines: Lines, i: int, x: float, y: float, reach: float) -> tuple[float, float]:
    """The distance from a point to line `i`, and how far along it that is; -1 beyond `reach`."""
    box, points, spacing = lines.boxes[i], lines.points, lines.spacing[i]
    along = -1.0
    if box[0] - reach < x < box[2] + reach and box[1] - reach < y < box[3] + reach:
        j = lines.first[i]
        while j < lines.first[i + 1] - 1:
            dx, dy = points[j + 1, 0] - points[j, 0], points[j + 1, 1] - points[j, 1]
            share, distance = project(x - points[j, 0], y - points[j, 1], dx, dy)
            if distance < reach:
                reach, along = distance, (j - lines.first[i] + share) * spacing
            j += max(int((distance - reach) / spacing), 1)  # nothing between can be nearer
    return reach, along


@inner
def pose_at(lines: Lines, i: int, along: float) -> tuple[float, float, float, float]:
    """The point `along` line `i`, and its direction. Beyond its ends the line goes straight on."""
    steps = along / lines.spacing[i]
    k = min(max(math.floor(steps), 0), lines.first[i + 1] - lines.first[i] - 2)
    a, b = lines.points[lines.first[i] + k], lines.points[lines.first[i] + k + 1]
    dx, dy = b[0] - a[0], b[1] - a[1]
    size = norm(dx, dy) + 1e-12
    return a[0] + (steps - k) * dx, a[1] + (steps - k) * dy, dx / size, dy / size
