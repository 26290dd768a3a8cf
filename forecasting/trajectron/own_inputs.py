"""Our inputs: centred on each road user, along its heading, from all 10 Hz frames.

Nothing in them depends on the world's origin or rotation. Shipped and saved weights are tied
to every number here, so a change needs a new version of the weights format.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, wrap
from ...scenes.tracks import Tracks, TrackType
from .batch import Batch, Family, Inputs, on_foot, single_precision, take
from .trends import Trends, Vectors, fit_trends

_NOW = 1  # the fit that gives the present velocity
_SMOOTH = 2  # the fit that neighbours are judged by
_REVERSING = 1.0  # m/s: faster backwards than this, a vehicle is taken to face the way it goes
_HALF_LANE = 1.7  # m
_SIGHT = 80.0  # m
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
    return [take(inputs, ~walking), take(inputs, walking)]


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
    return np.clip(np.arcsinh(values), -_LIMIT, _LIMIT)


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
    trends, position, heading, speed = now.trends, now.position, now.heading, now.speed
    walking, rows = now.walking, now.subjects
    to_local = np.exp(-1j * heading[rows])[:, None]
    offset = (position - position[rows, None]) * to_local
    near = np.abs(offset) < _SIGHT
    near[np.arange(len(rows)), rows] = False
    subject, other = np.nonzero(near)
    offset, to_local = offset[subject, other], to_local[subject, 0]
    velocity = trends.velocity[other, _SMOOTH] * to_local
    acceleration = (trends.acceleration[other, _SMOOTH] * to_local).real
    bend = wrap(2 * (heading[other] - heading[rows][subject])) / 2
    # The offset from a circle through both vehicles, so that a lane is followed round a curve.
    aside = offset.imag - offset.real * np.tan(np.clip(bend, -0.7, 0.7) / 2)
    zones = _zones(subject, offset, aside, bend, velocity, walking[other], len(rows))

    closing = velocity.real - speed[rows][subject]
    pairs = [offset.real / 10, offset.imag / 2, 5 * bend, closing / 2, velocity.imag, acceleration]
    past_speed = np.abs(trends.past_velocity)
    past_speed += (trends.past_seen == 0) * past_speed[:, -1:]
    values = np.column_stack(
        [*pairs, np.abs(velocity) / 2, (past_speed - past_speed[:, -1:])[other]]
    )

    zone, pair = np.nonzero(zones)
    cells, weight = subject[pair] * len(zones) + zone, zones[zone, pair]
    means, mass = _pool(cells, weight, values[pair], (len(rows), len(zones)))
    zonal = squash(np.concatenate([means[..., :7], mass], axis=-1)).reshape(len(rows), -1)
    return zonal, squash(means[..., 7:]).swapaxes(1, 2)


def _zones(
    subject: Ints,
    offset: Vectors,
    aside: Floats,
    bend: Floats,
    velocity: Vectors,
    walking: Bools,
    count: int,
) -> Floats:
    """The weight (8, P) of each pair in six zones for vehicles and two for pedestrians."""
    ahead, distance, moving = offset.real > 0, np.abs(offset), np.abs(velocity) > 1.0
    along = ~walking & (np.abs(bend) < 0.7) & (velocity.real > -1.0)
    in_lane = along & (np.abs(aside) < _HALF_LANE)
    beside = along & ~in_lane & (np.abs(aside) < 8.0) & (offset.real > -10.0)
    crossing = ~walking & ~along & moving & ahead & (distance < 40.0)
    fading = np.exp(-distance / 20)

    def nearest(among: Bools) -> Bools:
        least = np.full(count, np.inf)
        np.minimum.at(least, subject[among], distance[among])
        return among & (distance == least[subject])

    leader = nearest(in_lane & ahead)
    zones = [
        leader,
        (in_lane & ahead & ~leader) * fading,
        nearest(in_lane & ~ahead),
        (beside & moving) * fading,
        (beside & ~moving) * fading,
        crossing * fading,
        (walking & ahead & (np.abs(offset.imag) < 5.0) & (distance < 30.0)) * fading,
        (walking & (distance < 5.0)) * np.exp(-distance / 2),
    ]
    return np.array(zones, float)


def _pool(
    cells: Ints, weight: Floats, values: Floats, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """The weighted mean (*shape, C) of `values` (P, C) in each cell, and its weight (*shape, 1)."""
    count, width = shape[0] * shape[1], values.shape[1]
    entries = cells[:, None] * width + np.arange(width)
    sums = np.bincount(entries.ravel(), (weight[:, None] * values).ravel(), count * width)
    mass = np.bincount(cells, weight, count).reshape(*shape, 1).astype(float)
    return sums.reshape(*shape, width) / (mass + 0.02), mass  # a faint zone fades to zeros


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
