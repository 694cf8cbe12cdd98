"""From the samples of an audio track to packets, with the trimming that makes it gapless."""

import math
from contextlib import suppress

from streamtag.errors import FormatError, LimitError
from streamtag.events import Header
from streamtag.parsers.mp4.header import Mp4Header, gapless_fits
from streamtag.parsers.mp4.track import Mp4Track, Sample
from streamtag.parsers.opus import opus_samples
from streamtag.parsers.output import Output
from streamtag.parsers.packets import make_packet
from streamtag.vorbis.headers import SampleCounter, read_identification

_FIXED_FRAMES = ("mp1", "mp2", "mp3", "ac3", "eac3")
_OPUS_PRE_SKIP = slice(10, 12)


class SampleTimeline:
    """Counts whole samples from an origin, so that rounding does not add up. Gaps in time are closed."""

    def __init__(self, header: Header, track: Mp4Track, out: Output) -> None:
        native = header.native
        assert isinstance(native, Mp4Header)
        self._out, self._codec = out, header.codec
        self.rate, self._timescale = header.sample_rate or 1, track.timescale or 1
        self._origin, self._played, self._previous = out.clock.position, 0, 0
        self._frame = 0
        self.pcm_frame_size = header.block_align or 0 if header.codec.startswith("pcm_") else 0
        """The bytes in one sample of all channels; 0 for compressed audio."""
        self._vorbis: SampleCounter | None = None
        if header.codec == "vorbis" and len(header.config) == 2 and not out.mode.probing:
            with suppress(FormatError, LimitError):  # the decoder reports these
                first, setup = header.config
                self._vorbis = SampleCounter(read_identification(first), setup, out.limits)
        if (config := native.audio_config) and config.frame_length and config.sample_rate:
            self._frame = config.frame_length * self.rate // config.sample_rate
        start, end = _window(native, track)
        if not start and header.codec == "opus":
            start = (
                int.from_bytes(b"".join(header.config)[_OPUS_PRE_SKIP], "little") * self._timescale // 48000
            )
        self.start = start
        """In the track's timescale: what comes before is the encoder's delay."""
        self.edge = track.end_of_samples
        """In the track's timescale: the end of the samples that are listed so far."""
        self._is_exact = True
        self._first = self._samples(start)
        self._last = math.inf if end is None else self._samples(end)

    def add(self, sample: Sample, data: bytes) -> None:
        out, start = self._out, self._samples(sample.time)
        length = self._frame or self._length(sample, start)
        last = self._last
        if self._codec == "opus" and len(data) > 1:
            length, last = self._opus_extent(sample, start, length, opus_samples(data))
        elif self._vorbis:
            (length,) = self._vorbis.count([data])
        elif self.pcm_frame_size:
            length = len(data) // self.pcm_frame_size
        trim_start = min(length, max(0, self._first - start))
        trim_end = int(min(length - trim_start, max(0, start + length - last)))
        if played := length - trim_start - trim_end:
            self._first = 0  # a clock that is reset later brings no new delay
        if out.mode.packets:
            out.emit(
                make_packet(data, out.clock.position, played / self.rate, trim_start, trim_end, out.source)
            )
        self._advance(played)

    def pass_over(self, duration: int) -> None:
        """The opening of the track, whose samples are not read."""
        self._advance(max(0, self._samples(duration) - self._first))

    def _advance(self, samples: int) -> None:
        self._played += samples
        self._out.clock.position = self._origin + self._played / self.rate

    def _samples(self, time: int) -> int:
        return (time * self.rate + self._timescale // 2) // self._timescale

    def _length(self, sample: Sample, start: int) -> int:
        """What it decodes to. The last sample's duration may leave out the encoder's padding."""
        length = self._samples(sample.time + sample.duration) - start
        if start + length >= self._last and self._codec in _FIXED_FRAMES:
            length = max(length, self._previous)
        self._previous = length
        return length

    def _opus_extent(self, sample: Sample, start: int, stated: int, decoded: int) -> tuple[int, float]:
        """Its length, and where the audio ends.

        Nothing marks the last fragment. Its padding shows as a short last sample, after exact ones.
        """
        is_padded = self._is_exact and stated < decoded and sample.time + sample.duration == self.edge
        self._is_exact &= stated == decoded or is_padded
        if is_padded:
            return decoded, min(self._last, start + stated)
        return decoded if start + stated >= self._last else stated, self._last


def _window(native: Mp4Header, track: Mp4Track) -> tuple[int, int | None]:
    """The stretch of the media that is played. Cuts inside it are not made."""
    edits = [edit for edit in track.edits if edit.media_time >= 0]
    start, gapless = edits[0].media_time if edits else 0, native.gapless
    if native.fragmented:  # durations here need not cover the fragments
        return start, None
    end = track.end_of_samples
    if gapless and gapless_fits(gapless, track) and start in (0, gapless.delay):
        return gapless.delay, gapless.delay + gapless.samples
    if end is not None and start >= end:
        return 0, end
    if len(edits) == 1 and edits[0].duration and native.movie_timescale:
        tick = track.timescale / native.movie_timescale
        edited = start + round(edits[0].duration * tick)
        if end is None or edited <= end - tick:  # else it is the same end, on the movie's coarser clock
            return start, edited
    return start, end
