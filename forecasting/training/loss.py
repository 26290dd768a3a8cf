"""The training loss: the CVAE's evidence bound, plus the error of the most likely mode."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._arrays import TUBE_DT
from ..trajectron import network
from ..trajectron.batch import MODES, Array
from ..trajectron.dynamics import integrate_gaussians
from ..trajectron.routed import network as routed
from ..trajectron.routed.dynamics import integrate_paths
from ..trajectron.routed.modes import JUDGED, median_shares
from .examples import Examples

_DECODED = 4  # modes for each example: the prior's likeliest, and draws from the posterior
_STEP_WEIGHTS = np.array([1, 1, 1, 1, 1, 1.5, 0.5, 0.4, 0.3, 0.3], np.float32) / 8
_EVIDENCE = 3.0  # a path's positions are correlated, and count as this many observations
_ACCURACY = 5.0  # 1/m
_CENTRED_ACCURACY, _CENTRING = 2.0, 6.0  # 1/m: of the likeliest mode, and of the median
_PARTING = 1.0  # 1/m
_INFORMATION = 0.1
_DROPOUT = 0.1
_NOISE = 0.03  # m: of a logged position
_TAILS = 6.0  # degrees of freedom of the Student t that stands in for a Gaussian


def cvae_loss(
    layers: network.Layers, examples: Examples, holonomic: Array, kl_weight: Array, key: Array
) -> Array:
    """The mean loss of a batch of one node type."""
    batch, future, seen = examples
    dropout_key, mode_key = jax.random.split(key)
    encoding = network.encode(layers, batch)
    encoding *= jax.random.bernoulli(dropout_key, 1 - _DROPOUT, encoding.shape) / (1 - _DROPOUT)
    log_prior = network.prior(layers, encoding)
    log_posterior = network.posterior(layers, batch, encoding, _surprise(examples), seen)

    # A few modes stand for the posterior, which is six times cheaper than decoding all.
    modes, shares = draw_modes(log_prior, log_posterior, mode_key)
    controls = network.decode(layers, batch, encoding, modes, future.shape[1])
    heading = network.start_heading(layers, batch, encoding)
    mean, variances = integrate_gaussians(controls, heading, batch.speed, holonomic)
    error, weights = future[:, None] - mean, seen * _STEP_WEIGHTS
    likelihood = _EVIDENCE * (weights[:, None] * _log_density(error, variances)).sum(axis=-1)
    divergence = (jnp.exp(log_posterior) * (log_posterior - log_prior)).sum(axis=1)
    bound = (shares * likelihood).sum(axis=1) - kl_weight * divergence

    distance = (weights * jnp.sqrt((error[:, 0] ** 2).sum(axis=-1) + _NOISE**2)).sum(axis=-1)
    return (_ACCURACY * distance - bound).mean() - _INFORMATION * _mutual_information(log_prior)


def routed_loss(layers: network.Layers, examples: Examples, centred: bool) -> Array:
    """The mean loss of a batch of the network that reads the map.

    Its nine modes are all decoded, so the posterior is exact and the bound is the likelihood.
    If it is `centred`, their median is drawn towards the log as well.
    """
    batch, future, seen = examples
    encoding = routed.encode(layers, batch)
    log_prior = routed.prior(layers, encoding)
    spread = integrate_paths(routed.decode(layers, batch, encoding, future.shape[1]), batch)
    x, y = routed.by_route(future.T)[:, :, None]
    x, y, weights = x - spread.x, y - spread.y, routed.by_route((seen * _STEP_WEIGHTS).T)[:, None]
    along, across = spread.along + _NOISE**2, spread.across + _NOISE**2
    squared = (x * spread.cos + y * spread.sin) ** 2 / along
    squared += (y * spread.cos - x * spread.sin) ** 2 / across
    likelihood = routed.by_mode((weights * _student(along * across, squared)).sum(axis=0))
    distances = routed.by_mode((weights * jnp.sqrt(x * x + y * y + _NOISE**2)).sum(axis=0))
    joint = log_prior + _EVIDENCE * likelihood
    likeliest = jax.nn.one_hot(log_prior.argmax(axis=1), routed.MODES)
    # Drawing the mode that explains a path towards it makes modes differ in place, not only spread.
    explaining = jax.lax.stop_gradient(jax.nn.softmax(joint))
    accuracy = _CENTRED_ACCURACY if centred else _ACCURACY
    pull = ((accuracy * likeliest + _PARTING * explaining) * distances).sum(axis=1)
    if centred:
        ends = routed.by_mode(jnp.stack([spread.x, spread.y])[:, JUDGED - 1])
        shares = median_shares(jnp.exp(log_prior), ends, batch.holonomic)
        x, y = ((shares[..., None] * routed.by_mode(error)).sum(axis=1) for error in (x, y))
        pull += _CENTRING * (seen * _STEP_WEIGHTS * jnp.sqrt(x * x + y * y + _NOISE**2)).sum(axis=1)
    return (pull - jax.nn.logsumexp(joint, axis=1)).mean()


def _surprise(examples: Examples) -> Array:
    """How the future (B, K, 2) departs from constant velocity, scaled to about 1."""
    heading, speed = examples.batch.heading, examples.batch.speed
    velocity = speed[:, None, None] * jnp.stack([jnp.cos(heading), jnp.sin(heading)], -1)[:, None]
    times = TUBE_DT * jnp.arange(1, examples.future.shape[1] + 1)[:, None]
    return jnp.arcsinh(2 * (examples.future / times - velocity))


def draw_modes(log_prior: Array, log_posterior: Array, key: Array) -> tuple[Array, Array]:
    """Distinct modes (B, 4), the prior's likeliest first, and their shares of the posterior.

    The others are drawn without replacement. Each share is divided by its mode's chance of being
    drawn, so that it stands for the modes left out too.
    """
    scores = jax.lax.stop_gradient(log_posterior) + jax.random.gumbel(key, log_posterior.shape)
    scores = jnp.where(jnp.arange(MODES) == log_prior.argmax(axis=1)[:, None], jnp.inf, scores)
    ranked, modes = jax.lax.top_k(scores, _DECODED + 1)
    log_q = jnp.take_along_axis(log_posterior, modes[:, :-1], axis=1)
    lead = jnp.clip(jax.lax.stop_gradient(log_q) - ranked[:, -1:], -20.0, 5.0)
    chance = (-jnp.expm1(-jnp.exp(lead))).at[:, 0].set(1.0)
    return modes[:, :-1], jax.nn.softmax(log_q - jnp.log(chance))


def _log_density(error: Array, variances: Array) -> Array:
    x, y = error[..., 0], error[..., 1]
    floor = _NOISE**2 + 1e-4 * (variances[..., 0] + variances[..., 2])  # survives float32
    xx, xy, yy = variances[..., 0] + floor, variances[..., 1], variances[..., 2] + floor
    determinant = xx * yy - xy**2
    squared = (yy * x**2 - 2 * xy * x * y + xx * y**2) / determinant
    return _student(determinant, squared)


def _student(determinant: Array, squared: Array) -> Array:
    """A log density, up to a constant. Heavy tails keep one wild track from owning a gradient."""
    return -0.5 * jnp.log(determinant) - (_TAILS / 2 + 1) * jnp.log1p(squared / _TAILS)


def _mutual_information(log_prior: Array) -> Array:
    """Between a batch's inputs and their modes."""
    log_mean = jax.nn.logsumexp(log_prior, axis=0) - jnp.log(len(log_prior))
    return (jnp.exp(log_prior) * (log_prior - log_mean)).sum(axis=1).mean()
