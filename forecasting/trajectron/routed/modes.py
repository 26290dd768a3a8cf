"""The network's modes, with those that go to the same place joined."""

import jax
import jax.numpy as jnp
import numpy as np

from ..batch import Array
from ..network import Layers
from .dynamics import integrate_paths
from .inputs import RoutedBatch
from .network import MODES, by_mode, decode, encode, prior

JUDGED = 6  # steps: modes are compared after 3 s, whatever the horizon
# Modes are alike within this many m, plus a share of the way travelled, up to a limit in m.
_NEAR, _SHARE, _VEHICLE_LIMIT, _PEDESTRIAN_LIMIT = 0.15, 0.12, 1.2, 0.3
# The median averages the modes within about this many m, plus a share, up to these limits in m.
_SOFT, _SOFT_SHARE, _SOFT_LIMITS = 0.03, 0.1, (0.8, 0.3)
_ROUNDS = 6  # of Weiszfeld's iteration


def distinct_modes(
    layers: Layers, batch: RoutedBatch, modes: int, steps: int, centred: bool
) -> tuple[Array, Array]:
    """The likeliest modes' probabilities (B, Z), and their Gaussians (B, Z, K, 5).

    A Gaussian is two means, two log sigmas and a correlation. Paths off the lanes often repeat one
    on a lane, and would crowd out the rare turn or start. Spare modes have probability 0.
    If `centred`, the likeliest mode's means are those of the mixture's median.
    """
    encoding = encode(layers, batch)
    paths = decode(layers, batch, encoding, max(steps, JUDGED))
    weights, order = jax.lax.top_k(jnp.exp(prior(layers, encoding)), MODES)
    ranked = np.arange(len(order))[:, None], order
    spread = integrate_paths(paths, batch)
    ends = by_mode(jnp.stack([spread.x, spread.y])[:, JUDGED - 1])[ranked]
    mean, log_sigma = jnp.split(by_mode(jnp.stack(paths, axis=1))[ranked][:, :, :steps], 2, axis=-1)

    shares = _groups(ends, batch.holonomic) * weights[:, None]
    central = median_shares(weights, ends, batch.holonomic) if centred else None
    weights, order = jax.lax.top_k(shares.sum(axis=-1), MODES)
    ranks = np.arange(modes)
    kept = np.minimum(ranks, MODES - 1)
    shares = (shares + 1e-20 * np.eye(MODES, dtype=np.float32))[ranked[0], order[:, kept]]
    shares = (shares / shares.sum(axis=-1, keepdims=True))[..., None, None]
    joined = (shares * mean[:, None]).sum(axis=2)
    squares = jnp.exp(2 * log_sigma)[:, None] + (mean[:, None] - joined[:, :, None]) ** 2
    if central is not None:
        joined = joined.at[:, 0].set((central[..., None, None] * mean).sum(axis=1))
    parts = [joined, jnp.log((shares * squares).sum(axis=2)) / 2, jnp.zeros_like(joined[..., :1])]
    return weights[:, kept] * (kept == ranks), jnp.concatenate(parts, axis=-1)


def median_shares(weights: Array, ends: Array, holonomic: Array) -> Array:
    """The shares (B, Z) of modes that mix to the geometric median of their `ends` (B, Z, 2).

    No point is nearer to the truth on average. Unlike the mean, it keeps to the likelier of two
    ways, and a car that most likely stays does not creep.
    """
    limit = jnp.where(holonomic, _SOFT_LIMITS[1], _SOFT_LIMITS[0])[:, None]

    def improve(shares: Array, _: None) -> tuple[Array, None]:
        centre = (shares[..., None] * ends).sum(axis=1, keepdims=True)
        travel = jax.lax.stop_gradient(jnp.linalg.norm(centre, axis=-1))
        soft = jnp.minimum(_SOFT + _SOFT_SHARE * travel, limit)
        shares = weights * jax.lax.rsqrt(((ends - centre) ** 2).sum(axis=-1) + soft**2)
        return shares / shares.sum(axis=1, keepdims=True), None

    return jax.lax.scan(improve, weights, length=_ROUNDS)[0]


def _groups(ends: Array, holonomic: Array) -> Array:
    """Whether (B, 9, 9) each mode takes in each other. The likeliest chooses first."""
    limit = jnp.where(holonomic, _PEDESTRIAN_LIMIT, _VEHICLE_LIMIT)[:, None]
    reach = jnp.minimum(_NEAR + _SHARE * jnp.linalg.norm(ends, axis=-1), limit)
    alike = jnp.linalg.norm(ends[:, :, None] - ends[:, None], axis=-1) <= reach[..., None]

    def choose(free: Array, mode: Array) -> tuple[Array, Array]:
        taken = alike[:, mode] & free & free[:, mode, None]
        return free & ~taken, taken

    return jax.lax.scan(choose, jnp.ones(reach.shape, bool), np.arange(MODES))[1].swapaxes(0, 1)
