"""A FLAC frame's header, and its two checksums."""

from collections.abc import Iterator
from typing import NamedTuple

from streamtag.parsers.flac.blocks import StreamInfo
from streamtag.parsers.reader import Marker

SYNC = Marker.of(rb"\xff[\xf8\xf9][\x10-\xfe][\0-\xae]", 4)
FRAME_SYNCS = (b"\xff\xf8", b"\xff\xf9")
LONGEST_HEADER = 16
NO_STREAM_INFO = StreamInfo(0, 0, 0, 0, 0, 0, 0, 0, bytes(16))
_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 65535

# By the header's codes. A block size or a rate that is not listed follows the frame's number.
_BLOCK_SIZES = (0, 192, 576, 1152, 2304, 4608, 0, 0, *(256 << shift for shift in range(8)))
_BLOCK_SIZE_BYTES = {6: 1, 7: 2}
_RATES = (0, 88200, 176400, 192000, 8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000, -1, -1, -1, -1)
_RATE_BYTES_AND_UNIT = {12: (1, 1000), 13: (2, 1), 14: (2, 10)}
_CHANNELS = (1, 2, 3, 4, 5, 6, 7, 8, 2, 2, 2, -1, -1, -1, -1, -1)
_BITS = (0, 8, 12, -1, 16, 20, 24, 32)


def _table(polynomial: int, bits: int) -> list[int]:
    table = []
    for byte in range(256):
        value = byte << bits - 8
        for _ in range(8):
            value = value << 1 ^ (polynomial if value >> bits - 1 else 0)
        table.append(value)
    return table


_CRC8, _CRC16 = _table(0x107, 8), _table(0x18005, 16)


def crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = _CRC8[crc ^ byte]
    return crc


def intact_lengths(data: bytes) -> Iterator[int]:
    """Each length at which `data` could be a whole frame. One in 65,536 is so by chance."""
    crc, table = 0, _CRC16
    for length, byte in enumerate(data, 1):
        if not (crc := (crc & 0xFF) << 8 ^ table[crc >> 8 ^ byte]):
            yield length


class FrameHeader(NamedTuple):
    start: int
    """The number of its first sample."""
    samples: int
    info: StreamInfo
    """The stream's own, unless the frame has another format: then what its header shows of that."""

    @property
    def end(self) -> int:
        return self.start + self.samples


def frame_samples(frame: bytes) -> int:
    """How many samples a channel a frame decodes to; 0 if its header is cut short."""
    if len(frame) < 6:
        return 0
    code = frame[2] >> 4
    if size := _BLOCK_SIZE_BYTES.get(code):
        at = 4 + max(1, _leading_ones(frame[4]))
        return int.from_bytes(frame[at : at + size]) + 1
    return _BLOCK_SIZES[code]


def read_frame_header(data: bytes, info: StreamInfo) -> FrameHeader | None:
    """`data` starts at a `SYNC`. None unless its CRC is right. `info` gives what the header leaves out."""
    if len(data) < 6 or data[3] & 1:
        return None
    channels, bits = _CHANNELS[data[3] >> 4], _BITS[data[3] >> 1 & 7] or info.bits_per_sample
    ones = _leading_ones(data[4])  # the number is coded like UTF-8
    if ones in (1, 8) or channels <= 0 or bits <= 0:
        return None
    number = data[4] & 0x7F >> ones
    for byte in data[5 : 4 + ones]:
        number = number << 6 | byte & 0x3F
    at = 4 + max(1, ones) + _BLOCK_SIZE_BYTES.get(data[2] >> 4, 0)
    size, unit = _RATE_BYTES_AND_UNIT.get(data[2] & 15, (0, 0))
    rate = int.from_bytes(data[at : at + size]) * unit if size else _RATES[data[2] & 15]
    end = at + size + 1
    rate, samples = rate or info.sample_rate, frame_samples(data)
    if rate <= 0 or not 0 < samples <= _LONGEST_BLOCK or len(data) < end or crc8(data[:end]):
        return None
    if (rate, channels, bits) != (
        info.sample_rate,
        info.channels,
        info.bits_per_sample,
    ) or samples > info.max_block_size:
        least, most = (
            (_SHORTEST_BLOCK, _LONGEST_BLOCK) if data[1] & 1 else (max(samples, _SHORTEST_BLOCK),) * 2
        )
        info = StreamInfo(least, most, 0, 0, rate, channels, bits, 0, bytes(16))
    # Before there was a flag for numbering by samples, unequal block sizes in the stream info meant it.
    by_samples = data[1] & 1 or info.min_block_size != info.max_block_size
    return FrameHeader(number if by_samples else number * info.max_block_size, samples, info)


def _leading_ones(byte: int) -> int:
    return 8 - (byte ^ 0xFF).bit_length()
