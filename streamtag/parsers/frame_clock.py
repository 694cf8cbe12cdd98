"""Time in a stream of frames, with the trimming that makes an MP3 file gapless."""

from streamtag.events import Packet
from streamtag.parsers.context import Context
from streamtag.parsers.frame import Frame
from streamtag.parsers.info_frame import DECODER_DELAY, InfoFrame


class FrameClock:
    """Counts whole samples from an origin, so that rounding does not add up."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.frames = 0
        """Since the origin."""
        self.size = 0
        self.seconds = 0.0
        """With `size`, the pace of this format's frames: they are not reset with the origin."""
        self._origin = context.position
        self._played = self._decoded = 0
        # The samples to play lie between the first two. From the third on, frames belong to no file.
        self._first = self._last = self._end = 0

    @property
    def file_is_over(self) -> bool:
        return 0 < self._end == self._decoded

    def restart(self) -> None:
        """Count on from the context's position."""
        self._origin, self._played, self.frames = self._context.position, 0, 0
        self._decoded = self._first = self._last = self._end = 0

    def start_file(self, info: InfoFrame, frame: Frame) -> None:
        self.restart()
        if lame := info.lame:
            self._first = lame.delay + DECODER_DELAY
            self._end = (info.frames or 0) * frame.samples
            self._last = self._end - max(0, lame.padding - DECODER_DELAY)

    def add(self, frame: Frame, data: bytes) -> None:
        context, samples, rate = self._context, frame.samples, frame.format.sample_rate
        start, self._decoded = self._decoded, self._decoded + samples
        trim_start = min(samples, self._first - start) if start < self._first else 0
        trim_end = (
            min(samples - trim_start, self._decoded - self._last)
            if self._last < self._decoded <= self._end
            else 0
        )
        played = samples - trim_start - trim_end
        if context.packets:
            context.events.append(
                Packet(data, context.position, played / rate, trim_start, trim_end, source=context.source)
            )
        self._played += played
        context.position = self._origin + self._played / rate
        self.frames += 1
        self.size += frame.size
        self.seconds += samples / rate
