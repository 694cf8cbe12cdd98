"""WavPack 4 and 5: the first block of audio, and the tags at the end."""

import re
import struct
from dataclasses import dataclass
from typing import NamedTuple

from streamtag.events import NativeHeader
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_BLOCK = struct.Struct("<4xIHBBIIII4x")
_BLOCK_START = re.compile(rb"wvpk..[\0-\xff]\0[\x02-\x10]\x04.{22}", re.DOTALL)
_UNKNOWN = 0xFFFFFFFF
_MONO, _HYBRID, _FLOAT, _FINAL, _DSD = 1 << 2, 1 << 3, 1 << 7, 1 << 12, 1 << 31
_RATES = (
    6000, 8000, 9600, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 64000, 88200, 96000, 192000, 0,
)  # fmt: skip
_BITSTREAM, _CHANNEL_INFO, _DSD_BITSTREAM, _SAMPLE_RATE = 0x0A, 0x0D, 0x0E, 0x27
_ODD_SIZE, _LARGE = 0x40, 0x80
_LONGEST_PROPERTY = 8
_TAIL_SIZES = (1 << 16, 3 << 16, 1 << 21)  # a block is at most a megabyte


@dataclass(frozen=True, slots=True)
class WavPackHeader(NativeHeader):
    """What the first block of audio says."""

    version: int
    sample_rate: int
    """For DSD, in one-bit samples."""
    channels: int
    channel_mask: int | None
    bits_per_sample: int
    samples: int | None
    hybrid: bool
    """Lossy, unless there is a correction file."""
    floating_point: bool
    dsd: bool
    flags: int


class _Block(NamedTuple):
    """The header of a WavPack block."""

    size: int
    version: int
    total: int | None
    start: int
    samples: int
    flags: int

    @classmethod
    def read(cls, data: bytes) -> "_Block":
        size, version, high_start, high_total, total, start, samples, flags = _BLOCK.unpack(data)
        # The total's high byte counts in steps one short of 2**32, so that no total looks unknown.
        known = None if total == _UNKNOWN else total + high_total * _UNKNOWN
        return cls(size + 8, version, known, high_start << 32 | start, samples, flags)


def parse_wavpack(reader: Reader, out: Output) -> Parse[None]:
    start = out.offset = reader.offset
    first = yield from _first_audio_block(reader)
    found = first and _describe(first, (yield from _properties(reader, first)))
    duration = None
    if found and found.sample_rate and found.channels:
        duration = None if found.samples is None else found.samples / found.sample_rate
        out.header("wavpack", "wavpack", found.sample_rate, found.channels, duration=duration, native=found)
    else:
        found = None
        out.problem(
            "damaged", "no WavPack block gives the format of the audio", code="wavpack.no_format_block"
        )
    end = yield from parse_trailers(reader, out)
    out.totals.audio_size = end - start
    if first and found:
        sizes = _TAIL_SIZES if duration is None else _TAIL_SIZES[:-1]
        last = yield from _last_audio_block(reader, out, reader.offset - end, sizes)
        reached = last or first
        samples = max(0, reached.start + reached.samples - first.start) * (8 if found.dsd else 1)
        if duration is None:  # the encoder wrote to a pipe
            duration = out.totals.duration = samples / found.sample_rate
        elif last and samples < (found.samples or 0):
            out.cut_short(samples / found.sample_rate, duration, end)
    out.clock.position += duration or 0.0


def _first_audio_block(reader: Reader) -> Parse[_Block | None]:
    """Blocks with only metadata may come first, and then it is they that hold the total."""
    total = None
    while _BLOCK_START.match(data := (yield from reader.peek(_BLOCK.size))):
        block = _Block.read(data)
        if block.samples:
            known = block.total if block.start == 0 else None  # cut from a longer file, it has that one's
            return block._replace(total=known or total)
        total = total or block.total
        yield from reader.skip(max(block.size, _BLOCK.size))
    return None


def _last_audio_block(
    reader: Reader, out: Output, trailers: int, sizes: tuple[int, ...]
) -> Parse[_Block | None]:
    """If it is cut short, with its samples in proportion."""
    for size in sizes:
        tail = yield from reader.tail(trailers + size, out.limits.tail_bytes)
        end = max(0, len(tail) - trailers)
        for match in reversed(list(_BLOCK_START.finditer(tail, 0, end))):
            if (block := _Block.read(match[0])).samples:
                held = min(block.size, end - match.start())
                return block._replace(samples=block.samples * held // block.size)
    return None


def _properties(reader: Reader, block: _Block) -> Parse[dict[int, bytes]]:
    """The first bytes of each sub-block up to the audio, unless the flags say it all."""
    found: dict[int, bytes] = {}
    if block.flags & (_FINAL | _DSD) == _FINAL and _RATES[block.flags >> 23 & 15]:
        return found
    at = _BLOCK.size
    while at < block.size and len(data := (yield from reader.peek(4 + _LONGEST_PROPERTY, at))) >= 4:
        start = 4 if data[0] & _LARGE else 2
        kind, size = data[0] & 0x3F, 2 * int.from_bytes(data[1:start], "little")
        found[kind] = data[start : start + size - bool(data[0] & _ODD_SIZE)]
        if kind in (_BITSTREAM, _DSD_BITSTREAM):
            break
        at += start + size
    return found


def _describe(block: _Block, properties: dict[int, bytes]) -> WavPackHeader:
    flags, samples = block.flags, block.total
    rate = _RATES[flags >> 23 & 15] or int.from_bytes(properties.get(_SAMPLE_RATE, b"")[:4], "little")
    bits = 8 * ((flags & 3) + 1) - (flags >> 13 & 31)
    if flags & _DSD:  # counted in bytes, at a power of two times the rate in the flags
        rate *= 8 << (int.from_bytes(properties.get(_DSD_BITSTREAM, b"")[:1]) & 31)
        bits, samples = 1, samples and 8 * samples
    channels, mask = _layout(properties.get(_CHANNEL_INFO, b"")) or (1 if flags & _MONO else 2, None)
    kinds = bool(flags & _HYBRID), bool(flags & _FLOAT), bool(flags & _DSD)
    return WavPackHeader(block.version, rate, channels, mask, bits, samples, *kinds, flags)


def _layout(info: bytes) -> tuple[int, int] | None:
    if len(info) >= 6:  # the form for more than 255 channels
        return (info[0] | (info[2] & 15) << 8) + 1, int.from_bytes(info[3:7], "little")
    return (info[0], int.from_bytes(info[1:], "little")) if info else None
