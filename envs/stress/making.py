"""Turn one log into a few dangerous scenes. No agent has a say in which."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..._arrays import DT, Floats
from ..._errors import SceneError, require_choice
from ...scenes.scene import Scene
from ...scenes.tracks import TrackType
from ..simulator.world import COLLISION
from .cast import ADDED, Casting, chances
from .escape import REACTION, Escapes, Timing, is_proven
from .kinds import KINDS, Attempt
from .labels import Rewrite, presence
from .motion import velocities
from .site import Site
from .traffic import giving_way

SCENES_A_LOG = 5  # at most, each of another kind
_ATTEMPTS = 100  # for each kind
_SLACKS = (0, 0, 0, 0, 0, 1, 1, 2, 4, 8)  # steps to spare; each scene aims at one of these
_ADDING = 3  # steps that a scene may be further from its aim, if it adds one road user fewer
_GRIP = 9.8  # m/s² that no road user exceeds
_KERB = 0.6  # m of a vehicle's length and width that may overhang a road edge


class Surprise(NamedTuple):
    """A dangerous scene, and what its agent is not told."""

    scene: Scene
    row: int  # of the road user that does the unexpected
    added: bool  # it is not in the log
    onset: int  # the last step at which it does not
    timing: Timing
    escape: Floats  # (n, 2) actions of Drive-v1 that get through, from the episode's start


class NoSurprise(SceneError):
    """A sound log that gives no dangerous scene."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{name}: {reason}")
        self.reason = reason


def surprises(log: Scene, kinds: Sequence[str] = tuple(KINDS), seed: int = 0) -> list[Surprise]:
    """At least one dangerous scene, or a SceneError that says why there is none."""
    for kind in kinds:
        require_choice("kind", kind, KINDS)
    if log.surprise:
        raise NoSurprise(log.name, "it holds a surprise already")
    site = Site(log)
    if not chances(site).any():
        raise NoSurprise(log.name, "the ego does not drive faster than 2 m/s with 2 s to go")
    escapes, found = Escapes(site), []
    order = _random(log, seed, "order")
    turns = {name: order.exponential() / kind.weight for name, kind in KINDS.items()}
    for kind in sorted(set(kinds), key=turns.__getitem__):
        if len(found) < SCENES_A_LOG and (made := _make(escapes, kind, _random(log, seed, kind))):
            found.append(made)
    if not found:
        collides = site.stage.log[:, COLLISION].any()
        reason = "no surprise that was tried both hits the logged ego and can be avoided"
        raise NoSurprise(log.name, "the logged ego collides already" if collides else reason)
    return [  # an agent reads the name, so its number is drawn by lot
        found[index]._replace(scene=replace(found[index].scene, name=f"{log.name}~{number}"))
        for number, index in enumerate(order.permutation(len(found)).tolist(), 1)
    ]


def _random(log: Scene, seed: int, purpose: str) -> Generator:
    """Numbers that depend on neither the other logs nor the other kinds."""
    words = (zlib.crc32(text.encode(errors="replace")) for text in (log.name, purpose))
    return np.random.default_rng([seed, *words])


def _make(escapes: Escapes, kind: str, rng: Generator) -> Surprise | None:
    """Of the attempts that hold, the one nearest to a difficulty that is drawn by lot."""
    casting, wanted, timed = Casting(escapes.site, rng), rng.choice(_SLACKS), []
    for _ in range(_ATTEMPTS):
        attempt = KINDS[kind].attempt(casting)
        if attempt is None or (timing := escapes.timing(attempt, KINDS[kind].hidden)) is None:
            continue
        if timing.slack != wanted or (casting.has_logged and _additions(attempt)):
            timed.append((attempt, timing))
        elif made := _finish(escapes, kind, attempt, timing, rng):
            return made
    timed.sort(key=lambda pair: abs(pair[1].slack - wanted) + _ADDING * _additions(pair[0]))
    finished = (_finish(escapes, kind, attempt, timing, rng) for attempt, timing in timed)
    return next(filter(None, finished), None)


def _additions(attempt: Attempt) -> int:
    return (attempt.actor.row == ADDED) + (attempt.cover is not None)


def _finish(
    escapes: Escapes, kind: str, attempt: Attempt, timing: Timing, rng: Generator
) -> Surprise | None:
    """The scene of an attempt, if it is possible, the traffic can give way and the escape holds."""
    site, (actor, poses, cover) = escapes.site, attempt
    added, valid = actor.row == ADDED, presence(site, actor)
    scripted = valid & (added | (np.arange(site.steps) > actor.onset))
    accelerations = np.hypot(*np.diff(velocities(poses), axis=0).T) / DT
    before = accelerations[: actor.onset][valid[: actor.onset] & added]
    if accelerations[actor.onset :].max() > _GRIP or before.max(initial=0.0) > _GRIP / 2:
        return None
    if actor.type == TrackType.VEHICLE:
        across = site.survey(poses, actor.size - _KERB, actor.onset)[1]
        if (across & scripted).any():
            return None
    if (changed := giving_way(escapes, attempt, valid, timing)) is None:
        return None
    rewrite, row = Rewrite(site, rng), actor.row
    for other, (step, braking) in changed.items():
        rewrite.rescript(other, step, braking, site.present[:, other])
    if cover:
        rewrite.add(cover, cover.calm, presence(site, cover))
    if added:
        row = rewrite.add(actor, poses, valid)
    else:
        rewrite.rescript(row, actor.onset, poses, valid)
    scene, escape = rewrite.scene(kind), escapes.actions(timing.seen + REACTION)
    if not is_proven(scene, row, timing.seen, escape):
        return None
    return Surprise(scene, row, added, actor.onset, timing, escape)
