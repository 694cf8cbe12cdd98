"""The packets of Musepack SV8: their framing, and the payloads that describe the stream."""

import struct
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from streamtag.errors import FormatError, LimitError
from streamtag.events import NativeHeader, NativeTag
from streamtag.tags.musepack import MusepackGain, gain_of, peak_of

MAGIC = b"MPCK"
RATES = (44100, 48000, 37800, 32000)
FRAME_SAMPLES = 1152
DECODER_DELAY = 481
_LONGEST_NUMBER = 9
LONGEST_PACKET_HEADER = 2 + _LONGEST_NUMBER
_GAIN = struct.Struct(">B4H")
_GOLOMB_BITS = 12


@dataclass(frozen=True, slots=True)
class StreamHeader:
    """The SH packet."""

    version: int
    samples: int
    """With the silence; 0 if unknown."""
    beginning_silence: int
    sample_rate: int
    bands: int
    channels: int
    mid_side: bool
    frames_per_packet: int


@dataclass(frozen=True, slots=True)
class EncoderInfo:
    """The EI packet."""

    profile: float
    """Five more than mpcenc's `--quality`."""
    noise_substitution: bool
    version: tuple[int, int, int]


@dataclass(frozen=True, slots=True)
class UnknownPacket:
    key: str
    data: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class MusepackHeader(NativeHeader):
    """The packets before the audio of an SV8 stream."""

    stream: StreamHeader
    encoder: EncoderInfo | None
    seek_table_offset: int | None
    """From the start of the SO packet."""
    unknown: tuple[UnknownPacket, ...]


@dataclass(frozen=True, slots=True)
class MusepackSeekTable(NativeTag):
    """The ST packet."""

    distance: int
    """Audio packets from one entry to the next."""
    offsets: tuple[int, ...]
    """From the start of the magic number."""


class PacketHeader(NamedTuple):
    """The key and the size that open an SV8 packet."""

    key: bytes
    start: int
    """Of the payload."""
    size: int
    """Of the whole packet."""


def read_packet_header(data: bytes) -> PacketHeader | None:
    if not (key := data[:2]).isalpha() or not key.isupper():
        return None
    try:
        size, start = read_number(data, 2)
    except FormatError:
        return None
    return PacketHeader(key, start, size) if size >= start else None


def read_number(data: bytes, at: int = 0) -> tuple[int, int]:
    """Seven bits a byte, for as long as the top bit is set. Returns it, and where it ends."""
    number = 0
    for end, byte in enumerate(data[at : at + _LONGEST_NUMBER], at + 1):
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            return number, end
    raise FormatError("a number in a Musepack packet does not end")


def has_right_crc(payload: bytes) -> bool:
    return len(payload) > 4 and int.from_bytes(payload[:4]) == zlib.crc32(payload[4:])


def read_stream_header(payload: bytes) -> tuple[StreamHeader, bytes]:
    """With the two bytes that a decoder needs. The CRC is not checked."""
    samples, at = read_number(payload, 5)
    silence, at = read_number(payload, at)
    if len(config := payload[at : at + 2]) < 2 or payload[4] != 8 or config[0] >> 5 >= len(RATES):
        raise FormatError("the Musepack stream header is malformed")
    rate, bands = RATES[config[0] >> 5], (config[0] & 31) + 1
    channels, mid_side, frames = (config[1] >> 4) + 1, bool(config[1] & 8), 4 ** (config[1] & 7)
    return StreamHeader(payload[4], samples, silence, rate, bands, channels, mid_side, frames), config


def read_gain(payload: bytes) -> MusepackGain:
    if len(payload) < _GAIN.size or payload[0] != 1:
        raise FormatError("the Musepack replay gain is malformed")
    _, track, track_peak, album, album_peak = _GAIN.unpack_from(payload)
    return MusepackGain(gain_of(track), peak_of(track_peak), gain_of(album), peak_of(album_peak))


def read_encoder_info(payload: bytes) -> EncoderInfo:
    if len(payload) < 4:
        raise FormatError("the Musepack encoder info is cut short")
    return EncoderInfo((payload[0] >> 1) / 8, bool(payload[0] & 1), (payload[1], payload[2], payload[3]))


def read_seek_table(payload: bytes, most: int) -> MusepackSeekTable:
    """Two offsets, and then each as its distance from where the two before it point."""
    count, start = read_number(payload)
    if count > most:
        raise LimitError(f"a Musepack seek table of {count} entries is over Limits.tag_entries")
    payload = payload[start : start + 2 * _LONGEST_NUMBER + 64 * count + 1]
    bits = bin(int.from_bytes(b"\1" + payload))[3:]
    at = 0

    def take(size: int) -> int:
        nonlocal at
        if (at := at + size) > len(bits):
            raise FormatError("the Musepack seek table is cut short")
        return int(bits[at - size : at], 2)

    distance = 1 << take(4)
    offsets: list[int] = []
    for _ in range(min(count, 2)):
        number = bytearray([take(8)])
        while number[-1] & 0x80:
            number.append(take(8))
        offsets.append(read_number(bytes(number))[0])
    for _ in range(count - 2):
        one = bits.find("1", at)
        zeros = (len(bits) if one < 0 else one) - at
        take(zeros + 1)
        code = zeros << _GOLOMB_BITS | take(_GOLOMB_BITS)
        offsets.append(2 * offsets[-1] - offsets[-2] + (-(code >> 1) if code & 1 else code >> 1))
    return MusepackSeekTable(distance, tuple(offsets))
