"""Ogg pages: finding them and checking them."""

import struct
import zlib
from typing import NamedTuple

from streamtag.parsers.context import Context
from streamtag.parsers.reader import Marker, Parse, Reader

PAGE_START = Marker.of(rb"OggS\0[\0-\x07]", 6)
CONTINUED, FIRST, LAST = 1, 2, 4
FULL_SEGMENT = 255
_HEADER = struct.Struct("<5xBqIIIB")
_CRC_AT = 22
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Page(NamedTuple):
    flags: int
    granule: int
    serial: int
    sequence: int
    lacing: bytes
    body: bytes
    offset: int


def checksum(page: bytes | bytearray) -> bytes:
    """The four bytes that belong in the page's CRC field."""
    # Ogg's CRC is zlib's with every bit mirrored, and without the inversions at both ends.
    mirrored = bytearray(page.translate(_MIRRORED))
    mirrored[_CRC_AT : _CRC_AT + 4] = bytes(4)
    crc = zlib.crc32(mirrored, 0xFFFFFFFF) ^ 0xFFFFFFFF
    return crc.to_bytes(4).translate(_MIRRORED)


def is_page(reader: Reader, at: int) -> Parse[bool]:
    """Whether a whole page with the right checksum is at index `at`."""
    return _is_sound((yield from _candidate(reader, at)))


def read_page(reader: Reader, context: Context) -> Parse[Page | None]:
    """The next sound page, with what lay before it reported; None at the end of the stream."""
    start = reader.offset
    cut_at = None
    while (yield from reader.advance_to(PAGE_START)):
        data = yield from _candidate(reader, 0)
        if _is_sound(data):
            offset = reader.offset
            if offset > start:
                context.skipped(start, offset)
            reader.drop(len(data))
            flags, granule, serial, sequence, _, segments = _HEADER.unpack_from(data)
            body_at = _HEADER.size + segments
            return Page(
                flags, granule, serial, sequence, data[_HEADER.size : body_at], data[body_at:], offset
            )
        if not data and cut_at is None:
            cut_at = reader.offset
        reader.drop(1)  # a page that lost bytes claims the start of the next
    if cut_at == start:
        context.problem("truncated", "the stream ends inside an Ogg page", start)
    elif reader.offset > start:
        context.skipped(start, reader.offset)
    return None


def _candidate(reader: Reader, at: int) -> Parse[bytes]:
    """The bytes that the page at `at` says it spans; none if the stream ends first."""
    data = reader.data
    lacing_at = at + _HEADER.size
    if not (yield from reader.fill(lacing_at)):
        return b""
    body_at = lacing_at + data[lacing_at - 1]
    if not (yield from reader.fill(body_at)):
        return b""
    end = body_at + sum(data[lacing_at:body_at])
    return bytes(data[at:end]) if (yield from reader.fill(end)) else b""


def _is_sound(page: bytes) -> bool:
    return bool(page) and page[_CRC_AT : _CRC_AT + 4] == checksum(page)
