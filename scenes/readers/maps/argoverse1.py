"""Argoverse 1's vector maps: the centre lines of a whole city."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from ...files.content import shown
from ...files.markup import elements, number
from ...roads import Roads, RoadType
from ..drafting.features import Feature, collect_roads
from ..drafting.outlines import densified
from .strips import polyline


def read(path: Path, notes: list[str]) -> Roads:
    """Lanes and their links. Thousands of files share a city, so it is read once."""
    roads, own = _city(path, path.stat().st_mtime_ns)
    notes += own
    return roads


@lru_cache(2)
def _city(path: Path, _changed: int) -> tuple[Roads, list[str]]:
    notes = ["the map has lanes, but no road edges"]
    return collect_roads(_features(path), notes)[0], notes


def _features(path: Path) -> Iterator[Feature]:
    nodes = {}
    for element in elements(path):
        if element.tag == "node":
            nodes[element.get("id")] = [number(element.get(k), f"a node's {k}") for k in "xy"]
        elif element.tag == "way":
            name = element.get("lane_id")
            points = (nodes[node.get("ref")] for node in element.findall("nd"))
            entries, exits = (
                [tag.get("v") for tag in element.findall(f"tag[@k='{key}']")]
                for key in ("predecessor", "successor")
            )
            line = densified(polyline(points, f"lane {shown(name)}"))
            yield Feature(RoadType.LANE, line, name, entries, exits)
