"""Modes beside the route, and what it costs to drive close to them."""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import DT, STRIDE, TUBE_DT, Bools, Floats
from ...._compiled import inner, kernel
from ...._geometry import Box, norm, seen_from
from ....envs.simulator.contact import STANDING
from ..route.route import Route
from .modes import Modes
from .rollout import OFFSET, SPEED, STATION, Course, box_at, clip
from .weights import Weights

SKIP = 2  # frames between those at which traffic is met
# The columns of a mode at one frame. Lengths are in m; extents are halves.
_STATION, _OFFSET, _ALONG, _ACROSS = range(4)  # its place and extents, seen from the route
_X, _Y, _COS, _SIN, _LENGTH, _WIDTH = range(4, 10)  # its box
_SPEED, _PACE = 10, 11  # m/s, m/s along the route
_AHEAD, _BEHIND, _LEFT, _RIGHT = range(12, 16)  # its spreads
_REACH, _SIDE_REACH = 16, 17  # from its centre, and from its side, beyond which it is no concern
_COLUMNS = 18
# What `meet` tells of each mode, weighted by its chance.
RISK, NEAR, FAULT = range(3)  # expected harm; the chance to need a way out; that of fault

_CORRIDOR = 3.5  # m to either side that the ego may come to cover
_FAR_TAIL = 1.6  # spreads from a mode beyond which its tail is left out
_SWING = 0.8  # m by which the ego's corners may stand out from its line
_GAP, _BRAKING = 1.5, 3.0  # m, m/s²: with the headway, what makes up a safe distance in a lane
_BUMP = 5.0  # m/s of impact speed that double the harm of contact


class Traffic(NamedTuple):
    """N modes at every SKIP-th frame, from 0 to `frames`."""

    table: Floats  # (N, frames // SKIP + 1, _COLUMNS)
    chances: Floats  # (N,)
    trusted: Floats  # (N,)
    follows: Bools  # (N,) it is behind the ego in its lane, and answers for the gap
    fading: Floats  # (frames // SKIP + 1, 2) the weights in time of the forecast and of risk
    horizon: int  # frames over which tubes hold; later ones keep each mode's last velocity


def traffic_on(route: Route, modes: Modes, start: Floats, frames: int, weights: Weights) -> Traffic:
    """The modes that come near the route, for an ego whose path begins with the row `start`."""
    horizon = (modes.poses.shape[1] - 1) * STRIDE
    poses, spreads, speeds = modes.poses, modes.spreads, modes.speeds
    later = np.arange(1, math.ceil((frames - horizon) / STRIDE) + 1)
    last = np.minimum(np.arange(poses.shape[1] + len(later)), poses.shape[1] - 1)
    move = (poses[:, -1:] - poses[:, -2:-1]) * [1, 1, 0]
    poses = np.concatenate([poses, poses[:, -1:] + later[:, None] * move], axis=1)
    spreads, speeds, sizes = spreads[:, last], speeds[:, last], modes.sizes[:, None]
    knots = np.empty((*speeds.shape, _COLUMNS))
    knots[..., :_X] = np.stack(route.footprints(poses, sizes), axis=-1)
    knots[..., _X:_COS] = poses[..., :2]
    knots[..., _COS], knots[..., _SIN] = np.cos(poses[..., 2]), np.sin(poses[..., 2])
    knots[..., _LENGTH:_SPEED], knots[..., _SPEED] = sizes / 2, speeds
    knots[..., _PACE] = np.clip(np.gradient(knots[..., _STATION], TUBE_DT, axis=1), -speeds, speeds)
    knots[..., _AHEAD:_REACH], widest = spreads, _FAR_TAIL * spreads.max(axis=-1)
    knots[..., _REACH] = np.hypot(sizes[..., 0], sizes[..., 1]) / 2 + widest
    askew = poses[..., 2] - np.interp(knots[..., _STATION], route.stations, route.courses)
    sideways = np.hypot(
        spreads[..., :2].max(axis=-1) * np.sin(askew), spreads[..., 2:].max(axis=-1)
    )
    knots[..., _SIDE_REACH] = np.maximum(_FAR_TAIL * sideways, weights.room) + _SWING
    aside = np.abs(knots[..., _OFFSET] - start[OFFSET]) - knots[..., _ACROSS]
    ahead, times = knots[..., _STATION] - start[STATION], TUBE_DT * np.arange(knots.shape[1])
    farthest = (abs(start[SPEED]) + 2 * times) * (times + 1.5) + 10.0
    near = (aside < _CORRIDOR + knots[..., _SIDE_REACH]) & (ahead - knots[..., _REACH] < farthest)
    near = (near & (ahead + knots[..., _REACH] + 1.5 * speeds > -8.0)).any(axis=1)
    knots, now = knots[near], knots[near, 0]
    follows = (now[:, _STATION] < start[STATION]) & (aside[near, 0] < 0.7) & (now[:, _PACE] > -0.5)
    times = np.arange(0, frames + 1, SKIP)
    before = np.minimum(times // STRIDE, knots.shape[1] - 2)
    share = (times / STRIDE - before)[:, None]
    table = np.ascontiguousarray((1 - share) * knots[:, before] + share * knots[:, before + 1])
    fading = np.exp(-DT * times[:, None] / [weights.foresight, weights.urgency])
    return Traffic(table, modes.chances[near], modes.trusted[near], follows, fading, horizon)


@kernel
def meet(course: Course, traffic: Traffic, weights: Weights, path: Floats, out: Floats) -> float:
    """What traffic costs `path` if the forecast comes true. `out` (N, 3) tells of the rest.

    Room is lacking beside a body, and in a lane within the distance that the one behind needs to
    stop. Contact does more harm the faster it is, and less when it is not the ego's fault.
    """
    cost, radius = 0.0, 0.5 * norm(course.length, course.width) + weights.room
    for mode in range(len(traffic.chances)):
        tightness, harm, risk, near, fault = 0.0, 0.0, 0.0, 0.0, 0.0
        for sample in range(1, traffic.table.shape[1]):
            row, frame = traffic.table[mode, sample], SKIP * sample
            aside = abs(row[_OFFSET] - path[frame, OFFSET]) - row[_ACROSS] - 0.5 * course.width
            if aside > row[_SIDE_REACH]:
                continue
            ego, speed = box_at(course, path, frame, 0.0), path[frame, SPEED]
            fading = traffic.fading[sample, 0]
            if aside < 0:
                short = _shortfall(row, path[frame, STATION], speed, ego[4], weights.headway)
                tightness += fading * short * short * min(-aside / 0.5, 1.0)
            dx, dy, reach = row[_X] - ego[0], row[_Y] - ego[1], row[_REACH] + radius
            if dx * dx + dy * dy > reach * reach:
                continue
            gap, spreads, askew = _apart(ego, row)
            close = clip(1 - gap / weights.room, 0.0, 1.0)
            tightness += fading * close * close
            excused = traffic.follows[mode] or abs(speed) < STANDING
            excused = excused or seen_from(ego, row[_X], row[_Y])[0] < -ego[4]
            blur = weights.blur + weights.drift * frame * DT * askew * min(row[_SPEED] / 2, 1.0)
            if gap < blur:
                impact = 1 + (abs(speed - row[_PACE]) + askew * row[_SPEED]) / _BUMP
                impact *= fading * min(0.5 - 0.5 * gap / blur, 1.0)
                harm = max(harm, impact * (weights.blameless if excused else 1.0))
            if frame <= traffic.horizon and spreads < _FAR_TAIL:
                chance = 0.5 * math.exp(-weights.tail * abs(spreads))
                chance = chance if spreads > 0 else 1 - chance
                fault = fault if excused else max(fault, chance)
                chance *= traffic.fading[sample, 1]
                near = near if excused else max(near, chance)
                risk = max(risk, chance * (weights.struck if excused else 1 + abs(speed) / 10))
            if gap < -blur:
                break  # or else driving through someone quickly would be the cheapest way past
        chance = traffic.chances[mode]
        out[mode, RISK], out[mode, NEAR], out[mode, FAULT] = (
            chance * risk,
            chance * near,
            chance * fault,
        )
        crowding = weights.tightness * SKIP * DT * tightness + weights.harm * harm
        cost += chance * traffic.trusted[mode] * crowding
    return cost


@inner
def _shortfall(row: Floats, station: float, speed: float, long: float, headway: float) -> float:
    """The share of the safe distance that is missing between the ego and a mode in its lane."""
    ahead, pace = row[_STATION] - station, max(row[_PACE], 0.0)
    rear, front = (speed, pace) if ahead > 0 else (pace, speed)
    closing = max(rear - front, 0.0)
    safe = _GAP + headway * max(rear, 0.0) + closing * closing / (2 * _BRAKING)
    return clip(1 - (abs(ahead) - row[_ALONG] - long) / safe, 0.0, 1.0)


@inner
def _apart(ego: Box, row: Floats) -> tuple[float, float, float]:
    """The widest gap between the ego and a mode along their axes, in m and in the mode's spreads,
    and the sine of their angle."""
    other = (row[_X], row[_Y], row[_COS], row[_SIN], row[_LENGTH], row[_WIDTH])
    cos, sin = ego[2] * other[2] + ego[3] * other[3], ego[3] * other[2] - ego[2] * other[3]
    c, s = abs(cos), abs(sin)
    x, y = seen_from(other, ego[0], ego[1])
    ex, ey = seen_from(ego, other[0], other[1])
    ahead = abs(x) - other[4] - ego[4] * c - ego[5] * s
    beside = abs(y) - other[5] - ego[4] * s - ego[5] * c
    front = abs(ex) - ego[4] - other[4] * c - other[5] * s
    side = abs(ey) - ego[5] - other[4] * s - other[5] * c
    long = (row[_AHEAD] if x > 0 else row[_BEHIND]) + 1e-3
    wide = (row[_LEFT] if y > 0 else row[_RIGHT]) + 1e-3
    a, b = ahead / long, beside / wide
    spreads = norm(a, b) if (a > 0) & (b > 0) else max(a, b)
    spreads = max(spreads, front / norm(long * c, wide * s), side / norm(long * s, wide * c))
    return max(ahead, beside, front, side), spreads, s
