"""Margin that is bought early: the ego hangs back until it has passed those who could cross.

Easing off by a metre or two costs next to nothing, since the time is made up afterwards, and it is
often all that a stop lacks. Tubes tell who is worth it: a parked car's stays off the ego's way.
"""

import math
from typing import NamedTuple

import numpy as np

from ....._arrays import TUBE_DT, Bools, Floats, Ints
from ....._compiled import allocating, inner
from ....._geometry import norm
from ...route.route import Route, place_on
from .modes import Modes

_HALF_WAY = 1.0  # m from the route that the ego covers
_IN_LANE = 2.2  # m from the route
_VEHICLE = 2.5  # m long
_ALIGNED = 0.7  # the cosine to the route from which a vehicle goes the ego's way


class Wariness(NamedTuple):
    """How much the ego hangs back. These were fitted with the weights: see docs/agents.md."""

    force: float = 3.0  # m/s² given up now, for each s until it meets one who could surely cross
    width: float = 1.5  # of a tube's reach: the clearance at which that has fallen by e
    early: float = 0.5  # s before they meet, from which it is too late to matter
    furthest: float = 5.0  # s before that at which it begins
    swing: float = 2.0  # s of a road user's present drift that come off its clearance
    alongside: float = 0.2  # the share for a vehicle that goes the same way
    waiting: float = 3.5  # m/s below which a vehicle may be waiting for the ego to get by
    headway: float = 0.8  # s by which a follower is too close for any of it; none from twice that


_WARINESS = Wariness()


def holds(route: Route, modes: Modes, time_left: float, station: float, speed: float) -> Floats:
    """Rows (n, 2) of the s until the ego meets someone, and the force that holds it back till then.

    The ego is at `station` m and `speed` m/s.
    """
    pace = 0.5 * (speed + (route.goal_station - station) / max(time_left, 1.0))
    line = route.points, route.stations, route.courses
    users = modes.ids, modes.trusted > 0, modes.sizes, modes.poses, modes.spreads
    return _holds(*line, *users, float(station), float(speed), float(pace), _WARINESS)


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
    wary: Wariness,
) -> Floats:
    found, count, total, followed = np.empty((len(ids), 2)), 0, 0.0, 0.0
    for row in range(len(ids)):
        if not expected[row] or (row > 0 and ids[row] == ids[row - 1]):
            continue  # the likeliest mode comes first, and speaks for its road user
        x, y, heading = poses[row, 0, 0], poses[row, 0, 1], poses[row, 0, 2]
        along, aside, course = place_on(line, stations, courses, x, y)
        own = norm(poses[row, 1, 0] - x, poses[row, 1, 1] - y) / TUBE_DT
        cos, inwards = math.cos(heading - course), -math.copysign(1.0, aside)
        aligned = sizes[row, 0] > _VEHICLE and cos > _ALIGNED
        if aligned and abs(aside) < _IN_LANE:
            if along < station:
                gap = station - along - sizes[row, 0] - 2.0 * max(own - speed, 0.0)
                followed = max(followed, min(2 - gap / (wary.headway * (own + 2.0)), 1.0))
            continue
        time = (along - station) / max(pace - own * cos, 1.0) - wary.early
        if 0 < time < wary.furthest:
            sin = inwards * math.sin(heading - course)
            clear = abs(aside) - _HALF_WAY - wary.swing * own * max(sin, 0.0)
            clear -= 0.5 * (sizes[row, 0] * abs(sin) + sizes[row, 1] * abs(cos))
            reach = wary.width * _reach(spreads[row, -1], inwards * cos, sin)
            if reach > 0:
                share = math.exp(-((max(clear, 0.0) / reach) ** 2))
                if aligned:
                    share *= wary.alongside
                elif sizes[row, 0] > _VEHICLE:
                    share *= min(max(2 * own / wary.waiting - 1, 0.0), 1.0)
                found[count, 0], found[count, 1] = time, share
                count, total = count + 1, total + found[count, 1]
    for row in range(count):  # several hold it back no more than one who could surely cross
        found[row, 1] *= wary.force * (1 - followed) / max(total, 1.0)
    return found[:count]


@inner
def _reach(spreads: Floats, left: float, ahead: float) -> float:
    """The m that `spreads` (4,) reach in a direction, or half their mean if that is more."""
    towards = norm(spreads[0] * max(ahead, 0.0), spreads[2 if left > 0 else 3] * left)
    return max(towards, (spreads[0] + spreads[1] + spreads[2] + spreads[3]) / 8)
