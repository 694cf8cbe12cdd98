"""The packets of a track whose samples are listed in the movie's tables."""

import math
from collections.abc import Iterator
from functools import partial

from streamtag.parsers.mp4.boxes import ENDLESS, UNREADABLE, read_at
from streamtag.parsers.mp4.mdat_buffer import MdatBuffer, needs_faststart
from streamtag.parsers.mp4.timeline import SampleTimeline
from streamtag.parsers.mp4.track import Block, Mp4Track, Sample
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_MOST_KEPT_SAMPLES = 1 << 20  # where the parser cannot pause, they all become events at once
_SAMPLES_A_STEP = 256


class SampleReader:
    """Reads only forward, so that no table can make the same bytes into packets twice."""

    def __init__(
        self, track: Mp4Track, origin: int, block: Block | None, timeline: SampleTimeline, out: Output
    ) -> None:
        self._timeline, self._out = timeline, out
        self._samples = self._listed(track, origin, block)
        self._next = next(self._samples, None)
        self._reached = 0
        self._misplaced = 0
        self._is_cut = False
        self._count, self._most = 0, math.inf

    def _listed(self, track: Mp4Track, origin: int, block: Block | None) -> Iterator[Sample]:
        count = 0
        try:
            if block and (runs := track.blocks(origin, block, self._timeline.rate)):
                yield from runs
                return
            for count, sample in enumerate(track.samples(origin), 1):  # noqa: B007
                if sample.size:
                    yield sample
            if count >= track.sample_count():
                return
        except UNREADABLE:
            pass
        self._out.problem(
            "damaged",
            f"the tables of the audio track end after {count} packets",
            code="mp4.bad_sample_tables",
        )

    def play(self, reader: Reader, start: int, end: int, before: int = ENDLESS) -> Parse[None]:
        """The samples in the media from `start` to `end`, as far as they begin before `before`."""
        for sample in self._within(start, end, before):
            data = yield from read_at(reader, sample.offset, sample.size)
            if len(data) < sample.size:
                self._is_cut = end != ENDLESS
                if (frame_size := self._timeline.pcm_frame_size) and len(data) >= frame_size:
                    self._timeline.add(sample, data[: len(data) - len(data) % frame_size])
                return
            self._timeline.add(sample, data)
            self._count += 1
            if not self._count % _SAMPLES_A_STEP:
                if self._count > self._most:
                    raise needs_faststart(f"more than {_MOST_KEPT_SAMPLES} packets")
                yield from self._out.pause()

    def play_kept(self, reader: Reader, kept: MdatBuffer) -> Parse[None]:
        """The samples that came before the movie. A reader that can seek may be left anywhere."""
        if reader.size is None and not self._out.can_pause:
            self._most = _MOST_KEPT_SAMPLES
        for start, end in kept.spans:
            if reader.size is None:
                yield from kept.replay(partial(self.play, start=start, end=end), start, end)
            else:
                reader.seek(start)
                yield from self.play(reader, start, end)
        self._most = math.inf

    def _within(self, start: int, end: int, before: int) -> Iterator[Sample]:
        out = self._out
        self._reached = max(self._reached, start)
        while not self._is_cut and (sample := self._next) and sample.offset < min(end, before):
            if sample.offset < self._reached or sample.offset + sample.size > end:
                self._misplaced += 1
                if self._misplaced > _MOST_KEPT_SAMPLES:  # a table of a few bytes can list billions
                    self._samples = iter(())
            elif sample.size > out.limits.packet_bytes:
                out.problem(
                    "limit",
                    "an MP4 sample is over Limits.packet_bytes",
                    sample.offset,
                    code="mp4.sample_too_large",
                )
                self._samples = iter(())
            else:
                self._reached = sample.offset + sample.size
                yield sample
            self._next = next(self._samples, None)

    def conclude(self) -> None:
        if self._misplaced:
            self._out.problem(
                "damaged",
                f"{self._misplaced} packets are not where the tables say",
                code="mp4.samples_misplaced",
            )
        if self._next and not self._is_cut:
            self._out.problem(
                "truncated",
                "the file lacks audio that its tables list",
                self._next.offset,
                code="mp4.samples_missing",
            )
