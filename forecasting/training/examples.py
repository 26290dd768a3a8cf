"""Training examples cut from scenes: the network's inputs, and where the road user went."""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import MAX_STEPS, STRIDE, TUBE_DT, Bools, Floats, Ints, rotate
from ...scenes.scene import Scene
from ...scenes.tracks import Tracks
from ..trajectron.batch import Array, Family, concatenate, on_foot, take
from .views import mapped_views, mirrored_views, turned

_PER_MOMENT = 20  # examples expected: more moments of a quiet scene would repeat each other
_IDLE_SHARE = 0.12  # of the vehicles that have not moved; most are parked and teach little
_IDLE_RANGE = 0.5  # m
_JUMP = 25.0  # m/s²: a future is cut where its half-second means accelerate faster


class Examples(NamedTuple):
    """B road users of one node type, with their next 5 s."""

    batch: Any  # as in `Inputs`
    future: Array  # (B, 10, 2) m from the present position, in the network's axes
    seen: Array  # (B, 10) where the future is known


def cut_examples(
    scene: Scene, family: Family, quota: int, rng: np.random.Generator
) -> list[Examples]:
    """At most `quota` examples from random moments of one scene, by node type, or else [].

    Each moment is seen in a way of its own, but its future is always the log's.
    """
    found: list[list[Examples]] = [[], []]
    moments = rng.permutation(max(scene.steps - STRIDE, 0))[: math.ceil(quota / _PER_MOMENT)]
    views = (
        mapped_views(scene, rng, family.reads_noise)
        if family.reads_map
        else mirrored_views(scene.tracks)
    )
    for step, view in zip(moments.tolist(), views, strict=False):
        history, truth = view.observed.history(step), view.truth
        in_log = np.flatnonzero(np.isin(truth.ids, history.ids))
        rows = _choose_rows(truth.history(step), rng)[:quota]
        if not len(rows):
            continue
        quota -= len(rows)
        future, seen = _future(truth, in_log[rows], step)
        if not family.reads_map:  # official weights depend on the world's axes
            angle = rng.uniform(-np.pi, np.pi)
            history, future = turned(history, angle), rotate(future, angle)
        lights = None if view.lights is None else view.lights.until(step)
        walking = on_foot(history.types[rows])
        for node_type, inputs in enumerate(family.inputs(history, rows, view.roads, lights)):
            chosen = walking == node_type
            local = rotate(future[chosen] - inputs.start[:, None, :2], -inputs.axes[:, None])
            found[node_type].append(Examples(inputs.batch, local, seen[chosen]))
    return [_without_jumps(concatenate(part)) for part in found if part]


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


def _future(tracks: Tracks, rows: Ints, step: int) -> tuple[Floats, Bools]:
    """Where `rows` are after `step` (B, 10, 2), and when that is known (B, 10)."""
    ahead = step + STRIDE * np.arange(1, MAX_STEPS + 1)
    logged = rows[:, None], np.minimum(ahead, tracks.steps - 1)
    return tracks.states[logged][..., :2], tracks.valid[logged] & (ahead < tracks.steps)


def _without_jumps(examples: Examples) -> Examples:
    """End each future before its first jump, and drop the examples that have none left."""
    batch, future, seen = examples
    path = np.pad(future, ((0, 0), (1, 0), (0, 0)))
    known = np.pad(seen, ((0, 0), (1, 0)), constant_values=True)
    jolt = np.linalg.norm(np.diff(path, 2, axis=1), axis=-1) / TUBE_DT**2
    jumped = (jolt > _JUMP) & known[:, 2:] & known[:, 1:-1] & known[:, :-2]
    seen = seen & ~np.logical_or.accumulate(np.pad(jumped, ((0, 0), (0, 1))), axis=1)
    future = (future * seen[..., None]).astype(np.float32)
    return take(Examples(batch, future, seen), seen.any(axis=1))
