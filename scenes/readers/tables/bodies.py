"""Tracks' types and sizes, checked against each other and against how they move."""

import re

import numpy as np

from ...._arrays import Floats, Ints
from ...._errors import SceneError
from ...files.content import shown
from ...tracks import TrackType
from ..drafting.fillers import is_mark
from ..drafting.guesses import kind_of
from ..drafting.kinds import by_looks, named
from .columns import FOOT
from .moves import Moves

_LARGEST = {  # length and width in m
    TrackType.VEHICLE: (60.0, 4.5),  # a tram; an abnormal load
    TrackType.PEDESTRIAN: (3.5, 3.5),
    TrackType.CYCLIST: (5.0, 2.5),
}
_ANYTHING = (100.0, 100.0)
_SMALLEST = 0.05  # m
_SHORTEST_VEHICLE = 1.0  # m
_CAR_WIDTHS = (1.5, 2.9)  # m
_WAYMO_CODES = {"1": "vehicle", "2": "pedestrian", "3": "cyclist"}


def track_sizes(rows: Ints, stated: Floats, count: int) -> Floats:
    """The median (count, C) of each track's sizes (M, C). It is 0 if all are 0 or fillers."""
    sizes = np.full((count, stated.shape[1]), np.nan)
    bounds = np.searchsorted(rows, np.arange(count + 1))
    for column, values in enumerate(stated.T):
        real = (values > 0) & np.isfinite(values) & ~is_mark(values)
        for row in np.unique(rows[~np.isnan(values)]):
            own = slice(bounds[row], bounds[row + 1])
            sizes[row, column] = np.median(values[own][real[own]]) if real[own].any() else 0.0
    return sizes


def _cars(kinds: list[str], sizes: Floats) -> Floats:
    """The stated sizes of what may be a vehicle."""
    maybe = [
        kind.isdigit() or not named(kind) or _type(kind) == TrackType.VEHICLE for kind in kinds
    ]
    return sizes[np.array(maybe) & (sizes > 0).all(axis=1)]


def _type(kind: str) -> TrackType:
    return kind_of(kind)[0]


def are_image_boxes(kinds: list[str], width_height: Floats, moves: Moves) -> bool:
    """Whether `width` and `height` (N, 2) are a box's extents along x and y, as in highD."""
    cars = _cars(kinds, width_height)
    if not len(cars) or np.median(cars[:, 0]) < 3 or np.median(cars[:, 0] / cars[:, 1]) < 1.5:
        return False
    if moves.clear.any() and np.quantile(np.abs(np.sin(moves.course[moves.clear])), 0.9) > 0.4:
        raise SceneError(
            "its width and height seem to be of boxes in an image, but not all traffic runs along "
            "x; give length and width, and x and y of each box's centre"
        )
    return True


def size_unit(kinds: list[str], sizes: Floats) -> tuple[str, float] | None:
    """The unit of unnamed sizes (N, 2), and its length in m, if in m no vehicle would be one."""
    cars = _cars(kinds, sizes)
    if not len(cars):
        return None
    length, width = cars.max(axis=1), cars.min(axis=1)
    for name, unit in (("ft", FOOT), ("cm", 0.01), ("mm", 0.001)):
        wide = (width * unit > _CAR_WIDTHS[0]) & (width * unit < _CAR_WIDTHS[1])
        in_metres = (width > _CAR_WIDTHS[0]) & (width < _CAR_WIDTHS[1]) & (length < 6)
        if (wide & (length > 1.7 * width)).sum() > in_metres.sum() and np.median(length) > 5.5:
            return name, unit
    return None


def checked_codes(kinds: list[str], sizes: Floats, speeds: Floats, notes: list[str]) -> list[str]:
    """Labels in which numbers stay Waymo's only if every size and top speed (N,) agrees."""
    coded = [row for row, kind in enumerate(kinds) if re.fullmatch(r"\d+", kind)]
    if not coded:
        return kinds
    if all(_may_be(kinds[row], sizes[row], speeds[row]) for row in coded):
        notes.append("types are numbers, and read as Waymo's: 1 vehicle, 2 pedestrian, 3 cyclist")
        return kinds
    notes.append("types are numbers that are not Waymo's; write names such as car and pedestrian")
    return [f"code_{kind}" if re.fullmatch(r"\d+", kind) else kind for kind in kinds]


def _may_be(code: str, size: Floats, speed: float) -> bool:
    looks = by_looks(size, speed)
    if code not in _WAYMO_CODES:
        return code in ("0", "4") and not speed and looks != "vehicle"
    if (size > 0).all():
        return looks == _WAYMO_CODES[code] or (code == "2" and size.max() < 2 and speed < 3.5)
    return speed < {"1": np.inf, "2": 3.5, "3": 12.0}[code]


def checked_sizes(ids: list[str], kinds: list[str], sizes: Floats, notes: list[str]) -> Floats:
    """Sizes (N, 2) with length and width in order, and NaN for those that cannot be."""
    sizes = sizes.copy()
    known = [named(kind or "vehicle") for kind in kinds]
    types = np.array([kind[0] if kind else TrackType.OTHER for kind in known])
    long = np.isin(types, (TrackType.VEHICLE, TrackType.CYCLIST)) | [not kind for kind in known]
    swapped = long & (sizes[:, 1] > 1.4 * sizes[:, 0]) & (sizes[:, 0] > 0.3) & (sizes[:, 0] < 3.2)
    swapped &= sizes[:, 1] < 30
    swapped &= (types != TrackType.OTHER) | (sizes[:, 0] > _CAR_WIDTHS[0])  # a barrier is wide
    if swapped.any():
        if (swapped == (long & (sizes > 0).all(axis=1))).all():  # so the columns are swapped
            swapped = (sizes > 0).all(axis=1)
        sizes[swapped] = sizes[swapped, ::-1]
        notes.append("some boxes are wider than long, so their length and width are swapped")
    largest = np.array([_LARGEST.get(kind, _ANYTHING) for kind in types])
    wrong = (sizes < _SMALLEST) | (sizes > largest)
    cars = (types == TrackType.VEHICLE) & [bool(kind) and not kind.isdigit() for kind in kinds]
    if wrong.any():
        sizes[wrong] = np.nan
        tracks = shown([ids[row] for row in np.flatnonzero(wrong.any(axis=1))])
        notes.append(f"sizes that are 0 or impossible for the type are dropped, in tracks {tracks}")
    if (cars & (sizes[:, 0] < _SHORTEST_VEHICLE)).any():
        notes.append("some vehicles are under 1 m long; their size is read as it stands")
    return sizes
