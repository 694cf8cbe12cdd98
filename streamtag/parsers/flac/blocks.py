"""The FLAC metadata blocks that describe the stream."""

import struct
from dataclasses import dataclass, field
from itertools import starmap

from streamtag.errors import FormatError
from streamtag.events import NativeHeader

STREAM_INFO_SIZE = 34
SEEK_POINT = struct.Struct(">QQH")
_STREAM_INFO = struct.Struct(">HH3s3sQ16s")
_PLACEHOLDER = (1 << 64) - 1


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """A size, a count or a checksum that the encoder did not know is zero."""

    min_block_size: int
    max_block_size: int
    min_frame_size: int
    max_frame_size: int
    sample_rate: int
    channels: int
    bits_per_sample: int
    total_samples: int
    md5: bytes


@dataclass(frozen=True, slots=True)
class SeekPoint:
    sample: int
    offset: int
    """Bytes from the first frame."""
    samples: int


@dataclass(frozen=True, slots=True)
class SeekTable:
    data: bytes = field(repr=False)

    @property
    def points(self) -> tuple[SeekPoint, ...]:
        """Decoded when asked for, without the placeholders."""
        rows = SEEK_POINT.iter_unpack(self.data)
        return tuple(starmap(SeekPoint, (row for row in rows if row[0] != _PLACEHOLDER)))


@dataclass(frozen=True, slots=True)
class Padding:
    size: int


@dataclass(frozen=True, slots=True)
class Application:
    id: str
    data: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class UnknownBlock:
    kind: int
    data: bytes = field(repr=False)


Block = SeekTable | Padding | Application | UnknownBlock


@dataclass(frozen=True, slots=True)
class FlacHeader(NativeHeader):
    """The metadata of a native FLAC file. Comments, pictures and the cue sheet are in its tags."""

    stream_info: StreamInfo
    blocks: tuple[Block, ...]


def read_stream_info(block: bytes) -> StreamInfo:
    if len(block) < STREAM_INFO_SIZE:
        raise FormatError("the FLAC stream info is cut short")
    least, most, least_bytes, most_bytes, packed, md5 = _STREAM_INFO.unpack_from(block)
    if not (rate := packed >> 44):
        raise FormatError("the FLAC stream info has no sample rate")
    channels, bits, total = (packed >> 41 & 7) + 1, (packed >> 36 & 31) + 1, packed & (1 << 36) - 1
    return StreamInfo(
        least, most, int.from_bytes(least_bytes), int.from_bytes(most_bytes), rate, channels, bits, total, md5
    )


def write_stream_info(info: StreamInfo) -> bytes:
    packed = info.sample_rate << 44 | info.channels - 1 << 41 | info.bits_per_sample - 1 << 36
    sizes = info.min_frame_size.to_bytes(3), info.max_frame_size.to_bytes(3)
    return _STREAM_INFO.pack(
        info.min_block_size, info.max_block_size, *sizes, packed | info.total_samples, info.md5
    )


def read_seek_table(block: bytes) -> SeekTable:
    return SeekTable(block[: len(block) - len(block) % SEEK_POINT.size])


def read_application(block: bytes) -> Application:
    return Application(block[:4].decode("latin-1"), block[4:])
