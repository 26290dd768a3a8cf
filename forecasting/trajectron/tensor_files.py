"""Safetensors files that say what they hold and in which version."""

from typing import Any

import numpy as np
import orjson
import safetensors.numpy

from ..._errors import ReachgymError
from ..._files import StrPath, write_atomically

_VERSION = 1
_KEY = "reachgym"  # safetensors shuffles several keys; with one, equal arrays give equal files


def write_tensors(path: StrPath, arrays: dict[str, Any], kind: str, notes: dict[str, Any]) -> None:
    """Write `arrays` with JSON-able `notes`, all or nothing."""
    header = orjson.dumps({"format": kind, "version": _VERSION, **notes}).decode()
    contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    write_atomically(path, safetensors.numpy.save(contiguous, {_KEY: header}))


def read_tensors(content: bytes, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays and notes in the `content` of a file of this `kind`."""
    try:
        arrays = safetensors.numpy.load(content)
        header = orjson.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
        notes = dict(orjson.loads((header.get("__metadata__") or {}).get(_KEY, "{}")))
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise ReachgymError(f"is a truncated or damaged safetensors file ({error})") from error
    if notes.get("format") != kind:
        raise ReachgymError(f"is a safetensors file, but not of the format {kind}")
    if notes.get("version") != _VERSION:
        raise ReachgymError(
            f"has format version {notes.get('version')!r}, but this reachgym reads {_VERSION}; "
            "upgrade reachgym"
        )
    return arrays, notes
