"""A small neural network that learns online, from a memory of recent samples."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._arrays import Floats, Ints
from ..storage import State

_BATCH = 128


class OnlineNetwork(ABC):
    """Layers of tanh units with `widths`, from the features to the outputs, trained by Adam.

    `blur` is noise that is added to the features in training. Without it the few extreme
    samples are learned by heart.
    """

    def __init__(
        self, widths: Sequence[int], targets: int, memory: int, rate: float, blur: float
    ) -> None:
        self.rate, self._widths, self._blur = rate, widths, blur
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

    def train(self, rate: float | None = None, batch: int = _BATCH) -> None:
        """One Adam step on a batch from memory, which depends on the step's number alone."""
        held = min(int(self.counts[0]), len(self.inputs))
        if not held:
            return
        self.counts[1] += 1
        step = int(self.counts[1])
        rng = np.random.default_rng(step)
        chosen = rng.integers(held, size=batch)
        noise = self._blur * rng.standard_normal((batch, self.inputs.shape[1]), np.float32)
        with _thread_pools().limit(
            limits=1, user_api="blas"
        ):  # threads only slow products so small
            gradient = self._gradient(self.inputs[chosen] + noise, self.targets[chosen])
        mean, square = self.moments
        mean += 0.1 * (gradient - mean)
        square += 0.002 * (gradient * gradient - square)
        size = (rate or self.rate) * (1 - 0.998**step) ** 0.5 / (1 - 0.9**step)
        # A sample is not drawn again and again while the memory is nearly empty.
        size *= min(1.0, held / (8 * batch))
        self.parameters -= np.float32(size) * mean / (np.sqrt(square) + np.float32(1e-5))
        self.moments[np.abs(self.moments) < 1e-20] = 0  # denormal numbers are very slow

    def _layers(self, flat: Floats) -> list[tuple[Floats, Floats]]:
        layers, at = [], 0
        for fan_in, fan_out in pairwise(self._widths):
            block = flat[at : at + (fan_in + 1) * fan_out].reshape(fan_in + 1, fan_out)
            layers.append((block[:-1], block[-1]))
            at += block.size
        return layers

    def _forward(self, features: Floats) -> list[Floats]:
        activations = [features]
        *hidden, (weights, bias) = self._layers(self.parameters)
        for hidden_weights, hidden_bias in hidden:
            activations.append(np.tanh(activations[-1] @ hidden_weights + hidden_bias))
        return [*activations, activations[-1] @ weights + bias]

    def _gradient(self, features: Floats, targets: Floats) -> Floats:
        *activations, outputs = self._forward(features)
        delta = self._pull(outputs, targets) / len(features)
        gradient = np.empty_like(self.parameters)
        layers = zip(
            activations, self._layers(self.parameters), self._layers(gradient), strict=True
        )
        for activation, (weights, _), (weights_out, bias_out) in reversed(list(layers)):
            weights_out[:], bias_out[:] = activation.T @ delta, delta.sum(axis=0)
            if activation is not features:
                delta = (delta @ weights.T) * (1 - activation * activation)
        return gradient

    @abstractmethod
    def _pull(self, outputs: Floats, targets: Floats) -> Floats:
        """The gradient of each sample's loss with respect to its `outputs`."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
