"""Read the original's PyTorch checkpoints without PyTorch, and without running anything in them.

Every name that the pickle may use stands for an inert record of ours. Nothing is imported.
"""

import io
import math
import pickle
import pickletools
import zipfile
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import ReachgymError

_MAGIC = pickle.dumps(0x1950A86A20F9469CFC6C, protocol=2)[2:-1]
_MAX_MODULES = 10_000  # the original has 44
_MAX_OPCODES = 50_000  # the original has 7,196; this bounds the depth of nesting too
_MAX_MEMO = 1_000_000  # the unpickler allocates up to the largest index that a file names
_MODULES = {
    "torch.nn.modules.container.ModuleDict",
    "torch.nn.modules.container.Sequential",
    "torch.nn.modules.linear.Linear",
    "torch.nn.modules.rnn.GRUCell",
    "torch.nn.modules.rnn.LSTM",
    "model.components.additive_attention.AdditiveAttention",
}


class _Tensor(NamedTuple):
    storage: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _Unpickler(pickle.Unpickler):
    def find_class(self, module_name: str, global_name: str, /) -> Any:
        # The stand-ins are made anew each time, because a pickle can set attributes on them.
        name = f"{module_name}.{global_name}"
        if name in _MODULES:
            return type("Module", (), {})
        if name == "collections.OrderedDict":
            return OrderedDict
        if name in ("builtins.set", "__builtin__.set"):
            return lambda *_: None
        if name == "torch.FloatStorage":
            return "float32"
        if name == "torch._utils._rebuild_tensor_v2":
            return lambda *fields: _Tensor(*fields[:4])
        if name == "torch._utils._rebuild_parameter":
            return lambda tensor, *_: tensor
        if "map_encoder" in name:
            raise ReachgymError(
                "needs a map encoder, which is not supported; use a model like int_ee"
            )
        raise ReachgymError(f"its pickle names {name!r}, which no Trajectron++ checkpoint needs")

    def persistent_load(self, pid: Any, /) -> Any:
        if pid[0] == "module":
            return pid[1]  # the rest is the class's source text
        if pid[0] != "storage" or pid[1] != "float32" or any(pid[5:]):
            raise ReachgymError("holds a storage that is not plain float32")
        return pid[2]


def is_checkpoint(content: bytes) -> bool:
    """Whether `content` starts as a pickle, or as the archive that newer PyTorch writes."""
    return content[:1] == b"\x80" or (content[:2] == b"PK" and b"/data.pkl" in content[:512])


def read_checkpoint(content: bytes, max_bytes: int) -> dict[str, Floats]:
    """The state dict in a checkpoint, which may unpack to `max_bytes` at most."""
    try:
        root, storages = _zipped(content, max_bytes) if content[:2] == b"PK" else _legacy(content)
        tensors = dict(_tensors(root))
        if 4 * sum(math.prod(map(abs, tensor.shape)) for tensor in tensors.values()) > max_bytes:
            raise ReachgymError(f"holds over {max_bytes >> 20} MB of weights")
        return {name: _array(tensor, storages) for name, tensor in tensors.items()}
    except ReachgymError:
        raise
    except Exception as error:  # a damaged pickle can raise anything
        cause = f"{type(error).__name__}: {error}"
        raise ReachgymError(f"is a truncated or damaged checkpoint ({cause[:200]!r})") from error


def _unpickle(stream: io.BytesIO) -> Any:
    """The next pickle in `stream`, once its lengths and indices have proved sane."""
    start = stream.tell()
    for count, (opcode, argument, _) in enumerate(pickletools.genops(stream)):
        if count > _MAX_OPCODES:
            raise ValueError("its pickle is too long")
        if opcode.name.endswith("PUT") and int(argument or 0) > _MAX_MEMO:
            raise ValueError("a memo index is out of range")
        if opcode.name.startswith("EXT"):
            raise ValueError("it uses the extension registry")
    return _Unpickler(io.BytesIO(stream.getvalue()[start : stream.tell()])).load()


def _legacy(content: bytes) -> tuple[Any, dict[str, bytes]]:
    """Five pickles (magic, version, system, modules, storage keys), then the storages."""
    stream = io.BytesIO(content)
    _unpickle(stream)
    if _MAGIC not in content[: stream.tell()]:
        raise ReachgymError("is a pickle, but not a PyTorch checkpoint")
    _, system, root, keys = (_unpickle(stream) for _ in range(4))
    if not system["little_endian"]:
        raise ReachgymError("was saved on a big-endian machine")
    storages = {}
    for key in keys:
        count = stream.read(8)
        size = 4 * int.from_bytes(count, "little")
        if len(count) < 8 or size > len(content) - stream.tell():
            raise EOFError("the weights end early")
        storages[key] = stream.read(size)
    return root, storages


def _zipped(content: bytes, max_bytes: int) -> tuple[Any, dict[str, bytes]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > max_bytes:
            raise ReachgymError(f"unpacks to over {max_bytes >> 20} MB")
        files = {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}
    if files.get("byteorder", b"little") != b"little":
        raise ReachgymError("was saved on a big-endian machine")
    storages = {name.removeprefix("data/"): data for name, data in files.items()}
    return _unpickle(io.BytesIO(files["data.pkl"])), storages


def _tensors(root: Any) -> Iterator[tuple[str, _Tensor]]:
    """The tensors of a tree of modules, or of a state dict, by their dotted names."""
    pending = [("", root)]
    for _ in range(_MAX_MODULES):
        if not pending:
            return
        name, node = pending.pop()
        if isinstance(node, _Tensor):
            yield name[1:], node
        elif node is not None:
            children = node if isinstance(node, dict) else node._parameters | node._modules
            if len(name) > 1000 or len(pending) + len(children) > _MAX_MODULES:
                break
            pending += [(name + "." + key, child) for key, child in children.items()]
    raise ValueError("its modules are too many, or contain themselves")


def _array(tensor: _Tensor, storages: dict[str, bytes]) -> Floats:
    # The constructor refuses a view that reaches outside the buffer.
    strides = [4 * stride for stride in tensor.strides]
    return np.ndarray(tensor.shape, "<f4", storages[tensor.storage], 4 * tensor.offset, strides)
