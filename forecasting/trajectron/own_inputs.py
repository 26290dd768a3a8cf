"""Our inputs: centred on each road user, along its heading, from all 10 Hz frames.

Nothing in them depends on the world's origin or rotation. Shipped and saved weights are tied
to every number here, so a change needs a new version of the weights format.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, wrap
from ..._compiled import inner, kernel
from ..._geometry import half_turn, norm
from ...scenes.tracks import Tracks, TrackType
from .batch import Batch, Family, Inputs, by_node_type, on_foot, single_precision
from .trends import Trends, Vectors, fit_trends

_NOW = 1  # the fit that gives the present velocity
_SMOOTH = 2  # the fit that neighbours are judged by
_REVERSING = 1.0  # m/s: faster backwards than this, a vehicle is taken to face the way it goes
_HALF_LANE = 1.7  # m
_SIGHT = 80.0  # m
_ZONES = 8
_LIMIT = 5.0  # of every input, so that a wild log stays near what training saw


class Present(NamedTuple):
    """The N road users that are valid now."""

    subjects: Ints  # (M,) those that are forecast
    types: Ints
    sizes: Floats  # (N, 2) m
    walking: Bools
    trends: Trends
    position: Vectors  # m
    box: Floats  # rad: the logged heading
    heading: Floats  # rad
    speed: Floats  # m/s along it


def encode(history: Tracks, rows: Ints) -> list[Inputs]:
    """Inputs for the vehicles and for the pedestrians among `rows`."""
    now = present_of(history, rows)
    own = _with_steps(*own_features(now))[now.subjects]
    zones, past = neighbour_features(now)
    walking = now.walking[now.subjects]
    start = np.column_stack([now.position.real, now.position.imag, now.heading, now.speed])
    start = start[now.subjects]
    offset, scale = control_units(start[:, 3], walking)
    batch = Batch(
        history=own,
        present=np.ones(own.shape[:2], bool),
        neighbours=(
            _with_steps(zones[:, :48], past[..., :6]),
            _with_steps(zones[:, 48:], past[..., 6:]),
        ),
        edge_gate=np.ones(len(rows)),
        heading=np.zeros(len(rows)),
        speed=start[:, 3],
        control_offset=offset,
        control_scale=scale,
    )
    inputs = Inputs(single_precision(batch), start, start[:, 2])
    return by_node_type(inputs, walking)


def present_of(history: Tracks, rows: Ints) -> Present:
    """Who is there at the last step of `history`, `rows` among them, and how they move."""
    live = np.flatnonzero(history.valid[:, -1])
    states, types, subjects = history.states[live], history.types[live], np.searchsorted(live, rows)
    walking, trends = on_foot(types), fit_trends(states, history.valid[live])
    position, box = states[:, -1, 0] + 1j * states[:, -1, 1], states[:, -1, 2]
    heading = _headings(box, trends.velocity[:, _NOW], walking)
    speed = (trends.velocity[:, _NOW] * np.exp(-1j * heading)).real
    sizes = history.sizes[live]
    return Present(subjects, types, sizes, walking, trends, position, box, heading, speed)


def control_units(speed: Floats, walking: Bools) -> tuple[Floats, Floats]:
    """The offset and the scale (M, 2) of the decoder's outputs."""
    usual_yaw_rate = 0.25 / (1 + np.abs(speed) / 6)  # rad/s: fast vehicles turn slowly
    scale = np.where(walking[:, None], 0.5, np.column_stack([usual_yaw_rate, np.ones(len(speed))]))
    return np.column_stack([speed * walking, np.zeros(len(speed))]), scale


def _headings(box: Floats, velocity: Vectors, walking: Bools) -> Floats:
    """The box's heading at rest, which gives way to the direction of travel with speed."""
    local = velocity * np.exp(-1j * box)
    backwards = local.real < -np.where(walking, 0.2, _REVERSING)
    slip = wrap(2 * np.angle(local)) / 2
    pace = np.abs(local) * np.where(walking, 5.0, 1.0)
    heading = box + np.pi * backwards + slip * np.clip(pace - 1.0, 0.0, 1.0)
    return np.where(pace > 2.0, np.angle(velocity), np.where(pace > 1.0, wrap(heading), box))


def squash(values: Floats) -> Floats:
    """Inputs of any size, brought within what a network can take."""
    return np.arcsinh(values).clip(-_LIMIT, _LIMIT)


def _with_steps(constant: Floats, by_step: Floats) -> Floats:
    """Join (N, C) and (N, T, D) to (N, T, C + D)."""
    repeated = np.broadcast_to(constant[:, None], (*by_step.shape[:2], constant.shape[1]))
    return np.concatenate([repeated, by_step], axis=-1)


def own_features(now: Present) -> tuple[Floats, Floats]:
    """The fits (N, 27), and the mean motion of each half second (N, 8, 4)."""
    trends, heading, speed, box = now.trends, now.heading, now.speed, now.box
    cycling = now.types == TrackType.CYCLIST
    to_local = np.exp(-1j * heading)[:, None]
    velocity = trends.velocity * to_local - speed[:, None]
    acceleration = trends.acceleration * to_local
    turn_scale = 4.0 + np.abs(speed)[:, None]
    fits = [2 * velocity.real, 3 * velocity.imag, acceleration.real, acceleration.imag]
    slip = 10 * wrap(2 * (heading - box)) / 2
    scalars = [speed / 8, 2 * np.tanh(speed / 2), np.tanh(4 * speed), slip, cycling]
    scalars += [np.cos(heading - box) < 0, np.log(trends.jitter) / 2 + 1]
    constant = np.column_stack([*fits, trends.turn_rate * turn_scale, *scalars])
    past = (trends.past_velocity * to_local - speed[:, None]) * (trends.past_seen > 0)
    by_step = [past.real, past.imag, trends.past_turn_rate * turn_scale, trends.past_seen]
    return squash(constant), squash(np.stack(by_step, axis=-1))


def neighbour_features(now: Present) -> tuple[Floats, Floats]:
    """Means over six zones of vehicles and two of pedestrians: (M, 64) now, and past speeds.

    Those are (M, 8, 8), by half second and zone. One sum over all neighbours, as in the original,
    would drown the car in front.
    """
    trends, count = now.trends, len(now.subjects)
    past_speed = np.abs(trends.past_velocity)
    past_speed += (trends.past_seen == 0) * past_speed[:, -1:]
    vectors = (now.position, trends.velocity[:, _SMOOTH], trends.acceleration[:, _SMOOTH])
    users = np.column_stack(vectors).view(float)
    users = np.column_stack([users, now.heading, now.speed, past_speed - past_speed[:, -1:]])
    means = np.zeros((count, _ZONES, 8 + past_speed.shape[1]))
    _pool(users, now.walking, now.subjects, np.empty((len(users), 9)), means)
    means = squash(means)
    return means[..., :8].reshape(count, -1), means[..., 8:].swapaxes(1, 2)


@kernel
def _pool(users: Floats, walking: Bools, rows: Ints, pairs: Floats, means: Floats) -> None:
    """Fill `means` (M, 8, 16): seven means of each zone, its weight, and its past speeds.

    `users` (N, 16) are position, velocity, acceleration, heading, speed and past speeds.
    """
    for m in range(len(rows)):
        leader = follower = math.inf  # m
        for n in range(len(users)):
            _relate(users[rows[m]], users[n], pairs[n])
            if n != rows[m] and _lanes(pairs[n], walking[n])[1]:
                if pairs[n, 0] > 0:
                    leader = min(leader, pairs[n, 7])
                else:
                    follower = min(follower, pairs[n, 7])
        for n in range(len(users)):
            if n == rows[m] or not pairs[n, 7] < _SIGHT:
                continue
            pair, weights = pairs[n], _zones(pairs[n], walking[n], leader, follower)
            closing = pair[3] - users[rows[m], 7]
            values = (pair[0] / 10, pair[1] / 2, 5 * pair[2], closing / 2, pair[4], pair[5])
            for zone in range(_ZONES):
                sums, weight = means[m, zone], weights[zone]
                for i in range(len(sums) if weight > 0 else 0):
                    own = values[i] if i < 6 else pair[6] / 2 if i == 6 else 1.0
                    sums[i] += weight * (own if i < 8 else users[n, i])
        for zone in range(_ZONES):
            for i in range(means.shape[2]):
                if i != 7:
                    means[m, zone, i] /= means[m, zone, 7] + 0.02  # a faint zone fades to zeros


@inner
def _relate(subject: Floats, other: Floats, pair: Floats) -> None:
    """Write `other` in the axes of `subject`.

    That is its place, bend, velocity, acceleration ahead, speed, distance and offset from the lane.
    """
    cos, sin = math.cos(subject[6]), math.sin(subject[6])
    dx, dy, bend = other[0] - subject[0], other[1] - subject[1], half_turn(other[6] - subject[6])
    pair[0], pair[1], pair[2] = cos * dx + sin * dy, cos * dy - sin * dx, bend
    pair[3], pair[4] = cos * other[2] + sin * other[3], cos * other[3] - sin * other[2]
    pair[5] = cos * other[4] + sin * other[5]
    pair[6], pair[7] = norm(other[2], other[3]), norm(dx, dy)
    # The offset from a circle through both vehicles, so that a lane is followed round a curve.
    pair[8] = pair[1] - pair[0] * math.tan(min(max(bend, -0.7), 0.7) / 2)


@inner
def _lanes(pair: Floats, walking: bool) -> tuple[bool, bool]:
    """Whether the other is a vehicle that goes the same way, and whether in the same lane."""
    along = not walking and abs(pair[2]) < 0.7 and pair[3] > -1.0
    return along, along and abs(pair[8]) < _HALF_LANE


@inner
def _zones(pair: Floats, walking: bool, leader: float, follower: float) -> tuple[float, ...]:
    """A pair's weight in six zones for vehicles and two for pedestrians.

    The nearest in the lane are `leader` m ahead and `follower` m behind.
    """
    (along, in_lane), distance = _lanes(pair, walking), pair[7]
    ahead, moving, fading = pair[0] > 0, pair[6] > 1.0, math.exp(-distance / 20)
    beside = along and not in_lane and abs(pair[8]) < 8.0 and pair[0] > -10.0
    return (
        (in_lane & ahead & (distance == leader)) * 1.0,
        (in_lane & ahead & (distance != leader)) * fading,
        (in_lane & (not ahead) & (distance == follower)) * 1.0,
        (beside & moving) * fading,
        (beside & (not moving)) * fading,
        ((not walking) & (not along) & moving & ahead & (distance < 40.0)) * fading,
        (walking & ahead & (abs(pair[1]) < 5.0) & (distance < 30.0)) * fading,
        (walking & (distance < 5.0)) * math.exp(-distance / 2),
    )


OWN = Family(
    name="trajectron",
    encode=encode,
    history_width=(31, 31),
    neighbour_width=(54, 18),
    encoder_units=48,
    decoder_units=64,
    learns_heading=False,
    least_yaw_rate=0.0,
)
