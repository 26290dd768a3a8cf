"""The checksums of TFRecord's framing, by which its files are also recognised."""

import struct

import google_crc32c

HEADER = struct.Struct("<QI")
FOOTER = struct.Struct("<I")


def masked_crc(data: bytes) -> int:
    """CRC-32C, masked as TensorFlow stores it."""
    crc = google_crc32c.value(data)
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF


def payload_length(head: bytes) -> int | None:
    """The length that a record's first bytes state, or None if they are not a sound header."""
    if len(head) < HEADER.size:
        return None
    length, checksum = HEADER.unpack_from(head)
    return length if checksum == masked_crc(head[:8]) else None
