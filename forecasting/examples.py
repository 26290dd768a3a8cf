"""Training examples cut from scenes: the network's inputs, and where the road user went."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import STRIDE, TUBE_DT, Floats, Ints, rotate
from ..scenes.tracks import Tracks
from .trajectron.batch import Array, Batch, Family, Inputs, concatenate, on_foot, take
from .trajectron.forecaster import MAX_STEPS

_IDLE_SHARE = 0.12  # of the vehicles that have not moved; most are parked and teach little
_IDLE_RANGE = 0.5  # m
_JUMP = 25.0  # m/s²: a future is cut where its half-second means accelerate faster


class Examples(NamedTuple):
    """B road users of one node type, with their next 5 s."""

    batch: Batch
    future: Array  # (B, 10, 2) m from the present position, in the network's axes
    seen: Array  # (B, 10) where the future is known


def cut_examples(
    tracks: Tracks, family: Family, quota: int, rng: np.random.Generator
) -> list[Examples]:
    """About `quota` examples at most, from random moments of one scene, by node type.

    Each moment is turned at random, and every other one is mirrored.
    """
    found: list[list[Examples]] = [[], []]
    views = (tracks, _mirrored(tracks))
    for index, step in enumerate(rng.permutation(max(tracks.steps - STRIDE, 0))):
        if quota <= 0:
            break
        view = views[index % 2]
        history = view.history(int(step))
        rows = _choose_rows(history, rng)[:quota]
        if not len(rows):
            continue
        ahead = step + STRIDE * np.arange(1, MAX_STEPS + 1)
        logged = np.flatnonzero(np.isin(view.ids, history.ids))[rows, None]
        within = np.minimum(ahead, view.steps - 1)
        future = view.states[logged, within, :2] - history.states[rows, -1:, :2]
        seen = view.valid[logged, within] & (ahead < view.steps)
        angle, walking = rng.uniform(-np.pi, np.pi), on_foot(history.types[rows])
        for node_type, inputs in enumerate(family.encode(_turned(history, angle), rows)):
            chosen = walking == node_type
            examples = _labelled(inputs, rotate(future[chosen], angle), seen[chosen])
            found[node_type].append(examples)
            quota -= len(examples.seen)
    return [concatenate(part) for part in found if part]


def digest_examples(examples: list[Examples]) -> str:
    """A hash of the futures to the nearest cm, which tells one training set from another."""
    futures = np.concatenate([part.future for part in examples])
    return hashlib.sha256(np.round(100 * futures).astype("<i8").tobytes()).hexdigest()[:12]


def _choose_rows(history: Tracks, rng: np.random.Generator) -> Ints:
    """Rows valid now, shuffled. The choice reads the past alone, so it biases no forecast."""
    offsets = history.states[..., :2] - history.states[:, -1:, :2]
    idle = (np.abs(offsets).max(axis=-1) * history.valid).max(axis=1, initial=0) < _IDLE_RANGE
    kept = ~idle | on_foot(history.types) | (rng.random(len(history)) < _IDLE_SHARE)
    return rng.permutation(np.flatnonzero(history.valid[:, -1] & kept))


def _labelled(inputs: Inputs, future: Floats, seen: Array) -> Examples:
    future = rotate(future, -inputs.axes[:, None])
    path = np.pad(future, ((0, 0), (1, 0), (0, 0)))
    known = np.pad(seen, ((0, 0), (1, 0)), constant_values=True)
    jolt = np.linalg.norm(np.diff(path, 2, axis=1), axis=-1) / TUBE_DT**2
    jumped = (jolt > _JUMP) & known[:, 2:] & known[:, 1:-1] & known[:, :-2]
    seen = seen & ~np.logical_or.accumulate(np.pad(jumped, ((0, 0), (0, 1))), axis=1)
    future = (future * seen[..., None]).astype(np.float32)
    return take(Examples(inputs.batch, future, seen), seen.any(axis=1))


def _mirrored(tracks: Tracks) -> Tracks:
    return replace(tracks, states=tracks.states * [1, -1, -1, 1, -1])


def _turned(tracks: Tracks, angle: float) -> Tracks:
    position, heading, velocity = np.split(tracks.states, [2, 3], axis=-1)
    columns = [rotate(position, angle), heading + angle, rotate(velocity, angle)]
    return replace(tracks, states=np.concatenate(columns, axis=-1))
