"""Finding Musepack SV8 packets: when joining a stream, after damage, and backwards from the end."""

import re

from streamtag.parsers.musepack.packets import LONGEST_PACKET_HEADER, MAGIC, has_right_crc, read_packet_header
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.parsers.search import find_real
from streamtag.tags.ape import PREAMBLE

STREAM_HEADER = rb"SH[\x0c-\x20].{4}\x08"
KEYS = (b"SH", b"RG", b"EI", b"SO", b"AP", b"ST", b"CT", b"SE")
STREAM_END = b"SE\x03"
_OPENINGS = (*KEYS, MAGIC[:2], b"ID")
_CANDIDATE = Marker.of(rb"AP|ST|CT|MPCKSH|" + STREAM_HEADER, 8)
_CHAPTER = re.compile(b"CT")


def is_stream_header(reader: Reader, at: int) -> Parse[bool]:
    size = (yield from reader.peek(1, at + 2))[0]
    return has_right_crc((yield from reader.peek(size - 3, at + 3)))


def is_followed(reader: Reader, end: int) -> Parse[bool]:
    """Whether a packet that is known, a tag, or the end of the stream is at an index."""
    following = yield from reader.peek(2, end)
    return following in _OPENINGS or (not following and len(reader.data) == end)


def find_packet(reader: Reader, start: int, stop: int, longest: int) -> Parse[int | None]:
    """The first index in a range where a packet of at most `longest` bytes, or a tag, surely starts."""

    def is_packet(reader: Reader, at: int) -> Parse[bool]:
        data = yield from reader.peek(LONGEST_PACKET_HEADER, at)
        if data.startswith((MAGIC, PREAMBLE)):
            return True
        if data.startswith(b"SH"):
            return (yield from is_stream_header(reader, at))
        head = read_packet_header(data)
        return head is not None and head.size <= longest and (yield from is_followed(reader, at + head.size))

    return (yield from find_real(reader, _CANDIDATE, is_packet, start, stop)) if start < stop else None


def closing_chapters(tail: bytes) -> list[bytes]:
    """The payloads of the CT packets that lead up to the SE packet with which `tail` ends."""
    if not tail.endswith(STREAM_END):
        return []
    end = len(tail) - len(STREAM_END)
    payloads = []
    for at in reversed([match.start() for match in _CHAPTER.finditer(tail, 0, end)]):
        if (head := read_packet_header(tail[at : at + LONGEST_PACKET_HEADER])) and at + head.size == end:
            payloads.append(tail[at + head.start : end])
            end = at
    return payloads[::-1]
