"""Monkey's Audio: its header, and the tags at its end."""

import struct
from dataclasses import dataclass

from streamtag.events import NativeHeader
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_FIRST_WITH_DESCRIPTOR = 3980
_DESCRIPTOR = struct.Struct("<8xI24x16s")
_PART_SIZES = struct.Struct("<8x4IQ")  # the descriptor, the header, the seek table, a WAV header, the frames
_HEADER = struct.Struct("<HHIIIHHI")
_OLD_HEADER = struct.Struct("<6xHHHI8xII")
_OLD_WAV_HEADER_SIZE = slice(16, 20)
_LONGEST_DESCRIPTOR = 4096
_LONGEST_OLD_OPENING = 1 << 20
_IS_8_BIT, _HAS_PEAK, _IS_24_BIT, _HAS_SEEK_COUNT, _LACKS_WAV_HEADER = 1, 4, 8, 16, 32
_EXTRA_HIGH = 4000


@dataclass(frozen=True, slots=True)
class MonkeysAudioHeader(NativeHeader):
    """The header of a Monkey's Audio file."""

    version: int
    """3990 is 3.99."""
    compression_level: int
    """From 1000, fast, to 5000, insane."""
    flags: int
    samples_per_frame: int
    last_frame_samples: int
    frames: int
    bits_per_sample: int
    channels: int
    sample_rate: int
    md5: bytes | None

    @property
    def samples(self) -> int:
        return (self.frames - 1) * self.samples_per_frame + self.last_frame_samples if self.frames else 0


def parse_monkeys_audio(reader: Reader, out: Output) -> Parse[None]:
    start = out.offset = reader.offset
    version = int.from_bytes(reader.data[4:6], "little")
    is_old = version < _FIRST_WITH_DESCRIPTOR
    found = yield from (_old_header if is_old else _header)(reader, version)
    duration, least = 0.0, 0
    if found and found.sample_rate and found.channels:
        duration = found.samples / found.sample_rate
        out.header("ape", "ape", found.sample_rate, found.channels, duration=duration, native=found)
        least = (yield from _last_frame_offset(reader, found)) if is_old else _end_of_frames(reader.data)
    else:
        out.problem("damaged", "the Monkey's Audio header cannot be read", code="monkeys_audio.bad_header")
    end = yield from parse_trailers(reader, out)
    out.totals.audio_size = end - start
    if out.totals.audio_size < least:
        out.cut_short(duration * out.totals.audio_size / least, duration, end)
    out.clock.position += duration


def _header(reader: Reader, version: int) -> Parse[MonkeysAudioHeader | None]:
    if not (yield from reader.fill(_DESCRIPTOR.size)):
        return None
    size, md5 = _DESCRIPTOR.unpack_from(reader.data)
    if not _DESCRIPTOR.size <= size <= _LONGEST_DESCRIPTOR:
        size = _DESCRIPTOR.size
    if not (yield from reader.fill(size + _HEADER.size)):
        return None
    level, flags, samples, last_samples, frames, bits, channels, rate = _HEADER.unpack_from(reader.data, size)
    return MonkeysAudioHeader(version, level, flags, samples, last_samples, frames, bits, channels, rate, md5)


def _end_of_frames(descriptor: bytearray) -> int:
    return sum(_PART_SIZES.unpack_from(descriptor))


def _last_frame_offset(reader: Reader, found: MonkeysAudioHeader) -> Parse[int]:
    """Old files state no size, but their seek table tells nearly as much. 0 if it is too long to read."""
    table = _OLD_HEADER.size + 4 * (found.flags & (_HAS_PEAK | _HAS_SEEK_COUNT)).bit_count()
    if not found.flags & _LACKS_WAV_HEADER:
        table += int.from_bytes(reader.data[_OLD_WAV_HEADER_SIZE], "little")
    end = table + 4 * found.frames
    if not found.frames or end > _LONGEST_OLD_OPENING:
        return 0
    entry = yield from reader.peek(4, end - 4)
    return int.from_bytes(entry, "little") if len(entry) == 4 else end


def _old_header(reader: Reader, version: int) -> Parse[MonkeysAudioHeader | None]:
    if not (yield from reader.fill(_OLD_HEADER.size)):
        return None
    level, flags, channels, rate, frames, last_samples = _OLD_HEADER.unpack_from(reader.data)
    bits = 8 if flags & _IS_8_BIT else 24 if flags & _IS_24_BIT else 16
    if version >= 3950:
        samples = 294912
    elif version >= 3900 or (version >= 3800 and level >= _EXTRA_HIGH):
        samples = 73728
    else:
        samples = 9216
    return MonkeysAudioHeader(
        version, level, flags, samples, last_samples, frames, bits, channels, rate, None
    )
