"""For each road user: its paths, what lies along them, and the kerb and crosswalk beside it."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compiled import allocating, inner, inner_allocating
from ..._geometry import Box, box_of, norm, seen_from
from ...scenes.roads import Lights, Roads
from .ahead import (
    BENDS,
    HEADING,
    RULES,
    SPEED,
    TRAFFIC,
    WALKING,
    YAW_RATE,
    X,
    Y,
    bends,
    rules,
    traffic,
)
from .atlas import Atlas, atlas_of, signals
from .lines import Lines, nearest, pose_at
from .routes import ROUTES, STATIONS, coast, find_routes, pursue, station_gap

_FIT, _EDGE = 6, 7
ROUTE_WIDTH = _FIT + BENDS + RULES + TRAFFIC
PLACE_WIDTH = 4 + 2 * _EDGE
_NEARBY = 8.0  # m: how far off a kerb or a crosswalk is seen


class Survey(NamedTuple):
    """M road users with three paths each. Where routes run out, the rest follow no lane."""

    routes: Floats  # (M, 3, ROUTE_WIDTH); the first number is 1 on a lane
    headings: Floats  # (M, 3, 21) rad from the present heading, at each station of each path
    gaps: Floats  # (M,) m between stations
    place: Floats  # (M, PLACE_WIDTH)


def survey(users: Floats, rows: Ints, roads: Roads | None, lights: Lights | None) -> Survey:
    """Survey `rows` (M,) of `users` (N, 11), whose columns `ahead.py` names."""
    return Survey(*_survey(atlas_of(roads), signals(roads, lights), users, rows))


@allocating
def _survey(
    atlas: Atlas, lit: Floats, users: Floats, rows: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    found, paths = (
        np.zeros((len(rows), ROUTES, ROUTE_WIDTH)),
        np.zeros((len(rows), ROUTES, STATIONS, 3)),
    )
    gaps, place = np.zeros(len(rows)), np.zeros((len(rows), PLACE_WIDTH))
    for i in range(len(rows)):
        user = users[rows[i]]
        pose, speed, others = box_of(user, 0.0, 0.0), user[SPEED], _around(users, rows[i])
        gaps[i], place[i, 0], on_lanes = station_gap(speed), len(atlas.limits) > 0, 0
        if user[WALKING]:
            _outline(atlas.kerbs, pose, place[i, 4 : 4 + _EDGE])
            _outline(atlas.crosswalks, pose, place[i, 4 + _EDGE :])
        else:
            routes = find_routes(atlas, pose, max(speed, 0.0))
            on_lanes = len(routes.chosen)
            for side in range(3):
                place[i, 1 + side] = routes.beside[side]
            for r in range(on_lanes):
                route, best = routes.chosen[r], routes.chosen[0]
                fit, out = routes.fits[route], found[i, r]
                out[0], out[1], out[2], out[3] = 1.0, 1.5 * fit[1], 8 * fit[2], 2 * fit[2] * speed
                out[4], out[5] = fit[3] / 2, fit[3] - routes.fits[best, 3]
                pursue(routes.centres[route], fit[1], speed, paths[i, r])
                rules(atlas, lit, routes.lanes[route], fit[0], user, out[_FIT + BENDS :])
        for r in range(ROUTES):
            if r >= on_lanes:
                coast(speed, 0.0 if user[WALKING] else user[YAW_RATE], paths[i, r])
            if r > on_lanes:
                for column in range(ROUTE_WIDTH):
                    found[i, r, column] = found[i, r - 1, column]
            else:
                bends(paths[i, r], speed, user[YAW_RATE], found[i, r, _FIT:])
                traffic(paths[i, r], user, others, found[i, r, ROUTE_WIDTH - TRAFFIC :])
    return found, paths[..., 2], gaps, place


@inner_allocating
def _around(users: Floats, row: int) -> Floats:
    """The other `users` that may matter to one of them, in its axes."""
    pose, others, count = box_of(users[row], 0.0, 0.0), users.copy(), 0
    sight = station_gap(users[row, SPEED]) * (STATIONS - 1) + 15
    for other in range(len(users)):
        x, y = seen_from(pose, users[other, X], users[other, Y])
        if other != row and x > -15 and norm(x, y) < sight + 4 * abs(users[other, SPEED]):
            for column in range(users.shape[1]):
                others[count, column] = users[other, column]
            others[count, X], others[count, Y] = x, y
            others[count, HEADING] -= users[row, HEADING]
            count += 1
    return others[:count]


@inner
def _outline(lines: Lines, pose: Box, out: Floats) -> None:
    """Where the nearest of `lines` is, which way it runs, and how near one is 2 and 4 m on."""
    for probe in range(3):
        x, y = pose[0] + 2 * probe * pose[2], pose[1] + 2 * probe * pose[3]
        least, line, place = _NEARBY, -1, 0.0
        for i in range(len(lines.spacing)):
            distance, along = nearest(lines, i, x, y, least)
            if along >= 0:
                least, line, place = distance, i, along
        near = 2 * (1 - least / _NEARBY) ** 2
        out[probe] = near
        if probe == 0 and line >= 0:
            x, y, cos, sin = pose_at(lines, line, place)
            ahead, left = seen_from(pose, x, y)
            out[3], out[4] = near * ahead / (least + 0.3), near * left / (least + 0.3)
            # Twice the angle, since maps draw these lines in either direction.
            angle = 2 * math.atan2(sin * pose[2] - cos * pose[3], cos * pose[2] + sin * pose[3])
            out[5], out[6] = near * math.cos(angle), near * math.sin(angle)
