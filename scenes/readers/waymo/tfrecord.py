"""TFRecord framing: a length, its checksum, a payload, its checksum, and so on."""

import gzip
import zlib
from contextlib import suppress
from pathlib import Path

from ...._errors import SceneError
from ...files.checksums import FOOTER, HEADER, masked_crc, payload_length
from ...files.content import opened, unreadable
from ...files.limits import LIMITS, require_within


def record_offsets(path: Path) -> list[int]:
    """Where each record starts, found from headers alone. Damage ends the list as its last item."""
    offsets, position = [], 0
    # Reading the last record meets the same fault again, and reports it.
    with opened(path) as stream, suppress(EOFError, zlib.error, gzip.BadGzipFile):
        while head := stream.read(HEADER.size):
            offsets.append(position)
            length = payload_length(head)
            if length is None or length > LIMITS["bytes"]:
                break
            position += HEADER.size + length + FOOTER.size
            require_within("records", len(offsets))
            if isinstance(stream, gzip.GzipFile):  # it is unpacked from the start for each record
                require_within("bytes", position)
            stream.seek(position)
    return offsets or [0]


def read_record(path: Path, offset: int) -> bytes:
    """The payload of the record at `offset`, with both checksums verified."""
    with opened(path) as stream:
        stream.seek(offset)
        length = payload_length(stream.read(HEADER.size))
        if length is None:
            raise unreadable(
                f"the record header at byte {offset:,} is truncated or fails its checksum, "
                "so nothing after it can be read"
            )
        require_within("bytes", length)
        payload, footer = stream.read(length), stream.read(FOOTER.size)
    if len(footer) < FOOTER.size:
        raise unreadable("the record is truncated")
    if FOOTER.unpack(footer)[0] != masked_crc(payload):
        raise SceneError("the record fails its checksum")
    return payload
