"""Musepack SV7: a header, and then frames that start at any bit of little-endian 32-bit words."""

import re
import struct
from dataclasses import dataclass

from streamtag.events import NativeHeader
from streamtag.parsers.inline_tags.trailing import find_trailers, parse_rest
from streamtag.parsers.musepack.packets import DECODER_DELAY, FRAME_SAMPLES, RATES
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.musepack import FULL_SCALE, MusepackGain, gain_tag

_HEADER = struct.Struct("<3xBIIHhHhI3xB")
_CONFIG = slice(8, 24)
# In bits.
_FIRST_FRAME = 200
_LENGTH_BITS = 20
_COUNT_BITS = 11  # after the last frame that the header counts: how many of its samples are audio
_SHORTEST_FRAME = 8
_LONGEST_FRAME = 40_000
_MOST_PADDING = 64

_FRAMES_IN_A_ROW = 6
_MOST_SEARCHES = 16  # each may try every bit of a frame
_KEPT_BYTES = 16 * 1024
_WORTH_SKIPPING = 32 * 1024


@dataclass(frozen=True, slots=True)
class MusepackSv7Header(NativeHeader):
    """The header of an SV7 file."""

    minor_version: int
    frames: int
    sample_rate: int
    bands: int
    mid_side: bool
    intensity_stereo: bool
    profile: int
    last_frame_samples: int | None
    """None unless the encoder was gapless."""
    fast_seeking: bool
    encoder_version: int
    """115 is 1.15."""

    @property
    def samples(self) -> int:
        unused = DECODER_DELAY if self.last_frame_samples is None else FRAME_SAMPLES - self.last_frame_samples
        return max(0, self.frames * FRAME_SAMPLES - unused)


def parse_sv7(reader: Reader, out: Output) -> Parse[None]:
    start = out.offset = reader.offset
    if not (yield from reader.fill(_HEADER.size)):
        out.problem("truncated", "the stream ends inside the Musepack header", code="musepack.header_cut")
        return
    version, frames, flags, *levels, ending, encoder = _HEADER.unpack_from(reader.data)
    found = MusepackSv7Header(
        minor_version=version >> 4,
        frames=frames,
        sample_rate=RATES[flags >> 16 & 3],
        bands=(flags >> 24 & 63) + 1,
        mid_side=bool(flags >> 30 & 1),
        intensity_stereo=bool(flags >> 31),
        profile=flags >> 20 & 15,
        last_frame_samples=(ending >> 20 & 0x7FF or FRAME_SAMPLES) if ending >> 31 else None,
        fast_seeking=bool(ending >> 19 & 1),
        encoder_version=encoder,
    )
    duration = found.samples / found.sample_rate
    config = (bytes(reader.data[_CONFIG]),)
    out.header("musepack", "musepack7", found.sample_rate, 2, config=config, duration=duration, native=found)
    if tag := gain_tag(MusepackGain(*_level(*levels[:2]), *_level(*levels[2:])), out):
        out.emit(tag)
    may_skip = out.mode.probing and not out.mode.verifying
    if may_skip and not (yield from _is_small(reader)):
        yield from _check_the_end(reader, out, found)
        out.advance(duration)
        return
    origin = out.position
    size = (yield from _Frames(reader, out, found).walk()) - start
    held = out.position - origin
    if may_skip and held:  # the duration stays as stated, so the size must be that of the whole
        out.totals.audio_size = round(size * duration / held)
    elif not may_skip:
        out.totals.duration, out.totals.audio_size = held, size


def _is_small(reader: Reader) -> Parse[bool]:
    if reader.size is None:
        return not (yield from reader.fill(_WORTH_SKIPPING + 1))
    return reader.size - reader.offset <= _WORTH_SKIPPING


def _check_the_end(reader: Reader, out: Output, header: MusepackSv7Header) -> Parse[None]:
    """Nothing states the size of the stream. But a gapless one repeats the length of its last frame."""
    start, wanted = reader.offset, _LONGEST_FRAME // 8 + 16
    trailers = yield from find_trailers(reader, out, wanted)
    size, tags_size = trailers.start - start, reader.offset - trailers.start
    tail = yield from reader.tail(tags_size + wanted, out.limits.tail_bytes)
    tail = tail[: max(0, len(tail) - tags_size - size % 4)]
    bits = _bit_string(tail[len(tail) % 4 :])
    if 8 * size < header.frames * (_LENGTH_BITS + _SHORTEST_FRAME) or (
        len(tail) > wanted - 4 and not _ends_as_stated(bits, header)
    ):
        _report_cut(out, trailers.start)
    else:
        out.totals.audio_size = size
    trailers.emit(out)


def _ends_as_stated(bits: str, header: MusepackSv7Header) -> bool:
    if (last := header.last_frame_samples) is None:
        return True
    mark = f"(?:{last:011b}|{last % FRAME_SAMPLES:011b})"
    if not _has_extra_frame(header):
        return re.search(mark + r"0*\Z", bits[-_COUNT_BITS - _MOST_PADDING :]) is not None
    return any(
        0 <= len(bits) - match.end(1) - int(match[1], 2) <= _MOST_PADDING
        for match in re.finditer(f"(?={mark}(.{{{_LENGTH_BITS}}}))", bits)
    )


def _has_extra_frame(header: MusepackSv7Header) -> bool:
    """Whether the decoder's delay pushes the last samples into one more frame than the header counts."""
    return bool(header.frames) and (header.last_frame_samples or 0) + DECODER_DELAY > FRAME_SAMPLES


def _report_cut(out: Output, offset: int) -> None:
    out.problem(
        "truncated", "the Musepack stream ends before its last frame", offset, code="musepack.frames_cut"
    )


class _Frames:
    """Each frame is 20 bits of length, and then that many bits. A place is a bit's index in `Reader.data`."""

    def __init__(self, reader: Reader, out: Output, header: MusepackSv7Header) -> None:
        self._reader = reader
        self._out = out
        self._header = header
        self._place = _FIRST_FRAME
        self._number = 0
        self._searches = 0

    def walk(self) -> Parse[int]:
        """Returns the offset at which the frames end."""
        reader, out, header = self._reader, self._out, self._header
        while self._number < header.frames + _has_extra_frame(header):
            if not (yield from self._next_frame()) and not (yield from self._resynchronise()):
                return (yield from self._give_up())
            # A stream that was cut may end in tags, so the last bytes that were read as frames are kept.
            if self._place > 8 * 2 * _KEPT_BYTES:
                reader.drop(_KEPT_BYTES)
                self._place -= 8 * _KEPT_BYTES
        yield from reader.skip(_word_end(self._place))
        end = reader.offset
        yield from parse_rest(reader, out, pad=_MOST_PADDING // 8)
        return end

    def _next_frame(self) -> Parse[bool]:
        reader, place = self._reader, self._place
        end = yield from self._frame_end(place)
        if end is None or not (yield from reader.fill(_word_end(end))):
            return False
        # FFmpeg's decoder takes whole words, after one that says how many of their bits to skip.
        skipped = bytes((place % 32 + _LENGTH_BITS, 0, 0, 0))
        trim_start = 0 if self._number else DECODER_DELAY
        samples = self._samples_before(self._number + 1) - self._samples_before(self._number)
        self._out.packet(
            skipped + reader.data[place // 32 * 4 : _word_end(end)],
            samples / self._header.sample_rate,
            trim_start=trim_start,
            trim_end=FRAME_SAMPLES - trim_start - samples,
        )
        self._number += 1
        self._place = end + _COUNT_BITS * (self._number == self._header.frames)
        return True

    def _frame_end(self, place: int) -> Parse[int | None]:
        """None if no frame can start at `place`."""
        reader, stop = self._reader, _word_end(place + _LENGTH_BITS)
        if len(reader.data) < stop and not (yield from reader.fill(stop)):
            return None
        words = int.from_bytes(reader.data[place // 32 * 4 : stop], "little")
        high, low = words & 0xFFFFFFFF, words >> 32
        length = (high << 32 | low) >> (64 - _LENGTH_BITS - place % 32) & 0xFFFFF
        return place + _LENGTH_BITS + length if _SHORTEST_FRAME <= length <= _LONGEST_FRAME else None

    def _samples_before(self, number: int) -> int:
        return min(max(0, number * FRAME_SAMPLES - DECODER_DELAY), self._header.samples)

    def _resynchronise(self) -> Parse[bool]:
        """Frames have no sync word. A place is believed if the lengths of several in a row are possible."""
        self._searches += 1
        if self._searches > _MOST_SEARCHES:
            return False
        stop = self._place + _LONGEST_FRAME
        yield from self._reader.fill(_word_end(stop))
        for place in range(self._place + 1, min(stop, 8 * len(self._reader.data))):
            end: int | None = place
            for _ in range(_FRAMES_IN_A_ROW):
                if end is None or (end := (yield from self._frame_end(end))) is None:
                    break
            if end is not None:
                self._skip_frames(place, usual=(end - place) / _FRAMES_IN_A_ROW)
                return True
        return False

    def _skip_frames(self, place: int, usual: float) -> None:
        offset, before = self._reader.offset, self._samples_before(self._number)
        self._out.skipped(offset + self._place // 8, offset + place // 8 + 1)
        self._number += round((place - self._place) / usual)
        self._out.advance((self._samples_before(self._number) - before) / self._header.sample_rate)
        self._place = place

    def _give_up(self) -> Parse[int]:
        end = self._reader.offset + self._place // 8
        trailers = yield from find_trailers(self._reader, self._out)
        if trailers.start - end > _LONGEST_FRAME // 8:
            self._out.skipped(end, trailers.start)
        else:
            _report_cut(self._out, min(end, trailers.start))
        trailers.emit(self._out)
        return trailers.start


def _word_end(place: int) -> int:
    """The bytes in the whole words that hold the bits before `place`."""
    return (place + 31) // 32 * 4


def _bit_string(words: bytes) -> str:
    return "".join(f"{word:032b}" for (word,) in struct.iter_unpack("<I", words))


def _level(peak: int, gain: int) -> tuple[float | None, float | None]:
    return gain / 100 or None, peak / FULL_SCALE or None
