"""XML as a stream of elements, with no entities, no network and bounded size."""

import codecs
import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..._errors import SceneError
from .content import encoding_of, opened, shown
from .limits import require_within

_PROLOGUE = re.compile(r"(?s)<\?.*?\?>|<!--.*?-->|<!DOCTYPE\s+(?=\w)")
_CHUNK = 2**18  # bytes


def root_name(head: str) -> str | None:
    """The name of the root element, from a file's first characters. None if it is not XML."""
    if not head.lstrip().startswith("<"):
        return None
    found = re.match(r"\s*<?(?:[\w.-]+:)?([\w.-]+)", _PROLOGUE.sub("", head))
    return found[1] if found else None


class _Pieces:
    """Builds each child of the root by itself, so that the document is never held whole."""

    def __init__(self) -> None:
        self.ready: list[Element] = []
        self.read = 0  # bytes since the last child ended
        self._builder, self._depth, self._count = TreeBuilder(), 0, 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth, self._count = self._depth + 1, self._count + 1
        require_within("levels of XML", self._depth)
        require_within("XML elements in one", self._count)
        tag = tag.rpartition(":")[2]
        if self._depth == 1:
            self.ready.append(Element(tag, attributes))
        else:
            self._builder.start(tag, attributes)

    def text(self, data: str) -> None:
        if self._depth > 1:
            self._builder.data(data)

    def end(self, tag: str) -> None:
        self._depth -= 1
        if self._depth:
            element = self._builder.end(tag.rpartition(":")[2])
            if self._depth == 1:
                self.ready.append(element)
                self._builder, self._count, self.read = TreeBuilder(), 0, 0


def _refuse_doctype(name: str, system: str | None, public: str | None, inline: int) -> None:
    if system or public or inline:
        raise SceneError("its DOCTYPE could declare entities, which are never read: remove it")


def elements(path: Path, limit: str = "bytes") -> Iterator[Element]:
    """The root without its children, then each child whole. `limit` bounds the unpacked size."""
    pieces, parser = _Pieces(), expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = pieces.start, pieces.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = pieces.text, _refuse_doctype
    with opened(path) as stream:
        chunk, size = stream.read(_CHUNK), 0
        # Editors change a file's encoding, and leave its declaration as it was.
        decoder = codecs.getincrementaldecoder(encoding_of(chunk))("backslashreplace")
        while True:
            text = decoder.decode(chunk).rstrip("\x1a")
            text = text if size else text.lstrip("\ufeff \t\r\n")
            size, pieces.read = size + len(chunk), pieces.read + len(chunk)
            require_within(limit, size)
            require_within("bytes in one XML element", pieces.read)
            try:
                parser.Parse(text, not chunk)
            except expat.ExpatError as error:
                raise SceneError(f"truncated or invalid XML: {error}") from error
            yield from pieces.ready
            pieces.ready.clear()
            if not chunk:
                return
            chunk = stream.read(_CHUNK)


def number(text: str | None, what: str) -> float:
    """The finite number in an attribute or element, which the error calls `what`."""
    if text is None:
        raise SceneError(f"{what} is missing")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise SceneError(f"{what} is {shown(text)}, not a usable number")
    return value
