"""Whether a noisy track stands, by testing it for the ways in which it might move."""

import math

from ..._arrays import DT, Bools, Floats
from ..._compiled import inner

_SPELLS = (28, 18, 10)  # frames: how long a road user that has moved may have stood since
# In standard errors: the evidence of motion that refutes standing throughout, and such a spell.
_THROUGHOUT, _SINCE = 3.3, 2.0


@inner
def standing_frames(
    track: Floats, seen: Bools, walking: bool, sigma: Floats, lasting: Floats
) -> int:
    """For how many of its last frames `track` (n, 5) stands."""
    # Most vehicles are parked, but most pedestrians walk.
    limit = min(_THROUGHOUT, (1.5 if walking else 2.5) + 0.05 * len(track))
    if _motion(track, seen, walking, sigma, lasting) < limit:
        return len(track)
    for spell in _SPELLS:
        if spell < len(track):
            evidence = _motion(track[-spell:], seen[-spell:], walking, sigma, lasting)
            if evidence < _SINCE + 0.05 * (spell - _SPELLS[-1]):
                return spell
    return 0


@inner
def _motion(track: Floats, seen: Bools, walking: bool, sigma: Floats, lasting: Floats) -> float:
    """The strongest evidence that it kept a speed, slowed to a stop, or set off lately."""
    count = len(track)
    cos, sin = math.cos(track[-1, 2]), math.sin(track[-1, 2])
    strongest = 0.0
    for level, slope, onset in (
        (1.0, 0.0, 0),
        (float(count), -1.0, 0),
        (0.0, 1.0, max(count - 16, 0)),
        (0.0, 1.0, max(count - 7, 0)),
    ):
        x, y = _matched(track, seen, level, slope, onset, sigma, lasting)
        along, across = abs(x * cos + y * sin), abs(y * cos - x * sin)
        # A vehicle moves along its box, unless the box is drawn askew.
        evidence = math.hypot(x, y) - 0.3 if walking else max(along, across - 1.5)
        strongest = max(strongest, evidence)
    return strongest


@inner
def _matched(
    track: Floats,
    seen: Bools,
    level: float,
    slope: float,
    onset: int,
    sigma: Floats,
    lasting: Floats,
) -> tuple[float, float]:
    """How much of one motion x and y show, as standard normals if the road user stands.

    Its speed is `level` plus `slope` for each frame from `onset` on.
    """
    x = y = energy = 0.0  # the motion's products with the measurements, and with itself
    rest_x = rest_y = rest_motion = rest = 0.0  # the same for the unknown place where it stands
    speed = place = 0.0
    for frame in range(len(track)):
        speed_before, place_before = speed, place
        speed = level + slope * max(frame + 1 - onset, 0)
        place += DT * speed
        if not seen[frame]:
            continue
        linked = frame > 0 and seen[frame - 1]
        for kind, column, now, before in ((0, 0, place, place_before), (2, 3, speed, speed_before)):
            kept = lasting[kind] if linked else 0.0
            weight = 1 / (sigma[kind] ** 2 * (1 - kept * kept))
            motion = now - kept * before
            new_x = track[frame, column] - kept * track[frame - 1, column]
            new_y = track[frame, column + 1] - kept * track[frame - 1, column + 1]
            x, y = x + weight * motion * new_x, y + weight * motion * new_y
            energy += weight * motion * motion
            if kind == 0:
                share = weight * (1 - kept)
                rest_x, rest_y = rest_x + share * new_x, rest_y + share * new_y
                rest_motion, rest = rest_motion + share * motion, rest + share * (1 - kept)
    share = rest_motion / rest
    spread = math.sqrt(max(energy - share * rest_motion, 1e-12))
    return (x - share * rest_x) / spread, (y - share * rest_y) / spread
