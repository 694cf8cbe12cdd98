"""RTCP packets (RFC 3550, section 6)."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from streamtag.errors import FormatError

CNAME = 1
_SENDER_REPORT, _RECEIVER_REPORT, _DESCRIPTION, _GOODBYE, _APP = range(200, 205)
_PADDED = 0x20
_SENDER_INFO = struct.Struct(">IQIII")
_BLOCK = struct.Struct(">IB3sIIII")


class ReportBlock(NamedTuple):
    """The reception statistics for one sender."""

    ssrc: int
    fraction_lost: int
    """Since the last report, in 256ths."""
    lost: int
    highest_sequence: int
    jitter: int
    last_report: int
    """The middle 32 bits of the last sender report's time."""
    report_delay: int
    """Since that report came, in 65,536ths of a second."""

    def to_bytes(self) -> bytes:
        return _BLOCK.pack(self.ssrc, self.fraction_lost, self.lost.to_bytes(3, signed=True), *self[3:])


@dataclass(frozen=True, slots=True)
class SenderReport:
    ssrc: int
    ntp_time: int
    """Seconds since 1900, times 2**32."""
    timestamp: int
    packets: int
    octets: int
    blocks: tuple[ReportBlock, ...] = ()

    def to_bytes(self) -> bytes:
        info = _SENDER_INFO.pack(self.ssrc, self.ntp_time, self.timestamp, self.packets, self.octets)
        return _framed(
            _SENDER_REPORT, len(self.blocks), info + b"".join(map(ReportBlock.to_bytes, self.blocks))
        )


@dataclass(frozen=True, slots=True)
class ReceiverReport:
    ssrc: int
    blocks: tuple[ReportBlock, ...] = ()

    def to_bytes(self) -> bytes:
        body = self.ssrc.to_bytes(4) + b"".join(map(ReportBlock.to_bytes, self.blocks))
        return _framed(_RECEIVER_REPORT, len(self.blocks), body)


@dataclass(frozen=True, slots=True)
class SourceDescription:
    """One chunk of an SDES packet."""

    ssrc: int
    items: Mapping[int, bytes] = field(hash=False)
    """By item type; 1 is the CNAME."""

    def to_bytes(self) -> bytes:
        items = b"".join(bytes([kind, len(text)]) + text for kind, text in self.items.items())
        return _framed(_DESCRIPTION, 1, self.ssrc.to_bytes(4) + _aligned(items + b"\0"))


@dataclass(frozen=True, slots=True)
class Goodbye:
    ssrcs: tuple[int, ...]
    reason: bytes = b""

    def to_bytes(self) -> bytes:
        reason = _aligned(bytes([len(self.reason)]) + self.reason) if self.reason else b""
        return _framed(_GOODBYE, len(self.ssrcs), struct.pack(f">{len(self.ssrcs)}I", *self.ssrcs) + reason)


@dataclass(frozen=True, slots=True)
class AppPacket:
    ssrc: int
    name: bytes
    data: bytes
    subtype: int = 0

    def to_bytes(self) -> bytes:
        """Always with padding, which VORB requires; so it must come last in a compound packet."""
        padding = 4 - len(self.data) % 4
        body = struct.pack(">I4s", self.ssrc, self.name) + self.data + padding.to_bytes(padding)
        return _framed(_APP, _PADDED | self.subtype, body)


RtcpPacket: TypeAlias = SenderReport | ReceiverReport | SourceDescription | Goodbye | AppPacket


def is_rtcp(datagram: bytes) -> bool:
    """RFC 5761's test, for RTP and RTCP on one port."""
    return len(datagram) > 1 and 192 <= datagram[1] <= 223


def read_rtcp(datagram: bytes) -> list[RtcpPacket]:
    """The packets in a datagram, compound or not, except those of unknown types. Raises `FormatError`."""
    packets: list[RtcpPacket] = []
    at = 0
    try:
        while at < len(datagram):
            first, kind, words = struct.unpack_from(">BBH", datagram, at)
            start, at = at + 4, at + 4 + 4 * words
            if first >> 6 != 2 or at > len(datagram):
                raise FormatError("it is not whole RTCP")
            end = at - (datagram[at - 1] if first & _PADDED else 0)
            if end < start:
                raise FormatError("its RTCP padding does not fit it")
            packets += _read_packet(kind, first & 0x1F, datagram[start:end])
    except (struct.error, IndexError):
        raise FormatError("its RTCP is cut short") from None
    return packets


def _read_packet(kind: int, count: int, body: bytes) -> Iterator[RtcpPacket]:
    if kind == _SENDER_REPORT:
        ssrc, ntp_time, timestamp, packets, octets = _SENDER_INFO.unpack_from(body)
        yield SenderReport(
            ssrc, ntp_time, timestamp, packets, octets, _blocks(body, _SENDER_INFO.size, count)
        )
    elif kind == _RECEIVER_REPORT:
        yield ReceiverReport(struct.unpack_from(">I", body)[0], _blocks(body, 4, count))
    elif kind == _DESCRIPTION:
        yield from _descriptions(body, count)
    elif kind == _GOODBYE:
        reason = body[4 * count :]
        yield Goodbye(struct.unpack_from(f">{count}I", body), reason[1 : 1 + reason[0]] if reason else b"")
    elif kind == _APP:
        ssrc, name = struct.unpack_from(">I4s", body)
        yield AppPacket(ssrc, name, body[8:], count)


def _blocks(body: bytes, start: int, count: int) -> tuple[ReportBlock, ...]:
    rows = (_BLOCK.unpack_from(body, start + index * _BLOCK.size) for index in range(count))
    return tuple(ReportBlock(row[0], row[1], int.from_bytes(row[2], signed=True), *row[3:]) for row in rows)


def _descriptions(body: bytes, count: int) -> Iterator[SourceDescription]:
    at = 0
    for _ in range(count):
        (ssrc,) = struct.unpack_from(">I", body, at)
        at += 4
        items = {}
        while at < len(body) and body[at]:
            (items[body[at]],) = struct.unpack_from(f"{body[at + 1]}s", body, at + 2)
            at += 2 + body[at + 1]
        at += 4 - at % 4
        yield SourceDescription(ssrc, items)


def _framed(kind: int, count: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0x80 | count, kind, len(body) // 4) + body


def _aligned(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
