"""Lanelet2 maps, which are OpenStreetMap's XML with tags of their own."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...._arrays import Floats
from ...._errors import SceneError
from ...files.content import shown
from ...files.limits import require_within
from ...files.markup import elements, number
from ...roads import Roads, RoadType
from ..drafting.features import MPH, Feature, collect_roads
from ..drafting.outlines import densified, opened_at_lanes
from .strips import centreline, polyline

_WAYS = {
    **dict.fromkeys(("curbstone", "road_border", "guard_rail"), RoadType.ROAD_EDGE),
    **dict.fromkeys(("wall", "fence", "jersey_barrier"), RoadType.ROAD_EDGE),
    **dict.fromkeys(("line_thin", "line_thick"), RoadType.ROAD_LINE),
    **dict.fromkeys(("stop_line", "pedestrian_marking", "zebra_marking"), RoadType.OTHER),
    "bump": RoadType.SPEED_BUMP,
}
_DRIVEN = ("road", "highway", "play_street", "bus_lane", "exit")
_STOP_SIGNS = ("usR1-1", "de206")
_SPEED = re.compile(r"(?:de274[-_])?(\d{1,3}(?:\.\d+)?) ?(mph|mps|m/s|kmh|km/h|)")
_UNITS = {"mph": MPH, "mps": 1.0, "m/s": 1.0}  # and km/h otherwise


class _Item(NamedTuple):
    tags: dict[str, str]
    members: dict[str, list[str]]  # ids by role; a way's nodes have the role ""


class _Lane(NamedTuple):
    left: tuple[str, ...]  # nodes, in the direction of travel
    right: tuple[str, ...]
    lanelet: _Item


def read(path: Path, notes: list[str], project: Callable[[Floats], Floats]) -> Roads:
    """`project` turns latitudes and longitudes (n, 2) into the tracks' coordinates."""
    return opened_at_lanes(*collect_roads(_Map(path, project).features(notes), notes))[0]


class _Map:
    def __init__(self, path: Path, project: Callable[[Floats], Floats]) -> None:
        self._ways: dict[str, _Item] = {}
        self._relations: dict[str, _Item] = {}
        degrees, self._nodes = {}, {}
        for element in elements(path):
            name = element.get("id", "")
            tags = {tag.get("k", ""): tag.get("v", "") for tag in element.findall("tag")}
            members = defaultdict(list)
            for member in (*element.findall("nd"), *element.findall("member")):
                members[member.get("role", "")].append(member.get("ref", ""))
            if element.get("action") == "delete":  # the editor JOSM keeps these in the file
                continue
            if element.tag == "node" and not element.get("lat") and "local_x" in tags:
                self._nodes[name] = [number(tags.get(k), k) for k in ("local_x", "local_y")]
            elif element.tag == "node":
                what = f"node {shown(name)}'s "
                degrees[name] = [number(element.get(k), what + k) for k in ("lat", "lon")]
            elif element.tag in ("way", "relation"):
                items = self._ways if element.tag == "way" else self._relations
                items[name] = _Item(tags, members)
        require_within("map features", len(self._ways) + len(self._relations))
        places = project(np.reshape(list(degrees.values()), (-1, 2)))
        self._nodes.update(zip(degrees, places.tolist(), strict=True))

    def _points(self, nodes: tuple[str, ...] | list[str]) -> Floats:
        for node in nodes:
            if node not in self._nodes:
                raise SceneError(f"a way has the node {shown(node)}, which is not in the file")
        return polyline((self._nodes[node] for node in nodes), "a way")

    def _border(self, ways: list[str]) -> tuple[str, ...]:
        """The nodes of one side. Some of INTERACTION's are several ways end to end."""
        pieces = [self._ways[way].members[""] if way in self._ways else [] for way in ways]
        if not pieces or len(pieces) > 100 or min(map(len, pieces)) < 2:
            return ()
        nodes = pieces.pop(0)
        while pieces:
            touching = [p for p in pieces if {p[0], p[-1]} & {nodes[0], nodes[-1]}]
            if not touching:
                return ()
            pieces.remove(piece := touching[0])
            nodes = nodes if nodes[-1] in (piece[0], piece[-1]) else nodes[::-1]
            nodes = nodes + (piece if piece[0] == nodes[-1] else piece[::-1])[1:]
        return tuple(nodes)

    def _lane(self, lanelet: _Item) -> _Lane | None:
        """Ways run in any direction; travel is such that the left one is on the left."""
        left, right = (self._border(lanelet.members[side]) for side in ("left", "right"))
        if not left or not right:
            return None
        a, b = self._points(left), self._points(right)
        if (
            np.hypot(*(a[[0, -1]] - b[[0, -1]]).T).sum()
            > np.hypot(*(a[[0, -1]] - b[[-1, 0]]).T).sum()
        ):
            right, b = right[::-1], b[::-1]
        x, y = (np.r_[b, a[::-1]] - a[0]).T
        anticlockwise = x @ np.roll(y, -1) > y @ np.roll(x, -1)
        return (
            _Lane(left, right, lanelet)
            if anticlockwise
            else _Lane(left[::-1], right[::-1], lanelet)
        )

    def features(self, notes: list[str]) -> Iterator[Feature]:
        lanes: dict[str, _Lane] = {}
        for name, item in self._relations.items():
            kind = item.tags.get("subtype", "road")
            if item.tags.get("type") != "lanelet" or kind not in (*_DRIVEN, "crosswalk"):
                continue
            if (lane := self._lane(item)) is None:
                notes += {"lanelets that lack a border are left out"} - set(notes)
            elif kind == "crosswalk":
                yield Feature(RoadType.CROSSWALK, self._points(lane.left + lane.right[::-1]))
            else:
                lanes[name] = lane
                if item.tags.get("one_way") in ("no", "false"):
                    lanes[f"{name} back"] = _Lane(lane.right[::-1], lane.left[::-1], item)
        if not lanes:
            raise SceneError("it has no lanelets for vehicles; is it a plain OpenStreetMap file?")
        starting, with_left, with_right = (defaultdict(list) for _ in range(3))
        for name, (left, right, _) in lanes.items():
            starting[left[0], right[0]].append(name)
            with_left[left].append(name)
            with_right[right].append(name)
        exits = {name: starting[lane.left[-1], lane.right[-1]] for name, lane in lanes.items()}
        centres = []
        for name, (left, right, item) in lanes.items():
            centres.append(centreline(self._points(left), self._points(right)))
            beside = with_right[left], with_left[right]
            lane = Feature(RoadType.LANE, centres[-1], name, None, exits[name], *beside)
            yield lane._replace(speed_limit=self._speed_limit(item))
        yield from self._lines(np.concatenate(centres))
        yield from self._stop_signs(dict(zip(lanes, centres, strict=True)), exits)
        if any(item.tags.get("subtype") == "traffic_light" for item in self._relations.values()):
            notes.append("the map has traffic lights, but their states are not recorded")

    def _lines(self, lanes: Floats) -> Iterator[Feature]:
        tree = KDTree(lanes)
        for way in self._ways.values():
            if (kind := _WAYS.get(way.tags.get("type", ""))) and len(way.members[""]) > 1:
                line = densified(self._points(way.members[""]))
                along, across = np.diff(line, axis=0), lanes[tree.query(line[1:])[1]] - line[1:]
                on_left = np.sign(along[:, 0] * across[:, 1] - along[:, 1] * across[:, 0]).sum()
                yield Feature(kind, line if on_left >= 0 else line[::-1])  # as Waymo's edges run

    def _speed_limit(self, lanelet: _Item) -> float:
        stated = [lanelet.tags.get("speed_limit", "")]
        for name in lanelet.members["regulatory_element"]:
            rule = self._relations.get(name)
            if rule and rule.tags.get("subtype") == "speed_limit":
                stated.append(rule.tags.get("sign_type", ""))
                stated += [sign.tags.get("subtype", "") for sign in self._signs(rule)]
        found = next(filter(None, (_SPEED.fullmatch(text.lower()) for text in stated)), None)
        return float(found[1]) * _UNITS.get(found[2], 1 / 3.6) if found else 0.0

    def _signs(self, rule: _Item) -> list[_Item]:
        return [self._ways[name] for name in rule.members["refers"] if name in self._ways]

    def _stop_signs(
        self, centres: dict[str, Floats], exits: dict[str, list[str]]
    ) -> Iterator[Feature]:
        """One at the end of each lanelet that yields to a stop sign, for the lanes that go on."""
        for rule in self._relations.values():
            signs = {sign.tags.get("subtype") for sign in self._signs(rule)}
            if rule.tags.get("subtype") == "all_way_stop" or signs.intersection(_STOP_SIGNS):
                for name in filter(centres.__contains__, rule.members["yield"]):
                    yield Feature(RoadType.STOP_SIGN, centres[name][-1:], stops=exits[name])
