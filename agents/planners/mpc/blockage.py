"""Someone who has halted in the ego's way, and where there may be room to go round."""

import math

import numpy as np

from ...._arrays import TUBE_DT, Floats
from ..route.route import THRUST, Route
from .others.modes import Modes
from .rollout import OFFSET, SPEED, STATION, Blockage, Course, clip, nose_offset, reference

_HALTS, _STAYS = 2, 4  # knots between which one who has halted moves less than this:
_STILL = 0.7  # m
_LIKELY = 0.35  # the least chance of a mode that counts
_IN_THE_WAY = 0.9  # m from the ego's side
_SIGHT = 8.0, 2.5  # m, and s of the ego's travel, within which it looks for a way round
_AIMS = np.arange(-6.0, 6.1, 0.6)  # m from the route
_CLEARANCES = 0.2, 3.0  # m beside it to aim for, at least and at most
_VEHICLE = 2.5  # m long
_IN_LINE = 1.0, 1.3  # m from the route, and times its width across it, of a vehicle that queues
_KEEN = 1.0  # m/s² that the schedule asks of an ego that has every reason to get past
_STREAMING = 1.5  # m/s along the route
_CROSSING = 6.0  # s that it may take to get past, or to find that it cannot
_RETURN = 6.0  # m that it takes to get back
_BERTH = 0.5  # m that are left to a stream of traffic


def blockage_of(route: Route, course: Course, modes: Modes, start: Floats) -> Blockage:
    """What holds up an ego whose path begins with the row `start`."""
    if modes.poses.shape[1] <= _STAYS or course.stop_station < math.inf:  # all wait for a light
        return Blockage()
    modes = modes.select((modes.chances > _LIKELY) & (modes.trusted > 0))
    halted = np.hypot(*(modes.poses[:, _STAYS, :2] - modes.poses[:, _HALTS, :2]).T) < _STILL
    sizes = modes.sizes[halted]
    stations, offsets, along, across = route.footprints(modes.poses[halted, _HALTS], sizes)
    near, side = stations - along - course.length / 2, across + course.width / 2
    furthest = start[STATION] + _SIGHT[0] + _SIGHT[1] * max(start[SPEED], 0.0)
    aside = np.minimum(np.abs(offsets), np.abs(offsets - start[OFFSET])) - side
    blocks = (aside < _IN_THE_WAY) & (stations + along > start[STATION])
    blocks &= near < min(furthest, course.goal_station)
    if not blocks.any():
        return Blockage()
    # One who really blocks comes before a nearer one who only narrows the way.
    row = int(np.where(blocks, near + _SIGHT[0] * (aside > 0), np.inf).argmin())
    wanted = reference(course, start[STATION], start[SPEED], 0)
    length, width = sizes[row]
    in_line = abs(offsets[row]) < _IN_LINE[0] and 2 * across[row] < _IN_LINE[1] * width
    queues = in_line and length > _VEHICLE
    # A queue moves on, so it is passed only when there is no time left to wait for it.
    urge = clip(float(wanted - THRUST + 1.0 if queues else wanted / _KEEN), 0.0, 1.0)
    far = float(stations[row] + along[row])
    right, left = _between_streams(route, course, modes.select(~halted), start, far + _RETURN)
    place = float(near[row]), far, float(offsets[row]), float(side[row])
    return Blockage(*place, urge, right, left, urge if queues else 1.0)


def ways_round(blockage: Blockage) -> Floats:
    """Offsets (n,) in m to aim for, on either side of it."""
    clearances = np.abs(_AIMS - blockage.offset) - blockage.side
    near = (clearances > _CLEARANCES[0]) & (clearances < _CLEARANCES[1])
    return _AIMS[near & (blockage.right < _AIMS) & (blockage.left > _AIMS) & (blockage.urge > 0)]


def _between_streams(
    route: Route, course: Course, modes: Modes, start: Floats, end: float
) -> tuple[float, float]:
    """The offsets in m between which the ego's nose keeps out of the way of traffic that is coming
    past, up to the station `end`.

    A plan looks too little ahead for this: an ego that has to stop halfway round cannot back out.
    """
    stations, offsets, _, across = route.footprints(modes.poses, modes.sizes[:, None])
    pace = (stations[:, -1] - stations[:, -3]) / (2 * TUBE_DT)
    later = stations[:, 0] + _CROSSING * pace
    comes = (np.abs(pace) > _STREAMING) & (np.maximum(stations[:, 0], later) > start[STATION])
    comes &= np.minimum(stations[:, 0], later) < np.where(pace > 0, start[STATION], end + _RETURN)
    level = np.arange(len(pace)), np.abs(stations - start[STATION] - course.length).argmin(axis=1)
    nose = nose_offset(course, start[None], 0)
    apart, side = offsets[level] - nose, across[level] + course.width / 2
    comes &= np.abs(apart) > side - _BERTH  # else the ego is in that stream, and had best go on
    room = np.maximum(np.abs(apart) - side - _BERTH, 0.0)
    right, left = (room[comes & (sign * apart > 0)].min(initial=math.inf) for sign in (-1, 1))
    return float(nose - right), float(nose + left)
