"""Decoding an input that has an end, within limits: what `analyze` and `read_audio` share."""

from collections import Counter

from streamtag.errors import FormatError, LimitError, LiveStreamError, StreamtagError, UndecodableError
from streamtag.events import Connected, Event, Header, Packet, PcmBlock, Problem, TagFound
from streamtag.limits import Limits
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.stages.decode import decoding_stage

_MOST_EVENTS = 1000  # of each class
_PADDING_SECONDS = 0.25  # a stated duration may include the encoder's delay and padding
# These state the duration of the whole file, whose video may outlast its audio. Their parsers notice a cut.
_WHOLE_FILE_DURATIONS = ("asf", "flv", "matroska")


class Decoding:
    """One input's way through `decode`. It keeps the headers, tags and problems, and counts the audio."""

    def __init__(self, source: str, limits: Limits) -> None:
        self.events: list[Event] = []
        self.packet_bytes = 0
        self._source, self._limits = source, limits
        self._stated_seconds = 0.0
        self._kept = Counter[str]()
        self._frames_by_rate = Counter[int]()

    @property
    def seconds(self) -> float:
        return sum(frames / rate for rate, frames in self._frames_by_rate.items())

    @property
    def problems(self) -> list[Problem]:
        return [event for event in self.events if isinstance(event, Problem)]

    def stage(self) -> Stage[Event, Event]:
        """Decodes. It raises for a live stream, for too much audio, and for none."""
        before, after = Stage(linear(self._check_packets)), Stage(linear(self._check_samples))
        return before | decoding_stage(self._limits, warns=False) | after

    def error(self, kind: type[StreamtagError], reason: str) -> StreamtagError:
        error = kind(reason)
        error.source = self._source
        return error

    async def _check_packets(self, batches: Batches[Event]) -> BatchGenerator[Event]:
        async for batch in batches:
            for event in batch:
                if isinstance(event, Packet):
                    self.packet_bytes += len(event.data)
                elif isinstance(event, Header):
                    if not event.codec.startswith("pcm_"):  # those cannot expand, and their sizes often lie
                        self._check_length(event.duration or 0)
                    if event.container not in _WHOLE_FILE_DURATIONS:
                        self._stated_seconds = max(self._stated_seconds, event.duration or 0)
                elif isinstance(event, Connected) and _is_station(event):
                    raise self.error(LiveStreamError, LiveStreamError.REASON)
            yield batch

    async def _check_samples(self, batches: Batches[Event]) -> BatchGenerator[Event]:
        async for batch in batches:
            for event in batch:
                if isinstance(event, PcmBlock):
                    self._frames_by_rate[event.sample_rate] += len(event.samples)
                elif isinstance(event, Header | TagFound | Problem) and self._kept[event.type] < _MOST_EVENTS:
                    self._kept[event.type] += 1
                    self.events.append(event)
            self._check_length(self.seconds)
            yield batch
        self._check_completeness()
        if not self.seconds:
            # What could not be decoded says more than damage that came before it.
            problems = sorted(self.problems, key=lambda problem: problem.kind != "unsupported")
            cause = problems[0].message if problems else "it holds no samples"
            kind = UndecodableError if self._kept[Header.type] else FormatError
            raise self.error(kind, f"no audio could be decoded: {cause}")

    def _check_completeness(self) -> None:
        """A parser need not notice a cut that falls between two packets."""
        if not self.problems and self._stated_seconds > self.seconds * 1.01 + _PADDING_SECONDS:
            message = f"the file holds {self.seconds:.1f} of {self._stated_seconds:.1f} s of audio"
            self.events.append(Problem("truncated", message, source=self._source, code="stream.audio_cut"))

    def _check_length(self, seconds: float) -> None:
        if seconds > (most := self._limits.decoded_seconds):
            raise self.error(LimitError, f"the audio is longer than Limits.decoded_seconds, {most:,} s")


def _is_station(event: Connected) -> bool:
    """Radio or RTP. A response with no length, such as a speech service's, is `live` too, but ends."""
    is_radio = any(name.startswith(("icy-", "ice-")) for name in event.headers)
    return event.live and (is_radio or not event.url.startswith("http"))
