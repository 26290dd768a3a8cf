"""Gaussian controls integrated to Gaussian positions, differentiably."""

import jax.numpy as jnp
import numpy as np

from ..._arrays import TUBE_DT
from .batch import Array
from .network import Controls

_NODES = TUBE_DT * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))  # s: Gauss-Legendre, in one step


def integrate_gaussians(
    controls: Controls, heading: Array, speed: Array, holonomic: Array
) -> tuple[Array, Array]:
    """Mean (B, Z, K, 2) in m from the start, and variances xx, xy, yy (B, Z, K, 3) in m².

    Vehicles are unicycles that start at `heading` and `speed` (B,), linearised about the mean.
    With the scalar `holonomic` set, the controls are velocities.
    """
    steps = controls.correlation.shape[-1]
    mean, by_first, by_second = _unicycle(controls.mean, heading, speed)
    mean = jnp.where(holonomic, TUBE_DT * controls.mean.cumsum(axis=-2), mean)
    sigma = jnp.exp(controls.log_sigma)[..., None, :, :]
    applied = np.tri(steps, dtype=np.float32)  # control j moves position k only if j ≤ k

    def spread(axis: int) -> tuple[Array, Array]:
        """How far one sigma of each control j moves position k along `axis`, (B, Z, K, K)."""
        first = jnp.where(holonomic, TUBE_DT * (axis == 0), by_first[axis]) * sigma[..., 0]
        second = jnp.where(holonomic, TUBE_DT * (axis == 1), by_second[axis]) * sigma[..., 1]
        return first * applied, second * applied

    def covariance(u: tuple[Array, Array], v: tuple[Array, Array]) -> Array:
        crossed = controls.correlation[..., None, :] * (u[0] * v[1] + u[1] * v[0])
        return (u[0] * v[0] + u[1] * v[1] + crossed).sum(axis=-1)

    x, y = spread(0), spread(1)
    return mean, jnp.stack([covariance(x, x), covariance(x, y), covariance(y, y)], axis=-1)


def _unicycle(controls: Array, heading: Array, speed: Array) -> tuple[Array, Array, Array]:
    """Positions (B, Z, K, 2), and their derivatives by yaw rate and by acceleration.

    A derivative is (2, B, Z, K, K): x and y of position k by the control of step j ≤ k.
    """
    yaw_rate, acceleration = controls[..., 0], controls[..., 1]
    nodes = _NODES.astype(np.float32)[:, None, None, None]

    def at_nodes(start: Array, rate: Array) -> Array:
        return start[:, None, None] + TUBE_DT * (rate.cumsum(axis=-1) - rate) + nodes * rate

    def effect(pace: Array) -> tuple[Array, Array]:
        """The integral of `pace` up to k, and of `pace` times how long control j has acted."""
        total = (TUBE_DT / 2 * pace.sum(axis=1)).cumsum(axis=-1)
        within = TUBE_DT / 2 * (nodes * pace).sum(axis=1)
        return total, TUBE_DT * (total[..., :, None] - total[..., None, :]) + within[..., None, :]

    angle = at_nodes(heading, yaw_rate)
    direction = jnp.stack([jnp.cos(angle), jnp.sin(angle)])
    position, swept = effect(direction * at_nodes(speed, acceleration))
    return jnp.moveaxis(position, 0, -1), jnp.stack([-swept[1], swept[0]]), effect(direction)[1]
