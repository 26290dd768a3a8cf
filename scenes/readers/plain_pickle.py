"""Read a pickle of plain data and NumPy arrays without executing anything in it.

`pickle.Unpickler` with a list of allowed names still hands the file's arguments to NumPy's
`__setstate__`, and sizes its memo as the file says; a damaged file can crash it either way. So the
instructions that `pickletools` decodes are followed here, and a name is only ever a key of a table.
"""

import pickletools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import SceneError
from ..files.content import shown, unreadable
from ..files.limits import require_within

_VALUES = {
    *("INT", "BININT", "BININT1", "BININT2", "LONG", "LONG1", "LONG4", "FLOAT", "BINFLOAT"),
    *("UNICODE", "SHORT_BINUNICODE", "BINUNICODE", "BINUNICODE8"),
    *("SHORT_BINBYTES", "BINBYTES", "BINBYTES8", "BYTEARRAY8"),
}
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_EMPTY = {"EMPTY_DICT": dict, "EMPTY_LIST": list, "EMPTY_SET": list}  # sets are read as lists
_COUNTS = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3, "APPEND": 1, "SETITEM": 2}


@dataclass
class _Pending:
    """A dtype or an array whose state is still to come."""

    build: Callable[[Any], Any]
    value: Any = None


def _dtype(code: str, *_: object) -> _Pending:
    if not isinstance(code, str) or not re.fullmatch(r"[biufUSO]\d{1,4}", code):
        raise SceneError(f"it holds an array of the unexpected type {shown(code)}")
    return _Pending(lambda state: np.dtype(code).newbyteorder(">" if state[1] == ">" else "<"))


def _array(data: Any, dtype: Any, shape: Any, order: Any = "C") -> Any:
    if not isinstance(dtype, np.dtype):
        raise TypeError("an array has no dtype")
    if dtype.kind == "O":
        return data  # a flat list
    return np.frombuffer(data, dtype).reshape(shape, order="F" if order == "F" else "C")


def _empty_array(*_: object) -> _Pending:
    return _Pending(lambda state: _array(state[4], state[2], state[1], "F" if state[3] else "C"))


def _bytes(text: str = "", _encoding: str = "latin1") -> bytes:
    return text.encode("latin1")


_NAMES: dict[str, Callable[..., Any]] = {
    "numpy.dtype": _dtype,
    "numpy.ndarray": _empty_array,
    "numpy.core.multiarray._reconstruct": _empty_array,
    "numpy.core.multiarray.scalar": lambda dtype, data: _array(data, dtype, ()).item(),
    "numpy.core.numeric._frombuffer": _array,
    "_codecs.encode": _bytes,
    "builtins.bytes": _bytes,
    "builtins.set": lambda items=(): items,
    "builtins.frozenset": lambda items=(): items,
    **dict.fromkeys(
        (
            *("collections.defaultdict", "collections.OrderedDict", "builtins.dict"),
            "metadrive.scenario.scenario_description.ScenarioDescription",
        ),
        lambda *_: {},
    ),
    # These appear only as a defaultdict's factory.
    **dict.fromkeys(
        ("builtins.int", "builtins.long", "builtins.float", "builtins.list"), lambda: None
    ),
}


def _named(module: object, name: object) -> Callable[..., Any]:
    if not (isinstance(module, str) and isinstance(name, str)):
        raise TypeError("a name is not text")
    full = f"{module}.{name}".replace("numpy._core", "numpy.core")
    if (stand_in := _NAMES.get(full.replace("__builtin__", "builtins"))) is None:
        raise SceneError(f"the pickle names {full[:80]!r}; only plain data and arrays are read")
    return stand_in


class _Machine:
    def __init__(self) -> None:
        self.stack: list[Any] = []
        self.marks: list[int] = []
        self.memo: dict[int, Any] = {}

    def run(self, data: bytes) -> Any:
        stack, memo = self.stack, self.memo
        for count, (opcode, argument, _) in enumerate(pickletools.genops(data)):
            name: str = opcode.name
            value: Any = argument
            if name in _VALUES:
                stack.append(value)
            elif name == "MEMOIZE":
                memo[len(memo)] = stack[-1]
            elif name in ("BINGET", "LONG_BINGET"):
                item = memo[value]
                stack.append(item.value if isinstance(item, _Pending) else item)
            elif name in ("BINPUT", "LONG_BINPUT"):
                memo[value] = stack[-1]
            elif name == "MARK":
                self.marks.append(len(stack))
            elif name in _CONSTANTS:
                stack.append(_CONSTANTS[name])
            elif name in _EMPTY:
                stack.append(_EMPTY[name]())
            else:
                self._combine(name, value)
            if not count % 4096:
                require_within("pickle instructions", count)
        return stack.pop()

    def _take(self, name: str) -> list[Any]:
        """The operands of an instruction: a fixed number, or all since the last mark."""
        start = -_COUNTS[name] if name in _COUNTS else self.marks.pop()
        items = self.stack[start:]
        del self.stack[start:]
        return items

    def _combine(self, name: str, argument: Any) -> None:
        stack = self.stack
        if name in ("TUPLE", "TUPLE1", "TUPLE2", "TUPLE3", "FROZENSET"):
            stack.append(tuple(self._take(name)))
        elif name in ("APPEND", "APPENDS", "ADDITEMS"):
            items = self._take(name)
            list.extend(stack[-1], items)
        elif name in ("SETITEM", "SETITEMS"):
            items = self._take(name)
            # Hashing a deeply nested tuple overflows the C stack. No field that we read has one.
            pairs = zip(items[::2], items[1::2], strict=True)
            dict.update(stack[-1], (pair for pair in pairs if not isinstance(pair[0], tuple)))
        elif name == "GLOBAL":
            stack.append(_named(*argument.split(" ", 1)))
        elif name == "STACK_GLOBAL":
            stack[-2:] = [_named(*stack[-2:])]
        elif name in ("REDUCE", "NEWOBJ"):
            stack[-2:] = [stack[-2](*stack[-1])]  # only `_NAMES` puts anything callable here
        elif name == "BUILD":
            state = stack.pop()
            if isinstance(pending := stack[-1], _Pending):
                stack[-1] = pending.value = pending.build(state)
        elif name not in ("PROTO", "FRAME", "STOP", "READONLY_BUFFER"):
            raise unreadable(f"the pickle uses the instruction {name}, which plain data does not")


def load_plain(data: bytes) -> Any:
    """The dicts, lists, tuples, numbers, text and read-only arrays that `data` holds."""
    try:
        return _Machine().run(data)
    except SceneError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise unreadable(f"the pickle is truncated or damaged ({str(error)[:80]})") from error
