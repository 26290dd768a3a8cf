"""Trajectron++ behind the Forecaster protocol."""

from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._arrays import HISTORY, MAX_STEPS, Floats, Ints, rotate, wrap
from ..._errors import ReachgymError
from ..._files import StrPath
from ...scenes.roads import Lights, Roads
from ...scenes.tracks import Tracks
from ..forecast import Forecast
from ..motion import integrate
from ..road.atlas import atlas_of
from . import network
from .batch import MODES, Array, Batch, Inputs, Layout, on_foot, packed, unpacked
from .routed.inputs import RoutedBatch
from .routed.modes import distinct_modes
from .weights import SHIPPED, Weights, load_weights

# Road users in one call of the network. With one size there is one compilation for a horizon,
# and a forecast does not depend on who else was asked for. The network that reads the map is so
# small that a call costs more than its rows.
_CHUNK, _ROUTED_CHUNK = 8, 16
_LOG_SIGMA_RANGE = (-12.0, 6.0)


class TrajectronForecaster:
    """Forecasts with the shipped weights, or with those of a file.

    Only the `modes` most likely modes are given, the likeliest first, and their probabilities are
    scaled to sum to 1. Weights that read the map have up to 9, and the rest have probability 0.
    """

    def __init__(self, weights: Weights | StrPath | None = None, modes: int = 5) -> None:
        if modes not in range(1, MODES + 1):
            raise ReachgymError(f"modes must be a whole number from 1 to {MODES}, not {modes!r}")
        if not isinstance(weights, Weights):
            weights = load_weights(SHIPPED if weights is None else weights)
        self.name = f"trajectron:{weights.digest()}"
        self.family = weights.family.name
        self.reads_noise = weights.family.reads_noise
        self._family = weights.family
        self._weights = weights.layers()
        self._modes = int(modes)

    @cached_property
    def _layers(self) -> Any:
        """Put on the device at first use: a process that has started JAX can no longer fork."""
        return jax.device_put(self._weights)

    def prepare(self, roads: Roads | None) -> None:
        """Index a map ahead of the first forecast on it."""
        if self._family.reads_map:
            atlas_of(roads)

    def forecast(self, history: Tracks, rows: Ints, steps: int) -> Forecast:
        """Forecast `rows` (M,) of `history`, which are valid now, for `steps` half seconds."""
        return self.forecast_on_map(history, rows, steps, None, None)

    def forecast_on_map(
        self, history: Tracks, rows: Ints, steps: int, roads: Roads | None, lights: Lights | None
    ) -> Forecast:
        """As `forecast`, with lights whose last step is now. Not all weights read the map."""
        rows = np.arange(len(history))[rows]
        _check_request(history, rows, steps)
        walking = on_foot(history.types[rows])
        shape = (len(rows), self._modes, steps)
        start, weights = np.empty((len(rows), 4)), np.empty(shape[:2])
        controls, covariance = np.empty((*shape, 2)), np.empty((*shape, 2, 2))
        encoded = self._family.inputs(history, rows, roads, lights) if len(rows) else ()
        for holonomic, inputs in enumerate(encoded):
            chosen = walking == holonomic
            if chosen.any():
                predicted = self._predict(inputs, bool(holonomic), steps)
                start[chosen], weights[chosen], controls[chosen], covariance[chosen] = predicted
        positions = integrate(start, walking, controls)[..., :2]
        return Forecast(start, walking, weights, controls, covariance, positions)

    def _predict(
        self, inputs: Inputs, holonomic: bool, steps: int
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Start, weights, controls and covariance of one node type, as a Forecast holds them."""
        count = len(inputs.start)
        layers, size = self._layers[holonomic], _ROUTED_CHUNK if self._family.reads_map else _CHUNK
        chunks = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
        table, layout = packed(inputs.batch)
        wanted = (layout, self._modes, steps, self._family.centred)
        outputs = [_run(layers, table[rows], *wanted) for rows in chunks]
        found = np.concatenate([np.asarray(output) for output in outputs], dtype=float)[:count]
        turn, weights = found[:, 0], found[:, 1 : 1 + self._modes]
        gaussians = found[:, 1 + self._modes :].reshape(count, self._modes, steps, 5)

        start = inputs.start.copy()
        start[:, 2] = np.where(turn == 0, start[:, 2], wrap(start[:, 2] + turn))
        mean, correlation = gaussians[..., :2], gaussians[..., 4].clip(-0.99999, 0.99999)
        sigma = np.exp(gaussians[..., 2:4].clip(*_LOG_SIGMA_RANGE))
        covariance = sigma[..., :, None] * sigma[..., None, :]
        covariance[..., 0, 1] *= correlation
        covariance[..., 1, 0] *= correlation
        if holonomic:
            angle = (inputs.axes - start[:, 2])[:, None, None]
            mean, half = rotate(mean, angle), rotate(covariance, angle[..., None])
            covariance = rotate(half.swapaxes(-1, -2), angle[..., None])
        else:
            mean[..., 0] *= np.abs(mean[..., 0]) > self._family.least_yaw_rate
            mean, covariance = mean[..., ::-1], covariance[..., ::-1, ::-1]
        return start, weights / weights.sum(axis=1, keepdims=True), mean, covariance


@partial(jax.jit, static_argnames=("layout", "modes", "steps", "centred"))
def _run(
    layers: network.Layers, table: Array, layout: Layout, modes: int, steps: int, centred: bool
) -> Array:
    """`_outputs` from one table to another: each array in or out costs as much as a layer."""
    outputs = _outputs(layers, unpacked(table, layout), modes, steps, centred)
    return jnp.concatenate([output.reshape(len(table), -1) for output in outputs], axis=1)


def _outputs(
    layers: network.Layers, batch: Batch | RoutedBatch, modes: int, steps: int, centred: bool
) -> tuple[Array, ...]:
    """The correction to the start heading, and the likeliest modes' probabilities and controls."""
    if isinstance(batch, RoutedBatch):
        return batch.heading, *distinct_modes(layers, batch, modes, steps, centred)
    encoding = network.encode(layers, batch)
    log_weights, chosen = jax.lax.top_k(network.prior(layers, encoding), modes)
    mean, log_sigma, correlation = network.decode(layers, batch, encoding, chosen, steps)
    return (
        network.start_heading(layers, batch, encoding) - batch.heading,
        jnp.exp(log_weights),
        jnp.concatenate([mean, log_sigma, correlation[..., None]], axis=-1),
    )


def _check_request(history: Tracks, rows: Ints, steps: int) -> None:
    if steps not in range(1, MAX_STEPS + 1):
        raise ReachgymError(f"a forecast has 1 to {MAX_STEPS} steps of 0.5 s, not {steps!r}")
    if history.steps != HISTORY:
        raise ReachgymError(f"a history has {HISTORY} steps, not {history.steps}")
    absent = rows[~history.valid[rows, -1]]
    if len(absent):
        raise ReachgymError(f"track {history.ids[absent[0]]} is not valid now, so has no forecast")
