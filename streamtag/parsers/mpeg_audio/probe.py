"""The length and the bitrate of a file of frames, from as few of them as will tell."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from streamtag.parsers.crc16 import RunningCrc16
from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER, parse_id3
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.mpeg_audio import adts_header as adts
from streamtag.parsers.mpeg_audio import mpeg_header as mpeg
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpeg_audio.mpeg_header import Frame
from streamtag.parsers.mpeg_audio.timeline import FrameTimeline
from streamtag.parsers.mpeg_audio.xing import InfoFrame, played_samples
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_EQUAL_FRAMES = 12
_SILENT_BITRATE = 32_000  # a variable bitrate stays this low, and looks constant, through an opening silence
_SAMPLE_BYTES = 96 * 1024
_SMALL_FILE = 256 * 1024
_TOLERANCE = 0.05  # seconds

_Count: TypeAlias = Callable[[bytes, Output], float]
"""How long the frames among some bytes play."""


class FrameProbe:
    """Samples the first frames, and works out the duration and the bitrate from them."""

    def __init__(self, reader: Reader, out: Output, clock: FrameTimeline, counts_all: bool) -> None:
        self._counts_all = counts_all
        self._reader = reader
        self._out = out
        self._clock = clock
        self._start: int | None = None
        self._info: InfoFrame | None = None
        self._info_frame = b""
        self._stated = 0.0
        self._unread = 0
        """The offset from which the reader can still give bytes, once it has reached the end."""
        self._bitrates: set[int | None] = set()
        self._size = 0
        self._music = RunningCrc16()
        self._music_left = 0

    @property
    def has_seen_enough(self) -> bool:
        if self._out.mode.verifying or self._counts_all:
            return False
        if self._info and self._info.frames:
            return True
        frames = self._clock.frames  # none just after a change of format, whose pace is then unknown
        return frames > 0 and (self._size >= _SAMPLE_BYTES or (frames >= _EQUAL_FRAMES and self._is_steady))

    @property
    def _is_steady(self) -> bool:
        return len(self._bitrates) == 1 and (self._constant_bitrate or 0) > _SILENT_BITRATE

    @property
    def _constant_bitrate(self) -> int | None:
        return next(iter(self._bitrates)) if len(self._bitrates) == 1 else None

    def add(self, frame: Frame, data: bytes, info: InfoFrame | None) -> None:
        if self._start is None:
            self._start, self._info = self._reader.offset, info
            if info:
                self._info_frame = data
                self._stated = (played_samples(info, frame) or 0) / frame.format.sample_rate
            self._music_left = info.lame.music_length - frame.size if info and info.lame else 0
        if info is None:
            self._bitrates.add(frame.bitrate)
            self._size += frame.size
            if self._out.mode.verifying and self._music_left > 0:
                self._music.add(data[: self._music_left])
                self._music_left -= frame.size

    def count_run(self, frame: Frame) -> bool:
        """Pass over the frames that have come and that another follows, as `add` would but faster."""
        if self._start is None or self._out.mode.verifying:
            return False
        data, bitrates, stream = self._reader.data, self._bitrates, frame.format
        read_header = mpeg.read_header if stream.container == "mpeg" else adts.read_header
        at = frames = samples = 0
        needs_more = self._counts_all or (frame.bitrate or 0) <= _SILENT_BITRATE
        enough_frames = _EQUAL_FRAMES - self._clock.frames
        enough_bytes = math.inf if self._counts_all else _SAMPLE_BYTES - self._size
        most = self._clock.untrimmed_samples - frame.samples
        if self._counts_all and frame.bitrate and most == math.inf:
            frames, at = mpeg.equal_frames(data)
            samples, frame = frames * frame.samples, read_header(data, at) or frame
        while (
            at < enough_bytes
            and samples < most
            and (needs_more or frames < enough_frames or len(bitrates) > 1)
        ):
            following = read_header(data, at + frame.size)
            if following is None or following.format != stream or following.free_format:
                break
            bitrates.add(frame.bitrate)
            at, frames, samples, frame = at + frame.size, frames + 1, samples + frame.samples, following
        self._clock.count(frames, at, samples, stream.sample_rate)
        self._size += at
        self._reader.drop(at)
        self._reader.expected_end = 0 if self._is_steady else self._start + _SAMPLE_BYTES
        return frames > 0

    def skip_the_rest(self, count: _Count) -> Parse[None]:
        reader, out, info = self._reader, self._out, self._info
        here = reader.offset
        while reader.next_tag_at and reader.next_tag_at >= reader.offset:
            distance, reader.next_tag_at = reader.next_tag_at - reader.offset, None
            if (yield from reader.skip(distance)) and (yield from sync.is_at(reader, ID3_HEADER)):
                start = reader.offset
                yield from parse_id3(reader, out)
                here += reader.offset - start
        self._unread = reader.offset
        end = yield from parse_trailers(reader, out)
        rest = max(0, end - here)
        if info and info.frames:
            out.totals.audio_size = rest
            return (yield from self._check_stated(info.size or 0, rest, end, count))
        bitrate = self._constant_bitrate
        estimate = seconds = 8 * rest / bitrate if bitrate else rest * self._clock.pace
        if (rest <= _SMALL_FILE or reader.size is None) and self._can_count(rest, end):
            seconds = yield from self._count_last(rest, end, count)
        else:
            out.totals.estimated = rest > 0
        out.clock.position += seconds
        self._size += rest
        self.conclude()
        out.totals.variable_bitrate |= abs(seconds - estimate) > _TOLERANCE + estimate / 50

    def _can_count(self, size: int, end: int) -> bool:
        return end - size >= self._unread and self._out.can_measure(size + self._reader.offset - end)

    def _count_last(self, size: int, end: int, count: _Count, opening: bytes = b"") -> Parse[float]:
        """Over the `size` bytes before the offset `end`."""
        reader, out = self._reader, self._out
        data = yield from reader.tail(size + reader.offset - end, out.limits.tail_bytes)
        return count(opening + data[:size], out)

    def _check_stated(self, stated: int, rest: int, end: int, count: _Count) -> Parse[None]:
        """The info frame describes `stated` bytes. There are fewer in a cut file, and more in joined ones."""
        out, held, slack = self._out, end - (self._start or 0), len(self._info_frame)
        # Some encoders count the tags too.
        if held < 0.99 * stated or self._reader.offset + 2 * slack < stated:
            out.problem(
                "truncated", f"the file holds {held} of {stated} bytes of audio", end, code="mpeg.file_cut"
            )
            return
        if held <= stated + slack or (not stated and rest > _SMALL_FILE):
            return
        if self._can_count(rest, end):
            seconds = yield from self._count_last(rest, end, count, self._info_frame)
        elif not stated:
            return
        elif self._can_count(held - stated, end):
            seconds = self._stated + (yield from self._count_last(held - stated, end, count))
        else:
            message = f"the duration is that of only the first {stated} of {held} bytes; verify measures all"
            out.problem("unsupported", message, end - held + stated, code="mpeg.duration_incomplete")
            return
        if seconds > self._stated + _TOLERANCE:
            out.totals.duration, out.totals.variable_bitrate = seconds, True
        elif seconds < self._stated - 2 * _TOLERANCE:
            out.cut_short(seconds, self._stated, end)

    def conclude(self) -> None:
        """The position has reached the end of the audio."""
        out = self._out
        if self._start is None:
            return
        out.totals.duration, out.totals.audio_size = out.position, self._size
        info = self._info
        out.totals.variable_bitrate = len(self._bitrates) > 1 and not (info and info.frames)
        if out.mode.verifying and info and (lame := info.lame) and lame.music_length:
            is_intact = self._music_left <= 0 and self._music.value == lame.music_crc
            out.totals.native = replace(info, lame=replace(lame, music_crc_ok=is_intact))
            if not is_intact:
                message = "the audio fails the LAME tag's music checksum"
                out.problem("damaged", message, self._start, code="mpeg.bad_music_checksum")
