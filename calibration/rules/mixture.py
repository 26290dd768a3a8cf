"""An online mixture density for errors in the plane, and its smallest sets.

At each step, a mode's error (u, v) is made standard by a = u/σ₁ - m₁ and b = v/σ₂ - m₂ - ρ·a.
Each of a and b is then divided by 1 + s or 1 - s, by its sign, which skews it. The result has
Student's t distribution with 6 degrees of freedom, so its density is (1 + r²/6)⁻⁴/2π and the
mass beyond r is (1 + r²/6)⁻³. Such tails keep one jump in a log from throwing the weights.

Only the outline of the outer sets matters, so the likelihood is weighted towards the unlikely
errors. The fit is therefore wider than the errors are, and its masses need calibrating.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import MAX_STEPS, TUBE_DT, Floats, Ints
from ..._compiled import inner, kernel
from ..storage import State
from .network import OnlineNetwork

SHAPE = 7  # numbers for a mode at a step: σ₁, σ₂, m₁, m₂, s₁, s₂ and ρ
_HIDDEN = (96, 96)
_BLUR = 0.35
_AVERAGING = 0.02  # of the way that the weights in use move towards the trained, at each step
_TIMES = TUBE_DT * np.arange(1, MAX_STEPS + 1)
# The network gives a mode's shape at these times in s, and the steps between are interpolated.
_KNOTS = np.array([0.5, 1.5, 3.0, 5.0])
_BEFORE = np.minimum(np.searchsorted(_KNOTS, _TIMES, "right") - 1, len(_KNOTS) - 2)
_PAST = np.log(_TIMES / _KNOTS[_BEFORE]) / np.log(_KNOTS[_BEFORE + 1] / _KNOTS[_BEFORE])
# The signs of a mode's outputs.
_MIRRORED = np.array([1, *(1, 1, 1, -1, 1, -1, -1) * len(_KNOTS)], np.float32)
_TYPICAL = np.stack([0.05 + 0.15 * _TIMES**2, 0.03 + 0.06 * _TIMES**2], axis=-1)  # m, of σ
_LEAST = 0.01 + 0.015 * _TIMES  # m, of σ: a sharper fit would make no tube smaller
_WIDEST = 7.0  # log of σ over the typical
_FOCUS = 15.0  # the furthest outlier weighs this much more than the likeliest error, plus 1
_FURTHEST = 30.0  # the greatest m or ρ
_SKEW = 0.7  # the greatest s


class MixtureNetwork(OnlineNetwork):
    """The density of the errors at each step, from F features.

    Each error is recorded in G frames, as targets (K, G, 2). Mode z describes it in frame
    `frames[z]`, and begins `spreads[z]` times as wide as is typical.
    """

    def __init__(
        self,
        features: int,
        frames: Sequence[int],
        spreads: Sequence[float],
        memory: int,
        rate: float,
    ) -> None:
        self.frames = np.array(frames, np.int64)
        outputs = len(frames) * (1 + len(_KNOTS) * SHAPE)
        targets = MAX_STEPS * (max(frames) + 1) * 2
        super().__init__((features, *_HIDDEN, outputs), targets, memory, rate, _BLUR)
        bias = self._layers(self.parameters)[-1][1].reshape(len(frames), -1)
        bias[:, 1::SHAPE] = bias[:, 2::SHAPE] = np.log(spreads)[:, None]
        self.lead = np.zeros_like(self.parameters)  # of the trained weights over those in use
        self.anchor: Floats | None = None  # other `parameters`, which never learn

    def state(self) -> State:
        """The weights, the optimiser and the memory, as the live arrays."""
        return super().state() | {"lead": self.lead}

    def train(self, rate: float | None = None, batch: int | None = None) -> None:
        """One step of the trained weights. Those in use are their running mean, which is calmer."""
        mean = self.parameters.copy()
        self.parameters += self.lead
        super().train(rate, batch)
        self.lead[:] = np.float32(1 - _AVERAGING) * (self.parameters - mean)
        self.parameters -= self.lead

    def predict(
        self, features: Floats, steps: int, anchored: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The modes' probabilities (M, Z) and shapes (M, K, Z, SHAPE) for `features` (M, F).

        The share `anchored` (M,) of each answer is the `anchor`'s, if there is one.
        """
        features = features.astype(np.float32)
        outputs = self._outputs(features, self.parameters)
        if self.anchor is not None and anchored is not None and anchored.any():
            outputs += anchored[:, None, None] * (self._outputs(features, self.anchor) - outputs)
        chances = np.empty(outputs.shape[:2])
        shapes = np.empty((len(outputs), steps, len(self.frames), SHAPE))
        _decode(np.ascontiguousarray(outputs), chances, shapes)
        return chances, shapes

    def _outputs(self, features: Floats, parameters: Floats) -> Floats:
        outputs = self._by_mode(self._forward(features, parameters)[-1])
        if self.mirrors is None:
            return outputs
        # A second opinion, which evens out what was learned by chance.
        mirrored = self._by_mode(self._forward(self.mirrors[0].of(features), parameters)[-1])
        return (outputs + mirrored[:, self._opposites()] * _MIRRORED) / 2

    def _opposites(self) -> Ints:
        """The mode (Z,) that each is in the mirror."""
        assert self.mirrors is not None
        frames = self.mirrors[1].order[2 * self.frames] // 2
        other = (frames[:, None] == self.frames).argmax(axis=1)
        return np.where(frames == self.frames, np.arange(len(frames)), other)

    def _pull(self, outputs: Floats, targets: Floats) -> Floats:
        errors = targets.reshape(len(targets), MAX_STEPS, -1, 2)
        return _gradient(self._by_mode(outputs), errors, self.frames).reshape(outputs.shape)

    def _by_mode(self, outputs: Floats) -> Floats:
        return outputs.reshape(len(outputs), len(self.frames), 1 + len(_KNOTS) * SHAPE)


def level_sets(chances: Floats, shapes: Floats, miss: Floats) -> tuple[Floats, Floats]:
    """The radius (M, K, Z) of each mode at which their union lacks the mass `miss` (M, K).

    All modes are cut at one density, which gives the least area in sum, and a mode that nowhere
    reaches it has radius 0. Also returns that sum (M, K) in m².
    """
    radii, areas = np.zeros(shapes.shape[:3]), np.zeros(shapes.shape[:2])
    _cut(chances, shapes, miss, np.empty(shapes.shape[2]), radii, areas)
    return radii, areas


def narrowed(radii: Floats, factor: float) -> Floats:
    """The radii at which the modes lack `factor` times the mass that they lack at `radii`."""
    return np.sqrt(np.maximum((radii**2 + 6) * factor ** (-1 / 3) - 6, 0.0))


def lengthened(shapes: Floats, stretch: Floats, lead: Floats) -> Floats:
    """`shapes` (M, K, Z, SHAPE) with σ₁ times `stretch` (M,), then moved on by `lead` (M,) σ₁."""
    shapes, stretch = shapes.copy(), stretch[:, None, None]
    shapes[..., 0] *= stretch
    shapes[..., 2] = shapes[..., 2] / stretch + lead[:, None, None]
    shapes[..., 6] *= stretch
    return shapes


def widened(shapes: Floats, factor: Floats) -> Floats:
    """`shapes` (M, K, Z, SHAPE) with σ₂ times `factor` (M,), about the same centre line."""
    scales = np.ones((len(factor), 1, 1, SHAPE))
    scales[:, 0, 0, 1], scales[:, 0, 0, 3], scales[:, 0, 0, 6] = factor, 1 / factor, 1 / factor
    return shapes * scales


@kernel
def _cut(
    chances: Floats, shapes: Floats, miss: Floats, slopes: Floats, radii: Floats, areas: Floats
) -> None:
    count, steps, modes = radii.shape
    for m in range(count):
        for k in range(steps):
            # Mode z lacks the share min(1, slope·x) of its mass, with x = density^(3/4).
            for z in range(modes):
                slopes[z] = (shapes[m, k, z, 0] * shapes[m, k, z, 1] / chances[m, z]) ** 0.75
            x = 0.0
            for _ in range(modes):  # each pass gives up at least one more mode, or is exact
                lost, slope = 0.0, 0.0
                for z in range(modes):
                    if slopes[z] * x >= 1:
                        lost += chances[m, z]
                    else:
                        slope += chances[m, z] * slopes[z]
                x = (miss[m, k] - lost) / slope
            for z in range(modes):
                square = max(6 * (slopes[z] * x) ** (-1 / 3) - 6, 0.0)
                radii[m, k, z] = math.sqrt(square)
                areas[m, k] += math.pi * square * shapes[m, k, z, 0] * shapes[m, k, z, 1]


@inner
def error_at(shape: Floats, a: float, b: float) -> tuple[float, float]:
    """The error (u, v) in m whose standard form under `shape` (SHAPE,) is (a, b)."""
    a, b = a + abs(a) * shape[4], b + abs(b) * shape[5]
    return shape[0] * (a + shape[2]), shape[1] * (b + shape[3] + shape[6] * a)


@kernel
def _decode(outputs: Floats, chances: Floats, shapes: Floats) -> None:
    count, steps, modes, _ = shapes.shape
    for m in range(count):
        _fill_chances(outputs[m], chances[m])
        for k in range(steps):
            for z in range(modes):
                _fill_shape(outputs[m, z], k, shapes[m, k, z])


@inner
def _fill_chances(outputs: Floats, out: Floats) -> None:
    top, total = -math.inf, 0.0
    for z in range(len(out)):
        top = max(top, outputs[z, 0])
    for z in range(len(out)):
        out[z] = math.exp(outputs[z, 0] - top) + 1e-9
        total += out[z]
    for z in range(len(out)):
        out[z] /= total


@inner
def _fill_shape(outputs: Floats, k: int, out: Floats) -> None:
    first = 1 + _BEFORE[k] * SHAPE
    for i in range(SHAPE):
        out[i] = (1 - _PAST[k]) * outputs[first + i] + _PAST[k] * outputs[first + SHAPE + i]
    out[6] = min(max(out[6], -_FURTHEST), _FURTHEST)
    for i in range(2):
        out[2 + i] = min(max(out[2 + i], -_FURTHEST), _FURTHEST)
        out[i] = _LEAST[k] + _TYPICAL[k, i] * math.exp(min(out[i], _WIDEST))
        out[4 + i] *= _SKEW / math.sqrt(1 + out[4 + i] ** 2)


def _gradient(outputs: Floats, errors: Floats, frames: Ints) -> Floats:
    """Of the negative log likelihood of the known `errors` (B, K, G, 2), its weights held."""
    gradient, modes = np.zeros_like(outputs), outputs.shape[1]
    scratch = np.empty((3, modes)), np.empty(SHAPE), np.empty((modes, SHAPE))
    _fill_gradient(outputs, errors, frames, *scratch, gradient)
    return gradient


@kernel
def _fill_gradient(
    outputs: Floats,
    errors: Floats,
    frames: Ints,
    by_mode: Floats,
    shape: Floats,
    pull: Floats,
    gradient: Floats,
) -> None:
    count, modes, _ = outputs.shape
    chances, density, peak = by_mode[0], by_mode[1], by_mode[2]
    for m in range(count):
        _fill_chances(outputs[m], chances)
        for k in range(MAX_STEPS):
            if math.isnan(errors[m, k, 0, 0]):
                continue
            total = 0.0
            for z in range(modes):
                _fill_shape(outputs[m, z], k, shape)
                u, v = errors[m, k, frames[z], 0], errors[m, k, frames[z], 1]
                density[z] = chances[z] * _density(shape, _LEAST[k], u, v, pull[z])
                total += density[z]
                peak[z] = chances[z] / (shape[0] * shape[1])
            first = 1 + _BEFORE[k] * SHAPE
            beyond = 0.0  # the mass that is less likely than this error
            for z in range(modes):
                beyond += chances[z] * math.sqrt(math.sqrt(min(total / peak[z], 1.0) ** 3))
            weight = 3 * _TIMES[k] / (1 + _FOCUS * beyond)  # late steps cost the most area
            for z in range(modes):
                share = weight * density[z] / total
                gradient[m, z, 0] += weight * chances[z] - share
                for i in range(SHAPE):
                    gradient[m, z, first + i] += (1 - _PAST[k]) * share * pull[z, i]
                    gradient[m, z, first + SHAPE + i] += _PAST[k] * share * pull[z, i]


@inner
def _density(shape: Floats, least: float, u: float, v: float, pull: Floats) -> float:
    """2π times one mode's density. `pull` gets the gradient of its negative logarithm."""
    u, v = u / shape[0], v / shape[1]
    a = u - shape[2]
    b = v - shape[3] - shape[6] * a
    side_a, side_b = math.copysign(1.0, a), math.copysign(1.0, b)
    scale_a, scale_b = 1 + side_a * shape[4], 1 + side_b * shape[5]
    fall = 1 / (1 + ((a / scale_a) ** 2 + (b / scale_b) ** 2) / 6)
    own_a, by_b = 4 / 3 * fall * a / scale_a**2, 4 / 3 * fall * b / scale_b**2
    by_a = own_a - shape[6] * by_b
    pull[0] = (1 - by_a * u) * (1 - least / shape[0])
    pull[1] = (1 - by_b * v) * (1 - least / shape[1])
    pull[2], pull[3], pull[6] = -by_a, -by_b, -by_b * a
    pull[4] = -own_a * abs(a) / scale_a * _skew_slope(shape[4])
    pull[5] = -by_b * abs(b) / scale_b * _skew_slope(shape[5])
    return fall**4 / (shape[0] * shape[1])


@inner
def _skew_slope(skew: float) -> float:
    """How fast s changes with the output that gave it."""
    room = max(1 - (skew / _SKEW) ** 2, 0.0)
    return _SKEW * room * math.sqrt(room)
