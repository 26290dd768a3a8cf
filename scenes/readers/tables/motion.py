"""Velocities and headings, checked against the positions."""

import numpy as np

from ...._arrays import Bools, Floats, Ints, wrap
from ...._errors import SceneError
from ...files.content import shown
from ..drafting import guesses
from ..drafting.draft import HEADING, VX, VY, Z
from .columns import FOOT
from .moves import ENOUGH, Moves, pace_over_speed

_SPEED_UNITS = {"km/h": 1 / 3.6, "mph": 0.44704, "ft/s": FOOT, "cm/s": 0.01, "mm/s": 0.001}
_LENGTH_UNITS = {"ft": FOOT, "cm": 0.01, "mm": 0.001, "km": 1e3}
_FASTEST = 100.0  # m/s
_FAST = 55.0  # m/s that traffic does not keep up
_REVERSING = 4.0  # m/s; what is faster goes forward
_COMPASS = "clockwise from north"
_CONVENTIONS = {  # heading = offset + sign * angle; the commonest first
    "anticlockwise from x": (0.0, 1),
    _COMPASS: (np.pi / 2, -1),
    "clockwise from x": (0.0, -1),
    "anticlockwise from north": (np.pi / 2, 1),
    "anticlockwise from south": (-np.pi / 2, 1),
    "clockwise from south": (-np.pi / 2, -1),
    "anticlockwise from -x": (np.pi, 1),
    "clockwise from -x": (np.pi, -1),
}


def reconcile_units(
    moves: Moves, speeds: Floats, free_places: bool, free_speeds: bool, notes: list[str]
) -> tuple[float, float]:
    """Factors for the positions and the velocities that make them agree.

    Only a side whose title names no unit is free to have another.
    """
    ratio = pace_over_speed(moves, speeds)
    if ratio is None or 0.9 < ratio < 1.1:
        return 1.0, 1.0
    for name, unit in _SPEED_UNITS.items():
        if free_speeds and abs(ratio / unit - 1) < 0.04:
            notes.append(f"velocities are read in {name}, as the positions show")
            return 1.0, unit
    for name, unit in _LENGTH_UNITS.items():
        if free_places and abs(ratio * unit - 1) < 0.04:
            notes.append(f"positions are read in {name}, as the velocities show")
            return unit, 1.0
    cause = f"its positions move {ratio:.2g} times as fast as its velocities say"
    if not 0.7 < ratio < 1.4:
        raise SceneError(f"{cause}; check the times, and name the units as in x_ft and vx_kmh")
    notes.append(f"{cause}; check its times and units")
    return 1.0, 1.0


def usual_pace(moves: Moves) -> float:
    """The median speed of what moves; 0 if too little does."""
    return float(np.median(moves.pace[moves.clear])) if moves.clear.sum() >= ENOUGH else 0.0


def check_pace(moves: Moves, walkers: Bools, vehicles: Bools, notes: list[str]) -> None:
    """Refuse speeds that no traffic has, and note unlikely ones. The flags (N,) are by track."""
    remedy = "name the units, as in x_ft and time_ms"
    pace = usual_pace(moves)
    if pace > _FASTEST:
        raise SceneError(f"its tracks move at {pace:.3g} m/s, so a unit is not m or s; {remedy}")
    walking = moves.pace[moves.clear & walkers[moves.rows]]
    if pace > _FAST or (len(walking) >= ENOUGH and np.median(walking) > 3.5):
        notes.append(f"its road users are unusually fast; if a unit is not m or s, {remedy}")
    elif pace and vehicles.any() and moves.pace[moves.clear].max() < 0.3:
        notes.append(f"its road users hardly move; if a unit is not m or s, {remedy}")


def note_jumps(
    names: list[str], rows: Ints, times: Floats, states: Floats, notes: list[str]
) -> None:
    """Name the tracks that leap, as when two road users share an id."""
    strides = np.hypot(*np.diff(states[:, :HEADING], axis=0).T)
    leaps = (np.diff(rows) == 0) & (strides > 2 + _FASTEST * np.diff(times))
    if leaps.any():
        tracks = shown([names[row] for row in np.unique(rows[1:][leaps])])
        notes.append(f"tracks {tracks} jump at over 100 m/s: a position or an id is wrong")


def check_velocities(
    moves: Moves, rows: Ints, states: Floats, speeds: Floats, notes: list[str]
) -> None:
    """Drop the velocities of tracks whose positions move otherwise."""
    stated = moves.mean(speeds)
    if len(moves.mostly(moves.pace < 0.02 * stated, stated > 2)):
        raise SceneError(
            "a track has a speed but stays in its place, so the positions seem to be relative to "
            "the ego, or not in m; give them in a frame that is fixed to the ground"
        )
    velocity = np.c_[moves.mean(states[:, VX]), moves.mean(states[:, VY])]
    judged = moves.clear & (moves.pace > guesses.MOVING) & np.isfinite(velocity).all(axis=1)
    error = np.hypot(*(velocity - moves.velocity).T)
    wrong = moves.mostly(error > 0.45 * moves.pace, judged)
    if len(wrong):
        # A fault of the columns, such as the car's own axes, does not show in every direction.
        whole = 3 * len(wrong) >= len(np.unique(moves.rows[judged]))
        states[np.isin(rows, wrong) | whole, VX:Z] = np.nan
        notes.append(f"{'the' if whole else 'some'} velocities contradict the positions: not used")


def read_headings(
    moves: Moves, rows: Ints, angles: Floats, unit: float | None, compass: bool, notes: list[str]
) -> Floats:
    """Headings (M,) in rad from `angles` as written; NaN for tracks whose motion they contradict.

    `unit` is the title's, in rad. `compass` says that the title or the positions suggest one.
    """
    if np.isnan(angles).all():
        return angles
    said: list[str] = []
    if unit is None:
        motion = np.zeros((len(rows), 2))
        motion[(moves.first + moves.last)[moves.clear] // 2] = moves.velocity[moves.clear]
        guesses.in_radians(angles, motion, said)
        unit = np.pi / 180 if "degrees" in said[0] else 1.0
    readings = [
        (name, unit) for name in sorted(_CONVENTIONS, key=lambda n: compass and n != _COMPASS)
    ]
    other = 1.0 if unit != 1.0 else np.pi / 180
    readings = [one for name, _ in readings for one in ((name, unit), (name, other))]
    judged = moves.clear & (moves.pace > guesses.MOVING)
    judged &= np.isfinite(angles[moves.first] + angles[moves.last])
    name, scale = _best_reading(moves, judged, angles, readings)
    if (name, scale) == (next(iter(_CONVENTIONS)), unit):
        notes += said
    else:
        why = "is usual for them" if (name, scale) == readings[0] else "the motion shows"
        notes.append(
            f"headings are read in {'radians' if scale == 1 else 'degrees'} {name}, as {why}"
        )
    heading = _converted(angles, name, scale)
    error = _errors(moves, heading, np.arange(len(judged)))
    backward = (error > np.pi - 0.6) & (moves.pace < _REVERSING)
    if len(wrong := moves.mostly((error > 0.6) & ~backward, judged)):
        heading[np.isin(rows, wrong)] = np.nan
        notes.append("some tracks' headings contradict their motion: not used")
    if judged.sum() >= ENOUGH and backward[judged].mean() > 0.6:
        notes.append("by the headings, most motion is in reverse")
    return heading


def _converted(angles: Floats, name: str, unit: float) -> Floats:
    offset, sign = _CONVENTIONS[name]
    return offset + sign * unit * angles


def _errors(moves: Moves, heading: Floats, chosen: Ints) -> Floats:
    """The angle in rad between the heading and the motion, in some of the moves."""
    first, last = heading[moves.first[chosen]], heading[moves.last[chosen]]
    return np.abs(wrap(first + wrap(last - first) / 2 - moves.course[chosen]))


def _best_reading(
    moves: Moves, judged: Bools, angles: Floats, readings: list[tuple[str, float]]
) -> tuple[str, float]:
    """The first of `readings`, unless another fits the motion much better."""
    chosen = np.flatnonzero(judged)
    if len(chosen) < ENOUGH:
        return readings[0]
    chosen = chosen[:: 1 + len(chosen) // 20_000]
    slow, scores = moves.pace[chosen] < _REVERSING, []
    for reading in readings:
        error = _errors(moves, _converted(angles, *reading), chosen)
        scores.append(error.clip(max=1.0).mean())
    # Slow reversing is no reason for doubt, unless a compass explains it as forward motion.
    if scores[readings.index((_COMPASS, readings[0][1]))] > 0.3:
        error = _errors(moves, _converted(angles, *readings[0]), chosen)
        scores[0] = np.where(slow, np.minimum(error, np.pi - error), error).clip(max=1.0).mean()
    best = min(scores)
    if best > 0.3 or scores[0] < 2 * best + 0.02:
        return readings[0]
    return next(r for r, score in zip(readings, scores, strict=True) if score < 1.2 * best + 0.01)
