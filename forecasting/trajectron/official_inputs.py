"""The original's inputs for its nuScenes models: world axes, at steps of 0.5 s."""

import numpy as np

from ..._arrays import STRIDE, TUBE_DT, Bools, Floats, Ints, wrap
from ...scenes.tracks import Tracks
from .batch import Batch, Family, Inputs, on_foot, single_precision

_RADIUS = np.array([[30.0, 20.0], [20.0, 10.0]])  # m: an edge's reach, by the two node types
_SCALES = ([15.0, 15.0, 4.0, 4.0, np.pi, 1.0], [2.0, 2.0, 1.0, 1.0])  # of all but the position
_WIDTH = (8, 6)
_EDGE_FILTER = np.array([1.0, 0.75, 0.5, 0.25])  # over the last four steps
_ORIGIN_MARGIN = 50.0  # m: in training, the origin lay this far below all coordinates


def encode(history: Tracks, rows: Ints) -> list[Inputs]:
    """Inputs for the vehicles and for the pedestrians among `rows`."""
    live = np.flatnonzero(history.valid[:, -1])
    sampled = history.states[live, ::STRIDE]
    # To the original a track is one unbroken run.
    present = np.logical_and.accumulate(history.valid[live, ::-STRIDE], axis=1)[:, ::-1]
    origin = np.round(sampled[present][:, :2].min(axis=0, initial=1e9) - _ORIGIN_MARGIN)
    position = sampled[..., :2] - origin
    alone = ~present[:, -2, None, None]  # one sample has no difference: use the logged velocity
    velocity = np.where(alone, sampled[..., 3:], differentiate(position, present))
    heading = sampled[..., 2:3]
    yaw_rate = differentiate(np.unwrap(heading, axis=1), present)
    columns = [position, velocity, differentiate(velocity, present), wrap(heading), yaw_rate]
    states = np.concatenate(columns, axis=-1)

    walking, subjects = on_foot(history.types[live]), np.searchsorted(live, rows)
    inputs = []
    for node_type in (0, 1):
        chosen = subjects[walking[subjects] == node_type]
        batch = standardise(states, present, walking, chosen, node_type)
        start = np.column_stack([sampled[chosen, -1, :2], batch.heading, batch.speed])
        inputs.append(Inputs(batch, start, np.zeros(len(chosen))))
    return inputs


def differentiate(values: Floats, present: Bools) -> Floats:
    """Rates (N, T, C) by central differences, one-sided at a run's first step and now."""
    steps = np.pad(np.diff(values, axis=1), ((0, 0), (1, 1), (0, 0)))
    known = np.pad(present[:, :-1], ((0, 0), (1, 1)))[..., None].astype(float)
    steps *= known
    return (steps[:, :-1] + steps[:, 1:]) / np.maximum(known[:, :-1] + known[:, 1:], 1) / TUBE_DT


def standardise(
    states: Floats, present: Bools, walking: Bools, rows: Ints, node_type: int
) -> Batch:
    """The batch for `rows` of one node type, out of `states` (N, 9, 8) that are all present now.

    A state is x, y, vx, vy, ax, ay, heading and yaw rate; a pedestrian's ends after ay.
    """
    states = np.where(present[..., None], states, 0.0)
    states[walking, :, _WIDTH[1] :] = 0.0
    now = states[rows, -1]
    own = states[rows, :, : _WIDTH[node_type]]
    own[..., :2] -= now[:, None, :2]
    own /= _scales(node_type, node_type)

    weights = _edge_weights(states, present, walking, rows)
    sums = []
    for other in (0, 1):
        linked = ((weights > 0) & (walking == other)).astype(float)
        # A neighbour's missing steps are zeros before the subtraction, as in the original.
        total = np.einsum("mn,ntd->mtd", linked, states) - (linked.sum(1)[:, None] * now)[:, None]
        sums.append(total[..., : _WIDTH[other]] / _scales(node_type, other))

    batch = Batch(
        history=own * present[rows, :, None],
        present=present[rows],
        neighbours=(sums[0], sums[1]),
        edge_gate=np.minimum(weights.sum(axis=1), 1.0),
        heading=np.arctan2(now[:, 3], now[:, 2]),
        speed=np.hypot(now[:, 2], now[:, 3]),
        control_offset=np.zeros((len(rows), 2)),
        control_scale=np.ones((len(rows), 2)),
    )
    return single_precision(batch)


def _scales(node_type: int, other: int) -> Floats:
    radius = _RADIUS[node_type, other]
    return np.array([radius, radius, *_SCALES[other]])


def _edge_weights(states: Floats, present: Bools, walking: Bools, rows: Ints) -> Floats:
    """The strength (M, N) of each edge, which grows over the first steps within reach."""
    recent = slice(-len(_EDGE_FILTER), None)
    x, y, types = states[:, recent, 0], states[:, recent, 1], walking.astype(int)
    reach = _RADIUS[types[rows, None], types][..., None]
    near = (x[rows, None] - x) ** 2 + (y[rows, None] - y) ** 2 <= reach**2
    near &= present[rows, None, recent] & present[:, recent]
    near[np.arange(len(rows)), rows] = False
    # The original's adjacency holds the neighbour's type code, so pedestrians count double.
    return near[..., -1] * np.minimum((1 + types) * (near * _EDGE_FILTER).sum(axis=-1), 1.0)


OFFICIAL = Family(
    name="official",
    encode=encode,
    history_width=_WIDTH,
    neighbour_width=_WIDTH,
    encoder_units=32,
    decoder_units=128,
    learns_heading=True,
    least_yaw_rate=0.01,
)
