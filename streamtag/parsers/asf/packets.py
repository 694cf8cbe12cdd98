"""ASF data packets: their payloads, and the media objects that the payloads are fragments of."""

import struct
from functools import cache
from typing import NamedTuple

from streamtag.errors import FormatError

HAS_ERROR_CORRECTION, OPAQUE_DATA = 0x80, 0x10
_MULTIPLE_PAYLOADS = 0x01
_COMPRESSED = 1  # as the length of the replicated data
_LENGTH_TYPES = ("0s", "B", "H", "I")  # a field that is absent is read as b""
_SIZE_AND_TIME = struct.Struct("<II")


class Payload(NamedTuple):
    """A media object or a fragment of one. For audio, a media object is what a decoder takes at once."""

    data: bytes
    offset: int
    """Within the media object."""
    object_size: int
    time: int
    """The presentation time in milliseconds, with the preroll."""


class DataPacket(NamedTuple):
    length: int
    """0 unless the packet states its own."""
    payloads: list[Payload]
    """Those of one stream."""


class AudioSpread(NamedTuple):
    """Audio that is interleaved, so that one lost packet makes many short gaps."""

    span: int
    packet_size: int
    chunk_size: int

    @classmethod
    def read(cls, error_correction: bytes) -> "AudioSpread | None":
        """None where the order of the chunks does not change."""
        span, packet_size, chunk_size = struct.unpack_from("<BHH", error_correction.ljust(5, b"\0"))
        if span > 1 and 0 < chunk_size < packet_size and packet_size % chunk_size == 0:
            return cls(span, packet_size, chunk_size)
        return None

    def descramble(self, data: bytes) -> bytes:
        """The first chunk of each virtual packet, then the second of each, and so on."""
        if len(data) != self.span * self.packet_size:
            return data
        return b"".join(
            data[at : at + self.chunk_size]
            for first in range(0, self.packet_size, self.chunk_size)
            for at in range(first, len(data), self.packet_size)
        )


def read_packet(data: bytes, size: int, stream: int) -> DataPacket:
    """`data` is shorter than the file's packet `size` only at the end of the input.

    It then gives the payloads that have begun. Raises FormatError if it is not a packet.
    """
    payloads: list[Payload] = []
    try:
        return DataPacket(_read_payloads(data, size, stream, payloads), payloads)
    except (IndexError, struct.error):
        if len(data) == size:
            raise FormatError("a payload is larger than its packet") from None
        return DataPacket(0, payloads)


def _read_payloads(data: bytes, size: int, stream: int, payloads: list[Payload]) -> int:
    """Adds to `payloads`, and returns the packet's stated length."""
    at = 0
    if data[0] & HAS_ERROR_CORRECTION:
        if data[0] & 0x60:
            raise FormatError("the error correction data has an unknown length type")
        if data[0] & OPAQUE_DATA:  # parity for other packets
            return 0
        at = 1 + (data[0] & 15)
    flags, properties = data[at], data[at + 1]
    if properties >> 6 != 1:
        raise FormatError("stream numbers are not of one byte")
    packet_header, payload_header = _packet_header(flags), _payload_header(properties)
    length, _sequence, padding, send_time = packet_header.unpack_from(data, at + 2)
    at += 2 + packet_header.size
    length = length or 0
    end, count, length_size = length or size, 1, 0
    if flags & _MULTIPLE_PAYLOADS:
        count, length_size = data[at] & 0x3F, (0, 1, 2, 4)[data[at] >> 6]
        at += 1
    if length > size or (count > 1 and not length_size):
        raise FormatError("the packet has an impossible length")
    for _ in range(count):
        number, _object_number, offset, replicated = payload_header.unpack_from(data, at)
        offset, replicated = offset or 0, replicated or 0
        at += payload_header.size
        start = at + replicated + length_size
        # A stated length may reach into the padding: some writers count the padding wrongly.
        stated = int.from_bytes(data[start - length_size : start], "little")
        stop = start + stated if length_size else end - (padding or 0)
        if not start <= stop <= end or _COMPRESSED < replicated < _SIZE_AND_TIME.size or not number & 0x7F:
            raise FormatError("a payload has an impossible length or stream number")
        if number & 0x7F == stream:
            if replicated == _COMPRESSED:  # the offset field then holds the time
                _read_compressed(data, start, stop, offset, data[at], payloads)
            else:
                whole, time = (
                    _SIZE_AND_TIME.unpack_from(data, at) if replicated else (stop - start, send_time)
                )
                payloads.append(Payload(data[start:stop], offset, whole, time))
        at = stop
    return length


def _read_compressed(data: bytes, at: int, stop: int, time: int, delta: int, payloads: list[Payload]) -> None:
    """Whole media objects, each after one byte of length."""
    while at < stop:
        size = data[at]
        at += 1 + size
        if at > stop:
            raise FormatError("a compressed payload is shorter than its contents")
        if size:
            payloads.append(Payload(data[at - size : at], 0, size, time))
            time += delta


@cache
def _packet_header(flags: int) -> struct.Struct:
    """The packet's length, its sequence, the padding's length and the send time. The duration is not used."""
    return struct.Struct("<" + "".join(_LENGTH_TYPES[flags >> shift & 3] for shift in (5, 1, 3)) + "I2x")


@cache
def _payload_header(properties: int) -> struct.Struct:
    """The stream's number, the media object's number and offset, and the replicated data's length."""
    return struct.Struct("<B" + "".join(_LENGTH_TYPES[properties >> shift & 3] for shift in (4, 2, 0)))
