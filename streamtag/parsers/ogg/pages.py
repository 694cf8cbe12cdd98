"""Ogg pages: finding them and checking them."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TypeAlias

from streamtag.parsers.inline_tags.trailing import parse_gap
from streamtag.parsers.ogg.crc import checksum as checksum
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.parsers.search import find_real

PAGE_START = Marker.of(rb"OggS\0[\0-\x07]", 6)
LINK_START = Marker.of(rb"OggS\0\x02", 6)
CONTINUED, FIRST, LAST = 1, 2, 4
FULL_SEGMENT = 255
SEQUENCE_NUMBERS = 1 << 32
LARGEST_PAGE = 27 + 255 + 255 * FULL_SEGMENT
_HEADER = struct.Struct("<5sBqII4sB")
_HEADER_SIZE = _HEADER.size
_MOST_INNER_PATTERNS = 8
_Find: TypeAlias = Callable[[Reader, int], Parse[int | None]]


@dataclass(slots=True)
class Page:
    flags: int
    granule: int
    serial: int
    sequence: int
    lacing: bytes
    body: bytes
    size: int
    is_damaged: bool = False
    """Whether it fails its checksum."""

    @property
    def packet_count(self) -> int:
        """Of those that end on it."""
        return len(self.lacing) - self.lacing.count(FULL_SEGMENT)

    @property
    def is_mid_packet(self) -> bool:
        """Whether no packet starts or ends on it."""
        return self.flags == CONTINUED and not self.lacing.strip(b"\xff")


def is_page(reader: Reader, at: int) -> Parse[bool]:
    """For a search: whether a whole page with the right checksum is at index `at`.

    One that spans many capture patterns is not tried, so that no byte is summed more than a few times.
    """
    if not (end := (yield from _await_page(reader, at))):
        return False
    inner = PAGE_START.pattern.finditer(reader.data, at + 1, end)
    return not any(islice(inner, _MOST_INNER_PATTERNS, None)) and _unpack(reader.data[at:end]) is not None


def page_at(data: bytes | bytearray, at: int) -> Page | None:
    """The page at that index, if it is whole and sound."""
    end = _least_end(data, at)
    return _unpack(data[at:end]) if end <= len(data) else None


def find_page(reader: Reader, stop: int) -> Parse[int | None]:
    """From the very next byte, since a page that lost bytes claims the start of its successor."""
    return find_real(reader, PAGE_START, is_page, 1, stop)


def read_page(
    reader: Reader, out: Output, *, wants_damaged: bool = False, find_next: _Find = find_page
) -> Parse[Page | None]:
    """The next sound page, with what lay before it reported; None at the end of the stream.

    `wants_damaged`: a page that fails its checksum will do too, if the next one starts where it ends.
    `find_next` searches past damage. If it finds the start of another format, the stream ends there.
    """
    data = reader.data
    while data or (yield from reader.fill(1)):
        is_cut = False
        if PAGE_START.pattern.match(data) or (yield from reader.find(PAGE_START, 0, 1)) == 0:
            end = yield from _await_page(reader, 0)
            if end and (page := _unpack(data[:end])):
                reader.drop(end)
                return page
            if end and wants_damaged and (yield from is_page(reader, end)):
                return _unpack((yield from reader.read(end)), is_damaged=True)
            is_cut = not end
        most_junk = max(out.limits.junk_bytes, LARGEST_PAGE)
        if (at := (yield from find_next(reader, most_junk))) is not None:
            if at:
                yield from parse_gap(reader, out, at)
            if not PAGE_START.pattern.match(data):
                reader.format_has_changed = True
                return None
        else:
            size = min(len(data), most_junk)
            yield from parse_gap(reader, out, size, partial(report_cut_page, out) if is_cut else None)
    return None


def report_cut_page(out: Output, offset: int) -> None:
    out.problem("truncated", "the stream ends inside an Ogg page", offset, code="ogg.page_cut")


def continuation_bodies(page: Page, data: bytearray, stop: int) -> Iterator[bytearray]:
    """The bodies of the sound pages that open `data[:stop]` and have `page`'s header, numbered on from it."""
    size, lacing = page.size, page.lacing
    same = b"OggS\0", page.flags, page.granule, page.serial
    for number, end in enumerate(range(size, min(stop, len(data)) + 1, size), page.sequence + 1):
        following = data[end - size : end]
        header = _HEADER.pack(*same, number % SEQUENCE_NUMBERS, checksum(following), len(lacing)) + lacing
        if not following.startswith(header):
            return
        yield following[len(header) :]


def granule_before(data: bytes, at: int, page: Page) -> int:
    """That of the page before the one at index `at`, if it is in `data` and of its stream; or else -1."""
    if (start := data.rfind(b"OggS", 0, max(0, at - _HEADER_SIZE + 4))) < 0:
        return -1
    _, _, granule, serial, sequence, _, _ = _HEADER.unpack_from(data, start)
    return int(granule) if (serial, sequence + 1) == (page.serial, page.sequence) else -1


def _unpack(data: bytes | bytearray, is_damaged: bool = False) -> Page | None:
    """None if the checksum is wrong, unless that is known."""
    page = bytes(data)
    _, flags, granule, serial, sequence, crc, segments = _HEADER.unpack_from(page)
    if not is_damaged and crc != checksum(page):
        return None
    body_at = _HEADER_SIZE + segments
    return Page(
        flags, granule, serial, sequence, page[_HEADER_SIZE:body_at], page[body_at:], len(page), is_damaged
    )


def _await_page(reader: Reader, at: int) -> Parse[int]:
    """The index where the page at `at` says that it ends; 0 if the stream ends first."""
    while (end := _least_end(reader.data, at)) > len(reader.data):
        if not (yield from reader.fill(end)):
            return 0
    return end


def _least_end(data: bytes | bytearray, at: int) -> int:
    """Where the page at `at` ends, by as much of its header as `data` holds."""
    lacing_at = at + _HEADER_SIZE
    if len(data) < lacing_at:
        return lacing_at
    body_at = lacing_at + data[lacing_at - 1]
    return body_at + sum(data[lacing_at:body_at])
