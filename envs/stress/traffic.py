"""The rest of the traffic. A log would drive on through an ego that stops, so it brakes too."""

import numpy as np

from ..._arrays import Bools, Floats, wrap
from ...scenes.tracks import TrackType
from .escape import REACTION, Escapes, Timing
from .kinds import Attempt
from .motion import changing, covered, travelled
from .site import NEVER, Site, first_contacts

_BRAKINGS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0)  # m/s², tried in turn
_ROOMS = ((4.0, 0.2), (1.0, 0.1))  # m added to a box's length and width: as wished, and at least
_MOST = 10  # road users that may have to brake


def giving_way(
    escapes: Escapes, attempt: Attempt, valid: Bools, timing: Timing
) -> dict[int, tuple[int, Floats]] | None:
    """By row, the step from which a road user brakes on its logged path and its poses (T, 4).

    They keep clear of the actor, of each other, and of an ego that brakes at first sight or
    after its reaction time. None if someone cannot, or if the actor runs into someone.
    """
    site, actor, brake = escapes.site, attempt.actor, timing.seen + REACTION
    present = site.present.copy()
    if actor.row >= 0:
        present[:, actor.row] = False
    first = actor.onset + 1 if actor.row >= 0 else 0
    others = site.poses, present & valid[:, None], site.sizes
    if first_contacts(attempt.poses, actor.size + 0.1, *others, first).min() <= brake:
        return None

    if cover := attempt.cover:
        poses, there, sizes = site.poses.copy(), site.present.copy(), site.sizes.copy()
        free = site.scene.ego  # the ego's row, which stands in for the actor
        poses[:, free], there[:, free], sizes[free] = attempt.poses, True, actor.size
        others = poses, there, sizes
        if first_contacts(cover.calm, cover.size + 0.2, *others, 0).min() < NEVER:
            return None

    steps = site.end + 1
    bodies = [(escapes.poses(step), escapes.size) for step in (timing.seen, brake)]
    bodies.append((attempt.poses[:steps], actor.size + 0.1))
    contacts = [first_contacts(*body, site.poses, present, site.sizes, brake) for body in bodies]
    earliest, changed = np.min(contacts, axis=0), {}
    while earliest.min() < NEVER:
        row = int(earliest.argmin())
        start = max(brake, int(present[:, row].argmax()))
        poses = _braking(site, row, start, bodies) if len(changed) < _MOST else None
        if poses is None:
            return None
        changed[row], earliest[row] = (start, poses), NEVER
        present[:, row] = False
        if site.types[row] != TrackType.PEDESTRIAN:  # those brush past each other in any log
            bodies.append((poses[:steps], site.sizes[row]))
            there = present & site.present[:, row, None]
            found = first_contacts(*bodies[-1], site.poses, there, site.sizes, start)
            earliest = np.minimum(earliest, found)
    return changed


def _braking(
    site: Site, row: int, start: int, bodies: list[tuple[Floats, Floats]]
) -> Floats | None:
    """The poses of the gentlest braking from step `start` that keeps clear of `bodies`."""
    logged, there = site.poses[:, row], site.present[:, row, None].copy()
    knots, headings = travelled(logged), np.unwrap(logged[:, 2])
    for room in _ROOMS:
        size = (site.sizes[row] + room)[None]
        for braking in _BRAKINGS:
            speeds = np.minimum(logged[:, 3], changing(logged[:, 3], start, 0.0, braking))
            stations = knots[start] + covered(speeds, start)[start:]
            x, y, heading = (np.interp(stations, knots, v) for v in (*logged.T[:2], headings))
            poses = np.vstack([logged[:start], np.c_[x, y, wrap(heading), speeds[start:]]])
            own = poses[:, None].copy(), there, size
            if all(first_contacts(*body, *own, start)[0] == NEVER for body in bodies):
                return poses
    return None
