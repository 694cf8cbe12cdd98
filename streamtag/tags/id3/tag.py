"""The structure of an ID3v2 tag: its header, and the frames' boundaries and wrappings."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from streamtag.errors import FormatError, LimitError
from streamtag.events import NativeTag, ProblemKind, TagFound
from streamtag.tags.common import TagContext
from streamtag.tags.id3.frames import Id3Frame, read_fields
from streamtag.tags.id3.names import id3_fields

HEADER_SIZE = 10
SIGNATURE = rb"ID3[\x02-\x04][\x00-\xfe][\x00-\xff][\x00-\x7f]{4}"

_UNSYNCHRONISED, _EXTENDED, _FOOTER = 0x80, 0x40, 0x10
_FRAME_ID = re.compile(rb"[A-Z][A-Z0-9]{2}[A-Z0-9 \0]")  # iTunes pads version 2.2 names in 2.3 tags
_SHORT_FRAME_ID = re.compile(rb"[A-Z][A-Z0-9]{2}")
_PADDING = re.compile(rb"\0*+\Z")


@dataclass(frozen=True, slots=True)
class Id3Tag(NativeTag):
    """An ID3v2 tag."""

    version: int
    """2, 3 or 4."""
    frames: tuple[Id3Frame, ...]


@dataclass(frozen=True, slots=True)
class _FrameFlags:
    """Where a version keeps each format flag."""

    compressed: int = 0
    encrypted: int = 0
    grouped: int = 0
    sized: int = 0
    unsynchronised: int = 0


_FRAME_FLAGS = {
    2: _FrameFlags(),
    3: _FrameFlags(compressed=0x80, encrypted=0x40, grouped=0x20, sized=0x80),
    4: _FrameFlags(compressed=0x08, encrypted=0x04, grouped=0x40, sized=0x01, unsynchronised=0x02),
}


def tag_size(header: bytes) -> int:
    """The size of the whole tag that starts with `header`."""
    return HEADER_SIZE + _syncsafe(header[6:10]) + HEADER_SIZE * _has_footer(header)


def read_id3(data: bytes, context: TagContext) -> tuple[TagFound, int | None]:
    """What can be read of the tag, and the offset where it stopped making sense, if it did."""
    reader = _TagReader(data, context)
    frames = tuple(reader.frames())
    native = Id3Tag(data[3], frames)
    tag = TagFound("id3v2", id3_fields(frames), (), (), native, context.position, source=context.source)
    return tag, reader.broken_at


class _TagReader:
    def __init__(self, data: bytes, context: TagContext) -> None:
        self._context = context
        self._version, self._flags = data[3], data[5]
        self._body = data[HEADER_SIZE : HEADER_SIZE + _syncsafe(data[6:10])]
        self._whole = len(data) >= tag_size(data)
        if self._flags & _UNSYNCHRONISED and self._version < 4:
            self._body = _resynchronise(self._body)
        self._room = context.limits.tag_bytes - len(data)
        self.broken_at: int | None = None

    def frames(self) -> Iterator[Id3Frame]:
        body = self._body
        if self._version == 2 and self._flags & _EXTENDED:
            self._context.problem("unsupported", "ID3v2.2 defines no way to read a compressed tag")
            return
        at = self._first_frame()
        plain_sizes = self._version < 4 or self._reach(at, plain=True) > self._reach(at, plain=False)
        for count, (frame_id, flags, start, end) in enumerate(self._spans(at, plain_sizes)):
            if count == self._context.limits.tag_entries:
                self._context.problem("limit", "an ID3v2 tag has more frames than Limits.tag_entries")
                return
            yield self._frame(frame_id, flags, body[start:end])
            at = end
        if not _PADDING.match(body, at):
            self.broken_at = HEADER_SIZE + at
            if self._whole and body[at]:  # some taggers leave old bytes in the padding
                self._context.problem(
                    "damaged", f"an ID3v2 tag has no valid frame at its byte {self.broken_at}"
                )

    def _first_frame(self) -> int:
        if not self._flags & _EXTENDED or _FRAME_ID.match(self._body):  # flagged, but absent
            return 0
        size = self._body[:4]
        return min(len(self._body), _syncsafe(size) if self._version == 4 else 4 + int.from_bytes(size))

    def _reach(self, at: int, *, plain: bool) -> tuple[int, bool]:
        """How well one reading of the sizes fits; old iTunes writes plain integers in version 2.4."""
        count = 0
        for count, span in enumerate(self._spans(at, plain), 1):
            at = span[3]
            if count > self._context.limits.tag_entries:
                break
        return count, bool(_PADDING.match(self._body, at))

    def _spans(self, at: int, plain_sizes: bool) -> Iterator[tuple[str, int, int, int]]:
        """Each frame's id, its format flags, and where its body starts and ends."""
        body = self._body
        width, pattern, header_size = (3, _SHORT_FRAME_ID, 6) if self._version == 2 else (4, _FRAME_ID, 10)
        while name := pattern.match(body, at):
            size = body[at + width : at + 2 * width]
            start = at + header_size
            at = start + (int.from_bytes(size) if plain_sizes or not size.isascii() else _syncsafe(size))
            if at > len(body):
                return
            yield name[0].decode().rstrip(" \0"), body[start - 1] if width == 4 else 0, start, at

    def _frame(self, frame_id: str, flags: int, data: bytes) -> Id3Frame:
        known = _FRAME_FLAGS[self._version]
        if self._version == 4 and (flags & known.unsynchronised or self._flags & _UNSYNCHRONISED):
            data = _resynchronise(data)
        if flags & known.encrypted or not data:
            return Id3Frame(frame_id, data)
        data = data[bool(flags & known.grouped) + 4 * bool(flags & known.sized) :]
        try:
            if flags & known.compressed:
                data = self._inflate(data)
            return Id3Frame(frame_id, data, read_fields(frame_id, data, self._context.encoding))
        except (FormatError, LimitError) as error:
            kind: ProblemKind = "limit" if isinstance(error, LimitError) else "damaged"
            self._context.problem(kind, f"the ID3v2 frame {frame_id} cannot be read: {error}")
            return Id3Frame(frame_id, data)

    def _inflate(self, data: bytes) -> bytes:
        inflater = zlib.decompressobj()
        try:
            inflated = inflater.decompress(data, max(self._room, 0) + 1)
        except zlib.error:
            raise FormatError("its compression is broken") from None
        self._room -= len(inflated)
        if self._room < 0:
            raise LimitError("it inflates past Limits.tag_bytes")
        if not inflater.eof:
            raise FormatError("its compressed data is cut short")
        return inflated


def _has_footer(header: bytes) -> bool:
    return header[3] == 4 and bool(header[5] & _FOOTER)


def _syncsafe(data: bytes) -> int:
    number = 0
    for byte in data:
        number = number << 7 | byte & 0x7F
    return number


def _resynchronise(data: bytes) -> bytes:
    return data.replace(b"\xff\0", b"\xff")
