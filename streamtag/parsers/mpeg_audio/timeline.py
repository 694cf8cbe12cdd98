"""Time in a stream of frames, with the trimming that makes an MP3 file gapless."""

import math

from streamtag.parsers.mpeg_audio.mpeg_header import Frame
from streamtag.parsers.mpeg_audio.xing import DECODER_DELAY, InfoFrame, true_padding
from streamtag.parsers.output import Output
from streamtag.parsers.packets import make_packet


class FrameTimeline:
    """Counts whole samples from an origin, so that rounding does not add up."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self.frames = 0
        """Since the origin."""
        self._size = self._samples = self._rate = 0
        self._origin = out.clock.position
        self._played = self._decoded = 0
        # The samples to play lie between the first two. From the third on, frames belong to no file.
        self._first = self._last = self._end = 0

    @property
    def file_is_over(self) -> bool:
        return 0 < self._end == self._decoded

    @property
    def untrimmed_samples(self) -> float:
        """How many come next that need no trimming, and can hold no info frame."""
        if self._decoded < self._first or self.file_is_over:
            return 0
        return self._last - self._decoded if self._decoded < self._end else math.inf

    @property
    def pace(self) -> float:
        """Seconds a byte, over all the frames of this format."""
        return self._samples / self._rate / self._size

    def change_format(self) -> None:
        self.restart()
        self._size = self._samples = 0

    def restart(self) -> None:
        """Count on from the out's position."""
        self._origin, self._played, self.frames = self._out.clock.position, 0, 0
        self._decoded = self._first = self._last = self._end = 0

    def start_file(self, info: InfoFrame, frame: Frame, *, continues: bool) -> None:
        """One that `continues` the last has no delay, whatever its tag says."""
        self.restart()
        if lame := info.lame:
            self._first = 0 if continues else lame.delay + DECODER_DELAY
            self._end = (info.frames or 0) * frame.samples
            self._last = self._end - max(0, true_padding(info, frame) - DECODER_DELAY)

    def add(self, frame: Frame, data: bytes) -> None:
        out, samples, rate = self._out, frame.samples, frame.format.sample_rate
        start, end = self._decoded, self._decoded + samples
        trim_start = min(samples, self._first - start) if start < self._first else 0
        trim_end = min(samples - trim_start, end - self._last) if self._last < end <= self._end else 0
        played = samples - trim_start - trim_end
        if out.mode.packets:
            out.emit(make_packet(data, out.clock.position, played / rate, trim_start, trim_end, out.source))
        self._played -= trim_start + trim_end
        self.count(1, frame.size, samples, rate)

    def count(self, frames: int, size: int, samples: int, rate: int) -> None:
        """Move on by frames that play whole."""
        self.frames += frames
        self._decoded += samples
        self._played += samples
        self._out.clock.position = self._origin + self._played / rate
        self._size += size
        self._samples += samples
        self._rate = rate
