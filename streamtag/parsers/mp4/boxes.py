"""Walking boxes in a stream, by their offsets, which must only go forward."""

import struct
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.mp4.boxes import BOX_HEADER

ENDLESS = 1 << 65
"""The end of a box that runs to the end of the stream."""
UNREADABLE = (FormatError, struct.error, IndexError)
"""What the readers of a box's body raise when it is too short or makes no sense."""


class Box(NamedTuple):
    """A box's type, and the offsets of its start, its body and its end."""

    kind: bytes
    start: int
    body: int
    end: int

    @property
    def name(self) -> str:
        return repr(self.kind.decode("latin-1"))


def read_at(reader: Reader, at: int, size: int) -> Parse[bytes]:
    """Fewer bytes at the end of the stream. What lies before `at` cannot be read afterwards."""
    index = at - reader.offset
    if index + size > len(reader.data):
        yield from reader.skip(index)
        return (yield from reader.peek(size))
    return bytes(reader.data[index : index + size])


def next_box(reader: Reader, out: Output, at: int, end: int) -> Parse[Box | None]:
    """The box at `at` in a parent that runs to `end`; None when there are no more."""
    if at + 8 > end:
        return None
    if at + 8 <= reader.offset + len(reader.data):
        size, kind = BOX_HEADER.unpack_from(reader.data, at - reader.offset)
    elif len(header := (yield from read_at(reader, at, 8))) == 8:
        size, kind = BOX_HEADER.unpack(header)
    else:
        return None
    body = at + 8
    if size == 1 and at + 16 <= end:
        if len(header := (yield from read_at(reader, at, 16))) < 16:
            return None
        size, body = int.from_bytes(header[8:]), at + 16
    elif size == 0:
        return Box(kind, at, body, end) if any(kind) else None
    if at + size < body:
        out.problem("damaged", f"an MP4 box has the impossible size {size}", at, code="mp4.bad_box_size")
        return None
    box = tuple.__new__(Box, (kind, at, body, at + size))  # in half the time of its constructor
    if box.end > end:
        out.problem(
            "damaged", f"the MP4 box {box.name} is larger than its parent", at, code="mp4.box_exceeds_parent"
        )
        return box._replace(end=end)
    return box
