"""Where ID3v2 frames start and end, for all that writers get wrong about it."""

import re
import struct
from typing import NamedTuple, TypeAlias

from streamtag.tags.id3.body import Buffer

SIGNATURE = rb"ID3[\x02-\x04][\x00-\xfe][\x00-\xff][\x00-\x7f]{4}"
FRAME_ID = re.compile(rb"[A-Z][A-Z0-9]{2}[A-Z0-9 \0]")  # iTunes pads version 2.2 names in 2.3 tags

Span: TypeAlias = tuple[str, int, int, int]
"""A frame's id and flags, and where its body starts and ends."""

_SHORT_FRAME_ID = re.compile(rb"[A-Z][A-Z0-9]{2}")
_SIZE_AND_FLAGS = struct.Struct(">IH")
_PADDING = re.compile(rb"\0*+\Z")
_FALSE_SYNC = re.compile(rb"\xff[\xe0-\xff]")
_TAG = re.compile(SIGNATURE)
_LIKELY_FRAME = re.compile(rb"[A-Z][A-Z0-9]{2,3}\0")
_RECOVERY_ATTEMPTS = 16


class Walk(NamedTuple):
    """The frames that follow one another in a buffer."""

    buffer: Buffer
    spans: list[Span]
    stop: int
    """Where the last of them ends."""
    is_clean: bool
    """Whether only padding is left."""

    def fit(self) -> tuple[int, bool]:
        return len(self.spans), self.is_clean


def frame_at(buffer: Buffer, at: int, end: int, version: int, plain: bool = False) -> Span | None:
    """The frame whose header is at `at`; its body may run past `end`."""
    if version == 2:
        if at + 6 > end or not (name := _SHORT_FRAME_ID.match(buffer, at)):
            return None
        return name[0].decode(), 0, at + 6, at + 6 + int.from_bytes(buffer[at + 3 : at + 6])
    if at + 10 > end or not (name := FRAME_ID.match(buffer, at)):
        return None
    size, flags = _SIZE_AND_FLAGS.unpack_from(buffer, at + 4)
    if size > 0x7F and version == 4 and not plain and not size & 0x80808080:
        size = size & 0x7F | size >> 1 & 0x3F80 | size >> 2 & 0x1FC000 | size >> 3 & 0xFE00000
    return name[0].decode().rstrip(" \0"), flags, at + 10, at + 10 + size


def walk(buffer: Buffer, at: int, end: int, version: int, most: int) -> Walk:
    """One frame more than `most` at most. Old iTunes writes sizes as plain integers in version 2.4."""
    proper = _walk(buffer, at, end, version, most, plain=False)
    if proper.is_clean or version < 4:
        return proper
    return max(proper, _walk(buffer, at, end, version, most, plain=True), key=Walk.fit)


def recover(broken: Walk, end: int, version: int, most: int) -> Walk | None:
    """The frames behind a damaged one. They are believed only if they lead to the tag's end."""
    at = broken.stop
    for _ in range(_RECOVERY_ATTEMPTS):
        if not (match := _LIKELY_FRAME.search(broken.buffer, at + 1, end)):
            break
        at = match.start()
        rest = walk(broken.buffer, at, end, version, most)
        if rest.is_clean and rest.spans[0][2] < rest.spans[0][3]:
            # Behind another header they are another tag's, which a wrong size has taken in.
            return None if _TAG.search(broken.buffer, broken.stop, at) else rest
    return None


def is_unsynchronised(buffer: Buffer, start: int, end: int) -> bool:
    """Whether it can be: some taggers undo the scheme but leave the flag, so that readers undo it twice."""
    return not _FALSE_SYNC.search(buffer, start, end)


def resynchronise(data: bytes) -> bytes:
    return data.replace(b"\xff\0", b"\xff")


def _walk(buffer: Buffer, at: int, end: int, version: int, most: int, *, plain: bool) -> Walk:
    spans: list[Span] = []
    while len(spans) <= most and (span := frame_at(buffer, at, end, version, plain)) and span[3] <= end:
        spans.append(span)
        at = span[3]
    return Walk(buffer, spans, at, _PADDING.match(buffer, at, end) is not None)
