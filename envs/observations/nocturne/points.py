"""The nearest road points in Nocturne's view cone that no road user hides."""

import numpy as np

from ...._arrays import Floats, Ints
from ...._compiled import allocating, inner
from ...._geometry import Box, box_meets_segment, norm, project, seen_from
from ...simulator.road_index import STRAIGHTNESS, RoadIndex
from .cone import HIGH, LOW, NEAR, SLOPE, VIEW_DISTANCE, in_cone, may_reach_cone

_SECTORS = 512  # equal ranges of slope
_RINGS = 16  # equal ranges of distance, searched outward until enough points are found


@allocating
def visible_points(roads: RoadIndex, eye: Box, users: Floats, skipped: int, limit: int) -> Ints:
    """Rows of point and piece, nearest first, leaving out the RoadType `skipped`."""
    shadows = np.empty((_SECTORS + 1, 3))
    _cast_shadows(users, shadows)
    heads, links = np.full(_RINGS, -1, np.int64), np.empty(len(roads.pieces), np.int64)
    _list_rings(roads, eye, skipped, heads, links)
    found, distances = np.empty((len(roads.points), 2), np.int32), np.empty(len(roads.points))
    count = 0
    for ring in range(_RINGS):
        piece = int(heads[ring])
        while piece >= 0:
            if not _in_shadow(roads.chords[piece], eye, shadows):
                count = _gather(roads, piece, eye, users, shadows, found, distances, count)
            piece = int(links[piece])
        if count >= limit and _within(distances[:count], (ring + 1) / _RINGS) >= limit:
            break
    order = np.empty(count, np.int32)
    _sort(distances[:count], np.zeros(2 * count + 2, np.int32), order)
    nearest = np.empty((min(count, limit), 2), np.int64)
    for place in range(len(nearest)):
        nearest[place, 0], nearest[place, 1] = found[order[place], 0], found[order[place], 1]
    return nearest


@inner
def _sector(slope: float) -> int:
    return int((min(max(slope, -SLOPE), SLOPE) + SLOPE) * (_SECTORS / (2 * SLOPE)))


@inner
def _cast_shadows(users: Floats, shadows: Floats) -> None:
    """For each sector: all is clear up to which distance, hidden from which, and first by whom."""
    for sector in range(len(shadows)):
        shadows[sector, 0], shadows[sector, 1], shadows[sector, 2] = np.inf, np.inf, 0.0
    for user in range(len(users) - 1, -1, -1):
        low, high, near = users[user, LOW], users[user, HIGH], users[user, NEAR]
        first, last = _sector(low), _sector(high)
        far = 2 * norm(users[user, 0], users[user, 1]) - near
        for sector in range(first, last + 1):
            shadows[sector, 0], shadows[sector, 2] = min(shadows[sector, 0], near), user
            if (first < sector or low <= -SLOPE) and (sector < last or high >= SLOPE):
                shadows[sector, 1] = min(shadows[sector, 1], far)


@inner
def _list_rings(roads: RoadIndex, eye: Box, skipped: int, heads: Ints, links: Ints) -> None:
    """Link each piece near the cone into the list of the innermost ring that it may reach."""
    chords = roads.chords
    for kind in range(len(roads.kinds) - 1):
        if kind == skipped:
            continue
        for piece in range(roads.kinds[kind], roads.kinds[kind + 1]):
            x0, y0, x1, y1 = chords[piece, 0], chords[piece, 1], chords[piece, 3], chords[piece, 4]
            x, y = seen_from(eye, 0.5 * (x0 + x1), 0.5 * (y0 + y1))
            radius = 0.5 * norm(x1 - x0, y1 - y0) + STRAIGHTNESS
            if may_reach_cone(x, y, radius):
                ring = min(int(max(norm(x, y) - radius, 0.0) * _RINGS / VIEW_DISTANCE), _RINGS - 1)
                heads[ring], links[piece] = piece, heads[ring]


@inner
def _in_shadow(chord: Floats, eye: Box, shadows: Floats) -> bool:
    """True only if a whole piece is hidden."""
    (ax, ay), (bx, by) = seen_from(eye, chord[0], chord[1]), seen_from(eye, chord[3], chord[4])
    depth = min(ax, bx) - STRAIGHTNESS
    if depth <= 0.0:
        return False
    low, high = min(ay / ax, by / bx), max(ay / ax, by / bx)
    slack = STRAIGHTNESS * (1.0 + max(-low, high)) / depth  # the most that a point's slope strays
    nearest = project(-ax, -ay, bx - ax, by - ay)[1] - STRAIGHTNESS
    for sector in range(_sector(low - slack), _sector(high + slack) + 1):
        if nearest < shadows[sector, 1]:
            return False
    return True


@inner
def _gather(
    roads: RoadIndex,
    piece: int,
    eye: Box,
    users: Floats,
    shadows: Floats,
    found: Ints,
    distances: Floats,
    count: int,
) -> int:
    """Append a piece's visible points to the `count` found so far, and return the new count."""
    for point in range(roads.pieces[piece, 0], roads.pieces[piece, 1] + roads.pieces[piece, 3]):
        x, y = seen_from(eye, roads.points[point, 0], roads.points[point, 1])
        if not in_cone(x, y):
            continue
        distance, sector = norm(x, y), _sector(y / (x + 1e-300))
        if distance >= shadows[sector, 1]:
            continue
        if distance < shadows[sector, 0] or not _hidden(users, int(shadows[sector, 2]), x, y):
            found[count, 0], found[count, 1], distances[count] = point, piece, distance
            count += 1
    return count


@inner
def _hidden(users: Floats, first: int, x: float, y: float) -> bool:
    for user in range(first, len(users)):
        row = users[user]
        spans = (row[LOW] * x <= y) & (y <= row[HIGH] * x)
        if spans and box_meets_segment(
            (row[0], row[1], row[2], row[3], row[4], row[5]), 0.0, 0.0, x, y
        ):
            return True
    return False


@inner
def _within(distances: Floats, share: float) -> int:
    count = 0
    for item in range(len(distances)):
        count += distances[item] < share * VIEW_DISTANCE
    return count


@inner
def _sort(distances: Floats, bins: Ints, order: Ints) -> None:
    """Argsort in linear time: count into narrow bins, then tidy within each."""
    farthest = 1.0
    for distance in distances:
        farthest = max(farthest, distance)
    scale = (len(bins) - 2) / farthest
    for distance in distances:
        bins[int(distance * scale) + 1] += 1
    for index in range(1, len(bins)):
        bins[index] += bins[index - 1]
    for item in range(len(distances)):
        index = int(distances[item] * scale)
        order[bins[index]] = item
        bins[index] += 1
    for end in range(1, len(order)):
        item, place = order[end], end
        while place > 0 and distances[order[place - 1]] > distances[item]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = item
