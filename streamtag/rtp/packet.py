"""A UDP datagram, the RTP packet in it (RFC 3550, section 5.1), and arithmetic on its wrapping counters."""

import struct
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import dpkt

from streamtag.errors import FormatError

HEADER_SIZE = 12
_PLAIN = 0x80  # version 2, with no padding, extension or CSRC
_PLAIN_HEADER = struct.Struct(">xBHII")
Address: TypeAlias = tuple[str, int]


class Datagram(NamedTuple):
    """A UDP datagram, from a socket or from a capture."""

    data: bytes
    origin: Address
    destination: Address


@dataclass(frozen=True, slots=True)
class RtpPacket:
    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes
    """Without extension and padding."""
    marker: bool = False
    csrcs: tuple[int, ...] = ()
    extension: tuple[int, bytes] | None = None
    """The number that the profile defines, and the data: a multiple of four bytes."""

    @classmethod
    def from_bytes(cls, data: bytes) -> "RtpPacket":
        """Raises `FormatError` unless `data` is a whole RTP packet."""
        if len(data) < HEADER_SIZE:
            raise FormatError("it is too short for RTP")
        if data[0] == _PLAIN:  # nearly every packet; dpkt is slow
            second, sequence, timestamp, ssrc = _PLAIN_HEADER.unpack_from(data)
            return cls(second & 0x7F, sequence, timestamp, ssrc, data[HEADER_SIZE:], second > 0x7F)
        rtp = dpkt.rtp.RTP(data)
        if rtp.version != 2:
            raise FormatError("it is not RTP version 2")
        # dpkt leaves the extension and the padding in the payload, and does not check the CSRC count.
        rest: bytes = rtp.data
        is_extended, is_padded, csrc_count = rtp.x, rtp.p, rtp.cc
        start = 4 + 4 * int.from_bytes(rest[2:4]) if is_extended else 0
        end = len(rest) - (data[-1] if is_padded else 0)
        if start > end or len(rtp.csrc) < 4 * csrc_count or (is_padded and not data[-1]):
            raise FormatError("its RTP header and padding do not fit it")
        csrcs = struct.unpack(f">{csrc_count}I", rtp.csrc) if csrc_count else ()
        extension = (int.from_bytes(rest[:2]), rest[4:start]) if is_extended else None
        return cls(rtp.pt, rtp.seq, rtp.ts, rtp.ssrc, rest[start:end], bool(rtp.m), csrcs, extension)

    def to_bytes(self) -> bytes:
        rtp = dpkt.rtp.RTP(seq=self.sequence, ts=self.timestamp, ssrc=self.ssrc, data=self.payload)
        rtp.version, rtp.pt, rtp.m, rtp.cc = 2, self.payload_type, self.marker, len(self.csrcs)
        rtp.csrc = struct.pack(f">{len(self.csrcs)}I", *self.csrcs)
        if self.extension:
            profile, data = self.extension
            rtp.x, rtp.data = 1, struct.pack(">HH", profile, len(data) // 4) + data + self.payload
        return bytes(rtp)


def sequence_delta(later: int, earlier: int) -> int:
    """How far one 16-bit sequence number is ahead of another; negative if it is behind."""
    return (later - earlier + (1 << 15)) % (1 << 16) - (1 << 15)


def timestamp_delta(later: int, earlier: int) -> int:
    """How far one 32-bit timestamp is ahead of another; negative if it is behind."""
    return (later - earlier + (1 << 31)) % (1 << 32) - (1 << 31)
