"""What formats leave unsaid: the heading's unit, velocities, headings, sizes and types."""

import re
import unicodedata

import numpy as np

from ...._arrays import DT, Bools, Floats, Ints, wrap
from ...tracks import TrackType

MOVING = 1.0  # m/s; below it the direction of motion is mostly noise

# Each name's type, and the length and width in m that stand in where a file has none.
_KINDS = {
    ("vehicle", "car", "van", "ego", "av", "sdc", "1"): (TrackType.VEHICLE, (4.6, 2.0)),
    ("bus", "truck", "trailer"): (TrackType.VEHICLE, (11.0, 2.7)),
    ("pedestrian", "person", "2"): (TrackType.PEDESTRIAN, (0.8, 0.8)),
    ("cyclist", "bicycle", "bike", "3"): (TrackType.CYCLIST, (1.8, 0.8)),
    ("motorcyclist", "motorcycle"): (TrackType.CYCLIST, (2.1, 0.8)),
    ("riderless_bicycle",): (TrackType.OTHER, (1.7, 0.6)),
    (
        *("other", "unset", "unknown", "static", "background", "construction", "0", "4"),
        *("traffic_cone", "traffic_barrier", "traffic_object"),
    ): (TrackType.OTHER, (1.0, 1.0)),
}
KINDS = {name: kind for names, kind in _KINDS.items() for name in names}


def label(text: object) -> str:
    """A name from a file in the spelling of our tables: `Road Edge` gives `road_edge`."""
    plain = str(text).removesuffix(".0") if isinstance(text, str | int | float) else ""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", plain[:80]).lower())
    return "_".join(words).removeprefix("type_")


def kind_of(name: str) -> tuple[TrackType, tuple[float, float]]:
    """The type and usual size that a label stands for. No label means a vehicle."""
    return KINDS.get(name or "vehicle", KINDS["other"])


def in_radians(
    heading: Floats, motion: Floats, notes: list[str], *, radian_keys: bool = False
) -> Floats:
    """Headings (M,) of unstated unit in rad, judged by the velocities (M, 2) that go with them.

    `radian_keys` says that the file has keys which only writers of radians use.
    """
    degrees, evidence = _in_degrees(heading, motion, radian_keys)
    notes.append(f"headings are read as {'degrees' if degrees else 'radians'}: {evidence}")
    return np.radians(heading) if degrees else heading


def _in_degrees(heading: Floats, motion: Floats, radian_keys: bool) -> tuple[bool, str]:
    moving = np.hypot(*motion.T) > MOVING
    course = np.arctan2(motion[moving, 1], motion[moving, 0])
    as_degrees = np.abs(wrap(np.radians(heading[moving]) - course))
    as_radians = np.abs(wrap(heading[moving] - course))
    degrees, radians = _votes(as_degrees, as_radians), _votes(as_radians, as_degrees)
    if max(degrees, radians) >= max(5, 4 * min(degrees, radians)):
        return degrees > radians, "they agree with the direction of motion"
    largest = np.abs(heading[np.isfinite(heading)]).max(initial=0.0)
    if radian_keys and largest < 6 * np.pi:  # unwrapped radians pass a full turn
        return False, "the objects have GPUDrive's keys"
    if largest > 2 * np.pi + 1e-3:
        return True, "some exceed 2π"
    return False, "none exceeds 2π"


def _votes(error: Floats, rival: Floats) -> int:
    """How often one reading fits the motion clearly better than its rival, even in reverse."""
    return int(((error < 0.3) & (error + 0.05 < np.minimum(rival, np.pi - rival))).sum())


def _latest(flags: Bools) -> Ints:
    """For each step of (N, T), the last step up to it whose flag is set, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(flags.shape[1]), -1), axis=1)


def velocities(positions: Floats, valid: Bools) -> Floats:
    """Velocities (N, T, 2) from each valid position and the one before, so none tells the future.

    A road user that has just appeared has velocity 0. The log's first step, at which nothing is
    ever decided, copies the second.
    """
    count, steps = valid.shape
    before = np.c_[np.full(count, -1), _latest(valid)[:, :-1]]
    moved = positions - positions[np.arange(count)[:, None], before]
    elapsed = (np.arange(steps) - before) * DT
    result = np.where((valid & (before >= 0))[..., None], moved / elapsed[..., None], 0.0)
    result[:, 0] = result[:, min(1, steps - 1)]
    return result


def headings(velocity: Floats, valid: Bools) -> Floats:
    """Headings (N, T) along the motion. A standing road user faces as it last, or first, moved."""
    moving = valid & (np.hypot(velocity[..., 0], velocity[..., 1]) > MOVING / 2)
    course = np.where(moving, np.arctan2(velocity[..., 1], velocity[..., 0]), 0.0)
    latest = _latest(moving)
    source = np.where(latest < 0, moving.argmax(axis=1)[:, None], latest)
    return np.take_along_axis(course, source, axis=1)


def typical_size(sizes: Floats, valid: Bools) -> Floats:
    """One length and width (2,) from those of each step (T, 2): the median over valid steps."""
    return np.median(sizes[valid], axis=0) if valid.any() else np.zeros(2)
