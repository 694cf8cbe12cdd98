"""pcap and pcapng files, as a push parser: dpkt's readers need a blocking file, and know one link type."""

import struct
from collections.abc import Callable
from typing import NamedTuple

from streamtag.errors import FormatError, LimitError
from streamtag.events import Problem, ProblemKind
from streamtag.limits import DEFAULT_LIMITS, Limits
from streamtag.parsers.reader import Parse, Reader

CAPTURE_OPENING = 12
_PCAP_MAGIC = {  # byte order, and units of time in a second
    b"\xa1\xb2\xc3\xd4": (">", 1e6),
    b"\xd4\xc3\xb2\xa1": ("<", 1e6),
    b"\xa1\xb2\x3c\x4d": (">", 1e9),
    b"\x4d\x3c\xb2\xa1": ("<", 1e9),
}
_SECTION = b"\n\r\r\n"
_SECTION_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6
_RESOLUTION_OPTION = 9
_MAX_INTERFACES = 4096
_UNREADABLE = "the rest of the capture cannot be read"


class CapturedFrame(NamedTuple):
    """A link-layer frame, and when it was captured."""

    time: float
    link_type: int
    data: bytes


def is_capture(opening: bytes) -> bool:
    return opening[:4] in _PCAP_MAGIC or (opening[:4] == _SECTION and opening[8:12] in _SECTION_ORDERS)


class CaptureParser:
    """Turns the bytes of a capture into frames.

    A capture has no sync points, so damage ends it: the frames before the damage are followed by a `Problem`.
    """

    def __init__(self, source: str = "", limits: Limits = DEFAULT_LIMITS) -> None:
        self._source = source
        self._limit = limits.packet_bytes
        self._found: list[CapturedFrame | Problem] = []
        self._reader = Reader(self._parse)

    @property
    def needed(self) -> int:
        """How many more bytes must come before `feed` can return anything."""
        return self._reader.needed

    def feed(self, chunk: bytes) -> list[CapturedFrame | Problem]:
        """What the chunk completes. An empty chunk is the end of the capture."""
        if chunk:
            self._reader.push(chunk)
        else:
            self._reader.end()
        found = self._found.copy()
        self._found.clear()
        return found

    def _parse(self, reader: Reader) -> Parse[None]:
        parse = _parse_pcapng if (yield from reader.peek(4)) == _SECTION else _parse_pcap
        try:
            yield from parse(reader, self._limit, self._found.append)
        except EOFError:
            self._problem("truncated", "the capture ends inside a packet", code="capture.truncated")
        except LimitError as error:
            self._problem("damaged", f"{_UNREADABLE}: {error}", code="capture.packet_too_large")
        except (FormatError, struct.error) as error:
            cause = "a block is cut short" if isinstance(error, struct.error) else error
            self._problem("damaged", f"{_UNREADABLE}: {cause}", code="capture.bad_block")
        while (yield from reader.skip(1 << 30)):
            pass

    def _problem(self, kind: ProblemKind, message: str, *, code: str) -> None:
        self._found.append(Problem(kind, message, self._reader.offset, code=code, source=self._source))


def _parse_pcap(reader: Reader, limit: int, found: Callable[[CapturedFrame], None]) -> Parse[None]:
    header = yield from _read(reader, 24, 24)
    order, units = _PCAP_MAGIC[header[:4]]
    link_type = struct.unpack_from(order + "I", header, 20)[0] & 0xFFFF
    record = struct.Struct(order + "IIII")
    while (yield from reader.fill(1)):
        seconds, fraction, size, _ = record.unpack((yield from _read(reader, record.size, record.size)))
        found(CapturedFrame(seconds + fraction / units, link_type, (yield from _read(reader, size, limit))))


def _parse_pcapng(reader: Reader, limit: int, found: Callable[[CapturedFrame], None]) -> Parse[None]:
    order, time = "<", 0.0
    interfaces: list[tuple[int, float]] = []
    while opening := (yield from reader.peek(12)):
        if len(opening) < 12:
            raise EOFError
        if opening.startswith(_SECTION):
            order, interfaces = _SECTION_ORDERS.get(opening[8:], order), []
        kind, size = struct.unpack_from(order + "II", opening)
        block = yield from _read(reader, size, limit)
        if size < 12 or block[-4:] != block[4:8]:
            raise FormatError("a block's two lengths differ")
        body = block[8:-4]
        if kind == _INTERFACE and len(interfaces) < _MAX_INTERFACES:
            interfaces.append((struct.unpack_from(order + "H", body)[0], _units(body, order)))
        elif kind == _ENHANCED_PACKET:
            interface, high, low, captured = struct.unpack_from(order + "IIII", body)
            if interface >= len(interfaces):
                raise FormatError("a packet names an interface that was not described")
            time = (high << 32 | low) / interfaces[interface][1]
            found(CapturedFrame(time, interfaces[interface][0], body[20 : 20 + captured]))
        elif kind == _SIMPLE_PACKET and interfaces:  # it has no time of its own
            found(CapturedFrame(time, interfaces[0][0], body[4:]))


def _units(interface: bytes, order: str) -> float:
    at = 8
    while at + 5 <= len(interface):
        code, size, value = struct.unpack_from(order + "HHB", interface, at)
        if code == _RESOLUTION_OPTION:
            return float(2 ** (value & 0x7F) if value & 0x80 else 10**value)
        at += 4 + size + -size % 4
    return 1e6


def _read(reader: Reader, size: int, limit: int) -> Parse[bytes]:
    if size > limit:
        raise LimitError(f"a packet of {size} bytes is over Limits.packet_bytes")
    data = yield from reader.peek(size)
    if len(data) < size:
        raise EOFError
    reader.drop(size)
    return data
