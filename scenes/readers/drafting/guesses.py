"""What formats leave unsaid: the heading's unit, velocities, headings and sizes."""

import re
import unicodedata

import numpy as np

from ...._arrays import DT, Bools, Floats, Ints, wrap
from .kinds import KINDS, Kind, named

MOVING = 1.0  # m/s; below it the direction of motion is mostly noise
_AWAY = 10  # steps unseen, after which a road user enters anew


def label(text: object) -> str:
    """A name from a file in the spelling of our tables: `Road Edge` gives `road_edge`."""
    plain = str(text).removesuffix(".0") if isinstance(text, str | int | float) else ""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", plain[:80]).lower())
    return "_".join(words).removeprefix("type_")


def kind_of(name: str) -> Kind:
    """The type and usual size that a label stands for. No label means a vehicle."""
    return named(name or "vehicle") or KINDS["other"]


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
    ever decided, copies the next.
    """
    count, steps = valid.shape
    before = np.c_[np.full(count, -1), _latest(valid)[:, :-1]]
    moved = positions - positions[np.arange(count)[:, None], before]
    elapsed = (np.arange(steps) - before) * DT
    result = np.where((valid & (before >= 0))[..., None], moved / elapsed[..., None], 0.0)
    return next_velocities(result, valid, valid & (np.arange(steps) == 0))


def entries(valid: Bools) -> Bools:
    """The steps (N, T) at which a road user enters late, or is back after more than a second."""
    before = np.c_[np.full(len(valid), -1), _latest(valid)[:, :-1]]
    steps = np.arange(valid.shape[1])
    return valid & (steps > 0) & ((before < 0) | (steps - before > _AWAY))


def next_velocities(velocity: Floats, valid: Bools, wanted: Bools) -> Floats:
    """Velocities (N, T, 2) in which the `wanted` steps take that of the next valid step."""
    result, fresh = velocity.copy(), entries(valid)
    for row, step in np.argwhere(wanted):
        soon = step + 1 + np.flatnonzero(valid[row, step + 1 : step + 1 + _AWAY])
        if len(soon) and not fresh[row, soon[0]]:
            result[row, step] = velocity[row, soon[0]]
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
