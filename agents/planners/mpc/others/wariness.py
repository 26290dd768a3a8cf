"""Margin that is bought early: the ego hangs back until it has passed those who could cross.

Easing off by a metre or two costs next to nothing, since the time is made up afterwards, and it is
often all that a stop lacks. Each one counts by how well its tube reaches the ego's way.
"""

import math

import numpy as np

from ....._arrays import TUBE_DT, Bools, Floats, Ints
from ....._compiled import allocating, inner
from ....._geometry import norm
from ...route.places import place_on
from ...route.route import Route
from .modes import Modes

_HALF_WAY = 1.0  # m from the route that the ego covers
_IN_LANE = 2.2  # m from the route
_VEHICLE = 2.5  # m long
_ALIGNED = 0.7  # the cosine to the route from which a vehicle goes the ego's way
_WIDTH = 2.3  # times a tube's reach: the clearance at which that has fallen by e
_NOSE = 2.6  # m from the ego's centre
_EARLY, _FURTHEST = 0.2, 5.0  # s before they meet that it ends, and s for which it lasts at most
_CATCHING_UP = 1.8  # s before the episode's end that it ends at the latest
_BEYOND = 1.5  # s after that end, from which a meeting is no concern
_SWING = 2.0  # s of a road user's present way towards the route that come off its clearance
_WAITING = 3.5  # m/s: a slower vehicle may be waiting for the ego, and counts less; at half, not
_CRUISING, _ROLLING = 5.0, 1.0  # m/s between which an oncoming one rules it out
_ACROSS_THE_ROAD = 7.0  # m
_HEADWAY = 0.6  # s within which a follower rules it all out; from twice that, none of it


def holds(route: Route, modes: Modes, time_left: float, station: float, speed: float) -> Floats:
    """Rows (n, 2) of the s until the ego's nose meets someone, and from 0 to 1 how much that
    holds it back. The ego is at `station` m and `speed` m/s.
    """
    pace = 0.5 * (speed + (route.goal_station - station) / max(time_left, 1.0))
    line = route.points, route.stations, route.courses
    users = modes.ids, modes.trusted > 0, modes.sizes, modes.poses, modes.spreads
    return _holds(*line, *users, float(station), float(speed), float(pace), float(time_left))


@allocating
def _holds(
    line: Floats,
    stations: Floats,
    courses: Floats,
    ids: Ints,
    expected: Bools,
    sizes: Floats,
    poses: Floats,
    spreads: Floats,
    station: float,
    speed: float,
    pace: float,
    time_left: float,
) -> Floats:
    found, count, total, pressed = np.empty((len(ids), 2)), 0, 0.0, 0.0
    for row in range(len(ids)):
        if not expected[row] or (row > 0 and ids[row] == ids[row - 1]):
            continue  # the likeliest mode comes first, and speaks for its road user
        x, y, heading = poses[row, 0, 0], poses[row, 0, 1], poses[row, 0, 2]
        along, aside, course = place_on(line, stations, courses, x, y)
        own = norm(poses[row, 1, 0] - x, poses[row, 1, 1] - y) / TUBE_DT
        cos, drives = math.cos(heading - course), sizes[row, 0] > _VEHICLE
        if drives and cos > _ALIGNED:  # it goes the ego's way
            if along < station and abs(aside) < _IN_LANE:
                gap = station - along - sizes[row, 0] - 2.0 * max(own - speed, 0.0)
                pressed = max(pressed, min(2 - gap / (_HEADWAY * (own + 2.0)), 1.0))
            continue
        meeting = (along - station - _NOSE) / max(pace - own * cos, 1e-9) - _EARLY
        time = min(meeting, time_left - _CATCHING_UP)
        oncoming = drives and cos < -_ALIGNED and abs(aside) < _ACROSS_THE_ROAD
        if oncoming and -1 < meeting < _FURTHEST:  # if slow, it may turn close behind the ego
            waits = min((_CRUISING - own) / (_CRUISING - _WAITING), own / _ROLLING, 1.0)
            pressed = max(pressed, waits)
        if time > 0 and meeting < min(_FURTHEST, time_left + _BEYOND):
            share = _threat(sizes[row], spreads[row, -1], aside, heading - course, own)
            share *= min(max(2 * own / _WAITING - 1, 0.0), 1.0) if drives else 1.0
            found[count, 0], found[count, 1] = time, share
            count, total = count + 1, total + share
    for row in range(count):  # several hold it back no more than one who can surely cross
        found[row, 1] *= (1 - pressed) / max(total, 1.0)
    return found[:count]


@inner
def _threat(size: Floats, spreads: Floats, aside: float, angle: float, speed: float) -> float:
    """From 0 to 1, how well last `spreads` (4,) reach the ego's way from `aside` m to its left.

    The road user heads `angle` rad from the route.
    """
    inwards = -math.copysign(1.0, aside)
    ahead, left = inwards * math.sin(angle), inwards * math.cos(angle)  # that way, in its own axes
    clear = abs(aside) - _HALF_WAY - 0.5 * (size[0] * abs(ahead) + size[1] * abs(left))
    clear -= _SWING * speed * max(ahead, 0.0)
    reach = norm(spreads[0] * max(ahead, 0.0), spreads[2 if left > 0 else 3] * left)
    reach = max(reach, (spreads[0] + spreads[1] + spreads[2] + spreads[3]) / 8)
    return math.exp(-((max(clear, 0.0) / (_WIDTH * reach)) ** 2)) if reach > 0 else 0.0
