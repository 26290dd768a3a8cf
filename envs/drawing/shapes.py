"""Matplotlib drawing of maps, lights and boxes, in metres, on axes that the caller owns."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from numpy.typing import ArrayLike

from ..._arrays import Floats, Ints, rotate
from ...scenes.roads import Roads, RoadType, colours
from ...scenes.tracks import TrackType
from .lamps import HOUSING_COLOUR, LAMP_RADIUS, LAMP_STYLES, Lamp

EGO_COLOUR = "#0072b2"
GOAL_COLOUR = "#009e73"
COLLISION_COLOUR = "#d62728"
TRACK_COLOURS: dict[int, str] = {
    TrackType.VEHICLE: "#9aa3ad",
    TrackType.PEDESTRIAN: "#e69f00",
    TrackType.CYCLIST: "#cc79a7",
    TrackType.OTHER: "#8c6d31",
}
_LINES = {  # colour, width in points; later ones lie on top
    RoadType.OTHER: ("#ececec", 0.6),
    RoadType.LANE: ("#dfe3e8", 0.6),
    RoadType.SPEED_BUMP: ("#e3cf9b", 0.7),
    RoadType.CROSSWALK: ("#b9cfe3", 0.7),
    RoadType.ROAD_LINE: ("#b4b9bf", 0.7),
    RoadType.ROAD_EDGE: ("#3c4148", 1.0),
}
_OUTLINE = np.array([(0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5), (0.5, -0.5)])
_NOSE = np.array([(0.2, 0.35), (0.42, 0.0), (0.2, -0.35)])


def draw_roads(ax: Axes, roads: Roads) -> None:
    """Draw a map beneath everything else, at equal scales. The axes' limits stay as they are."""
    for road_type, (colour, width) in _LINES.items():
        lines = [line[:, :2] for line in roads.polylines(road_type)]
        if road_type in (RoadType.CROSSWALK, RoadType.SPEED_BUMP):
            lines = [np.vstack([line, line[:1]]) for line in lines]
        collection = LineCollection(lines, colors=colour, linewidths=width, zorder=0.5)
        ax.add_collection(collection, autolim=False)
    signs = np.reshape([line[0, :2] for line in roads.polylines(RoadType.STOP_SIGN)], (-1, 1, 2))
    octagon = rotate(np.array([0.7, 0.0]), (np.arange(8) + 0.5) * np.pi / 4)
    collection = PolyCollection(list(signs + octagon), facecolors="#c0504d", zorder=0.6)
    ax.add_collection(collection, autolim=False)
    ax.set_aspect("equal")


def draw_lights(ax: Axes, lamps: list[Lamp], states: Ints) -> list[Collection]:
    """Draw the lamps that are seen in their `states` (L,) of one step, and return the artists."""
    seen = np.flatnonzero(states >= 0)
    if not len(seen):
        return []
    tints, rings = zip(*(LAMP_STYLES[colour] for colour in colours(states[seen])), strict=True)
    centres = np.array([lamps[row].centre for row in seen])[:, None]
    disc = rotate(np.array([LAMP_RADIUS, 0.0]), np.arange(24) * np.pi / 12)
    ways = [lamps[row].way for row in seen]
    artists = [
        LineCollection(ways, colors=tints, linewidths=1.6, alpha=0.7, zorder=1.5),
        # Above the boxes, since cars stand and drive just there.
        PolyCollection(list(centres + 1.35 * disc), facecolors=HOUSING_COLOUR, zorder=3.1),
        PolyCollection(list(centres + disc), facecolors=tints, zorder=3.2),
        PolyCollection(list(centres[[*rings]] + disc / 2), facecolors=HOUSING_COLOUR, zorder=3.3),
    ]
    return [ax.add_collection(artist, autolim=False) for artist in artists]


def box_corners(poses: ArrayLike, sizes: ArrayLike) -> Floats:
    """The corners (n, 4, 2) of boxes with poses (n, 3) and sizes (n, 2) or (2,)."""
    return _placed(_OUTLINE, poses, sizes)


def draw_boxes(
    ax: Axes, poses: ArrayLike, sizes: ArrayLike, color: Any = None, **style: Any
) -> list[PolyCollection | LineCollection]:
    """Draw boxes with a chevron at the front, and return the artists.

    `poses` (n, 3) are x, y, heading; `sizes` (n, 2) or (2,) are length, width. `color` fills them:
    one colour, one for each, or "none". `style` goes to the boxes' PolyCollection.
    """
    fill = TRACK_COLOURS[TrackType.VEHICLE] if color is None else color
    boxes = PolyCollection(
        list(box_corners(poses, sizes)),
        facecolors=fill,
        edgecolors="#24292f",
        linewidths=0.6,
        zorder=3,
    )
    boxes.set(**style)
    noses = LineCollection(
        list(_placed(_NOSE, poses, sizes)),
        colors=boxes.get_edgecolor(),
        linewidths=0.6,
        zorder=boxes.get_zorder(),
    )
    ax.add_collection(boxes, autolim=False)
    ax.add_collection(noses, autolim=False)
    return [boxes, noses]


def track_colours(types: ArrayLike) -> list[str]:
    """The colour of each TrackType."""
    return [TRACK_COLOURS[kind] for kind in np.asarray(types).tolist()]


def _placed(shape: Floats, poses: ArrayLike, sizes: ArrayLike) -> Floats:
    poses = np.atleast_2d(np.asarray(poses, np.float64))
    scaled = shape * np.reshape(np.asarray(sizes, np.float64), (-1, 1, 2))
    return poses[:, None, :2] + rotate(scaled, poses[:, None, 2])
