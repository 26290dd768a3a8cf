"""SUMO's road networks."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import shapely

from ...._arrays import Floats
from ...files.limits import require_within
from ...files.markup import elements, number
from ...roads import Roads, RoadType
from ..drafting.features import Feature, collect_roads
from ..drafting.outlines import OUTLINE_NOTE, densified, opened_at_lanes
from .strips import edges_round, polyline

_WIDTH = "3.2"  # m: SUMO's default


def read(path: Path, notes: list[str]) -> Roads:
    """Lanes, those inside junctions too, with their links and limits."""
    notes.append(OUTLINE_NOTE)
    return opened_at_lanes(*collect_roads(_features(path, notes), notes))[0]


def _shape(element: Element) -> Floats:
    points = (text.partition(",") for text in element.get("shape", "").split())
    pairs = ((x, rest.partition(",")[0]) for x, _, rest in points)  # a third number is the height
    return polyline(([number(v, "a shape's point") for v in pair] for pair in pairs), "a shape")


def _features(path: Path, notes: list[str]) -> Iterator[Feature]:
    lanes: dict[tuple[str, str], Element] = {}  # by edge and index
    connections, areas, leftward = [], [], 1
    for element in elements(path):
        require_within("map features", len(lanes) + len(areas))
        require_within("lane links", len(connections))
        if element.tag == "net" and element.get("lefthand") in ("true", "1"):
            leftward = -1
        elif element.tag == "connection":
            connections.append(element.attrib)
        elif element.tag == "junction" and len(element.get("shape", "").split()) > 2:
            areas.append(shapely.Polygon(_shape(element)))
        elif element.tag == "tlLogic":
            notes += {"the map has traffic lights, but their states are not recorded"} - set(notes)
        elif element.tag == "edge":
            for lane in element.findall("lane"):
                if element.get("function") == "crossing":
                    yield Feature(RoadType.CROSSWALK, shapely.get_coordinates(_area(lane)))
                elif lane.get("allow") != "pedestrian" and lane.get("disallow") != "all":
                    lanes[element.get("id", ""), lane.get("index", "")] = lane
    names = {key: lane.get("id") for key, lane in lanes.items()}
    exits, stops = defaultdict(list), defaultdict(list)
    for link in connections:
        start, end = ((link.get(k, ""), link.get(f"{k}Lane", "")) for k in ("from", "to"))
        if start in names and end in names:
            exits[start].append(link.get("via", names[end]))
            if link.get("state") in ("s", "w"):  # a stop sign, and one for all ways
                stops[start].append(exits[start][-1])
    for (edge, index), lane in lanes.items():
        place, line = int(number(index, "a lane's index")), densified(_shape(lane))
        left, right = (names.get((edge, str(place + side))) for side in (leftward, -leftward))
        limit = number(lane.get("speed", "0"), "a lane's speed")
        onward = exits[edge, index]
        yield Feature(RoadType.LANE, line, lane.get("id"), None, onward, left, right, None, limit)
        if stops[edge, index]:
            yield Feature(RoadType.STOP_SIGN, line[-1:], stops=stops[edge, index])
        areas.append(_area(lane))
    if lanes:
        yield from edges_round(areas)


def _area(lane: Element) -> shapely.Geometry:
    width = min(number(lane.get("width", _WIDTH), "a lane's width"), 100.0)
    return shapely.LineString(_shape(lane)).buffer(width / 2, quad_segs=2, cap_style="flat")
