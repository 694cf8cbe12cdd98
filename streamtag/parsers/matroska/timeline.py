"""How long each packet plays, and how time is kept across a loss."""

from typing import cast

from streamtag.parsers.matroska.codecs import Codec
from streamtag.parsers.output import Output

_LEAST_GAP = 0.004  # seconds; a smaller one is the rounding of timestamps
_MOST_SECONDS_A_BYTE = 0.02
_SHORT_FRAME, _LONGEST_FRAME = 0.15, 10.0


class BlockTimeline:
    """Emits the packets of one track. Times are seconds, by the segment's timestamps.

    Samples are counted where the codec allows it, since timestamps are rounded. A jump in them, as after
    the headers that a server replays, then moves nothing unless bytes were lost.
    """

    def __init__(self, out: Output, codec: Codec, start: float, stated_end: float | None) -> None:
        self._out = out
        self._count, self._rate, self._to_skip = codec.count, codec.sample_rate, codec.delay
        self._frame_seconds = codec.frame_seconds
        self.stated_end = stated_end or 0.0
        self.start = self._end = start
        self.drift = 0.0
        """How far the last timestamp was ahead of the audio before it."""
        self.lost_bytes = 0
        """Passed over since the last block whose time was certain."""
        self.skipped = 0.0
        """Seconds that gave no packets."""
        self.is_estimate = False
        """Whether some of them are a guess."""
        self._last: tuple[float, int] | None = None
        """The time and the number of frames of the last block, if its samples could not be counted."""
        self._last_spacing = _LONGEST_FRAME

    @property
    def end(self) -> float:
        """The timestamp that the next block should have."""
        return self._end + self.drift

    def add(self, time: float, packets: list[bytes], seconds: float = 0.0, padding: int = 0) -> None:
        """`seconds` is the block's stated length, and `padding` its DiscardPadding in nanoseconds."""
        count, rate = self._count, self._rate
        counts = [count(packets[0])] if len(packets) == 1 else list(map(count, packets))
        if None in counts:
            counts = self._share_time(time, len(packets), seconds)
        elif not self.lost_bytes:
            self.drift = time - self._end
        if padding or self._to_skip:
            self._add_trimmed(packets, cast(list[int], counts), round(padding * rate / 1e9))
            return
        for index, packet in enumerate(packets):
            duration = (counts[index] or 0) / rate
            self._end += duration
            self._out.packet(packet, duration)

    def realign(self, time: float, is_certain: bool) -> None:
        """Move past what was lost before a block. Its time is uncertain if a cluster's start may be lost."""
        gap = time - self.end
        if _LEAST_GAP < gap <= 1 + self.lost_bytes * _MOST_SECONDS_A_BYTE:
            self.skip(gap)
        elif is_certain and abs(gap) > 1:
            self.is_estimate = True
        self._last = None
        if is_certain:
            self.lost_bytes = 0

    def skip(self, seconds: float) -> None:
        seconds = max(0, round(seconds * self._rate)) / self._rate
        self._end += seconds
        self.skipped += seconds
        self._out.advance(seconds)

    def finish(self) -> None:
        """No timestamp follows the last block. If its length was a guess, the segment's duration mends it."""
        if self._last and 0 < (rest := self.stated_end - self.end) < 2:
            self.skip(rest)
        elif self._last and not self.stated_end:
            self.is_estimate |= not 0 < self.end - self._last[0] < _SHORT_FRAME

    def _share_time(self, time: float, frames: int, seconds: float) -> list[int | None]:
        """A packet must not wait for the next timestamp, so it is taken to be as long as the last ones."""
        gap = time - self.end
        if abs(gap) > _LONGEST_FRAME and not self.lost_bytes:
            self.drift, self._last = time - self._end, None
        elif gap > _LEAST_GAP:
            self.skip(gap)
        spacing = 0.0
        if self._last and time > self._last[0]:
            last_spacing = (time - self._last[0]) / self._last[1]
            spacing, self._last_spacing = min(last_spacing, self._last_spacing), last_spacing
        self._last = time, frames
        seconds = min(seconds or frames * (self._frame_seconds or spacing), frames * _LONGEST_FRAME)
        if time < self.stated_end < time + seconds:
            seconds = self.stated_end - time
        if abs(ahead := self.end - time) > _LEAST_GAP or spacing:
            seconds -= ahead
        if seconds <= 0:
            self._to_skip = 0  # it would fall on a later packet
        return [max(0, round(seconds * self._rate / frames))] * frames

    def _add_trimmed(self, packets: list[bytes], counts: list[int], padding: int) -> None:
        """Padding that is negative stands at the block's start."""
        left = sum(counts)
        self._end += left / self._rate
        to_skip, self._to_skip = max(self._to_skip, -padding), max(0, self._to_skip - left)
        left -= max(0, padding)
        for packet, count in zip(packets, counts, strict=True):
            kept = max(0, min(count, left))
            skipped = min(kept, to_skip)
            self._out.packet(packet, (kept - skipped) / self._rate, trim_start=skipped, trim_end=count - kept)
            left, to_skip = left - count, to_skip - skipped
