"""Online quantile regression with a small neural network and a memory of recent samples."""

from itertools import pairwise

import numpy as np

from ..._arrays import Floats, Ints

# The last level is the one in use. The others see far more exceedances, and so teach the
# shared layers quickly which samples are hard.
LEVELS = np.array([0.7, 0.93, 0.994], np.float32)
_HIDDEN = (64, 64)
_BATCH = 128
_SMOOTHING = 0.1  # width in log units over which the pinball loss is rounded
_INPUT_NOISE = 0.15  # added in training: without it the few extreme samples are learned by heart
_LOG_RANGE = (-12.0, 6.0)


class QuantileNetwork:
    """High quantiles of C errors, each positive, from F features.

    It regresses logarithms, which have the same quantiles. The pinball gradient is then bounded,
    so a jump of 100 m in a log weighs no more than any other exceedance.
    """

    def __init__(self, features: int, errors: int, memory: int, rate: float) -> None:
        self.rate = rate
        self._widths = (features, *_HIDDEN, len(LEVELS) * errors)
        size = sum((fan_in + 1) * fan_out for fan_in, fan_out in pairwise(self._widths))
        self.parameters = np.zeros(size, np.float32)
        self.moments = np.zeros((2, size), np.float32)  # Adam's
        self.counts = np.zeros(2, np.int64)  # samples remembered, gradient steps taken
        self.inputs = np.zeros((memory, features), np.float32)
        self.targets = np.zeros((memory, errors), np.float32)  # logarithms; NaN until observed
        rng = np.random.default_rng(0)
        for weights, _ in self._layers(self.parameters)[:-1]:
            weights[:] = rng.normal(0, len(weights) ** -0.5, weights.shape)

    def predict(self, features: Floats) -> Floats:
        """The quantiles (M, C) at the last level for `features` (M, F)."""
        logs = self._forward(features.astype(np.float32))[-1][:, -self.targets.shape[1] :]
        return np.exp(np.clip(logs, *_LOG_RANGE).astype(np.float64))

    def remember(self, features: Floats) -> Ints:
        """Keep `features` (M, F) whose errors are still to come; returns their slots (M,)."""
        slots = (self.counts[0] + np.arange(len(features))) % len(self.inputs)
        self.inputs[slots], self.targets[slots] = features, np.nan
        self.counts[0] += len(features)
        return slots

    def record(self, slots: Ints, first: int, errors: Floats) -> None:
        """Fill in positive `errors` (M, n), from column `first` on."""
        self.targets[slots, first : first + errors.shape[1]] = np.log(errors)

    def train(self, rate: float | None = None, batch: int = _BATCH) -> None:
        """One Adam step on a batch from memory, which depends on the step's number alone."""
        held = min(int(self.counts[0]), len(self.inputs))
        if not held:
            return
        self.counts[1] += 1
        step = int(self.counts[1])
        rng = np.random.default_rng(step)
        chosen = rng.integers(held, size=batch)
        noise = _INPUT_NOISE * rng.standard_normal((batch, self.inputs.shape[1]), np.float32)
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
        above = outputs.reshape(len(features), len(LEVELS), -1) - targets[:, None]
        covered = np.clip(above / (2 * _SMOOTHING) + 0.5, 0, 1)
        levels = LEVELS[:, None]
        pull = (covered - levels) / np.sqrt(levels * (1 - levels))  # equal noise at every level
        pull[np.isnan(pull)] = 0
        delta = pull.reshape(outputs.shape) / len(features)
        gradient = np.empty_like(self.parameters)
        layers = zip(
            activations, self._layers(self.parameters), self._layers(gradient), strict=True
        )
        for activation, (weights, _), (weights_out, bias_out) in reversed(list(layers)):
            weights_out[:], bias_out[:] = activation.T @ delta, delta.sum(axis=0)
            if activation is not features:
                delta = (delta @ weights.T) * (1 - activation * activation)
        return gradient
