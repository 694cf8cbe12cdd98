"""MPEG-1, 2 and 2.5 audio frame headers, layers I to III."""

import re
from functools import lru_cache
from typing import NamedTuple

HEADER_SIZE = 4
_MPEG_2_5, _MPEG_2, _MPEG_1 = 0, 2, 3
_SAMPLE_RATES = {
    _MPEG_1: (44100, 48000, 32000),
    _MPEG_2: (22050, 24000, 16000),
    _MPEG_2_5: (11025, 12000, 8000),
}
_LOW_RATE_KBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_KBITS = {  # by (is MPEG-1, layer)
    (True, 1): (0, 32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): _LOW_RATE_KBITS,
    (False, 3): _LOW_RATE_KBITS,
}
_MONO = 3
_PADDING = 0x02

# Sync, a version and a layer that exist, then a bitrate and a sample rate that do.
SIGNATURE = rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff][%s]" % b"".join(
    rb"\x%x0-\x%xb" % (bitrate, bitrate) for bitrate in range(15)
)
FREE_FORMAT_SIZES = range(24, 5762)  # up to 640 kbit/s at 8 kHz


class FrameFormat(NamedTuple):
    """What stays the same from frame to frame of one stream."""

    container: str
    codec: str
    sample_rate: int
    channels: int
    config: tuple[bytes, ...] = ()


class Frame(NamedTuple):
    """What the header of an MPEG audio or ADTS frame says."""

    format: FrameFormat
    size: int
    """In bytes, with the header. In free format: only what padding adds to the stream's usual size."""
    samples: int
    bitrate: int | None = None
    free_format: bool = False


def read_header(data: bytearray, at: int) -> Frame | None:
    if len(data) < at + HEADER_SIZE or data[at] != 0xFF:
        return None
    return _frame(data[at + 1], data[at + 2], data[at + 3] >> 6 == _MONO)


@lru_cache(maxsize=1024)
def _frame(second: int, third: int, mono: bool) -> Frame | None:
    version, layer = second >> 3 & 3, 4 - (second >> 1 & 3)
    bitrate_index, rate_index = third >> 4, third >> 2 & 3
    if second < 0xE0 or version not in _SAMPLE_RATES or layer == 4 or bitrate_index == 15 or rate_index == 3:
        return None
    sample_rate = _SAMPLE_RATES[version][rate_index]
    bitrate = 1000 * _KBITS[version == _MPEG_1, layer][bitrate_index]
    samples = 384 if layer == 1 else 576 if layer == 3 and version != _MPEG_1 else 1152
    slot = 4 if layer == 1 else 1
    slots = samples * bitrate // (8 * slot * sample_rate) + bool(third & _PADDING)
    stream = FrameFormat("mpeg", f"mp{layer}", sample_rate, 1 if mono else 2)
    return Frame(stream, slots * slot, samples, bitrate or None, free_format=not bitrate)


def equal_frames(data: bytearray) -> tuple[int, int]:
    """How many frames of one bitrate open `data` and have a successor, and their size."""
    one, run = _run_patterns(data[1], data[2] & ~_PADDING, data[3] >> 6 == _MONO)
    end = match.end() if (match := run.match(data)) else 0
    return len(one.findall(data, 0, end)), end


@lru_cache(maxsize=1024)
def _run_patterns(second: int, third: int, mono: bool) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    """For one frame, and for a run of them. They are many times faster than a loop."""
    mode = rb"[\xc0-\xff]" if mono else rb"[\0-\xbf]"
    headers, frames = [], []
    for byte in third, third | _PADDING:
        frame = _frame(second, byte, mono)
        assert frame is not None
        headers.append(rb"\xff\x%02x\x%02x%s" % (second, byte, mode))
        frames.append(rb"%s.{%d}" % (headers[-1], frame.size - HEADER_SIZE))
    one, following = b"(?:%s)" % b"|".join(frames), b"|".join(headers)
    return re.compile(one + b"()", re.DOTALL), re.compile(b"(?:%s(?=%s))*" % (one, following), re.DOTALL)


def side_information_size(frame: Frame) -> int:
    """Of layer III, where it follows the header and any CRC."""
    mono = frame.format.channels == 1
    return (17 if mono else 32) if frame.samples == 1152 else (9 if mono else 17)


def free_format_sync(header: bytes) -> bytes:
    """An expression for the next header of the free-format stream that `header` belongs to."""
    rate = header[2] & 0x0C
    return rb"\xff\x%02x[\x%02x-\x%02x]" % (header[1], rate, rate | 3)
