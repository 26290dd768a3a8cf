"""highD: boxes along an image's axes, with y pointing down, on a straight motorway."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...._arrays import Floats
from ...._errors import SceneError
from ...files.content import shown
from ...roads import RoadType
from ..drafting.features import Feature, collect_roads
from ..drafting.outlines import densified
from ..recordings.columns import Columns, Header, read_columns
from ..recordings.recording import Recording, Users, assemble, typical
from . import drones

_NUMBERS = ("frame", "id", "x", "y", "width", "height", "xvelocity", "yvelocity")
_MARKINGS = ("upperlanemarkings", "lowerlanemarkings")
_BEYOND = 50.0  # m of road past the first and last position
_CRAWL = 2.0  # m/s; below it the direction of motion is mostly noise


def read(path: Path, header: Header) -> list[Recording]:
    """One recording. y is negated, so that the map is not mirrored."""
    meta = drones.recording_meta(path, ["speedlimit"], _MARKINGS)
    table = read_columns(path, _NUMBERS, (), header)
    ids, rows = np.unique(table.whole("id"), return_inverse=True)
    # x and y are the upper left corner, `width` is the vehicle's length and `height` its width.
    length, width = table["width"], table["height"]
    x, y = table["x"] + length / 2, -(table["y"] + width / 2)
    vx, vy = table["xvelocity"], -table["yvelocity"]
    forward = np.where(np.bincount(rows, vx) < 0, -1.0, 1.0)
    markings = [-_markings(meta, title) for title in _MARKINGS]
    if all(map(len, markings)):  # one that stands throughout faces as its carriageway runs
        upper = np.bincount(rows, y) / np.bincount(rows) > (markings[0][-1] + markings[1][0]) / 2
        standing = np.abs(np.bincount(rows, vx)) < 0.1 * np.bincount(rows)
        forward = np.where(standing, np.where(upper, -1.0, 1.0), forward)
    heading = np.arctan2(np.where(np.abs(vx) > _CRAWL, vy, 0.0), forward[rows] * np.abs(vx))
    sizes = np.column_stack([typical(column, rows, len(ids)) for column in (length, width)])
    users = Users(ids, drones.classes(path, "id", ids), sizes)
    notes = ["all headings are taken from the direction of motion"]
    samples = np.column_stack([x, y, heading, vx, vy])
    recording = assemble(users, rows, drones.times(table, meta), samples, notes)
    limit = max(0.0, meta.get("speedlimit")[0])  # -1 where there is none
    ends = np.array([x.min() - _BEYOND, x.max() + _BEYOND])
    recording.roads = collect_roads(_features(markings, ends, limit), notes)[0]
    notes.append(
        "road edges are the outer lane markings"
        if all(map(len, markings))
        else "there is no map of one side or both: its recordingMeta file lacks lane markings"
    )
    return [recording]


def _markings(meta: Columns, title: str) -> Floats:
    """The image's y in m of one carriageway's lines, from the top down."""
    text = meta.text(title, 0) if title in meta.values else ""
    try:
        values = np.sort([float(cell.replace(",", ".")) for cell in text.split(";") if cell])
    except ValueError:
        values = np.array([np.nan])
    if len(values) == 1 or not np.isfinite(values).all():
        raise SceneError(f"in its recordingMeta file, {title} is {shown(text)}, not like 8.5;12.6")
    return values


def _features(markings: list[Floats], ends: Floats, limit: float) -> Iterator[Feature]:
    def line(y: float, forward: int) -> Floats:
        return densified(np.c_[ends[::forward], [y, y]])

    for forward, levels in zip((-1, 1), markings, strict=True):
        levels = levels[::forward]  # from the driver's left to the right
        names = [None, *(f"{forward} {k}" for k in range(len(levels) - 1)), None]
        for k, y in enumerate(levels):
            outer = k in (0, len(levels) - 1)
            kind = RoadType.ROAD_EDGE if outer else RoadType.ROAD_LINE
            yield Feature(kind, line(y, forward if k else -forward))  # the road on its left
            if k:
                lane = Feature(RoadType.LANE, line((levels[k - 1] + y) / 2, forward), names[k])
                yield lane._replace(left=names[k - 1], right=names[k + 1], speed_limit=limit)
