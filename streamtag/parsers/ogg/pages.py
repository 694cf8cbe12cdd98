"""Ogg pages: finding them and checking them."""

import struct
import zlib
from itertools import islice
from typing import NamedTuple

from streamtag.parsers.context import Context
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.parsers.search import find_real
from streamtag.parsers.trailers import parse_gap

PAGE_START = Marker.of(rb"OggS\0[\0-\x07]", 6)
CONTINUED, FIRST, LAST = 1, 2, 4
FULL_SEGMENT = 255
LARGEST_PAGE = 27 + 255 + 255 * FULL_SEGMENT
_HEADER = struct.Struct("<5xBqIIIB")
_CRC_AT = 22
_MOST_INNER_PATTERNS = 8
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Page(NamedTuple):
    flags: int
    granule: int
    serial: int
    sequence: int
    lacing: bytes
    body: bytes
    offset: int

    @property
    def size(self) -> int:
        return _HEADER.size + len(self.lacing) + len(self.body)


def checksum(page: bytes | bytearray) -> bytes:
    """The four bytes that belong in the page's CRC field."""
    # Ogg's CRC is zlib's with every bit mirrored, and without the inversions at both ends.
    mirrored = (page[:_CRC_AT] + b"\0\0\0\0" + page[_CRC_AT + 4 :]).translate(_MIRRORED)
    crc = zlib.crc32(mirrored, 0xFFFFFFFF) ^ 0xFFFFFFFF
    return crc.to_bytes(4).translate(_MIRRORED)


def is_page(reader: Reader, at: int) -> Parse[bool]:
    """For a search: whether a whole page with the right checksum is at index `at`.

    One that spans many capture patterns is not tried, so that no byte is summed more than a few times.
    """
    end = yield from _end_of_page(reader, at)
    inner = PAGE_START.pattern.finditer(reader.data, at + 1, end)
    return not any(islice(inner, _MOST_INNER_PATTERNS, None)) and _is_sound(reader.data[at:end])


def page_at(data: bytes, at: int) -> Page | None:
    """The page at that index, if it is whole and sound."""
    body_at = at + _HEADER.size + int.from_bytes(data[at + _HEADER.size - 1 : at + _HEADER.size])
    end = body_at + sum(data[at + _HEADER.size : body_at])
    return _unpack(page, at) if end <= len(data) and _is_sound(page := data[at:end]) else None


def read_page(reader: Reader, context: Context) -> Parse[Page | None]:
    """The next sound page, with what lay before it reported; None at the end of the stream."""
    most_junk = max(context.limits.junk_bytes, LARGEST_PAGE)
    while reader.data or (yield from reader.fill(1)):
        is_cut = False
        if PAGE_START.pattern.match(reader.data) or (yield from reader.find(PAGE_START, 0, 1)) == 0:
            end = yield from _end_of_page(reader, 0)
            data = bytes(reader.data[:end])
            if _is_sound(data):
                page = _unpack(data, reader.offset)
                reader.drop(len(data))
                return page
            is_cut = not data
        # From the very next byte, since a page that lost bytes claims the start of its successor.
        if at := (yield from find_real(reader, PAGE_START, is_page, 1, most_junk)):
            yield from parse_gap(reader, context, at)
        else:
            size = min(len(reader.data), most_junk)
            yield from parse_gap(reader, context, size, "an Ogg page" if is_cut else None)
    return None


def _unpack(data: bytes, offset: int) -> Page:
    flags, granule, serial, sequence, _, segments = _HEADER.unpack_from(data)
    body_at = _HEADER.size + segments
    return Page(flags, granule, serial, sequence, data[_HEADER.size : body_at], data[body_at:], offset)


def _end_of_page(reader: Reader, at: int) -> Parse[int]:
    """The index where the page at `at` says that it ends; 0 if the stream ends first."""
    data = reader.data
    lacing_at = at + _HEADER.size
    if len(data) < lacing_at and not (yield from reader.fill(lacing_at)):
        return 0
    body_at = lacing_at + data[lacing_at - 1]
    if len(data) < body_at and not (yield from reader.fill(body_at)):
        return 0
    end = body_at + sum(data[lacing_at:body_at])
    return end if len(data) >= end or (yield from reader.fill(end)) else 0


def _is_sound(page: bytes | bytearray) -> bool:
    return bool(page) and page[_CRC_AT : _CRC_AT + 4] == checksum(page)
