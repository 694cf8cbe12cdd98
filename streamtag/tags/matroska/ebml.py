"""EBML (RFC 8794): the header of an element, and the children of one that has been read whole."""

import math
import struct
import zlib
from dataclasses import dataclass

from streamtag.limits import Limits
from streamtag.tags.text import decode_utf8

VOID, CRC_32 = 0xEC, 0xBF
LONGEST_HEADER = 12
VINT_WIDTHS = bytes(9 - byte.bit_length() for byte in range(256))
"""By the first byte. A zero byte starts no integer, and gives 9."""

_CRC_HEADER = b"\xbf\x84"
_ELEMENTS_AN_ENTRY = 8
_FLOATS = {4: struct.Struct(">f"), 8: struct.Struct(">d")}


def read_vint(data: bytes, at: int) -> tuple[int, int]:
    """A variable-size integer, and the index after it. That is past the data if the integer is not valid."""
    width = VINT_WIDTHS[data[at]] if at < len(data) else 9
    if width > 8:
        return 0, len(data) + 1
    return int.from_bytes(data[at : at + width]) & (1 << 7 * width) - 1, at + width


def read_element_header(data: bytes, at: int = 0) -> tuple[int, int | None, int] | None:
    """The ID, the size or None where it is unknown, and the index of the body. None if there is no header."""
    if at >= len(data) or (width := VINT_WIDTHS[data[at]]) > 4:
        return None
    size, body = read_vint(data, at + width)
    if body > len(data):
        return None
    is_unknown = size == (1 << 7 * (body - at - width)) - 1
    return int.from_bytes(data[at : at + width]), None if is_unknown else size, body


def has_bad_crc(body: bytes) -> bool:
    """Whether a master element opens with a CRC-32 that does not match the rest of it."""
    return (
        body.startswith(_CRC_HEADER) and zlib.crc32(memoryview(body)[6:]).to_bytes(4, "little") != body[2:6]
    )


@dataclass(slots=True)
class TreeReading:
    """What the elements of one tree share: how many more may be read, and the faults that were met."""

    limits: Limits
    encoding: str | None = None
    elements: int = 0
    is_malformed: bool = False
    exceeded: str | None = None
    """The name of a limit that left something unread."""


class Master:
    """The children of a master element, by ID. A child that is missing or empty has its default."""

    __slots__ = ("_children", "_depth", "reading", "size")

    def __init__(self, body: bytes, reading: TreeReading, depth: int = 0) -> None:
        self.reading, self._depth = reading, depth
        self._children: dict[int, list[bytes]] = {}
        at, most = 0, _ELEMENTS_AN_ENTRY * max(reading.limits.tag_entries, 64)
        while at < len(body):
            if reading.elements >= most:
                reading.exceeded, at = "tag_entries", len(body)
                break
            id, size, start = read_element_header(body, at) or (0, None, 0)
            # Only top-level elements have IDs of four bytes.
            if size is None or start + size > len(body) or id >> 24:
                reading.is_malformed = True
                break
            reading.elements += 1
            at = start + size
            self._children.setdefault(id, []).append(body[start:at])
        self.size = at
        """Where the children that are well formed end."""

    def __contains__(self, id: int) -> bool:
        return id in self._children

    def data(self, id: int) -> bytes:
        return self._children.get(id, (b"",))[0]

    def number(self, id: int, default: int = 0) -> int:
        return int.from_bytes(data) if 0 < len(data := self.data(id)) <= 8 else default

    def numbers(self, id: int) -> tuple[int, ...]:
        """Of a child that may be repeated, leaving out zeros."""
        return tuple(filter(None, (int.from_bytes(data[:8]) for data in self._children.get(id, ()))))

    def positive_float(self, id: int) -> float | None:
        form = _FLOATS.get(len(data := self.data(id)))
        value: float = form.unpack(data)[0] if form else 0
        return value if 0 < value < math.inf else None

    def text(self, id: int) -> str:
        return decode_utf8(self.data(id).partition(b"\0")[0], self.reading.encoding)

    def master(self, id: int) -> "Master":
        return Master(self.data(id), self.reading, self._depth + 1)

    def masters(self, id: int) -> list["Master"]:
        bodies = self._children.get(id, ())
        if bodies and self._depth > self.reading.limits.nesting + 1:
            self.reading.exceeded = "nesting"
            return []
        return [Master(body, self.reading, self._depth + 1) for body in bodies]
