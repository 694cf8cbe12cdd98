"""Audio as a plain run of blocks of one size, as in WAV, AIFF, CAF and AU. In PCM, a block is one frame."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from streamtag.events import NativeHeader, Packet
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.packets import make_packets
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags import id3v1
from streamtag.tags.id3.tag import SIGNATURE as ID3_SIGNATURE

WORTH_WALKING = 1 << 20
"""The most audio that a probe reads where it could have skipped."""

_LIVE_PACKET_SECONDS = 0.02
_FILE_PACKET_SECONDS = 0.1
_LARGEST_PACKET = 1 << 16  # unless one block is larger
_LARGEST_SHARED_BLOCK = 128  # a larger compressed block is a packet of its own
_MOST_PADDING = 2048  # samples
# What may follow audio of unknown size. One expression each, since `re` finds a fixed prefix much faster.
_AFTER_AUDIO = [
    re.compile(expression, re.DOTALL)
    for expression in (
        rb"RIFF.{4}WAVE",
        rb"LIST.{4}(?:INFO|adtl)",
        rb"id3 .{4}ID3",
        rb"ID3(?: .{4}ID3|%s[A-Z][A-Z0-9]{2})" % ID3_SIGNATURE[3:],
        rb"APETAGEX",
    )
]


class Coding(NamedTuple):
    """How samples are stored: what a `Header` says, and how to count them from the bytes."""

    codec: str
    sample_rate: float
    channels: int
    block_size: int
    block_samples: float = 1
    """Samples a channel in a block; 0 if that is unknown."""
    frame_bits: float = 0
    """The bits for one sample of every channel, if a block that is cut short can still be decoded."""
    is_exact: bool = True
    """False if `block_samples` is only an average."""
    bits_per_sample: int | None = None
    config: tuple[bytes, ...] = ()
    stated_bitrate: int = 0

    @property
    def is_pcm(self) -> bool:
        return self.codec.startswith("pcm_")

    def samples(self, size: int, stated: int = 0) -> float:
        """In `size` bytes. A `stated` count is believed if it leaves out only the last block's padding."""
        blocks, rest = divmod(size, self.block_size)
        count = blocks * self.block_samples
        if rest and self.frame_bits:
            count += max(0, self.block_samples - math.ceil(8 * (self.block_size - rest) / self.frame_bits))
        is_padded = self.is_exact and stated and 0 < count - stated < max(self.block_samples, _MOST_PADDING)
        return stated if is_padded else count

    def fitted(self, size: int, stated: int) -> "Coding":
        """With an average that makes `size` bytes the `stated` samples, if those are plausible.

        It counts as exact if the format's own average agrees.
        """
        expected = self.samples(size)
        is_plausible = not expected or abs(stated - expected) <= expected / 10 + _MOST_PADDING
        if self.is_exact or not (size and stated and is_plausible):
            return self
        average = stated * self.block_size / size
        return self._replace(block_samples=average, frame_bits=8 * size / stated, is_exact=expected > 0)

    def announce(
        self, out: Output, container: str, samples: float | None, native: NativeHeader | None
    ) -> None:
        bitrate = 8 * self.block_size * self.sample_rate / self.block_samples if self.block_samples else 0
        out.header(
            container,
            self.codec,
            round(self.sample_rate),
            self.channels,
            bitrate=self.stated_bitrate or round(bitrate) or None,
            config=self.config,
            duration=None if samples is None else samples / self.sample_rate,
            native=native,
            block_align=None if self.is_pcm else self.block_size,
            bits_per_sample=self.bits_per_sample,
        )


@lru_cache(maxsize=64)
def pcm_coding(codec: str, sample_rate: float, channels: int) -> Coding:
    bits = re.search(r"[0-9]+", codec)
    return Coding(codec, sample_rate, channels, channels * (int(bits[0]) // 8 if bits else 1))


class BlockReader:
    """Cuts a run of blocks into packets, and keeps the position.

    `size` is None if it runs to the end of the stream, or to a tag or another file.
    """

    def __init__(
        self, reader: Reader, out: Output, coding: Coding, size: int | None, stated: int = 0
    ) -> None:
        self._reader, self._out, self._coding = reader, out, coding
        self._size = size
        self._origin = out.position
        self._last = math.inf if size is None else coding.samples(size, stated)
        self._step = coding.block_size * _blocks_a_packet(coding, is_live=size is None)
        self._has_packets = out.mode.packets and self._step <= out.limits.packet_bytes
        self.held = 0
        """Bytes so far."""

    def parse(self) -> Parse[None]:
        reader, out, start = self._reader, self._out, self._reader.offset
        if out.mode.packets and not self._has_packets:
            out.problem("limit", "a block of audio is over Limits.packet_bytes", code="pcm.block_too_large")
        if self._size is not None and self._has_packets:
            yield from self.parse_exactly(self._size)
        elif self._size is not None:
            yield from reader.skip(self._size)
            self._advance(reader.offset - start)
        elif reader.size is not None and reader.size - start > WORTH_WALKING and _may_skip(out):
            self._advance((yield from parse_trailers(reader, out)) - start)
        else:
            yield from self._parse_unbounded()

    def parse_exactly(self, size: float) -> Parse[None]:
        """Whatever the bytes look like."""
        reader, step = self._reader, self._step
        while (left := size - self.held) and ((yield from reader.fill(int(min(left, step)))) or reader.data):
            here = int(min(left, len(reader.data)))
            self._take(here if here == left or here < step else here - here % step)

    def _parse_unbounded(self) -> Parse[None]:
        """The last bytes are held back, since only the end of the stream shows that they are ID3v1."""
        reader, data = self._reader, self._reader.data
        step = self._step if self._has_packets else min(self._step, _LARGEST_PACKET)
        while True:
            yield from reader.fill(step + id3v1.SIZE)
            end = len(data) - id3v1.SIZE
            if reader.ended and not (end >= 0 and data.startswith(b"TAG", end)):
                end = len(data)
            found = min((match.start() for each in _AFTER_AUDIO if (match := each.search(data))), default=end)
            if found < end or reader.ended:
                return self._take(min(found, end))
            self._take(end - end % step)

    def _take(self, size: int) -> None:
        if self._has_packets:
            self._emit(size)
        self._reader.drop(size)
        self._advance(size)

    def _advance(self, size: int) -> None:
        self.held += size
        samples = min(self._last, self._coding.samples(self.held))
        self._out.clock.position = self._origin + samples / self._coding.sample_rate

    def _emit(self, size: int) -> None:
        """Whole packets are made together, which is much faster. The last few may be short or trimmed."""
        coding, out, step, rate = self._coding, self._out, self._step, self._coding.sample_rate
        if coding.block_samples and not coding.frame_bits:  # else the block size is only our choice
            size -= size % coding.block_size
        with memoryview(self._reader.data) as view:
            pieces = [bytes(view[at : min(at + step, size)]) for at in range(0, size, step)]
        first, each = self.held // step, coding.samples(step)
        plain = size // step
        while plain and (first + plain) * each > self._last:
            plain -= 1
        positions = [self._origin + number * each / rate for number in range(first, first + plain)]
        out.extend(make_packets(pieces[:plain], positions, [each / rate] * plain, out.source))
        for number, piece in enumerate(pieces[plain:], first + plain):
            start, count = min(number * each, self._last), coding.samples(len(piece))
            played = min(count, self._last - start)
            if count or not coding.block_samples:
                trim = round(count - played)
                out.emit(
                    Packet(piece, self._origin + start / rate, played / rate, 0, trim, source=out.source)
                )


def _may_skip(out: Output) -> bool:
    return out.mode.probing and not out.mode.verifying


def _blocks_a_packet(coding: Coding, *, is_live: bool) -> int:
    if not coding.is_pcm and (coding.block_size > _LARGEST_SHARED_BLOCK or not coding.block_samples):
        return 1
    samples = coding.sample_rate * (_LIVE_PACKET_SECONDS if is_live else _FILE_PACKET_SECONDS)
    return max(1, min(int(samples / coding.block_samples), _LARGEST_PACKET // coding.block_size))
