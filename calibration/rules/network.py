"""A small neural network that learns online, from a memory of recent samples."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._arrays import Floats, Ints
from ..._compiled import kernel
from ..storage import State


class Mirror(NamedTuple):
    """A symmetry of some columns: which one each takes its value from, and with which sign."""

    order: Ints
    signs: Floats

    def of(self, rows: Floats) -> Floats:
        """The mirror image of `rows` (n, columns)."""
        return rows.take(self.order, axis=1) * self.signs


class OnlineNetwork(ABC):
    """Layers of tanh units with `widths`, from the features to the outputs, trained by Adam.

    `blur` is noise that is added to the features in training. Without it the few extreme
    samples are learned by heart. With `mirrors` of the features and the targets, half of each
    batch is mirrored.
    """

    batch = 128
    mirrors: tuple[Mirror, Mirror] | None = None

    def __init__(
        self, widths: Sequence[int], targets: int, memory: int, rate: float, blur: float
    ) -> None:
        self.rate, self._widths, self.blur = rate, widths, blur
        size = sum((fan_in + 1) * fan_out for fan_in, fan_out in pairwise(widths))
        self.parameters = np.zeros(size, np.float32)
        self.moments = np.zeros((2, size), np.float32)  # Adam's
        self.counts = np.zeros(2, np.int64)  # samples remembered, gradient steps taken
        self.inputs = np.zeros((memory, widths[0]), np.float32)
        self.targets = np.zeros((memory, targets), np.float32)  # NaN until observed
        rng = np.random.default_rng(0)
        for weights, _ in self._layers(self.parameters)[:-1]:
            weights[:] = rng.normal(0, len(weights) ** -0.5, weights.shape)

    def state(self) -> State:
        """The weights, the optimiser and the memory, as the live arrays."""
        names = ("parameters", "moments", "counts", "inputs", "targets")
        return {name: getattr(self, name) for name in names}

    def remember(self, features: Floats) -> Ints:
        """Keep `features` (M, F) whose errors are still to come; returns their slots (M,)."""
        slots = (self.counts[0] + np.arange(len(features))) % len(self.inputs)
        self.inputs[slots], self.targets[slots] = features, np.nan
        self.counts[0] += len(features)
        return slots

    def record(self, slots: Ints, first: int, targets: Floats) -> None:
        """Fill in `targets` (M, n), from column `first` on."""
        self.targets[slots, first : first + targets.shape[1]] = targets

    def train(self, rate: float | None = None, batch: int | None = None) -> None:
        """One Adam step on a batch from memory, which depends on the step's number alone."""
        held = min(int(self.counts[0]), len(self.inputs))
        batch = batch or self.batch
        if not held or not (rate or self.rate):
            return
        self.counts[1] += 1
        step = int(self.counts[1])
        rng = np.random.default_rng(step)
        chosen = rng.integers(held, size=batch)
        noise = rng.standard_normal((batch, self.inputs.shape[1]), np.float32)
        noise *= self.blur
        inputs, targets = self.inputs.take(chosen, axis=0), self.targets.take(chosen, axis=0)
        for mirror, rows in zip(self.mirrors or (), (inputs, targets), strict=False):
            rows[::2] = mirror.of(rows[::2])
        inputs += noise
        with _blas().limit(limits=1):  # threads only slow products so small
            gradient = self._gradient(inputs, targets)
        size = (rate or self.rate) * (1 - 0.998**step) ** 0.5 / (1 - 0.9**step)
        # A sample is not drawn again and again while the memory is nearly empty.
        size *= min(1.0, held / (8 * batch))
        _adam(self.parameters, self.moments, gradient, np.float32(size))

    def _layers(self, flat: Floats) -> list[tuple[Floats, Floats]]:
        layers, at = [], 0
        for fan_in, fan_out in pairwise(self._widths):
            block = flat[at : at + (fan_in + 1) * fan_out].reshape(fan_in + 1, fan_out)
            layers.append((block[:-1], block[-1]))
            at += block.size
        return layers

    def _forward(self, features: Floats, parameters: Floats | None = None) -> list[Floats]:
        activations = [features]
        for weights, bias in self._layers(self.parameters if parameters is None else parameters):
            if len(activations) > 1:
                np.tanh(activations[-1], out=activations[-1])
            activations.append(activations[-1] @ weights)
            activations[-1] += bias
        return activations

    def _gradient(self, features: Floats, targets: Floats) -> Floats:
        *activations, outputs = self._forward(features)
        delta = self._pull(outputs, targets) / len(features)
        gradient, ones = np.empty_like(self.parameters), np.ones(len(features), delta.dtype)
        layers = zip(
            activations, self._layers(self.parameters), self._layers(gradient), strict=True
        )
        for activation, (weights, _), (weights_out, bias_out) in reversed(list(layers)):
            np.matmul(activation.T, delta, out=weights_out)
            np.matmul(ones, delta, out=bias_out)
            if activation is not features:
                activation *= activation
                delta = delta @ weights.T
                delta *= np.subtract(1, activation, out=activation)
        return gradient

    @abstractmethod
    def _pull(self, outputs: Floats, targets: Floats) -> Floats:
        """The gradient of each sample's loss with respect to its `outputs`."""


@kernel
def _adam(parameters: Floats, moments: Floats, gradient: Floats, size: np.float32) -> None:
    tiny, zero = np.float32(1e-20), np.float32(0)
    for i in range(len(parameters)):
        mean = moments[0, i] + np.float32(0.1) * (gradient[i] - moments[0, i])
        square = moments[1, i] + np.float32(0.002) * (gradient[i] * gradient[i] - moments[1, i])
        parameters[i] -= size * mean / (np.sqrt(square) + np.float32(1e-5))
        moments[0, i] = zero if abs(mean) < tiny else mean  # denormal numbers are very slow
        moments[1, i] = zero if square < tiny else square


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
