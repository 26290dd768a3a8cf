"""Trajectron++ (Salzmann et al., 2020) for one node type, as pure functions of its weights.

Weights keep the original's names and its (out, in) layout, so that its checkpoints need no
conversion. Controls are (yaw rate, acceleration) for vehicles and (vx, vy) for pedestrians.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .batch import MODES, NODE_TYPES, Array, Batch

Layers = dict[str, Array]  # by the original's name, less the node type in front
Shapes = dict[str, tuple[int, ...]]

# Recomputing a step for its gradient is faster on a CPU than storing everything in it.
_recomputed = partial(jax.checkpoint, prevent_cse=False)


class Controls(NamedTuple):
    """A Gaussian for each of B road users, Z modes and K steps."""

    mean: Array  # (B, Z, K, 2)
    log_sigma: Array  # (B, Z, K, 2)
    correlation: Array  # (B, Z, K)


def encode(layers: Layers, batch: Batch) -> Array:
    """The encoding (B, 2 H) of each road user's history and neighbours."""
    history, _ = lstm(layers, "/node_history_encoder", batch.history, batch.present)
    edges = []
    for node_type, neighbours in zip(NODE_TYPES, batch.neighbours, strict=True):
        joint = jnp.concatenate([neighbours, batch.history], axis=-1)
        edge, _ = lstm(layers, f"->{node_type}/edge_encoder", joint, batch.present)
        edges.append(edge * batch.edge_gate[:, None])
    return jnp.concatenate([_attend(layers, jnp.stack(edges), history), history], axis=-1)


def prior(layers: Layers, encoding: Array) -> Array:
    """log p(z | x), (B, 25)."""
    hidden = jax.nn.relu(affine(layers, "/p_z_x", encoding))
    return jax.nn.log_softmax(affine(layers, "/hx_to_z", hidden))


def posterior(layers: Layers, batch: Batch, encoding: Array, future: Array, seen: Array) -> Array:
    """log q(z | x, y), (B, 25), of a standardised `future` (B, K, 2) known where `seen`."""
    name, now = "/node_future_encoder", batch.history[:, -1]
    start = affine(layers, f"{name}/initial_h", now), affine(layers, f"{name}/initial_c", now)
    forward = lstm(layers, name, future, seen, start)
    backward = lstm(layers, name, future[:, ::-1], seen[:, ::-1], suffix="_reverse")
    joint = jnp.concatenate([encoding, forward[0], backward[0], forward[1], backward[1]], axis=-1)
    return jax.nn.log_softmax(affine(layers, "/hxy_to_z", joint))


def start_heading(layers: Layers, batch: Batch, encoding: Array) -> Array:
    """The heading (B,) in rad that the controls are integrated from."""
    if "/unicycle_initializer.weight" not in layers:
        return batch.heading
    joint = jnp.concatenate([encoding, batch.heading[:, None]], axis=-1)
    return batch.heading + jnp.tanh(affine(layers, "/unicycle_initializer", joint))[:, 0]


def decode(layers: Layers, batch: Batch, encoding: Array, modes: Array, steps: int) -> Controls:
    """Decode `modes` (B, Z), each on its own with its mean fed back."""
    cell = "/decoder/rnn_cell"
    input_weight = layers[f"{cell}.weight_ih"]
    heads = [f"/decoder/proj_to_GMM_{head}" for head in ("mus", "log_sigmas", "corrs")]
    head_weight = jnp.concatenate([layers[f"{head}.weight"] for head in heads])
    head_bias = jnp.concatenate([layers[f"{head}.bias"] for head in heads])

    def conditioned(weight: Array, bias: Array) -> Array:
        """The affine map of [one-hot mode, encoding], a row for each road user and mode."""
        shared = encoding @ weight[:, MODES:].T + bias
        return (weight[:, :MODES].T[modes] + shared[:, None]).reshape(modes.size, -1)

    constant = conditioned(input_weight[:, :-2], layers[f"{cell}.bias_ih"])

    @_recomputed
    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        hidden, control = carry
        fed_back = control @ input_weight[:, -2:].T
        recurrent = hidden @ layers[f"{cell}.weight_hh"].T + layers[f"{cell}.bias_hh"]
        hidden = gru(constant + fed_back, recurrent, hidden)
        output = hidden @ head_weight.T + head_bias
        return (hidden, output[:, :2]), output

    hidden = conditioned(layers["/decoder/initial_h.weight"], layers["/decoder/initial_h.bias"])
    control = affine(layers, "/decoder/state_action.0", batch.history[:, -1])
    carry = hidden, jnp.repeat(control, modes.shape[1], axis=0)
    output = jax.lax.scan(step, carry, length=steps)[1].swapaxes(0, 1).reshape(*modes.shape, -1, 5)
    offset, scale = batch.control_offset[:, None, None], batch.control_scale[:, None, None]
    mean, log_sigma = offset + scale * output[..., :2], jnp.log(scale) + output[..., 2:4]
    return Controls(mean, log_sigma, jnp.tanh(output[..., 4]))


def affine_shapes(sizes: Shapes) -> Shapes:
    """The arrays of linear layers with these (out, in) sizes."""
    found = {f"{name}.weight": shape for name, shape in sizes.items()}
    return found | {f"{name}.bias": shape[:1] for name, shape in sizes.items()}


def recurrent_shapes(pattern: str, gates: int, inputs: int, units: int) -> Shapes:
    """The arrays of an LSTM, which has 4 gates, or of a GRU, which has 3."""
    rows = gates * units
    parts = {"weight_ih": (rows, inputs), "weight_hh": (rows, units)}
    parts |= {"bias_ih": (rows,), "bias_hh": (rows,)}
    return {pattern.format(part): shape for part, shape in parts.items()}


def affine(layers: Layers, name: str, inputs: Array) -> Array:
    """The linear layer of this name."""
    return inputs @ layers[f"{name}.weight"].T + layers[f"{name}.bias"]


def _sigmoid(x: Array) -> Array:
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)  # XLA's tanh is faster than its exponential


def gru(inputs: Array, recurrent: Array, hidden: Array) -> Array:
    """A GRU's next state, from the affine maps of its input and of its `hidden` state."""
    reset, update, new = jnp.split(inputs, 3, axis=-1)
    past_reset, past_update, past_new = jnp.split(recurrent, 3, axis=-1)
    proposal = jnp.tanh(new + _sigmoid(reset + past_reset) * past_new)
    return proposal + _sigmoid(update + past_update) * (hidden - proposal)


def lstm(
    layers: Layers,
    name: str,
    inputs: Array,
    present: Array,
    start: tuple[Array, Array] | None = None,
    suffix: str = "",
) -> tuple[Array, Array]:
    """The hidden and cell state after the steps of `inputs` (B, T, D) that are `present`."""
    parts = ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
    weight, recurrent, bias, other_bias = (layers[f"{name}.{p}_l0{suffix}"] for p in parts)

    @_recomputed
    def step(state: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[Array, None]:
        driven, read = given
        enter, forget, new, leave = jnp.split(driven + state[0] @ recurrent.T, 4, axis=-1)
        cell = _sigmoid(forget) * state[1] + _sigmoid(enter) * jnp.tanh(new)
        hidden = _sigmoid(leave) * jnp.tanh(cell)
        return (jnp.where(read, hidden, state[0]), jnp.where(read, cell, state[1])), None

    zeros = jnp.zeros((len(inputs), recurrent.shape[1]), inputs.dtype)
    driven = inputs.swapaxes(0, 1) @ weight.T + (bias + other_bias)
    return jax.lax.scan(step, start or (zeros, zeros), (driven, present.T[..., None]))[0]


def _attend(layers: Layers, edges: Array, history: Array) -> Array:
    """Additive attention of `history` (B, H) over `edges` (2, B, H)."""
    keys, query, score = (layers[f"/edge_influence_encoder.{w}.weight"] for w in ("w1", "w2", "v"))
    shares = jax.nn.softmax(jnp.tanh(edges @ keys.T + history @ query.T) @ score.T, axis=0)
    return (shares * edges).sum(axis=0)
