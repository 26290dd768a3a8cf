"""The training loop. Each iteration is a function of the seed, so a resumed run is exact."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from ..._errors import ReachgymError
from ..._files import StrPath
from ..trajectron.batch import Array, take
from ..trajectron.network import Layers
from ..trajectron.routed.inputs import RoutedBatch
from ..trajectron.tensor_files import read_tensors, write_tensors
from ..trajectron.weights import Weights
from .examples import Examples
from .loss import cvae_loss, routed_loss

_FORMAT = "reachgym-training"
_BATCH = 128
_PEDESTRIAN_TURN = 6  # every sixth iteration trains the pedestrians' network
_WARM_UP = 100  # iterations
_ANNEALING = 800  # iterations
_WEIGHT_DECAY = 0.05
# Noise on the inputs. Without it the network learns the exact rules of one source of traffic.
_BLUR = {"history": 0.05, "state": 0.05, "neighbours": 0.35, "routes": 0.22}
_FINER_BLUR = _BLUR | {"routes": 0.14}  # for weights that read the noise, on more varied scenes
_OPTIMISER = optax.chain(
    optax.clip_by_global_norm(10.0),
    optax.scale_by_adam(b2=0.99),
    optax.add_decayed_weights(_WEIGHT_DECAY),
)


@dataclass(frozen=True)
class Schedule:
    """How long and how fast to train."""

    iterations: int
    learning_rate: float  # the peak, from which it falls to 0
    seed: int

    def rate(self, iteration: int) -> float:
        """The learning rate at `iteration`."""
        rising = min((iteration + 1) / min(_WARM_UP, self.iterations), 1.0)
        return self.learning_rate * rising * (1 - iteration / self.iterations)

    def kl_weight(self, iteration: int) -> float:
        """It starts low, or the modes would merge before they have learnt to differ."""
        return min(0.1 + iteration / _ANNEALING, 1.0)


class _Learner(NamedTuple):
    layers: Layers
    moments: Any  # the optimiser's state


class Trainer:
    """Fits `start` to `examples` of vehicles and of pedestrians, one batch at a time.

    A node type without examples keeps its weights.
    """

    def __init__(self, start: Weights, examples: list[Examples], schedule: Schedule) -> None:
        self._trained = [index for index, part in enumerate(examples) if len(part.seen)]
        if not self._trained:
            raise ReachgymError("the scenes hold no road user with 0.5 s of future to train on")
        self.iteration = 0
        self._family, self._examples, self._schedule = start.family, examples, schedule
        self._learners = [_Learner(layers, _OPTIMISER.init(layers)) for layers in start.layers()]

    @property
    def weights(self) -> Weights:
        """The weights as they are now."""
        return Weights.from_layers(self._family, [learner.layers for learner in self._learners])

    def step(self) -> float:
        """Train on one batch, and return its loss."""
        node_type = self._trained[-1 if (self.iteration + 1) % _PEDESTRIAN_TURN == 0 else 0]
        rng = np.random.default_rng([self._schedule.seed, self.iteration])
        examples = self._examples[node_type]
        batch = take(examples, rng.integers(len(examples.seen), size=_BATCH))
        if isinstance(batch.batch, RoutedBatch):
            batch = batch._replace(batch=blurred(batch.batch, rng, self._family.reads_noise))
        rate, kl = self._schedule.rate(self.iteration), self._schedule.kl_weight(self.iteration)
        seed = rng.integers(2**31, dtype=np.int32)
        settings = (node_type == 1, kl, rate, seed, self._family.centred)
        learner, loss = _update(self._learners[node_type], batch, *settings)
        if not np.isfinite(loss):
            raise ReachgymError(f"the loss is not finite at iteration {self.iteration}")
        self._learners[node_type] = learner
        self.iteration += 1
        return float(loss)

    def save(self, path: StrPath, run: dict[str, Any]) -> None:
        """Write a checkpoint. `run` is whatever a resumed run must have in common with this one."""
        arrays = {str(index): leaf for index, leaf in enumerate(jax.tree.leaves(self._learners))}
        write_tensors(path, arrays, _FORMAT, {"iteration": self.iteration, "run": run})

    def restore(self, path: StrPath, run: dict[str, Any]) -> None:
        """Go on from a checkpoint of the same `run`."""
        arrays, self.iteration = read_checkpoint_of(path, run)
        leaves, structure = jax.tree.flatten(self._learners)
        stored = [arrays.get(str(index)) for index in range(len(leaves))]
        if any(a is None or a.shape != b.shape for a, b in zip(stored, leaves, strict=True)):
            raise ReachgymError(f"{path}: its arrays do not fit this network")
        self._learners = jax.tree.unflatten(structure, stored)


def blurred(batch: RoutedBatch, rng: np.random.Generator, finer: bool = False) -> RoutedBatch:
    """`batch` with noise on what the network reads, and none on what its paths are built from."""
    noisy = {}
    for name, blur in (_FINER_BLUR if finer else _BLUR).items():
        values = getattr(batch, name)
        noisy[name] = values + blur * rng.standard_normal(values.shape, np.float32)
    noisy["routes"][..., 0] = batch.routes[..., 0]  # whether it is a lane
    return batch._replace(**noisy)


def read_checkpoint_of(path: StrPath, run: dict[str, Any]) -> tuple[dict[str, Array], int]:
    """A checkpoint's arrays and iteration. One of another run is refused."""
    try:
        arrays, notes = read_tensors(Path(path).read_bytes(), _FORMAT)
    except OSError as error:
        raise ReachgymError(f"{path}: cannot resume: {error.strerror or error}") from error
    except ReachgymError as error:
        raise ReachgymError(f"{path}: {error}") from error
    stored, iteration = notes.get("run"), notes.get("iteration")
    if not isinstance(stored, dict) or not isinstance(iteration, int) or iteration < 0:
        raise ReachgymError(f"{path}: is damaged: it does not say which run it belongs to")
    for key, value in run.items():
        if stored.get(key) != value:
            raise ReachgymError(
                f"{path}: cannot resume with other {key}: {value!r}, not {stored.get(key)!r}"
            )
    return arrays, iteration


@partial(jax.jit, static_argnames="centred")
def _update(
    learner: _Learner,
    examples: Examples,
    holonomic: Array,
    kl: Array,
    rate: Array,
    seed: Array,
    centred: bool,
) -> tuple[_Learner, Array]:
    key = jax.random.key(seed)
    if isinstance(examples.batch, RoutedBatch):
        loss, gradient = jax.value_and_grad(routed_loss)(learner.layers, examples, centred)
    else:
        loss, gradient = jax.value_and_grad(cvae_loss)(learner.layers, examples, holonomic, kl, key)
    direction, moments = _OPTIMISER.update(gradient, learner.moments, learner.layers)
    layers = jax.tree.map(lambda weight, step: weight - rate * step, learner.layers, direction)
    return _Learner(layers, moments), loss
