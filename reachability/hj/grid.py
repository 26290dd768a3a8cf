"""The HJ engine's grid, in scaled axes. Importing this module imports JAX.

Speed and heading run from -1 to 1 across the intervals that they can have reached, so these two
axes stretch with time. Position runs from -1 to 1 across a box that holds the set, with a border
around it. The value of a node is its scaled distance from the positions that can be reached with
its speed and heading: that slice of the set.
"""

from collections.abc import Sequence
from typing import NamedTuple

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._arrays import DT, Bools, Floats
from .solver import Interval, evolve

SPEEDS, HEADINGS = 5, 13  # nodes
CELL = 1 / 6  # of the scaled position axes
_BORDER = 3  # cells
_BAND = 2.5 * CELL  # values above this may have come in from the grid's edge
_EDGE = 1 + _BORDER * CELL
_DOMAIN = hj.sets.Box(np.array([-_EDGE, -_EDGE, -1, -1]), np.array([_EDGE, _EDGE, 1, 1]))
_AXIS = np.linspace(-_EDGE, _EDGE, round(2 * _EDGE / CELL) + 1)
_POINTS = np.stack(np.meshgrid(_AXIS, _AXIS, indexing="ij"), axis=-1)  # (X, Y, 2)
_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
SEED_NORMALS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)


class Substep(NamedTuple):
    """The grid's axes during 0.1 s. Pairs are (speed in m/s, heading in rad), or (x, y)."""

    middle: Floats  # (2, 2) the mean path's pair at the start and at the end
    spread: Floats  # (2, 2) the intervals' half widths at the start and at the end
    free: Bools  # (2,) whether a path may take any value in the interval at any moment
    drift: Floats  # (2,) m/s: the grid's velocity relative to the mean path
    scale: Floats  # (2,) m in one unit of scaled position


@jax.jit
def seed(support: Floats) -> Array:
    """Values (X, Y, V, H) of convex slices with `support` (V, H, D) along `SEED_NORMALS`."""
    return ((_POINTS @ SEED_NORMALS.T)[:, :, None, None] - jnp.asarray(support)).max(axis=-1)


@jax.jit
def advance(values: Array, substep: Substep) -> Array:
    """The values 0.1 s later."""
    middle, spread, free, drift, scale = substep

    def rates(state: Sequence[Array], time: Array) -> list[Interval]:
        mean = middle[0] + (middle[1] - middle[0]) * time / DT
        half = spread[0] + (spread[1] - spread[0]) * time / DT
        speed, heading = (mean[i] + half[i] * state[2 + i] for i in range(2))
        x = (speed * jnp.cos(heading) - mean[0] * jnp.cos(mean[1]) - drift[0]) / scale[0]
        y = (speed * jnp.sin(heading) - mean[0] * jnp.sin(mean[1]) - drift[1]) / scale[1]
        stretch = (spread[1] - spread[0]) / DT / jnp.maximum(half, 1e-12)
        controlled = [
            (stretch[i] * (-1 - z), stretch[i] * (1 - z)) for i, z in enumerate(state[2:])
        ]
        return [(x, x), (y, y), *controlled]

    def mix(values: Array) -> Array:
        for i in range(2):
            values = jnp.where(free[i], values.min(axis=2 + i, keepdims=True), values)
        return values

    return evolve(mix(values), _DOMAIN, rates, DT, mix)


@jax.jit
def supports(values: Array, normals: Floats) -> Array:
    """How far (V, H, D) each slice reaches along unit `normals` (D, 2); NaN if it left the grid.

    A distance function gives the support as max over nodes of n·z - V(z), to a fraction of a
    cell, and from nodes away from the thin set itself, where dissipation is at its worst.
    """
    near = jnp.where(values > _BAND, jnp.inf, values)
    reach = ((_POINTS @ jnp.asarray(normals).T)[:, :, None, None] - near[..., None]).max((0, 1))
    rim = jnp.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    return jnp.where((rim > 0).all() & jnp.isfinite(reach).all(), reach, jnp.nan)
