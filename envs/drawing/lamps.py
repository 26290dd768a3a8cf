"""Where and in what colour traffic lights are drawn, by pictures and the report alike."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ...scenes.lanes import lane_graph, light_lanes
from ...scenes.roads import Colour, Lights, Roads

LAMP_RADIUS = 0.65  # m
HOUSING_COLOUR = "#11151b"
# Colour, and whether the lamp is a ring: a still cannot flash.
LAMP_STYLES: dict[int, tuple[str, bool]] = {
    Colour.NONE: ("#8b949e", False),
    Colour.RED: ("#ff3b30", False),
    Colour.AMBER: ("#ffc400", False),
    Colour.GREEN: ("#19e68c", False),
    Colour.FLASHING_RED: ("#ff3b30", True),
    Colour.FLASHING_AMBER: ("#ffc400", True),
}
_SHARED = 0.5  # m between stop points that are one
_WAY = 8.0  # m of its lane that a light colours


class Lamp(NamedTuple):
    """One light as it is drawn."""

    centre: Floats  # (2,) m
    way: Floats  # (n, 2) m: its lane from the stop point on; just that point if it has none


def lamps(roads: Roads, lights: Lights) -> list[Lamp]:
    """A lamp for each light. Those of one stop point stand in a row, as their lanes fan out."""
    graph, stops = lane_graph(roads), lights.positions
    ways = [
        _way(graph.line(lane)[:, :2], stop) if lane >= 0 else stop[None]
        for stop, lane in zip(stops, light_lanes(roads, lights), strict=True)
    ]
    chords = np.reshape([way[-1] - way[0] for way in ways], (-1, 2))
    centres = stops.copy()
    leaders = [np.argmax(np.hypot(*(stops - stop).T) < _SHARED) for stop in stops]
    for leader in set(leaders):
        rows = np.flatnonzero(np.equal(leaders, leader))
        ahead = sum(ways[row][:2][-1] - ways[row][0] for row in rows) + np.array([0.0, 1e-9])
        right = np.array([ahead[1], -ahead[0]]) / max(np.hypot(*ahead), 1e-9)
        places = 2.1 * LAMP_RADIUS * (np.arange(len(rows)) - (len(rows) - 1) / 2)
        centres[rows[np.argsort(chords[rows] @ right)]] = stops[leader] + places[:, None] * right
    return [Lamp(centre, way) for centre, way in zip(centres, ways, strict=True)]


def _way(line: Floats, stop: Floats) -> Floats:
    line = line[np.hypot(*(line - stop).T).argmin() :]
    stations = np.r_[0.0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]
    wanted = np.linspace(0.0, min(_WAY, stations[-1]), 9)
    return np.column_stack([np.interp(wanted, stations, axis) for axis in line.T])
