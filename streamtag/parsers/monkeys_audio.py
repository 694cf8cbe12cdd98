"""Monkey's Audio: its header, and the tags at its end."""

import struct
from dataclasses import dataclass

from streamtag.events import NativeHeader
from streamtag.parsers.context import Context
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.trailers import parse_trailers

_FIRST_WITH_DESCRIPTOR = 3980
_DESCRIPTOR = struct.Struct("<8xI24x16s")
_HEADER = struct.Struct("<HHIIIHHI")
_OLD_HEADER = struct.Struct("<6xHHHI8xII")
_LONGEST_DESCRIPTOR = 4096
_IS_8_BIT, _IS_24_BIT = 1, 8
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


def parse_monkeys_audio(reader: Reader, context: Context, at: int) -> Parse[None]:
    reader.drop(at)
    start = context.offset = reader.offset
    version = int.from_bytes(reader.data[4:6], "little")
    found = yield from (_header if version >= _FIRST_WITH_DESCRIPTOR else _old_header)(reader, version)
    duration = 0.0
    if found and found.sample_rate and found.channels:
        duration = found.samples / found.sample_rate
        context.announce("ape", "ape", found.sample_rate, found.channels, duration=duration, native=found)
    else:
        context.problem("damaged", "the Monkey's Audio header cannot be read")
    context.audio_size = (yield from parse_trailers(reader, context)) - start
    context.position += duration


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
