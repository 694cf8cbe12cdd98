"""ID3v2 frames, and the wrappings that their flags declare."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamtag.errors import FormatError, LimitError
from streamtag.tags.common import TagContext
from streamtag.tags.id3.body import Body, Buffer, cut, syncsafe
from streamtag.tags.id3.charset import LegacyText
from streamtag.tags.id3.layouts import layout_of
from streamtag.tags.id3.spans import Walk, is_unsynchronised, resynchronise, walk
from streamtag.tags.text import TagDecoder


@dataclass(frozen=True, slots=True)
class Id3FrameFlags:
    """A frame's status and format flags, with the values that they add to its header."""

    discard_on_tag_change: bool = False
    discard_on_file_change: bool = False
    read_only: bool = False
    compressed: bool = False
    unsynchronised: bool = False
    group: int | None = None
    """The symbol that a GRID frame registers."""
    encryption: int | None = None
    """The method that an ENCR frame registers."""
    size: int | None = None
    """The size that the body is said to have when unwrapped."""


_NO_FLAGS = Id3FrameFlags()


@dataclass(frozen=True, slots=True)
class Id3Frame:
    """One frame of an ID3v2 tag."""

    id: str
    """As it was written: three letters in version 2.2, else four."""
    data: bytes = field(repr=False)
    """The body, resynchronised and inflated. It stops short of an image or frames that are in `fields`."""
    fields: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The body's fields by name; empty if the frame is unknown, encrypted or damaged."""
    flags: Id3FrameFlags = _NO_FLAGS


_UNSYNCHRONISED = 0x02
# By version: the bits of the switches, in Id3FrameFlags's order; and those that add a value, in its order.
_SWITCHES = {3: (0x8000, 0x4000, 0x2000, 0x80, 0), 4: (0x4000, 0x2000, 0x1000, 0x08, _UNSYNCHRONISED)}
_ADDITIONS = {
    3: (("size", 0x80), ("encryption", 0x40), ("group", 0x20)),
    4: (("group", 0x40), ("encryption", 0x04), ("size", 0x01)),
}


class FrameReader:
    """Reads the frames of one tag, which share its limits."""

    def __init__(self, found: Walk, version: int, size: int, context: TagContext) -> None:
        self.version = version
        self.legacy_encoding = context.encoding
        # With no `encoding`, the history learns from the whole tag, and not again from each frame.
        self.decoder = TagDecoder(context.encoding, context.charset_history if context.encoding else None)
        self._context = context
        self._legacy = LegacyText(found, context.encoding, context.charset_history, self.decoder)
        self._bytes_left = context.limits.tag_bytes - size
        self._frames_left = self._values_left = context.limits.tag_entries
        self._depth = 0

    def read(self, found: Walk, *, unsynchronised: bool = False) -> tuple[Id3Frame, ...]:
        spans = found.spans[: self._frames_left]
        self._frames_left -= len(spans)
        if len(spans) < len(found.spans):
            self._context.problem(
                "limit", "an ID3v2 tag has more frames than Limits.tag_entries", code="id3v2.too_many_frames"
            )
        shared, buffer = _UNSYNCHRONISED * unsynchronised, found.buffer
        return tuple(
            [self._frame(name, bits | shared, buffer, start, end) for name, bits, start, end in spans]
        )

    def embedded(self, buffer: Buffer, start: int, end: int) -> tuple[Id3Frame, ...]:
        if start < end and self._depth >= self._context.limits.nesting:
            raise LimitError("it is nested deeper than Limits.nesting")
        found = walk(buffer, start, end, self.version, self._frames_left)
        if not found.is_clean and len(found.spans) <= self._frames_left:
            self._context.problem(
                "damaged", "an ID3v2 chapter has a damaged frame in it", code="id3v2.bad_chapter"
            )
        self._depth += 1
        frames = self.read(found)
        self._depth -= 1
        return frames

    def decode_legacy(self, raw: bytes) -> str:
        return self._legacy.decode(raw)

    def count_values(self, count: int) -> None:
        if count > self._values_left:
            raise LimitError("the tag's lists have more values than Limits.tag_entries")
        self._values_left -= count

    def _frame(self, frame_id: str, bits: int, buffer: Buffer, start: int, end: int) -> Id3Frame:
        flags = _NO_FLAGS
        try:
            if bits and start < end:
                flags, buffer, start, end = self._unwrap(bits, buffer, start, end)
                if flags.compressed and flags.encryption is None:
                    buffer = self._inflate(cut(buffer, start, end))
                    start, end = 0, len(buffer)
            if start < end and flags.encryption is None and (layout := layout_of(frame_id)):
                body = Body(buffer, start, end, self)
                fields = body.fields
                for name, read in layout.items():
                    fields[name] = read(body)
                return Id3Frame(frame_id, cut(buffer, start, body.bulk_at), fields, flags)
        except (FormatError, LimitError) as error:
            message = f"the ID3v2 frame {frame_id} cannot be read: {error}"
            if isinstance(error, LimitError):
                self._context.problem("limit", message, code="id3v2.frame_too_large")
            else:
                self._context.problem("damaged", message, code="id3v2.bad_frame")
        return Id3Frame(frame_id, cut(buffer, start, end), {}, flags)

    def _unwrap(
        self, bits: int, buffer: Buffer, start: int, end: int
    ) -> tuple[Id3FrameFlags, Buffer, int, int]:
        """The flags, and where the body is once it is resynchronised and rid of what they add."""
        flags, at = self._flags(bits, buffer, start, end)
        # A stated size that is already right shows, as a false sync does, that the scheme was undone.
        is_plain = flags.size == end - at and not flags.compressed
        if flags.unsynchronised and not is_plain and is_unsynchronised(buffer, start, end):
            buffer = resynchronise(cut(buffer, start, end))
            end = len(buffer)
            flags, at = self._flags(bits, buffer, 0, end)
        return flags, buffer, at, end

    def _flags(self, bits: int, buffer: Buffer, start: int, end: int) -> tuple[Id3FrameFlags, int]:
        body = Body(buffer, start, end, self)
        switches: list[Any] = [bool(bits & mask) for mask in _SWITCHES[self.version]]
        added: dict[str, Any] = {
            name: self._size(body) if name == "size" else body.number()
            for name, mask in _ADDITIONS[self.version]
            if bits & mask
        }
        return Id3FrameFlags(*switches, **added), end - body.left

    def _size(self, body: Body) -> int:
        return syncsafe(body.take(4)) if self.version == 4 else body.number(4)

    def _inflate(self, data: bytes) -> bytes:
        inflater = zlib.decompressobj()
        try:
            inflated = inflater.decompress(data, max(self._bytes_left, 0) + 1)
        except zlib.error:
            raise FormatError("its compression is broken") from None
        self._bytes_left -= len(inflated)
        if self._bytes_left < 0:
            raise LimitError("it inflates past Limits.tag_bytes")
        if not inflater.eof:
            raise FormatError("its compressed data is cut short")
        return inflated
