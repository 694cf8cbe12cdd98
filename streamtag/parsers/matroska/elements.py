"""The elements at the top of a segment and in a cluster, and how they are found in a stream."""

import re

from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.matroska.ebml import (
    CRC_32,
    LONGEST_HEADER,
    VINT_WIDTHS,
    VOID,
    read_element_header,
    read_vint,
)

EBML, SEGMENT, SEEK_HEAD, INFO, TRACKS = 0x1A45DFA3, 0x18538067, 0x114D9B74, 0x1549A966, 0x1654AE6B
CLUSTER, CUES, ATTACHMENTS, CHAPTERS, TAGS = 0x1F43B675, 0x1C53BB6B, 0x1941A469, 0x1043A770, 0x1254C367
TIMESTAMP, SIMPLE_BLOCK, BLOCK_GROUP, BLOCK = 0xE7, 0xA3, 0xA0, 0xA1
POSITION, PREV_SIZE, SILENT_TRACKS, ENCRYPTED_BLOCK = 0xA7, 0xAB, 0x5854, 0xAF
NAMES = {
    EBML: "EBML", SEGMENT: "Segment", SEEK_HEAD: "SeekHead", INFO: "Info", TRACKS: "Tracks", CUES: "Cues",
    CLUSTER: "Cluster", ATTACHMENTS: "Attachments", CHAPTERS: "Chapters", TAGS: "Tags",
}  # fmt: skip
SHORTEST_BLOCK = 6
"""Waiting for this many bytes never holds back a block that is whole."""

_SIZE = (
    rb"(?:[\x80-\xff]|[\x40-\x7f].|[\x20-\x3f]..|[\x10-\x1f].{3}"
    rb"|[\x08-\x0f].{4}|[\x04-\x07].{5}|[\x02\x03].{6}|\x01.{7})"
)
_TOP_LEVEL = b"(?:%s)" % b"|".join(re.escape(id.to_bytes(4)) for id in NAMES)
# The first byte of a child. The IDs inside a SeekHead are followed by none of these.
_FIRST_CHILD = rb"[\x11\x15\x16\x2a\x42\x44\x45\x4d\x57\x61\x73\x7b\xa7\xab\xae\xbb\xbf\xe7\xec]"
_TIME_AND_FLAGS = rb"..[\0-\x0f\x80-\x8f]"
_GROUP = rb"\xa0%s(?:\xbf\x84.{4})?(?:[\x9b\xfb][\x81-\x84].{1,4})?\xa1" % _SIZE

EBML_MAGIC = EBML.to_bytes(4)
EBML_START = re.escape(EBML_MAGIC) + _SIZE + rb"\x42[\x82\x85-\x87\xf2\xf3\xf7]"
CLUSTER_START = re.escape(CLUSTER.to_bytes(4)) + _SIZE + rb"(?:\xbf\x84.{4})?\xe7[\x80-\x88]"
_ANY_BLOCK = rb"\xa3%s[\x40-\xff]%s|\xa0%s[\x9b\xa1\xbf\xfb]" % (_SIZE, _TIME_AND_FLAGS, _SIZE)
_NEXT_ELEMENT = rb"%s|%s|\xe7[\x81-\x88]|\xec|\Z" % (_ANY_BLOCK, _TOP_LEVEL)
_LONGEST_LOOK_AHEAD = 256 * 1024
_MOST_BEFORE_A_BLOCK = 8


def block_start(track: int) -> bytes:
    """An expression for the start of a block of one track."""
    width = max(1, -(-(track + 1).bit_length() // 7))
    number = re.escape((track | 1 << 7 * width).to_bytes(width + (width > 8)))
    return rb"(?:\xa3|%s)%s%s%s" % (_GROUP, _SIZE, number, _TIME_AND_FLAGS)


def sync_point(track: int | None) -> bytes:
    """An expression for where reading can go on after damage. A recording can be one long cluster."""
    top_level = _TOP_LEVEL + _SIZE + _FIRST_CHILD
    return top_level if track is None else top_level + b"|" + block_start(track)


def peek_header(reader: Reader, at: int = 0) -> Parse[tuple[int, int | None, int] | None]:
    """The ID, the body's size and the header's size of the element at an index."""
    head = yield from reader.peek(SHORTEST_BLOCK, at)
    width = VINT_WIDTHS[head[0]] if head else 0
    if width < len(head) and (size := width + VINT_WIDTHS[head[width]]) > len(head):
        head = yield from reader.peek(min(size, LONGEST_HEADER), at)
    return read_element_header(head)


def starts_header(data: bytes) -> bool:
    """Whether the last bytes of the input could be an element's header that is cut short."""
    ids = (*NAMES, TIMESTAMP, SIMPLE_BLOCK, BLOCK_GROUP, VOID, CRC_32)
    return bool(data) and any(
        id.to_bytes(4).lstrip(b"\0").startswith(data[: VINT_WIDTHS[data[0]]]) for id in ids
    )


def is_real(reader: Reader, at: int) -> Parse[bool]:
    """Whether the element at an index is top-level, or is followed by one that a segment can hold."""
    id, size, header_size = (yield from peek_header(reader, at)) or (0, None, 0)
    if id in NAMES:
        return True
    if size is None or size > _LONGEST_LOOK_AHEAD:
        return False
    ending = yield from reader.peek(1 + LONGEST_HEADER + 1, at + header_size + size - 1)
    return bool(ending and re.match(_NEXT_ELEMENT, ending[1:], re.DOTALL))


def peek_track(reader: Reader, id: int, body: int, end: int) -> Parse[int | None]:
    """The track of the SimpleBlock or BlockGroup whose body lies between two indexes."""
    if id == BLOCK_GROUP:
        for _ in range(_MOST_BEFORE_A_BLOCK):
            id, size, header_size = (yield from peek_header(reader, body)) or (0, None, 0)
            body += header_size
            if size is None or id == BLOCK or size > _LONGEST_LOOK_AHEAD or body + size >= end:
                break
            body += size
        if id != BLOCK:
            return None
    head = yield from reader.peek(max(0, min(8, end - body)), body)
    number, after = read_vint(head, 0)
    return number if after <= len(head) else None
