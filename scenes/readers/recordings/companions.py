"""The files that belong to a recording: where they are, and whether its map fits it."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from ...files.content import blaming
from ...roads import Roads, RoadType
from .recording import HEADING, Recording

_ON_LANE = 10.0  # m from a lane's centre, at most
_SAMPLES = 2000


def find(places: Iterable[Path]) -> Path | None:
    """The first of `places` that holds a file, in any letter case, gzipped or not."""
    for place in places:
        names = (place.name, place.name + ".gz")
        if found := next(filter(os.path.isfile, map(place.with_name, names)), None):
            return found
        try:
            listed = sorted(os.listdir(place.parent))
        except OSError:
            continue
        for name in listed:
            if name.lower().removesuffix(".gz") == place.name.lower():
                return place.with_name(name)
    return None


def lay_map(
    recordings: list[Recording],
    path: Path | None,
    sought: str,
    read: Callable[[Path, list[str]], Roads],
) -> None:
    """Give recordings the map at `path`. If there is none, note what was `sought`, and where."""
    notes, roads = [f"there is no map: {sought}"], Roads.from_polylines()
    if path is not None:
        with blaming(f"its map {path}"):
            roads = read(path, notes := [])
        if not _fits(recordings, roads):
            notes = [f"there is no map: {path} is left out, as the traffic is not on its lanes"]
            roads = Roads.from_polylines()
    for recording in recordings:
        recording.roads = roads
        recording.notes += notes


def _fits(recordings: list[Recording], roads: Roads) -> bool:
    from scipy.spatial import KDTree

    lanes = roads.polylines(RoadType.LANE)
    places = np.concatenate([recording.states[:, :HEADING] for recording in recordings[:100]])
    if not lanes:
        return False
    tree = KDTree(np.concatenate(lanes)[:, :2], balanced_tree=False, compact_nodes=False)
    distances = tree.query(places[:: 1 + len(places) // _SAMPLES])[0]
    return bool(np.mean(distances < _ON_LANE) > 0.25)  # the rest may walk, or be parked
