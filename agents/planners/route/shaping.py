"""From a rough way to a line that a car can follow: through both ends, rounded and with room."""

import math

import numpy as np
from scipy.spatial import KDTree

from ...._arrays import Floats, rotate, wrap
from ....envs.simulator.bicycle import MAX_STEERING
from ....scenes.generator.curves import ease
from ..plan import Situation
from .curves import courses_of, resample, smooth, stations_of, unit
from .lanes import Trip
from .places import SPACING, locate

ROUNDING = 4.5  # m over which corners are rounded with time to spare
ROOM = 0.45  # m wanted between the ego's side and a road edge or a parked car
_MAX_SLIP = math.atan(0.5 * math.tan(MAX_STEERING))  # rad between course and heading


def extended(path: Floats, trip: Trip) -> Floats:
    """`path` smoothed, and run straight on so that enough of it lies past the goal."""
    points = resample(path, SPACING)
    ends = unit(courses_of(points)[[0, -1]])
    more = max(trip.beyond - math.dist(points[-1], trip.goal), 5.0)
    points = np.r_[[points[0] - 3 * ends[0]], points, [points[-1] + more * ends[1]]]
    points = resample(points, SPACING)
    return smooth(points, np.ones(len(points)), max(2.0, 0.25 * trip.speed))


def through_ends(line: Floats, trip: Trip) -> Floats:
    """`line` from the start on, shifted to leave along the ego's heading and meet the goal."""
    stations, courses = stations_of(line), courses_of(line)
    (begin, end), (first, last) = locate(
        line, stations, courses, np.array([trip.start[:2], trip.goal])
    )
    along = np.arange(0.0, max(stations[-1] - begin, 5.0), SPACING)
    points = np.column_stack([np.interp(begin + along, stations, column) for column in line.T])
    courses = np.interp(begin + along, stations, courses)
    distance = max(end - begin, 3.0)
    last = first + np.clip(last - first, -0.35 * distance, 0.35 * distance)
    # An offset that both ends share is how this road is driven; the rest of each fades out.
    shared = np.median([first, last, 0.0])
    fade = min(trip.shift_length, distance)
    offsets = shared + (first - shared) * ease(1 - along / fade)
    offsets += (last - shared) * ease(1 + (along - distance) / fade)
    # In a bend a car's centre moves a little inwards of its heading.
    askew = wrap(trip.heading - courses[0] + 1.4 * (courses[2] - courses[0]) / (2 * SPACING))
    settle = min(max(8.0, 2.5 * trip.speed), max(distance, 5.0))
    offsets += math.tan(np.clip(askew, -0.8, 0.8)) * along * np.maximum(1 - along / settle, 0) ** 2
    points += offsets[:, None] * unit(courses + np.pi / 2)
    return points + ease(1 - along / settle)[:, None] * (trip.start[:2] - points[0])


def _pinned(points: Floats, trip: Trip) -> list[int]:
    """The rows that fix the ego's pose and the goal."""
    return [0, 1, int(np.hypot(*(points - trip.goal).T).argmin())]


def rounded(points: Floats, trip: Trip, rounding: float) -> Floats:
    """`points` with corners cut over `rounding` m. A U-turn has no room to spare for that."""
    points = resample(points, SPACING)
    courses, rows = courses_of(points), np.arange(len(points))
    turned = courses[np.minimum(rows + 20, rows[-1])] - courses[np.maximum(rows - 20, 0)]
    weights = 1 + 30 * ease((np.abs(turned) - 2.2) / 0.5)
    weights[_pinned(points, trip)] = 1e5 * (rounding / ROUNDING) ** 4
    return smooth(points, weights, rounding)


def with_room(points: Floats, bounds: Floats, trip: Trip, situation: Situation) -> Floats:
    """`points` moved sideways, except at the start and the goal, until the ego's box has room
    from the points `bounds` (m, 2)."""
    kerb = KDTree(bounds, balanced_tree=False)
    size, wheelbase = situation.size, situation.model.wheelbase
    half_length, half_width = size[0] / 2 + 0.3, size[1] / 2 + ROOM
    pinned = _pinned(points, trip)
    for _ in range(4):
        courses = courses_of(points)
        headings = headings_of(stations_of(points), courses, trip.heading, wheelbase)
        near = KDTree(points).sparse_distance_matrix(
            kerb, math.hypot(half_length, half_width), output_type="ndarray"
        )
        rows = near["i"]
        ahead, left = rotate(kerb.data[near["j"]] - points[rows], -headings[rows]).T
        push = np.where(np.abs(ahead) < half_length, np.maximum(half_width - np.abs(left), 0), 0)
        pushes = np.zeros((len(points), 2))  # to the left, to the right
        np.maximum.at(pushes, (rows, (left > 0).astype(np.int64)), push)
        shift = pushes[:, 0] - pushes[:, 1]
        shift[pushes.min(axis=1) > 0] /= 2
        weights = np.where(pushes.max(axis=1) > 0.01, 1.0, 0.02)
        shift[pinned], weights[pinned] = 0.0, 100.0
        if np.abs(shift).max() < 0.1:
            break
        shift = smooth(shift, weights, max(2.0, 0.25 * trip.speed))
        points = points + shift[:, None] * unit(courses + np.pi / 2)
    return points


def headings_of(stations: Floats, courses: Floats, heading: float, wheelbase: float) -> Floats:
    """The heading of a bicycle whose centre follows `courses`: it trails them in a bend."""
    headings = [courses[0] + np.clip(wrap(heading - courses[0]), -_MAX_SLIP, _MAX_SLIP)]
    shares = 1 - np.exp(-2 * np.diff(stations) / max(wheelbase, 0.1))
    for share, course in zip(
        shares.tolist(), ((courses[1:] + courses[:-1]) / 2).tolist(), strict=True
    ):
        headings.append(headings[-1] + share * math.sin(course - headings[-1]))
    return np.array(headings)
