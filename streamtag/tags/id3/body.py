"""The numbers, strings and bytes that ID3v2 frames are made of."""

import re
from codecs import BOM_UTF8
from typing import Any, Protocol, TypeAlias

from streamtag.errors import FormatError
from streamtag.tags.picture import image_type
from streamtag.tags.text import TagDecoder

Buffer: TypeAlias = bytes | bytearray

_LATIN_1, _UTF_16, _UTF_16_BE, _UTF_8 = range(4)
_BYTE_ORDERS = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
_LONGEST_COUNTER = 16
_WORTH_A_VIEW = 4096
_IMAGE_SIGNATURE_SIZE = 16
_BLANK_BEFORE_IMAGE = re.compile(rb"(?:\xff\xfe|\xfe\xff)?\0?(?=\xff\xd8\xff|\x89PNG)")
_FRAME_ID = re.compile(rb"[A-Z0-9]{4}")


class FrameContext(Protocol):
    """What a frame needs of the tag that it is in."""

    version: int
    legacy_encoding: str | None
    decoder: TagDecoder

    def decode_legacy(self, raw: bytes) -> str: ...
    def count_values(self, count: int) -> None: ...
    def embedded(self, buffer: Buffer, start: int, end: int) -> tuple[object, ...]: ...


def cut(buffer: Buffer, start: int, end: int) -> bytes:
    """A slice as bytes; a long one is copied only once."""
    if end - start < _WORTH_A_VIEW:
        return bytes(buffer[start:end])
    with memoryview(buffer) as view:
        return bytes(view[start:end])


def syncsafe(data: Buffer) -> int:
    number = 0
    for byte in data:
        number = number << 7 | byte & 0x7F
    return number


class Body:
    """A frame's body where it lies in the tag, read field by field. Raises FormatError if it does not fit."""

    __slots__ = ("_at", "_buffer", "_byte_order", "_encoding", "_end", "bulk_at", "fields", "tag")

    def __init__(self, buffer: Buffer, start: int, end: int, tag: FrameContext) -> None:
        self.tag = tag
        self.fields: dict[str, Any] = {}
        """Those read so far, on which later ones can depend."""
        self.bulk_at = end
        """Where an image or embedded frames start, which are too large to keep twice."""
        self._buffer, self._at, self._end = buffer, start, end
        self._encoding = _LATIN_1
        self._byte_order: str | None = None

    @property
    def left(self) -> int:
        return self._end - self._at

    def peek(self, size: int) -> bytes:
        return cut(self._buffer, self._at, min(self._at + size, self._end))

    def take(self, size: int) -> bytes:
        start = self._at
        if start + size > self._end:
            raise FormatError("it is cut short")
        self._at += size
        return cut(self._buffer, start, self._at)

    def rest(self) -> bytes:
        return self.take(self._end - self._at)

    def number(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size))

    def counter(self) -> int:
        """A number that is as long as it needs to be."""
        if self.left > _LONGEST_COUNTER:
            raise FormatError("its counter is too long")
        return int.from_bytes(self.rest())

    def encoding(self) -> int:
        """The byte that says how the frame's strings are encoded."""
        if self._at >= self._end or (encoding := self._buffer[self._at]) > _UTF_8:
            raise FormatError("its text encoding is unknown")
        self._encoding = encoding
        self._at += 1
        return encoding

    def identifier(self) -> str:
        """Latin-1 up to a terminator, whatever the frame's encoding."""
        return self._terminated(b"\0").decode("latin-1")

    def string(self) -> str:
        """Text up to a terminator or the end."""
        if self._encoding in (_UTF_16, _UTF_16_BE):
            return self.tag.decoder.unwrap(self._utf16(self._terminated(b"\0\0")))
        raw = self._terminated(b"\0")
        if self._encoding == _UTF_8:
            return self.tag.decoder.utf8(raw.removeprefix(BOM_UTF8))
        return self.tag.decode_legacy(raw)

    def strings(self) -> tuple[str, ...]:
        """Text to the end, split at terminators."""
        text = self._buffer[self._at : self._end].rstrip(b"\0")
        end = self._at + len(text)
        if not text:
            return ()
        is_narrow = self._encoding in (_LATIN_1, _UTF_8) and not self.tag.legacy_encoding
        if is_narrow and text.isascii() and 0 not in text:  # most frames
            return (text.decode(),)
        values = [self.string()]
        while self._at < end:
            self.tag.count_values(1)
            values.append(self.string())
        return tuple(values)

    def url(self) -> str:
        """Latin-1 by the specifications; but iTunes writes WFED as a text frame."""
        opening = self.peek(2)
        if opening in _BYTE_ORDERS:
            self._encoding = _UTF_16
        elif opening and opening[0] <= _UTF_8:
            self.encoding()
        else:
            self._encoding = _UTF_8
        return self.string()

    def linked_id(self) -> str:
        """Version 2.3 leaves room for three letters, but its writers give all four."""
        whole = self.tag.version == 4 or (self.tag.version == 3 and _FRAME_ID.match(self.peek(4)))
        return self.take(4 if whole else 3).decode("latin-1")

    def caption(self) -> str:
        """A picture's description; an empty one in UTF-16 may lack some of its terminator."""
        if self._encoding in (_UTF_16, _UTF_16_BE) and (blank := _BLANK_BEFORE_IMAGE.match(self.peek(8))):
            self._at += blank.end()
            return ""
        return self.string()

    def image(self) -> bytes:
        """The rest, without the stray terminators that some taggers put before an image."""
        opening = self.peek(_IMAGE_SIGNATURE_SIZE)
        stripped = opening.lstrip(b"\0")
        if stripped != opening and image_type(stripped):
            self._at += len(opening) - len(stripped)
        self.bulk_at = self._at
        return self.rest()

    def frames(self) -> tuple[object, ...]:
        self.bulk_at = self._at
        return self.tag.embedded(self._buffer, self._at, self._end)

    def _terminated(self, terminator: bytes) -> bytes:
        start = self._at
        end = self._buffer.find(terminator, start, self._end)
        while end >= 0 and (end - start) % len(terminator):
            end = self._buffer.find(terminator, end + 1, self._end)
        if end < 0:
            self._at = end = self._end
        else:
            self._at = end + len(terminator)
        return bytes(self._buffer[start:end])

    def _utf16(self, raw: bytes) -> str:
        if len(raw) % 2:  # a one-byte terminator, or a last zero byte that was trimmed
            raw = raw[:-1] if raw.endswith(b"\0") else raw + b"\0"
        if raw[:2] in _BYTE_ORDERS:
            self._byte_order, raw = _BYTE_ORDERS[raw[:2]], raw[2:]
        if self._byte_order:
            return raw.decode(self._byte_order, "replace")
        big_endian = self._encoding == _UTF_16_BE or raw[::2].count(0) > raw[1::2].count(0)
        return raw.decode("utf-16-be" if big_endian else "utf-16-le", "replace")
