"""A map as arrays for compiled code, made once for each `Roads`."""

import weakref
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._compiled import allocating
from ...scenes.lanes import lane_graph, light_lanes
from ...scenes.roads import LIGHT_STATES, Lights, Roads, RoadType
from .lines import Lines, boxes_near, even_lines, nearest, pose_at

RED, AMBER, GREEN, FLASHING_RED = 1, 2, 3, 4
_COLOURS = {"stop": RED, "caution": AMBER, "go": GREEN, "flashing_stop": FLASHING_RED}
# By a light's state. The last entry is for -1.
_COLOUR = np.array([_COLOURS.get(name.removeprefix("arrow_"), 0) for name in LIGHT_STATES] + [0])
_ACROSS = 0.75  # the cosine below which two lanes cross, and do not merge or part
STUB = 0.01  # m: a shorter lane is a point
_STOREY = 2.5  # m


class Atlas(NamedTuple):
    """L lanes, numbered in the order of their polylines, with what lies on and beside them."""

    lanes: Lines
    polylines: Ints  # (L,)
    onward: Ints  # lane i leads to `onward[first_onward[i]:first_onward[i + 1]]`
    first_onward: Ints  # (L + 1,)
    limits: Floats  # (L,) m/s, or 0
    stop_signs: Bools  # (L,) at the lane's start
    crossings: Ints  # (L, 2) how many lanes cross it: without a stop sign, and with one
    marks: Bools  # (2, P) the lanes' points that are at a crosswalk, and at a speed bump
    kerbs: Lines
    crosswalks: Lines


_NO_ROADS = Roads.from_polylines()
_atlases: dict[int, Atlas] = {}  # by the id of a Roads, while it lives


def atlas_of(roads: Roads | None) -> Atlas:
    """The atlas of a map, or an empty one."""
    roads = _NO_ROADS if roads is None else roads
    if id(roads) not in _atlases:
        _atlases[id(roads)] = _build(roads)
        weakref.finalize(roads, _atlases.pop, id(roads), None)
    return _atlases[id(roads)]


def _build(roads: Roads) -> Atlas:
    def lines(kind: RoadType, closed: bool = False) -> Lines:
        return even_lines(roads, np.flatnonzero(roads.types == kind), closed=closed)

    graph, lanes = lane_graph(roads), lines(RoadType.LANE)
    crosswalks, bumps = lines(RoadType.CROSSWALK, True), lines(RoadType.SPEED_BUMP, True)
    # A lane of one point has no direction, so no route may end on it.
    lengths = lanes.spacing * (np.diff(lanes.first) - 1)
    stubs = {r for r in graph.lanes[lengths < STUB].tolist() if not graph.successors[r]}
    onward = [
        [r for r in graph.successors[lane] if r not in stubs] for lane in graph.lanes.tolist()
    ]
    stop_signs = graph.stop_signs[graph.lanes]
    return Atlas(
        lanes=lanes,
        polylines=graph.lanes,
        onward=np.searchsorted(graph.lanes, [lane for some in onward for lane in some]),
        first_onward=np.cumsum([0, *map(len, onward)]),
        limits=graph.limits[graph.lanes],
        stop_signs=stop_signs,
        crossings=_crossings(lanes, stop_signs),
        marks=np.stack([_touching(lanes, crosswalks), _touching(lanes, bumps)]),
        kerbs=lines(RoadType.ROAD_EDGE),
        crosswalks=crosswalks,
    )


def signals(roads: Roads | None, lights: Lights | None) -> Floats:
    """For each lane (L, 2), its light's colour at the last step or 0, and how far along it is."""
    atlas = atlas_of(roads)
    found = np.zeros((len(atlas.polylines), 2))
    if roads is None or lights is None or not lights.states.size or not len(found):
        return found
    colours, polylines = _COLOUR[lights.states[:, -1]], light_lanes(roads, lights)
    lanes = np.searchsorted(atlas.polylines, polylines).clip(max=len(found) - 1)
    shown = (colours > 0) & (atlas.polylines[lanes] == polylines)
    found[lanes[shown], 0] = colours[shown]
    found[lanes[shown], 1] = _places(atlas.lanes, lanes[shown], lights.positions[shown])
    return found


@allocating
def _places(lanes: Lines, chosen: Ints, points: Floats) -> Floats:
    along = np.zeros(len(chosen))
    for i in range(len(chosen)):
        along[i] = max(nearest(lanes, chosen[i], points[i, 0], points[i, 1], 5.0)[1], 0.0)
    return along


@allocating
def _touching(lanes: Lines, outlines: Lines) -> Bools:
    """Which of the lanes' points (P,) lie on one of `outlines`."""
    found = np.zeros(len(lanes.points), np.bool_)
    for lane in range(len(lanes.spacing)):
        for other in range(len(outlines.spacing)):
            if boxes_near(lanes.boxes[lane], outlines.boxes[other], 1.0):
                for j in range(lanes.first[lane], lanes.first[lane + 1]):
                    x, y = lanes.points[j, 0], lanes.points[j, 1]
                    found[j] |= nearest(outlines, other, x, y, 0.8)[1] >= 0
    return found


@allocating
def _crossings(lanes: Lines, stop_signs: Bools) -> Ints:
    counts = np.zeros((len(stop_signs), 2), np.int64)
    for lane in range(len(counts)):
        for other in range(lane):
            if not boxes_near(lanes.boxes[lane], lanes.boxes[other], 1.0):
                continue
            j = lanes.first[lane]
            while j < lanes.first[lane + 1]:
                point = lanes.points[j]
                distance, along = nearest(lanes, other, point[0], point[1], 6.0)
                if distance < 0.8:
                    _, _, x, y = pose_at(lanes, lane, (j - lanes.first[lane]) * lanes.spacing[lane])
                    _, _, other_x, other_y = pose_at(lanes, other, along)
                    height = lanes.points[lanes.first[other] + int(along / lanes.spacing[other]), 2]
                    if (
                        abs(x * other_x + y * other_y) < _ACROSS
                        and abs(height - point[2]) < _STOREY
                    ):
                        counts[lane, int(stop_signs[other])] += 1
                        counts[other, int(stop_signs[lane])] += 1
                        break
                j += max(int((distance - 0.8) / lanes.spacing[lane]), 1)
    return counts
