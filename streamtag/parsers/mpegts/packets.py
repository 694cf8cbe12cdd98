"""The packets of a transport stream, and the headers of the PES packets that they carry."""

import re
from typing import NamedTuple

from streamtag.parsers.reader import Marker, Parse, Reader

PACKET_SIZE = 188
PACKET_START = rb"\x47[\0-\x7f].[\x10-\x3f\x90-\xbf\xd0-\xff]"
PES_START = b"\0\0\1"
_STRIDES = (PACKET_SIZE, 192, 204)  # Blu-ray adds a time code to each packet, and DVB adds parity
_PACKETS_TO_CONFIRM = 5
_START = re.compile(PACKET_START, re.DOTALL)


class PesHeader(NamedTuple):
    stream_id: int
    size: int
    payload_size: int | None
    timestamp: int | None
    """In 90,000ths of a second."""


def is_transport_stream(reader: Reader, at: int) -> Parse[bool]:
    return bool((yield from measure_stride(reader, at)))


def measure_stride(reader: Reader, at: int) -> Parse[int]:
    """The distance between packets, if one starts at index `at`; else 0."""
    for stride in _STRIDES:
        for count in range(1, _PACKETS_TO_CONFIRM):
            start = at + count * stride
            if not (yield from reader.fill(start + 4)):
                if at == 0 and count > 1:
                    return stride
                break
            if not _START.match(reader.data, start):
                break
        else:
            return stride
    return 0


def sync_marker(stride: int) -> Marker:
    """Three packets in a row; or fewer, if they end the stream."""
    step, last = rb".{%d}\x47" % (stride - 1), rb".{%d}\Z" % (PACKET_SIZE - 1)
    return Marker.of(rb"\x47(?:%s(?:%s|%s)|%s)" % (step, step, last, last), 2 * stride + 1)


def pid_of(packet: bytes | bytearray) -> int:
    return (packet[1] & 0x1F) << 8 | packet[2]


def payload_of(packet: bytes | bytearray) -> bytes | bytearray:
    if not packet[3] & 0x10:
        return b""
    return packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]


def read_pes_header(data: bytes | bytearray) -> PesHeader | None:
    """None until it is all there."""
    if len(data) < 9 or len(data) < (size := 9 + data[8]):
        return None
    length, timestamp = int.from_bytes(data[4:6]), None
    if data[7] & 0x80 and size >= 14:
        bits = int.from_bytes(data[9:14])
        timestamp = (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
    return PesHeader(data[3], size, max(0, length + 6 - size) if length else None, timestamp)
