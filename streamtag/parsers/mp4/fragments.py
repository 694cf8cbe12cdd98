"""The boxes that follow a fragmented movie's header.

A box that lost bytes, or whose size is wrong, claims the fragments behind it. So whatever is read or
passed over is also searched for the start of a segment.
"""

from collections import deque

from streamtag.parsers.inline_tags.trailing import parse_gap
from streamtag.parsers.mp4.boxes import ENDLESS, UNREADABLE, Box
from streamtag.parsers.mp4.emsg import EmsgQueue
from streamtag.parsers.mp4.moof import TrackRun, read_runs
from streamtag.parsers.mp4.movie import Movie
from streamtag.parsers.mp4.timeline import SampleTimeline
from streamtag.parsers.mp4.track import Mp4Track
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader

_SEGMENT_START = Marker.of(
    rb"\0.{3}(?:moof\0\0\0\x10mfhd|(?:emsg|sidx)[\0\1]\0\0\0)|\0\0\0.[fs]typ[ -~]{4}", 16
)


class _CutShortError(Exception):
    """The reader is at the start of a segment, inside a box."""


class FragmentReader:
    """Pairs each `moof` with its `mdat`, and emits the audio track's samples."""

    def __init__(
        self, reader: Reader, out: Output, movie: Movie, track: Mp4Track, timeline: SampleTimeline
    ) -> None:
        self._reader, self._out, self._timeline = reader, out, timeline
        self._messages = EmsgQueue(out)
        self._runs: deque[TrackRun] = deque()
        self._unplaced: list[TrackRun] | None = None
        """The runs of all tracks, from their `moof` until their `mdat`."""
        self._time = track.duration if track.has_samples else 0
        self._unread = 0 if out.mode.packets or out.mode.probing else self._time
        """The duration of the samples in the movie's own tables, if they are passed over."""
        self._has_media = False
        self.follow(movie, track)
        self._ticks = max(0, self._time - timeline.start)
        self._delay = 0 if track.has_samples else timeline.start
        self.size = 0

    def follow(self, movie: Movie, track: Mp4Track) -> None:
        self._defaults, self._track = movie.defaults, track

    @property
    def duration(self) -> float:
        """For a probe: of the fragments so far, like `size`."""
        return self._ticks / (self._track.timescale or 1)

    def parse(self, box: Box) -> Parse[bool]:
        """The reader is at the start of the box. False if another box turns out to start inside it."""
        try:
            if box.kind in (b"moof", b"emsg"):
                yield from self._parse_whole(box)
            elif box.kind == b"mdat":
                yield from self._parse_media(box)
            yield from self._pass(box, box.end)
        except _CutShortError:
            if box.end != ENDLESS or self._runs:
                self._out.problem(
                    "damaged",
                    f"the MP4 box {box.name} is cut short",
                    box.start,
                    code="mp4.fragment_interrupted",
                )
            self._runs.clear()
            return False
        return True

    def resynchronise(self) -> Parse[None]:
        reader, most = self._reader, max(self._out.limits.junk_bytes, 4096)
        self._runs.clear()
        following = yield from reader.find(_SEGMENT_START, 1, most)
        yield from parse_gap(reader, self._out, following or min(most, len(reader.data)))

    def end(self) -> None:
        self._drop_runs()
        self._messages.flush()

    def _parse_whole(self, box: Box) -> Parse[None]:
        out, is_fragment = self._out, box.kind == b"moof"
        out.offset = box.start
        if is_fragment:
            self._drop_runs()
            self._has_media, self._unplaced = True, None
        limit = "header_bytes" if is_fragment else "tag_bytes"
        if box.end - box.body > getattr(out.limits, limit):
            out.problem("limit", f"the MP4 box {box.name} is over Limits.{limit}", code="mp4.box_too_large")
        elif (body := (yield from self._read(box, box.body, box.end))) is not None:
            try:
                if is_fragment:
                    self._start_fragment(read_runs(body, box.start, self._defaults, self._time))
                else:
                    self._messages.add(body, box.start)
            except UNREADABLE:
                out.problem("damaged", f"the MP4 box {box.name} cannot be read", code="mp4.bad_box")

    def _start_fragment(self, runs: list[TrackRun]) -> None:
        if self._unread:
            self._timeline.pass_over(self._unread)
            self._unread = 0
        self._unplaced = [run for run in runs if run.size]
        self._runs.extend(run for run in self._unplaced if run.track == self._track.id)
        if not self._runs and (
            not runs or any(run.count and run.track not in self._defaults for run in runs)
        ):
            self._out.problem(
                "damaged",
                "an MP4 fragment has no samples of a known track",
                code="mp4.fragment_without_samples",
            )
        if self._runs:
            if not self.size and 0 < (first := self._runs[0].time) < self._time:
                self._ticks = max(
                    0, first - self._timeline.start
                )  # the movie's duration covers fragments too
            self._time = self._runs[-1].time + self._runs[-1].duration
            self._messages.start_fragment(self._runs[0].time / (self._track.timescale or 1))

    def _drop_runs(self) -> None:
        if self._runs:
            self._out.problem(
                "damaged",
                "the audio of an MP4 fragment is not where its header says",
                code="mp4.fragment_misplaced",
            )
            self._runs.clear()

    def _parse_media(self, box: Box) -> Parse[None]:
        if not (self._has_media or self._runs):
            self._out.problem(
                "damaged", "MP4 media data has no fragment header (moof)", box.start, code="mp4.no_moof"
            )
        if self._unplaced:
            _place(self._unplaced, box)
        self._has_media, self._unplaced, reached = False, None, box.body
        while self._runs and (run := self._runs[0]).offset < box.end:
            if run.offset < reached or (reached := run.offset + run.size) > box.end:
                self._drop_runs()
            elif (yield from (self._count if self._out.mode.probing else self._play)(run, box)):
                self._runs.popleft()
            else:
                self._runs.clear()  # the end of the stream is reported once, elsewhere

    def _count(self, run: TrackRun, box: Box) -> Parse[bool]:
        self._messages.flush()
        if whole := (yield from self._reader.skip(run.offset + run.size - self._reader.offset)):
            delay = min(run.duration, max(0, self._delay - run.time))
            self._delay *= delay == run.duration
            self._ticks += run.duration - delay
            self.size += run.size
        return whole

    def _play(self, run: TrackRun, box: Box) -> Parse[bool]:
        out, timescale = self._out, self._track.timescale or 1
        if max(run.sizes, default=run.defaults.size) > out.limits.packet_bytes:
            out.problem(
                "limit", "an MP4 sample is over Limits.packet_bytes", box.start, code="mp4.sample_too_large"
            )
            return True
        self._timeline.edge = run.time + run.duration
        for sample in run.samples(bool(self._timeline.pcm_frame_size)):
            if (data := (yield from self._read(box, sample.offset, sample.offset + sample.size))) is None:
                return False
            self._messages.emit_before((sample.time + sample.duration / 2) / timescale)
            self._timeline.add(sample, data)
        return True

    def _read(self, box: Box, start: int, end: int) -> Parse[bytes | None]:
        """Part of a box; None if the stream ends first."""
        reader = self._reader
        if reader.offset < start:
            yield from self._pass(box, start)
        searched = min(end, box.end - _SEGMENT_START.width + 1) - start
        if searched > 0 and (at := (yield from reader.find(_SEGMENT_START, 0, searched))) is not None:
            reader.drop(at)
            raise _CutShortError
        data = yield from reader.peek(end - start)
        reader.drop(len(data))
        return data if len(data) == end - start else None

    def _pass(self, box: Box, end: int) -> Parse[None]:
        """Nothing beyond the box is waited for: the next segment may be seconds away."""
        reader = self._reader
        reader.drop(max(0, box.body - reader.offset))
        if not self._out.mode.probing:
            if (yield from reader.advance_to(_SEGMENT_START, min(end, box.end - _SEGMENT_START.width + 1))):
                raise _CutShortError
            if end < box.end:
                yield from reader.skip(end - reader.offset)


def _place(runs: list[TrackRun], media: Box) -> None:
    """FFmpeg by default counts offsets from the start of the file, which a segment alone does not have."""
    start, end = min(run.offset for run in runs), max(run.offset + run.size for run in runs)
    if all(run.is_absolute for run in runs) and not media.body <= start <= end <= media.end:
        for run in runs:
            run.offset += media.body - start
