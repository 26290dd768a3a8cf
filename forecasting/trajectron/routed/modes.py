"""The network's modes, with those that go to the same place joined."""

import jax
import jax.numpy as jnp
import numpy as np

from ..batch import Array
from ..network import Layers
from .dynamics import integrate_paths
from .inputs import RoutedBatch
from .network import MODES, by_mode, decode, encode, prior

_JUDGED = 6  # steps: modes are compared after 3 s, whatever the horizon
# Modes are alike within this many m, plus a share of the way travelled, up to a limit in m.
_NEAR, _SHARE, _VEHICLE_LIMIT, _PEDESTRIAN_LIMIT = 0.15, 0.12, 1.2, 0.3


def distinct_modes(
    layers: Layers, batch: RoutedBatch, modes: int, steps: int
) -> tuple[Array, Array]:
    """The likeliest modes' probabilities (B, Z), and their Gaussians (B, Z, K, 5).

    A Gaussian is two means, two log sigmas and a correlation. Paths off the lanes often repeat one
    on a lane, and would crowd out the rare turn or start. Spare modes have probability 0.
    """
    encoding = encode(layers, batch)
    paths = decode(layers, batch, encoding, max(steps, _JUDGED))
    weights, order = jax.lax.top_k(jnp.exp(prior(layers, encoding)), MODES)
    ranked = np.arange(len(order))[:, None], order
    spread = integrate_paths(paths, batch)
    ends = by_mode(jnp.stack([spread.x, spread.y])[:, _JUDGED - 1])[ranked]
    mean, log_sigma = jnp.split(by_mode(jnp.stack(paths, axis=1))[ranked][:, :, :steps], 2, axis=-1)

    shares = _groups(ends, batch.holonomic) * weights[:, None]
    weights, order = jax.lax.top_k(shares.sum(axis=-1), MODES)
    ranks = np.arange(modes)
    kept = np.minimum(ranks, MODES - 1)
    shares = (shares + 1e-20 * np.eye(MODES, dtype=np.float32))[ranked[0], order[:, kept]]
    shares = (shares / shares.sum(axis=-1, keepdims=True))[..., None, None]
    joined = (shares * mean[:, None]).sum(axis=2)
    squares = jnp.exp(2 * log_sigma)[:, None] + (mean[:, None] - joined[:, :, None]) ** 2
    parts = [joined, jnp.log((shares * squares).sum(axis=2)) / 2, jnp.zeros_like(joined[..., :1])]
    return weights[:, kept] * (kept == ranks), jnp.concatenate(parts, axis=-1)


def _groups(ends: Array, holonomic: Array) -> Array:
    """Whether (B, 9, 9) each mode takes in each other. The likeliest chooses first."""
    limit = jnp.where(holonomic, _PEDESTRIAN_LIMIT, _VEHICLE_LIMIT)[:, None]
    reach = jnp.minimum(_NEAR + _SHARE * jnp.linalg.norm(ends, axis=-1), limit)
    alike = jnp.linalg.norm(ends[:, :, None] - ends[:, None], axis=-1) <= reach[..., None]

    def choose(free: Array, mode: Array) -> tuple[Array, Array]:
        taken = alike[:, mode] & free & free[:, mode, None]
        return free & ~taken, taken

    return jax.lax.scan(choose, jnp.ones(reach.shape, bool), np.arange(MODES))[1].swapaxes(0, 1)
