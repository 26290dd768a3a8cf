"""Small scenes and PyTorch checkpoints for the forecaster's tests."""

import pickle
import struct
from dataclasses import replace

import numpy as np

from reachgym.scenes.roads import LIGHT_STATES, Lights, Link, Roads, RoadType
from reachgym.scenes.tracks import Tracks, TrackType


def driving(paths, types=None, valid=None, headings=None):
    """Tracks along `paths` (N, T, 2), which face the way they go unless `headings` says."""
    paths = np.asarray(paths, float)
    velocity = np.gradient(paths, 0.1, axis=1)
    if headings is None:
        headings = np.arctan2(velocity[..., 1], velocity[..., 0])
    headings = np.broadcast_to(headings, paths.shape[:2])
    count = len(paths)
    return Tracks(
        np.arange(count),
        np.full(count, TrackType.VEHICLE) if types is None else np.array(types),
        np.tile([4.5, 2.0], (count, 1)),
        np.concatenate([paths, headings[..., None], velocity], axis=-1),
        np.ones(paths.shape[:2], bool) if valid is None else valid,
    )


def straight(speed, acceleration=0.0, y=0.0, x=0.0, steps=41):
    """A path along x that is at (`x`, `y`) with `speed` at step 40."""
    t = 0.1 * (np.arange(steps) - 40)
    return np.column_stack([x + speed * t + acceleration * t**2 / 2, np.full(steps, y)])


def crowd(seed, count=20, steps=41):
    """Road users of every type on noisy arcs, with gaps. All are valid at step 40."""
    rng = np.random.default_rng(seed)
    types = np.resize([1, 1, 2, 1, 3, 2, 4], count)
    t = 0.1 * np.arange(steps)
    speed = rng.uniform(3, 12, (count, 1)) + rng.uniform(-0.3, 0.6, (count, 1)) * t
    speed *= np.select([types == 2, types == 4], [0.15, 0.0], 1.0)[:, None]
    heading = rng.normal(0.5, 0.2, (count, 1)) + rng.normal(0, 0.05, (count, 1)) * t
    path = rng.normal(0, 12, (count, 1, 2)) @ [1, 1j] + np.cumsum(
        0.1 * speed * np.exp(1j * heading), 1
    )
    paths = np.stack([path.real, path.imag], axis=-1) + rng.normal(0, 0.005, (count, steps, 2))
    valid = rng.random((count, steps)) > 0.05
    valid[:, 40] = True
    return driving(paths, types, valid, heading)


def _plain(value):
    return pickle.dumps(value, protocol=2)[2:-1]


def named(name):
    """The pickle opcode that looks up the dotted `name`."""
    module, _, attribute = name.rpartition(".")
    return f"c{module}\n{attribute}\n".encode()


def _mapping(items):
    entries = b"".join(_plain(key) + value for key, value in items.items())
    return named("collections.OrderedDict") + b")R(" + entries + b"u"


def module(parameters=None, children=None, kind="torch.nn.modules.container.ModuleDict"):
    """The opcodes of a torch module, whose class is a persistent id with its source text."""
    cls = b"(" + _plain("module") + named(kind) + _plain("file.py") + _plain("source") + b"tQ"
    state = {"_parameters": _mapping(parameters or {}), "_modules": _mapping(children or {})}
    return cls + b")\x81" + _mapping(state) + b"b"


def parameter(key, shape, strides, offset=0):
    """The opcodes of a parameter that views the storage `key`."""
    storage = b"(" + _plain("storage") + named("torch.FloatStorage") + _plain(key)
    storage += _plain("cpu") + _plain(0) + b"NtQ"
    view = b"".join(map(_plain, (offset, tuple(shape), tuple(strides), False)))
    tensor = named("torch._utils._rebuild_tensor_v2") + b"(" + storage + view + b"}tR"
    return named("torch._utils._rebuild_parameter") + b"(" + tensor + b"\x88}tR"


def legacy_file(root, storages):
    """The old PyTorch format around the opcodes `root`."""
    head = [0x1950A86A20F9469CFC6C, 1001, {"little_endian": True}]
    parts = [pickle.dumps(value, protocol=2) for value in head]
    parts += [b"\x80\x02" + root + b".", pickle.dumps(list(storages), protocol=2)]
    for array in storages.values():
        parts += [struct.pack("<q", array.size), array.astype("<f4").tobytes()]
    return b"".join(parts)


def legacy_checkpoint(arrays):
    """A checkpoint of `arrays`, each stored column by column behind one unused number."""
    layers, storages = {}, {}
    for name, array in arrays.items():
        layer, _, leaf = name.rpartition(".")
        storages[name] = np.append(0.0, array.ravel(order="F"))
        strides = (1, len(array))[: array.ndim]
        layers.setdefault(layer, {})[leaf] = parameter(name, array.shape, strides, offset=1)
    return legacy_file(module(children={k: module(v) for k, v in layers.items()}), storages)


def junction(extra=(), links=()):
    """A lane along x to x = 20, from which lanes go straight on and turn right, 10 m in radius.

    They are polylines 0, 1 and 2, and 3 goes on from the turn. `extra` ones are (type, points).
    """
    angle = np.linspace(0, np.pi / 2, 32)
    turn = np.column_stack([20 + 10 * np.sin(angle), 10 * np.cos(angle) - 10])
    lanes = [np.linspace(a, b, 100) for a, b in (([-80, 0], [20, 0]), ([20, 0], [120, 0]))]
    lanes += [turn, np.linspace([30, -10], [30, -110], 100)]
    roads = Roads.from_polylines([*((RoadType.LANE, lane) for lane in lanes), *extra])
    onward = [(0, 1, Link.SUCCESSOR), (0, 2, Link.SUCCESSOR), (2, 3, Link.SUCCESSOR)]
    return replace(roads, links=np.array([*onward, *links]))


def light(state, lane=1):
    """One light at the junction, with one step."""
    return Lights(
        np.array([[20.0, 0.0]]), np.array([[LIGHT_STATES.index(state)]]), np.array([lane])
    )
