"""The one place where files become bytes and text, and faults become one-line errors."""

import codecs
import gzip
import io
import reprlib
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ..._errors import ReachgymError, SceneError
from .checksums import payload_length
from .limits import LIMITS, require_within

ACCEPTED = (
    "reachgym reads Nocturne and GPUDrive JSON, Waymo TFRecords, ScenarioNet pickles, "
    "Argoverse 1 and 2, INTERACTION, CommonRoad, highD, inD, rounD, exiD, NGSIM, ETH/UCY, "
    "SUMO's FCD, CSV tracks and its own packs"
)
_HEAD = 2**15  # bytes
_GZIP = b"\x1f\x8b"
_MARKS = (  # UTF-32's marks begin with UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unreadable(cause: str) -> SceneError:
    """The error for a file that is damaged or of another format."""
    return SceneError(f"{cause}; {ACCEPTED}")


def shown(value: object) -> str:
    """A value from a file, short enough for a message."""
    return reprlib.repr(value)


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Turn whatever goes wrong while reading `source` into a SceneError that names it."""
    try:
        with np.errstate(all="ignore"):  # invalid steps may hold anything
            yield
    except (
        *(OSError, EOFError, zlib.error, MemoryError, RecursionError),
        *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
    ) as error:
        message = f"{source}: {_cause(error)}"
        raise SceneError("".join(c if c.isprintable() else " " for c in message)) from error


def _cause(error: BaseException) -> object:
    if isinstance(error, ReachgymError):
        return error
    if isinstance(error, EOFError | zlib.error | gzip.BadGzipFile):
        return unreadable("the compressed data is truncated or damaged")
    if isinstance(error, OSError) and error.strerror:
        return f"cannot read: {error.strerror}"
    if isinstance(error, KeyError):
        return unreadable(f"it lacks the field {shown(error.args[0])}")
    return unreadable(f"it is malformed ({str(error)[:120] or type(error).__name__})")


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedIOBase]:
    """A file's content as a stream, unpacked if it is gzipped."""
    if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would wait for ever
        raise SceneError("it is not a regular file")
    with path.open("rb") as file:
        head = file.peek(12)[:12]
        # A TFRecord's first length can spell gzip's mark, which its checksum then gives away.
        packed = head.startswith(_GZIP) and payload_length(head) is None
        yield gzip.GzipFile(fileobj=file) if packed else file


def read_bytes(path: Path) -> bytes:
    """The whole content of a file that holds one scene."""
    require_within("bytes", path.stat().st_size)
    content = io.BytesIO()
    with opened(path) as stream:
        while content.tell() <= LIMITS["bytes"] and (chunk := stream.read(2**22)):
            content.write(chunk)
    require_within("bytes", content.tell())
    return content.getvalue()


def encoding_of(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, as a text's first four bytes show."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16 or UTF-32. Other bytes, which only labels can hold, are escaped."""
    return data.decode(encoding_of(data), "backslashreplace").lstrip("\ufeff").rstrip("\x1a")


def head_text(path: Path) -> str:
    """A text file's first lines. The last is cut off, or else empty."""
    with opened(path) as stream:
        head = stream.read(_HEAD)
    return decode(head) + "\n" * (len(head) < _HEAD)


def read_json(path: Path) -> Any:
    """A JSON document, nested at most 1,024 deep. Bare NaN and Infinity are read as null."""
    data = read_bytes(path)
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        text = decode(data)
    for word in ("-Infinity", "Infinity", "NaN"):
        text = text.replace(word, "null")
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise unreadable(f"truncated or invalid JSON: {error.msg} (line {error.lineno})") from error
