"""The lanelets, signs and lights of a CommonRoad scenario."""

from collections.abc import Callable, Iterator
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from ...._arrays import DT, Floats, Ints, wrap
from ...._errors import SceneError
from ...files.content import shown
from ...files.limits import require_within
from ...files.markup import number
from ...roads import LIGHT_STATES, Lights, Roads, RoadType
from ..drafting.features import Feature, collect_roads
from ..drafting.outlines import OUTLINE_NOTE, densified, opened_at_lanes
from .strips import centreline, edges_round, polyline

PARTS = ("lanelet", "trafficSign", "trafficLight")
_LIMIT_SIGNS = ("274", "274.1", "R2-1", "r301", "B14", "B31", "C43", "R15", "3.24")  # by country
_STOP_SIGNS = ("206", "R1-1", "r2")
_COLOURS = {"red": "stop", "redYellow": "stop", "yellow": "caution", "green": "go"}
_TURN = 0.5  # rad over a lane, beyond which it is not straight

_Cycle = tuple[Floats, Ints, float]  # when each phase ends and its state; the offset. Times in s


def point(element: Element) -> tuple[float, float]:
    """An element's x and y in m."""
    return number(element.findtext("x"), "a point's x"), number(
        element.findtext("y"), "a point's y"
    )


def _refs(element: Element, path: str) -> list[str]:
    return [found.get("ref", "") for found in element.findall(path)]


def _words(element: Element, path: str) -> set[str]:
    return {(found.text or "").strip() for found in element.findall(path)}


def read(
    parts: list[Element], period: float, start: float, notes: list[str]
) -> tuple[Roads, Callable[[Ints], Lights]]:
    """The roads, and the lights at given steps. Step 0 is at `start`, and `period` is in s too."""
    lanelets, signs, lights = ({p.get("id", ""): p for p in parts if p.tag == t} for t in PARTS)
    notes.append(OUTLINE_NOTE if lanelets else "there is no map: it has no lanelets")
    roads, lanes = opened_at_lanes(*collect_roads(_features(lanelets, signs), notes))
    cycles = {name: _cycle(light, period, start) for name, light in lights.items()}
    ruled: dict[int, _Cycle] = {}
    for lanelet in lanelets.values():
        for name in _refs(lanelet, ".//trafficLightRef"):
            if (cycle := cycles.get(name)) is None:
                continue
            directions = (lights[name].findtext("direction") or "all").strip().lower()
            # A light stands at its lanelet's end, so it rules the lanes that go on from there.
            for row in (lanes[to] for to in _refs(lanelet, "successor") if to in lanes):
                if _direction(roads, row) in directions:
                    ruled[row] = cycle
                elif directions == "all":
                    ruled.setdefault(row, cycle)
    require_within("traffic lights", len(ruled))
    positions = roads.points[roads.offsets[list(ruled)], :2]
    return roads, partial(_lights, positions, ruled)


def _features(lanelets: dict[str, Element], signs: dict[str, Element]) -> Iterator[Feature]:
    areas: list[shapely.Geometry] = []
    for name, lanelet in lanelets.items():
        borders = {
            side: polyline(map(point, lanelet.findall(f"{side}/point")), f"lanelet {shown(name)}")
            for side in ("leftBound", "rightBound")
        }
        left, right = borders.values()
        ring, kinds = np.r_[left, right[::-1]], _words(lanelet, "laneletType")
        if "crosswalk" in kinds:
            yield Feature(RoadType.CROSSWALK, ring)
        if kinds & {"crosswalk", "sidewalk"}:
            continue
        areas.append(shapely.Polygon(ring))
        line = densified((left + right) / 2) if len(left) == len(right) else centreline(left, right)
        links = [_refs(lanelet, "predecessor"), _refs(lanelet, "successor")]
        links += [_refs(lanelet, f"adjacent{s}[@drivingDir='same']") for s in ("Left", "Right")]
        limit = number(lanelet.findtext("speedLimit", "0"), "a speed limit")
        shown_signs = {
            ref: signs[ref] for ref in _refs(lanelet, ".//trafficSignRef") if ref in signs
        }
        for sign in (e for s in shown_signs.values() for e in s.findall("trafficSignElement")):
            code = (sign.findtext("trafficSignID") or "").strip()
            if code in _LIMIT_SIGNS:
                limit = number(sign.findtext("additionalValue", "0"), "a speed limit")
            elif code in _STOP_SIGNS:
                yield Feature(RoadType.STOP_SIGN, right[-1:], stops=links[1])
        yield Feature(RoadType.LANE, line, name, *links, speed_limit=limit)
        for side, border in borders.items():
            if _words(lanelet, f"{side}/lineMarking") - {"unknown", "no_marking"}:
                yield Feature(RoadType.ROAD_LINE, densified(border))
    if areas:
        yield from edges_round(areas)


def _direction(roads: Roads, row: int) -> str:
    x, y, _ = np.diff(roads.points[roads.offsets[row] : roads.offsets[row + 1]], axis=0).T
    turn = wrap(np.diff(np.arctan2(y, x))).sum()
    return "left" if turn > _TURN else "right" if turn < -_TURN else "straight"


def _cycle(light: Element, period: float, start: float) -> _Cycle | None:
    phases = light.findall("cycle/cycleElement")
    if not phases or _words(light, "active") & {"false", "0"}:
        return None
    durations = np.array([number(p.findtext("duration"), "a light's duration") for p in phases])
    if (durations < 0).any() or durations.sum() < 1:
        raise SceneError("a traffic light's cycle has a negative duration, or none")
    names = [_COLOURS.get((phase.findtext("color") or "").strip(), "unknown") for phase in phases]
    offset = number(light.findtext("cycle/timeOffset", "0"), "a light's offset") * period - start
    return np.cumsum(durations) * period, np.array(list(map(LIGHT_STATES.index, names))), offset


def _lights(positions: Floats, ruled: dict[int, _Cycle], steps: Ints) -> Lights:
    states = [
        phases[np.searchsorted(ends, (steps * DT + 1e-6 - offset) % ends[-1])]
        for ends, phases, offset in ruled.values()
    ]
    return Lights(positions, np.reshape(states, (-1, len(steps))), np.array(list(ruled), np.int64))
