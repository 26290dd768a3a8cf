"""Who ran a red light. Lanes that share a stop point are told apart by where the ego then went."""

import math

from ..._arrays import Floats
from ..._compiled import inner, kernel
from ..._geometry import norm
from ..simulator.road_index import LANE, LEVEL_GAP, locate, piece_within
from ..simulator.signs import (
    COLOURS,
    COS,
    FIRST,
    HALF_LANE,
    LAST,
    RED,
    SIN,
    direction_of,
    nearest_segment,
    step_along,
)
from ..simulator.world import GROUND, Stage, X, Y

_SAME_LINE = 10.0  # m between stop points that stand for one stop line
_SAME_WAY = 0.7  # the least cosine between lanes that leave a stop point together
_SHORTEST_CHOICE = 3.0  # m: a lane that ends sooner only leads up to the stop point
_FOLLOWED = 30.0  # m after the stop point over which lanes are compared
_DOUBT = 0.5  # m by which the ego must end nearer the red lane than any other


@kernel
def red_lights(stage: Stage, trail: Floats, now: int) -> tuple[float, float]:
    """Whether the ego ran a red light that the logged ego did not, and whether that ran any.

    Both are NaN in a scene where no light of a known lane ever shows a known state.
    """
    stops, known, ran, log_ran = stage.signs.stops, False, False, False
    for light in range(len(stops)):
        if stops[light, COS] == 0.0 and stops[light, SIN] == 0.0:
            continue
        for state in stage.light_states[light]:
            if known or state > 0:
                known = True
                break
        log_ran = log_ran or _runs(stage, stage.log, stage.end, light)
        if not ran and _runs(stage, trail, now, light):
            ran = True
            for other in range(len(stops)):
                apart = norm(stops[other, X] - stops[light, X], stops[other, Y] - stops[light, Y])
                same_way = (
                    stops[other, COS] * stops[light, COS] + stops[other, SIN] * stops[light, SIN]
                )
                if apart <= _SAME_LINE and same_way >= _SAME_WAY:
                    ran = ran and not _runs(stage, stage.log, stage.end, other)
    return (1.0 * ran, 1.0 * log_ran) if known else (math.nan, math.nan)


@kernel
def _runs(stage: Stage, trail: Floats, last: int, light: int) -> bool:
    """Whether a trail's centre passes a light's stop point on red, and takes that light's lane."""
    stop = stage.signs.stops[light]
    x, y, z, cos, sin, before = stop[0], stop[1], stop[2], stop[COS], stop[SIN], 0.0
    for step in range(stage.start, last + 1):
        dx, dy = trail[step, X] - x, trail[step, Y] - y
        past = dx * cos + dy * sin
        if (
            before < 0.0 <= past
            and abs(dy * cos - dx * sin) <= HALF_LANE
            and abs(trail[step, GROUND] - z) <= LEVEL_GAP
            and past - before >= _SAME_WAY * _stride(trail, step)
            and COLOURS[stage.light_states[light, step]] == RED
            and not _took_another(stage, trail[step : last + 1], step, light)
        ):
            return True
        before = past
    return False


@inner
def _stride(trail: Floats, step: int) -> float:
    return norm(trail[step, X] - trail[step - 1, X], trail[step, Y] - trail[step - 1, Y])


@inner
def _took_another(stage: Stage, onward: Floats, step: int, light: int) -> bool:
    """Whether the trail from a stop point on fits a lane that was not red about as well."""
    roads, ends, stops, stop = (
        stage.roads,
        stage.signs.ends,
        stage.signs.stops,
        stage.signs.stops[light],
    )
    x, y, points, own_end = onward[0, X], onward[0, Y], roads.points, int(stop[LAST])
    own = nearest_segment(points, int(stop[FIRST]), own_end, x, y)[0]
    own_length = _length(points, own, own_end)
    for piece in range(roads.kinds[LANE], roads.kinds[LANE + 1]):
        if not piece_within(roads, piece, x, y, HALF_LANE):
            continue
        (distance, z), (cos, sin) = locate(roads, piece, x, y), direction_of(roads, piece)
        beside = distance <= HALF_LANE and abs(z - stop[2]) <= LEVEL_GAP
        if not (beside and cos * stop[COS] + sin * stop[SIN] >= _SAME_WAY):
            continue
        red, open_ = False, False
        for other in range(len(stops)):
            place, colour = stops[other], COLOURS[stage.light_states[other, step]]
            if place[LAST] == ends[piece] and norm(place[X] - x, place[Y] - y) <= _SAME_LINE:
                red, open_ = red or colour == RED, open_ or colour > RED
        if red and not open_:
            continue
        first = nearest_segment(points, roads.pieces[piece, 0], ends[piece], x, y)[0]
        shared = min(own_length, _length(points, first, ends[piece]))
        if shared < _SHORTEST_CHOICE and not open_:
            continue
        last, driven = 0, 0.0
        while last + 1 < len(onward) and driven + _stride(onward, last + 1) <= shared:
            last += 1
            driven += _stride(onward, last)
        at_x, at_y = onward[last, X], onward[last, Y]
        from_red = nearest_segment(points, own, own_end, at_x, at_y)[1]
        if nearest_segment(points, first, ends[piece], at_x, at_y)[1] < from_red + _DOUBT:
            return True
    return False


@inner
def _length(points: Floats, first: int, last: int) -> float:
    """Metres of a lane between two points, up to those that are followed."""
    length = 0.0
    for point in range(first, last):
        dx, dy = step_along(points, point)
        length += norm(dx, dy)
    return min(length, _FOLLOWED)
