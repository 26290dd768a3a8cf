"""What the network reads, and the ways of making it from tracks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...scenes.roads import Lights, Roads
from ...scenes.tracks import Tracks, TrackType

MODES = 25
NODE_TYPES = ("VEHICLE", "PEDESTRIAN")

Array = Any  # NumPy on the way in, traced inside a compiled function
Tree = TypeVar("Tree")
# A batch's structure, and of each array the shape of a row and whether it holds flags.
Layout = tuple[Any, tuple[tuple[tuple[int, ...], bool], ...]]


class Batch(NamedTuple):
    """B road users of one node type over T half seconds, in the network's axes."""

    history: Array  # (B, T, D) standardised
    present: Array  # (B, T) the steps that the encoders read
    neighbours: tuple[Array, Array]  # (B, T, E) summed over vehicles, and over pedestrians
    edge_gate: Array  # (B,) from 0 to 1
    heading: Array  # (B,) rad
    speed: Array  # (B,) m/s
    control_offset: Array  # (B, 2) a control is this, plus the decoder's output
    control_scale: Array  # (B, 2) times this


class Inputs(NamedTuple):
    """A batch, and where its road users are in the world."""

    batch: Any  # a Batch, or the RoutedBatch of a family that reads the map
    start: Floats  # (B, 4) x, y in m; heading in rad; speed in m/s
    axes: Floats  # (B,) rad: the direction of the network's x axis


@dataclass(frozen=True)
class Family:
    """A kind of weights: the inputs that they expect, and the widths of their layers."""

    name: str
    # From tracks and rows, and then roads and lights if it reads the map: inputs for each node
    # type, in the order of the rows.
    encode: Callable[..., list[Inputs]]
    reads_map: bool = False  # its network is then that of `routed/`, whose widths are fixed
    reads_noise: bool = False  # it is to be shown the tracks as observed, not smoothed
    centred: bool = False  # its likeliest mode is moved to the median of all
    history_width: tuple[int, int] = (0, 0)  # for each node type
    neighbour_width: tuple[int, int] = (0, 0)
    encoder_units: int = 0
    decoder_units: int = 0
    learns_heading: bool = False  # whether the network corrects a vehicle's start heading
    least_yaw_rate: float = 0.0  # rad/s: up to it a vehicle goes straight

    def inputs(
        self, history: Tracks, rows: Ints, roads: Roads | None, lights: Lights | None
    ) -> list[Inputs]:
        """`encode`, with the map if this family reads it."""
        return self.encode(history, rows, *((roads, lights) if self.reads_map else ()))


def on_foot(types: Ints) -> Bools:
    """Who is a pedestrian to the network. Cyclists and everything else count as vehicles."""
    return types == TrackType.PEDESTRIAN


def take(tree: Tree, index: Ints | Bools | slice) -> Tree:
    """The same rows of every array in `tree`."""
    return jax.tree.map(lambda array: array[index], tree)


def by_node_type(inputs: Inputs, walking: Bools) -> list[Inputs]:
    """The rows of the vehicles, and those of the pedestrians."""
    if not walking.any():
        return [inputs, take(inputs, slice(0))]
    return [take(inputs, ~walking), take(inputs, walking)]


def concatenate(trees: list[Tree]) -> Tree:
    """Join trees of equal structure along their rows."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)


def packed(batch: Any) -> tuple[Floats, Layout]:
    """All arrays of `batch` side by side in one table of float32, and how to part them again."""
    arrays, structure = jax.tree.flatten(batch)
    table = np.concatenate([a.reshape(len(a), -1) for a in arrays], axis=1, dtype=np.float32)
    return table, (structure, tuple((a.shape[1:], a.dtype == bool) for a in arrays))


def unpacked(table: Array, layout: Layout) -> Any:
    """The batch of some rows of a `packed` table."""
    (structure, parts), arrays, end = layout, [], 0
    for shape, flags in parts:
        array = table[:, end : (end := end + math.prod(shape))].reshape(len(table), *shape)
        arrays.append(array > 0 if flags else array)
    return jax.tree.unflatten(structure, arrays)


def single_precision(batch: Tree) -> Tree:
    """`batch` as the network takes it."""
    return jax.tree.map(lambda a: a if a.dtype == bool else a.astype(np.float32), batch)
