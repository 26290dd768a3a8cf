"""The kinds of surprise. Each draws one attempt, which may well miss the ego or leave no escape."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, wrap
from ...scenes.tracks import TrackType
from ..simulator.bicycle import MAX_BRAKING, model_of
from .cast import ADDED, Actor, Casting, View, Wanted
from .motion import SPACING, changing, covered, direction, driven, halting, walked

VEHICLE, PEDESTRIAN, CYCLIST = TrackType.VEHICLE, TrackType.PEDESTRIAN, TrackType.CYCLIST
_LOGGED = 0.65  # the share of attempts that take a road user of the log, if one fits
_TOWN = 20.0  # m/s: nobody walks or cycles by a faster ego
_OFF_LANE = 1.6  # m from any lane's centre: where someone may stand


class Attempt(NamedTuple):
    """What an actor does."""

    actor: Actor
    poses: Floats  # (T, 4), equal to its calm ones up to its onset
    cover: Actor | None = None  # a parked vehicle that is added for it to hide behind


def _stopping(speed: Floats) -> Floats:
    """Metres in which an ego that is taken by surprise can just stop."""
    return 0.45 * speed + speed**2 / (2 * MAX_BRAKING)


def _in_reach(view: View, before: float, after: float) -> Bools:
    """Whether a gap is within so many seconds of the ego's stopping distance."""
    spare = view.gap - _stopping(view.ego_speed)
    return (spare > -before * view.ego_speed) & (spare < 2.0 + after * view.ego_speed)


def _leads(view: View) -> Bools:
    close = (view.gap > 2.0) & (view.gap < 6.0 + 2.0 * view.ego_speed)
    return close & (view.aside < 1.0) & (np.abs(view.angle) < 0.3) & (view.speed > 3.0)


def _is_alongside(view: View) -> Bools:
    closing = np.maximum(view.ego_speed - view.speed, 0.0)
    spare = view.gap - _stopping(closing)
    close = (spare > -1.0) & (spare < 3.0 + 0.5 * view.ego_speed + closing)
    beside = (view.aside > 2.4) & (view.aside < 4.8) & (np.abs(view.angle) < 0.25)
    return close & beside & (view.speed > 2.0) & (view.speed < view.ego_speed + 2.0)


def _is_parked(view: View) -> Bools:
    beside = (view.aside > 2.2) & (view.aside < 5.5) & (np.abs(view.angle) < 0.6)
    return beside & (view.speed < 0.2) & _in_reach(view, 0.3, 1.2)


def _is_cover(view: View) -> Bools:
    beside = (view.aside > 2.2) & (view.aside < 5.5) & (np.abs(np.sin(view.angle)) < 0.4)
    return beside & (view.speed < 0.2) & _in_reach(view._replace(gap=view.gap + 5.5), 0.0, 1.4)


def _is_by_the_road(view: View) -> Bools:
    beside = (view.aside > 1.9) & (view.aside < 5.5) & (view.ego_speed < _TOWN)
    return beside & _in_reach(view, 0.8, 1.2)


def _comes_across(view: View) -> Bools:
    near = (view.aside > 3.8) & (view.aside < 7.0 + 2.0 * view.speed)
    return near & (view.angle > 0.6) & (view.angle < 2.5) & _in_reach(view, 0.3, 1.4)


def _is_oncoming(view: View) -> Bools:
    spare = view.gap - _stopping(view.ego_speed) - view.speed**2 / 14
    ahead = (spare > 2.0) & (spare < 6.0 + 1.6 * (view.ego_speed + view.speed))
    return ahead & (view.aside > 2.4) & (view.aside < 7.5) & (np.abs(view.angle) > 2.75)


def _is_passing(view: View) -> Bools:
    return _is_oncoming(view) & (view.aside < 5.5) & (view.speed > 3.0)


def _logged(casting: Casting, kind: TrackType, wanted: Wanted) -> Actor | None:
    return casting.logged(kind, wanted) if casting.rng.random() < _LOGGED else None


def _vehicle(
    casting: Casting, wanted: Wanted, slowest: float, fastest: float, yields: bool = False
) -> Actor | None:
    return _logged(casting, VEHICLE, wanted) or casting.on_lane(
        wanted, casting.moment(), casting.rng.uniform(slowest, fastest), yields
    )


def _steer(actor: Actor, points: Floats, speeds: Floats, look: float, grip: float) -> Attempt:
    model = model_of(1, float(actor.size[0]))
    return Attempt(actor, driven(actor.calm, actor.onset, points, speeds, model, look, grip)[0])


def _cross(
    casting: Casting, actor: Actor, points: Floats, speeds: Floats, look: float, grip: float
) -> Attempt:
    """Drive across the ego's path. Most take fright, and halt on it."""
    rng, onset = casting.rng, actor.onset
    attempt = _steer(actor, points, speeds, look, grip)
    aside = np.abs(casting.site.place(attempt.poses[onset:]).offset)
    if rng.random() < 0.25 or aside.min() > 1.0:
        return attempt
    distance = covered(speeds, onset)[onset + (aside < 1.0).argmax()] + rng.uniform(-1.0, 1.5)
    braking = rng.uniform(2.5, 4.0) if actor.type == CYCLIST else rng.uniform(4.0, 7.5)
    return _steer(actor, points, halting(speeds, onset, distance, braking), look, grip)


def _arc(casting: Casting, actor: Actor, radius: float, angle: float) -> Floats:
    """Points (n, 2) that turn by `angle` rad towards the ego's path, and then go straight."""
    pose = actor.calm[actor.onset]
    place = casting.site.place(pose)
    side = -np.sign(place.offset * np.cos(place.angle))
    headings = pose[2] + side * np.minimum(np.arange(200) * SPACING / radius, angle)
    return pose[:2] + SPACING * direction(headings).cumsum(axis=0)


def _merging(casting: Casting) -> Floats:
    line = casting.site.line
    return line.at(line.stations, casting.rng.uniform(-0.4, 0.4))[:, :2]


def _brake(casting: Casting) -> Attempt | None:
    rng, actor = casting.rng, _logged(casting, VEHICLE, _leads)
    if actor is None:
        onset = casting.moment()
        speed = casting.site.ego[onset, 3]
        if speed < 4.0:
            return None
        gap = 1.5 + speed * rng.uniform(0.4, 1.1)
        actor = casting.beside(
            VEHICLE, onset, gap, rng.normal(0.0, 0.2), speed * rng.uniform(0.8, 1.0)
        )
    speeds = changing(actor.calm[:, 3], actor.onset, 0.0, rng.uniform(5.5, 9.0))
    points = actor.line.points
    return _steer(actor, points, speeds, 3.0 + 0.8 * speeds[actor.onset], 3.5)


def _cut_in(casting: Casting) -> Attempt | None:
    rng, actor = casting.rng, _logged(casting, VEHICLE, _is_alongside)
    if actor is None:
        onset = casting.moment()
        speed = casting.site.ego[onset, 3] * rng.uniform(0.55, 1.0)
        if (actor := casting.on_lane(_is_alongside, onset, speed, False)) is None:
            return None
    speed = actor.calm[actor.onset, 3]
    speeds = changing(actor.calm[:, 3], actor.onset, speed, 1.0)
    final = speed * max(rng.uniform(-0.5, 0.5), 0.0)
    speeds = changing(speeds, actor.onset + int(rng.integers(3, 13)), final, rng.uniform(2.5, 7.0))
    look = 2.0 + speed * rng.uniform(0.4, 0.9)
    return _steer(actor, _merging(casting), speeds, look, rng.uniform(3.0, 5.5))


def _standing(casting: Casting, wanted: Wanted, nearer: float) -> Actor | None:
    """A parked vehicle. An added one is `nearer` m short of where the ego could stop."""
    if actor := _logged(casting, VEHICLE, wanted):
        return actor
    onset = casting.moment()
    speed = casting.site.ego[onset, 3]
    gap = _stopping(speed) + speed * casting.rng.uniform(0.0, 1.0) - nearer
    return casting.parked(onset, float(gap))


def _pull_out(casting: Casting) -> Attempt | None:
    rng, actor = casting.rng, _standing(casting, _is_parked, 0.0)
    if actor is None or abs(casting.site.place(actor.calm[actor.onset]).angle) > 1.0:
        return None
    speeds = changing(actor.calm[:, 3], actor.onset, rng.uniform(2.0, 5.0), rng.uniform(2.0, 3.8))
    if rng.random() < 0.7:
        speeds = halting(speeds, actor.onset, rng.uniform(3.0, 8.0), rng.uniform(3.0, 6.0))
    return _steer(actor, _merging(casting), speeds, rng.uniform(2.0, 4.5), 4.0)


def _fail_to_yield(casting: Casting) -> Attempt | None:
    rng = casting.rng
    if (actor := _vehicle(casting, _comes_across, 0.5, 7.0, yields=True)) is None:
        return None
    top = actor.calm[actor.onset, 3] + rng.uniform(2.0, 6.0)
    speeds = changing(actor.calm[:, 3], actor.onset, top, rng.uniform(2.0, 3.8))
    return _cross(casting, actor, actor.line.points, speeds, 4.0, 5.0)


def _turn_across(casting: Casting) -> Attempt | None:
    rng = casting.rng
    if (actor := _vehicle(casting, _is_oncoming, 3.0, 9.0)) is None:
        return None
    speed, grip = rng.uniform(4.0, 7.5), rng.uniform(3.5, 5.5)
    speeds = changing(actor.calm[:, 3], actor.onset, speed, rng.uniform(2.0, 3.8))
    radius = max(5.0, max(speed, speeds[actor.onset]) ** 2 / grip)
    points = _arc(casting, actor, radius, rng.uniform(1.1, 1.6))
    return _cross(casting, actor, points, speeds, 3.0, grip)


def _drift(casting: Casting) -> Attempt | None:
    """It comes over into the ego's lane, and then either swerves back or brakes to a halt."""
    rng, site = casting.rng, casting.site
    if (actor := _vehicle(casting, _is_passing, 5.0, 13.0)) is None:
        return None
    onset, place = actor.onset, site.place(actor.calm[actor.onset])
    speed = actor.calm[onset, 3]
    speeds = changing(actor.calm[:, 3], onset, speed, 1.0)
    ahead, over = np.arange(0.0, 150.0, SPACING), 4.0 + speed * rng.uniform(0.6, 1.2)
    knots, shares = [0.0, over], [1.0, rng.uniform(0.0, 0.25)]
    if rng.random() < 0.5:
        back = over + speed * rng.uniform(0.3, 1.0)
        knots, shares = [*knots, back, back + over], [*shares, shares[1], 1.0]
    else:
        speeds = changing(speeds, onset + int(rng.integers(6, 16)), 0.0, rng.uniform(4.0, 7.5))
    points = site.line.at(place.station - ahead, place.offset * np.interp(ahead, knots, shares))
    return _steer(actor, points[:, :2], speeds, 2.0 + 0.3 * speed, rng.uniform(3.0, 5.5))


def _by_the_road(casting: Casting, kind: TrackType, speed: float, furthest: float) -> Actor | None:
    rng, site, onset = casting.rng, casting.site, casting.moment()
    ego_speed = site.ego[onset, 3]
    gap = _stopping(ego_speed) + 0.5 + ego_speed * rng.uniform(0.0, 0.9) - speed * rng.random()
    offset = rng.choice([-1.0, 1.0]) * (site.ego_size[1] / 2 + rng.uniform(0.9, furthest))
    if ego_speed > _TOWN or gap < 1.0 or speed > 0.8 * ego_speed:
        return None
    return casting.beside(kind, onset, float(gap), offset, speed)


def _step_out(casting: Casting, actor: Actor) -> Attempt:
    """Walk or run across the ego's path. Most freeze on it."""
    rng, pose = casting.rng, actor.calm[actor.onset]
    place, slant = casting.site.place(pose), rng.uniform(-0.35, 0.35)
    heading = pose[2] - place.angle - np.sign(place.offset) * np.pi / 2 + slant
    beyond = rng.uniform(-0.6, 0.6) if rng.random() < 0.75 else rng.uniform(2.0, 4.0)
    distance = (abs(place.offset) + beyond) / np.cos(slant) + 0.3 * pose[3]
    speed, rate = rng.uniform(1.4, 3.8), rng.uniform(2.0, 4.0)
    return Attempt(actor, walked(actor.calm, actor.onset, heading, speed, rate, distance))


def _walk_out(casting: Casting) -> Attempt | None:
    rng, actor = casting.rng, _logged(casting, PEDESTRIAN, _is_by_the_road)
    if actor is None:
        speed = rng.choice([-1.0, 0.0, 1.0]) * rng.uniform(0.9, 1.6)
        actor = _by_the_road(casting, PEDESTRIAN, speed, 3.5)
        if actor is None or casting.site.lane_distance(actor.calm[actor.onset, :2]) < _OFF_LANE:
            return None
    return _step_out(casting, actor)


def _cycle_out(casting: Casting) -> Attempt | None:
    rng = casting.rng
    speed = rng.uniform(2.5, 6.0) * (1.0 if rng.random() < 0.8 else -1.0)
    actor = _logged(casting, CYCLIST, _is_by_the_road) or _by_the_road(casting, CYCLIST, speed, 3.0)
    if actor is None:
        return None
    speed, grip = max(actor.calm[actor.onset, 3], 2.5), rng.uniform(2.5, 4.0)
    speeds = changing(actor.calm[:, 3], actor.onset, speed, 2.0)
    points = _arc(casting, actor, max(2.5, speed**2 / grip), rng.uniform(0.6, 1.5))
    return _cross(casting, actor, points, speeds, 2.0, grip)


def _from_cover(kind: TrackType, casting: Casting) -> Attempt | None:
    """Someone waits just beyond a standing vehicle, and comes out."""
    rng, site = casting.rng, casting.site
    cover = _standing(casting, _is_cover, 4.5)
    if cover is None or site.ego[cover.onset, 3] > _TOWN:
        return None
    onset, place = cover.onset, site.place(cover.calm[cover.onset])
    side, size = np.sign(place.offset), casting.size(kind)
    station = place.station + (cover.size[0] + size[1]) / 2 + rng.uniform(0.35, 0.9)
    aside = abs(place.offset) + (size[0] - cover.size[1]) / 2 + rng.uniform(0.1, 1.0)
    pose = site.line.at(np.array([station]), side * aside)[0]
    pose[2] = wrap(pose[2] - side * np.pi / 2 + rng.normal(0.0, 0.1 if kind == CYCLIST else 0.7))
    calm = np.tile([*pose, 0.0], (site.steps, 1))
    actor = Actor(ADDED, kind, size, calm, onset, site.line)
    if kind == PEDESTRIAN:
        attempt = _step_out(casting, actor)
    else:
        speeds = changing(calm[:, 3], onset, rng.uniform(2.5, 4.5), rng.uniform(1.8, 2.8))
        attempt = _cross(casting, actor, _arc(casting, actor, 1.0, 0.0), speeds, 2.0, 3.0)
    return attempt._replace(cover=cover if cover.row == ADDED else None)


class Kind(NamedTuple):
    """One kind of surprise."""

    attempt: Callable[[Casting], Attempt | None]
    weight: float  # its claim on a log's few scenes: more for kinds that fewer logs allow
    hidden: bool = False  # it must begin out of the ego's sight


KINDS = {
    "brake": Kind(_brake, 0.7),
    "cut-in": Kind(_cut_in, 1.3),
    "pull-out": Kind(_pull_out, 4.0),
    "walk-out": Kind(_walk_out, 0.7),
    "cycle-out": Kind(_cycle_out, 0.6),
    "hidden-walk": Kind(partial(_from_cover, PEDESTRIAN), 4.0, hidden=True),
    "hidden-cycle": Kind(partial(_from_cover, CYCLIST), 3.0, hidden=True),
    "cross": Kind(_fail_to_yield, 1.6),
    "turn-across": Kind(_turn_across, 1.0),
    "drift": Kind(_drift, 1.3),
}
