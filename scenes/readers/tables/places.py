"""Positions as boxes' centres in metres."""

import numpy as np

from ...._arrays import Bools, Floats, Ints, rotate, wrap
from ...._errors import SceneError
from ..drafting.draft import HEADING, VX, Z
from ..drafting.fillers import suspects
from ..drafting.guesses import MOVING
from .moves import ENOUGH, Moves, find_moves

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # WGS 84, in m
_AXLE_TO_CENTRE = 0.28  # of a car's length


def look_like_degrees(rows: Ints, positions: Floats) -> bool:
    """Whether unnamed positions (M, 2) are longitudes and latitudes: in m nothing would move."""
    real = ~suspects(positions)
    rows, positions = rows[real], positions[real]
    if not len(rows) or np.abs(positions).max() > 180 or np.ptp(positions, axis=0).max() > 0.5:
        return False
    moves = find_moves(rows, np.arange(len(rows), dtype=float), positions, 4)
    return bool(moves.clear.sum() >= ENOUGH and 1e-8 < np.median(moves.pace[moves.clear]) < 4e-4)


def projected(degrees: Floats, notes: list[str]) -> Floats:
    """Longitudes and latitudes (M, 2) as m east and north of the first, on the tangent plane."""
    if not (np.abs(degrees) <= (360, 90)).all():
        raise SceneError(
            "its longitudes and latitudes are not degrees; convert them, or call metres x and y"
        )
    lon, lat = np.radians(degrees).T
    eccentricity = _FLATTENING * (2 - _FLATTENING)  # squared
    normal = _RADIUS / np.sqrt(1 - eccentricity * np.sin(lat) ** 2)
    out, up = normal * np.cos(lat), normal * (1 - eccentricity) * np.sin(lat)
    east, out = out * np.sin(lon - lon[0]), out * np.cos(lon - lon[0])
    notes.append("longitude and latitude are projected: x is m east and y m north of the first")
    return np.c_[east, (up - up[0]) * np.cos(lat[0]) - (out - out[0]) * np.sin(lat[0])]


def centre_named_point(
    title: str, moves: Moves, rows: Ints, states: Floats, lengths: Floats, notes: list[str]
) -> bool:
    """Move positions whose column is named for the front or the rear axle. Says if it is."""
    if "front" in title:
        point, ahead = "front", -0.5
    elif "rearaxle" in title:
        point, ahead = "rear axle", _AXLE_TO_CENTRE
    else:
        return False
    heading = states[:, HEADING].copy()
    for row in np.unique(rows[np.isnan(heading)]):
        own = np.arange(*np.searchsorted(rows, [row, row + 1]))
        heading[own] = np.where(np.isnan(heading[own]), _courses(moves, own), heading[own])
    _shift(states, ahead * lengths[rows], heading)
    notes.append(f"positions are of each box's {point}, as their title says, and are centred")
    return True


def _courses(moves: Moves, own: Ints) -> Floats:
    """The direction in which one track moves, or last or first did, at its samples."""
    near = slice(*np.searchsorted(moves.first, [own[0], own[-1] + 1]))
    velocity = moves.velocity[near]
    going = moves.clear[near] & (np.hypot(*velocity.T) > MOVING / 2)
    if not going.any():
        return np.zeros(len(own))
    middles = (moves.first[near] + moves.last[near])[going] / 2
    return np.interp(own, middles, np.unwrap(np.arctan2(velocity[going, 1], velocity[going, 0])))


def _shift(states: Floats, ahead: Floats, heading: Floats) -> None:
    states[:, :HEADING] += rotate(np.c_[ahead, np.zeros(len(ahead))], heading)


def centre_by_turns(
    moves: Moves,
    rows: Ints,
    states: Floats,
    lengths: Floats,
    measured: Bools,
    notes: list[str],
) -> None:
    """Find from the vehicles' turns whether the positions are of their fronts, and centre them.

    A point that is d ahead of the rear axle slips sideways by d for each radian of turn. For a
    centre d is a quarter of the length, as in Waymo's logs. `lengths` (N,) is NaN for what is no
    vehicle, and `measured` (N,) says which are stated.
    """
    heading = states[:, HEADING]
    turn = wrap(heading[moves.last] - heading[moves.first])
    elapsed = moves.times[moves.last] - moves.times[moves.first]
    slip = rotate(moves.velocity * elapsed[:, None], -heading[moves.first] - turn / 2)[:, 1]
    slip /= lengths[moves.rows]
    used = moves.clear & (moves.pace > MOVING) & np.isfinite(slip)
    used &= (np.abs(turn) > 0.05 * elapsed) & (np.abs(turn) < elapsed)
    if used.sum() < 2 * ENOUGH or np.abs(turn / (moves.last - moves.first))[used].sum() < 0.5:
        return
    lever, pace = slip[used] / turn[used], moves.pace[used] / lengths[moves.rows[used]]
    # A heading that is late gives the same slip, but in proportion to the speed. So the lever
    # must show in the slowest turns too, beyond what half a sample's delay would give.
    delay = (elapsed / (moves.last - moves.first))[used] / 2
    lever = np.sign(lever) * (np.abs(lever) - pace * delay).clip(min=0)
    slow = pace <= np.quantile(pace, 0.3)
    low, middle, high = np.quantile(lever, [0.2, 0.5, 0.8])
    ahead = min(low, np.median(lever[slow])) > 0.36
    if high - low > 0.3 or not (ahead or high < -0.12):
        return
    if ahead and middle < 0.9 and measured[moves.rows[used]].all():
        moved = np.isfinite(heading) & np.isfinite(lengths[rows])
        _shift(states, np.where(moved, -lengths[rows] / 2, 0.0), np.nan_to_num(heading))
        states[moved, VX:Z] = np.nan  # in a turn the front's velocity is not the centre's
        notes.append(
            "vehicles' positions are of their fronts, as their turns show, and are centred"
        )
    else:
        notes.append(
            f"in turns the positions seem to lie {'ahead of' if middle > 0 else 'behind'} the "
            "vehicles' centres, but are read as centres; move them, or title them x_front or "
            "x_rear_axle"
        )
