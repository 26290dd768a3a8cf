"""The modes' controls integrated to Gaussian positions, differentiably."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...._arrays import TUBE_DT
from ..batch import Array
from .inputs import RoutedBatch
from .network import Paths, by_route, summed


class Spread(NamedTuple):
    """Positions at the end of each step, in the shape of `Paths`."""

    x: Array  # m
    y: Array
    cos: Array  # of the direction of travel
    sin: Array
    along: Array  # m²: the variance in that direction
    across: Array


def integrate_paths(paths: Paths, batch: RoutedBatch) -> Spread:
    """Acceleration errs along a path and yaw rate across it, since a late driver keeps its lane."""
    walking, steps = by_route(batch.holonomic), len(paths.first)
    heading = TUBE_DT * (summed(paths.first) - paths.first / 2) * ~walking  # at each step's middle
    stride = TUBE_DT * (by_route(batch.speed) + TUBE_DT * (summed(paths.second) - paths.second / 2))
    cos, sin = jnp.cos(heading), jnp.sin(heading)
    x = summed(jnp.where(walking, TUBE_DT * paths.first, stride * cos))
    y = summed(jnp.where(walking, TUBE_DT * paths.second, stride * sin))

    first = TUBE_DT**2 * jnp.exp(2 * paths.log_sigma_first)
    second = TUBE_DT**2 * jnp.exp(2 * paths.log_sigma_second)
    since = TUBE_DT * np.tril(np.arange(steps)[:, None] - np.arange(steps) + 0.5)
    levers = (since**2).astype(np.float32)  # s²: how long the error of step j has acted by step k
    pace = (
        summed(jnp.abs(stride))
        / (TUBE_DT * np.arange(1, steps + 1, dtype=np.float32))[:, None, None]
    )
    along = jnp.where(walking, summed(first), jnp.tensordot(levers, second, axes=1))
    swerved = jax.lax.stop_gradient(pace**2 + 0.04) * jnp.tensordot(levers, first, axes=1)
    axes = jax.lax.stop_gradient((cos, sin))
    return Spread(x, y, *axes, along, jnp.where(walking, summed(second), swerved))
