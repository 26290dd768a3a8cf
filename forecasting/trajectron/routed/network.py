"""Trajectron++ with a map encoder, and a latent mode that is a route and a manoeuvre on it.

The decoder's yaw rate is added to the one that follows the route at the decoded speeds, so a mode
keeps to its lane unless the network has a reason to leave it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...._arrays import TUBE_DT
from ...road.routes import ROUTES, STATIONS
from ...road.survey import ROUTE_WIDTH
from ..batch import Array
from ..network import Layers, Shapes, affine, affine_shapes, gru, lstm, recurrent_shapes
from .inputs import EDGE_WIDTH, NOISE_WIDTH, STATE_WIDTH, STEP_WIDTH, RoutedBatch

# In units of the controls' scale: where modes start from. A route's manoeuvres are to carry on, to
# go faster and to go slower. Paths that follow no lane go ahead, left and right.
_FASTER = np.array([0.0, 0.7, -0.7], np.float32)
_LEFTWARD = np.array([0.0, 0.7, -0.7], np.float32)
MODES = ROUTES * len(_FASTER)

_HISTORY, _STATE, _EDGES, _ROUTE, _DECODER = 16, 96, 32, 96, 24  # units
_OUTPUTS = 5  # of a mode at a step: two means, two spreads, and how closely it follows its route
_SOFT_STOP = 0.15  # m/s
_LEAST_PARTING = 0.1  # m/s² between a vehicle's manoeuvres


class Paths(NamedTuple):
    """Independent Gaussian controls (K, 3, 3 B), by step, manoeuvre, and road user and route.

    With the longest axis last, training is several times as fast.
    """

    first: Array  # yaw rate, or a pedestrian's velocity ahead
    second: Array  # acceleration, or its velocity to the left
    log_sigma_first: Array
    log_sigma_second: Array


def shapes(reads_noise: bool) -> Shapes:
    """The name and shape of every array of one node type."""
    found = affine_shapes(
        {
            "/node_encoder": (_STATE, STATE_WIDTH + NOISE_WIDTH * reads_noise + _HISTORY),
            "/edge_encoder": (_EDGES, EDGE_WIDTH),
            "/route_encoder/own": (_ROUTE, ROUTE_WIDTH + ROUTES),
            "/route_encoder/node": (_ROUTE, _STATE + _EDGES),
            "/route_encoder/hidden": (_ROUTE, _ROUTE),
            "/route_encoder/rivals": (_ROUTE, _ROUTE),
            "/route_encoder/out": (_ROUTE, _ROUTE),
            "/hx_to_z": (len(_FASTER), _ROUTE),
            "/decoder/initial_h": (_DECODER, _ROUTE),
            "/decoder/GMM_offset": (_OUTPUTS * len(_FASTER), _ROUTE),
        }
    )
    found["/decoder/proj_to_GMM.weight"] = (_OUTPUTS * len(_FASTER), _DECODER)
    found |= recurrent_shapes("/node_history_encoder.{}_l0", 4, STEP_WIDTH, _HISTORY)
    return found | recurrent_shapes("/decoder/rnn_cell.{}", 3, _ROUTE, _DECODER)


def with_noise_inputs(layers: Layers) -> Layers:
    """Layers that read no noise, with weights of 0 for it."""
    name = "/node_encoder.weight"
    return layers | {name: np.insert(layers[name], [STATE_WIDTH] * NOISE_WIDTH, 0.0, axis=1)}


def encode(layers: Layers, batch: RoutedBatch) -> Array:
    """The encoding (B, 3, H) of each road user on each of its routes."""

    def dense(name: str, inputs: Array) -> Array:
        return jax.nn.relu(affine(layers, name, inputs))

    count = len(batch.speed)
    read = np.ones(batch.history.shape[:2], bool)
    history, _ = lstm(layers, "/node_history_encoder", batch.history, read)
    node = dense("/node_encoder", jnp.concatenate([batch.state, history], axis=-1))
    node = jnp.concatenate([node, dense("/edge_encoder", batch.neighbours)], axis=-1)

    def for_each_route(name: str, inputs: Array) -> Array:
        return jnp.repeat(affine(layers, name, inputs), ROUTES, axis=0)

    which = _laneless(batch)[..., None] * np.eye(ROUTES, dtype=np.float32)
    routes = jnp.concatenate([batch.routes, which], axis=-1).reshape(count * ROUTES, -1)
    hidden = affine(layers, "/route_encoder/own", routes)
    hidden = jax.nn.relu(hidden + for_each_route("/route_encoder/node", node))
    hidden += dense("/route_encoder/hidden", hidden)
    rivals = for_each_route("/route_encoder/rivals", hidden.reshape(count, ROUTES, -1).mean(axis=1))
    hidden += jax.nn.relu(affine(layers, "/route_encoder/out", hidden) + rivals)
    return hidden.reshape(count, ROUTES, -1)


def prior(layers: Layers, encoding: Array) -> Array:
    """log p(z | x), (B, 9). Mode 3 r + m is manoeuvre m on route r."""
    return jax.nn.log_softmax(affine(layers, "/hx_to_z", encoding).reshape(-1, MODES))


def decode(layers: Layers, batch: RoutedBatch, encoding: Array, steps: int) -> Paths:
    """All nine modes. One recurrent cell decodes the three manoeuvres of a route."""
    cell, encoding = "/decoder/rnn_cell", encoding.reshape(-1, _ROUTE)
    constant = encoding @ layers[f"{cell}.weight_ih"].T + layers[f"{cell}.bias_ih"]

    def step(hidden: Array, _: None) -> tuple[Array, Array]:
        recurrent = hidden @ layers[f"{cell}.weight_hh"].T + layers[f"{cell}.bias_hh"]
        hidden = gru(constant, recurrent, hidden)
        return hidden, layers["/decoder/proj_to_GMM.weight"] @ hidden.T

    output = jax.lax.scan(step, affine(layers, "/decoder/initial_h", encoding), length=steps)[1]
    output += affine(layers, "/decoder/GMM_offset", encoding).T
    left, forward, *log_sigmas, share = jnp.split(output, _OUTPUTS, axis=1)
    first, second = (by_route(scale) for scale in batch.control_scale.T)
    left += (_laneless(batch) * _LEFTWARD).ravel()
    speeds = _speeds(by_route(batch.speed), forward)
    acceleration = _changes(speeds - by_route(batch.speed)) / TUBE_DT
    yaw_rate = _following(batch, TUBE_DT * summed(speeds - TUBE_DT / 2 * acceleration))
    forward += _FASTER[:, None]
    walking = by_route(batch.holonomic)
    return Paths(
        jnp.where(
            walking, by_route(batch.speed) + first * forward, (1 + share) * yaw_rate + first * left
        ),
        jnp.where(walking, second * left, acceleration),
        jnp.log(first) + log_sigmas[0],
        jnp.log(second) + log_sigmas[1],
    )


def by_route(values: Array) -> Array:
    """`values` (..., B) of each road user, for each of its routes: (..., 3 B)."""
    return jnp.repeat(values, ROUTES, axis=-1)


def by_mode(values: Array) -> Array:
    """`values` (..., 3, 3 B) of each manoeuvre and route, as (B, 9, ...)."""
    flipped = jnp.moveaxis(values, (-1, -2), (0, 1))
    return flipped.reshape(-1, MODES, *flipped.shape[2:])


def summed(values: Array) -> Array:
    """The running sum over the first axis. On a CPU this product is faster than `cumsum`."""
    return jnp.tensordot(np.tri(len(values), dtype=np.float32), values, axes=1)


def _changes(values: Array) -> Array:
    return values - jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])


def _laneless(batch: RoutedBatch) -> Array:
    return (batch.routes[..., 0] == 0).astype(np.float32)


def _speeds(start: Array, outputs: Array) -> Array:
    """A vehicle's speeds in the three manoeuvres. Braking ends at a standstill, not in reverse.

    The faster and the slower are measured from the first, so they can neither merge nor swap, and
    a standing vehicle always has a mode that pulls away.
    """
    least = 2 * jnp.minimum(start + 0.2, 0.0)

    def stopping(speeds: Array) -> Array:
        return least + _SOFT_STOP * jax.nn.softplus((speeds - least) / _SOFT_STOP)

    usual = stopping(start + TUBE_DT * summed(outputs[:, 0]))
    apart = TUBE_DT * summed(_LEAST_PARTING + jax.nn.softplus(2 * outputs[:, 1:]) / 2)
    return jnp.stack([usual, usual + apart[:, 0], stopping(usual - apart[:, 1] - _SOFT_STOP)], 1)


def _following(batch: RoutedBatch, distances: Array) -> Array:
    """The yaw rates that keep to each route while covering `distances` in m."""
    stations = distances / by_route(batch.gap)
    # The network is not to change a speed in order to mend a heading.
    stations = jnp.clip(jax.lax.stop_gradient(stations), 0.0, STATIONS - 1.001)
    low = stations.astype(int)
    at = low + STATIONS * np.arange(stations.shape[-1])
    before, after = (batch.headings.ravel()[at + i] for i in (0, 1))
    return _changes(before + (stations - low) * (after - before)) / TUBE_DT
