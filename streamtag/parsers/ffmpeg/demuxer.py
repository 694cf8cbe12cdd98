"""The push parser that feeds one of FFmpeg's demuxers, and joins its events to the tags that we read."""

from collections.abc import Iterator
from dataclasses import replace

from streamtag.errors import FormatError, StreamtagError
from streamtag.events import Event, Header, Problem, TagFound
from streamtag.parsers.ffmpeg.job import Demuxer, DemuxersOffError, Job, NoDemuxerError
from streamtag.parsers.inline_tags.apev2 import APE_HEADER
from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER, parse_id3
from streamtag.parsers.inline_tags.trailing import find_trailers, parse_trailers
from streamtag.parsers.mpeg_audio.demuxer import skip_lead
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags import ape, id3v1

_OPENING_SIZE = 32
_STEP = 256 * 1024
_AFTER_APE = 8192  # room for Lyrics3 and ID3v1
# Past these a probe estimates the duration. Each takes a few tenths of a second to count.
_PROBED_BYTES, _PROBED_REMOTE_BYTES, _PROBED_SECONDS = 64 << 20, 128 << 10, 1200
_DURATION_SLACK = 0.1
_LONGEST_INDEX = 4096  # after the last packet of a small file


def refusal(label: str, out: Output) -> FormatError | None:
    """Why FFmpeg's demuxers cannot be used, if the caller is the reason."""
    if out.mode.ffmpeg_demuxers:
        return None
    why = (
        "which a StreamParser cannot run: use source or probe"
        if out.mode.ffmpeg_demuxers is None
        else "which are turned off"
    )
    return DemuxersOffError(f"unsupported format: {label} is read by FFmpeg's demuxers, {why}")


def new_job(demuxer: Demuxer, out: Output, size: int | None) -> Job:
    return Job(demuxer, Output(out.settings, out.mode, out.position), size)


def parse_with_ffmpeg(demuxer: Demuxer, reader: Reader, out: Output) -> Parse[None]:
    if error := refusal(demuxer.label, out):
        raise error
    if demuxer.frame_size:
        skip_lead(reader, out, reader.match_at)
    if demuxer.peek_tag:
        yield from demuxer.peek_tag(reader, out)
    yield from _Feeder(demuxer, reader, out).run()


def parse_for_packets(demuxer: Demuxer, reader: Reader, out: Output) -> Parse[None]:
    """For a container whose `Header` we read too, so that only its packets need FFmpeg."""
    assert demuxer.own_parser
    if out.mode.packets and out.mode.ffmpeg_demuxers:
        return _Feeder(demuxer, reader, out).run()
    return demuxer.own_parser(reader, out)


class _Feeder:
    """Answers a demuxer's requests for bytes.

    Our own parser reads a file before the demuxer does, and a pipe alongside it. Its events are held until
    the demuxer has finished, except its `Header`, which takes the place of the demuxer's.
    """

    def __init__(self, demuxer: Demuxer, reader: Reader, out: Output) -> None:
        self._demuxer, self._reader, self._out = demuxer, reader, out
        self._start, self._start_position = reader.offset, out.position
        self._end: int | None = None
        """Where the closing tags start, once that is known."""
        self._own_out = Output(out.settings, out.mode, out.position)
        self._own_reader: Reader | None = None
        self._own_events: list[Event] = []
        self._has_header = False

    def run(self) -> Parse[None]:
        demuxer, reader, out = self._demuxer, self._reader, self._out
        opening = yield from reader.peek(_OPENING_SIZE)
        yield from self._start_own_parser()
        size = None if self._end is None else self._end - self._start
        job = new_job(demuxer, out, None if demuxer.frame_size else size)
        while not job.finished and not self._has_probed_enough(job, size):
            if job.wanted is not None:
                job.data = yield from self._read(job)
            yield from out.run(job)
            self._collect(job)
        if job.error and not (isinstance(job.error, FormatError) or self._has_header):
            raise job.error
        yield from self._finish_own_parser()
        if job.error:
            self._fail(job.error)
        elif job.finished:
            self._conclude(job, demuxer.file_size(opening) if demuxer.file_size else 0)
        elif size:
            self._estimate(job, size)
        for event in self._own_events:
            out.emit(replace(event, position=out.position) if isinstance(event, TagFound) else event)

    def _start_own_parser(self) -> Parse[None]:
        reader, own_parser, own_out = self._reader, self._demuxer.own_parser, self._own_out
        if reader.size is not None:
            if own_parser:
                yield from own_parser(reader, own_out)
            trailers = yield from find_trailers(reader, own_out)
            if not own_parser:
                trailers.emit(own_out)
            self._end = trailers.start
            reader.seek(self._start)
        elif own_parser:
            self._own_reader = Reader(lambda own_reader: own_parser(own_reader, own_out))
            self._own_reader.offset = reader.offset

    def _finish_own_parser(self) -> Parse[None]:
        reader = self._reader
        if self._own_reader:
            while (yield from reader.fill(1)):
                self._take(len(reader.data))
            self._own_reader.end()
        elif reader.size is None:
            yield from parse_trailers(reader, self._own_out)
        self._own_events += self._own_out.take()

    def _has_probed_enough(self, job: Job, size: int | None) -> bool:
        mode, seconds = self._out.mode, self._out.position - self._start_position
        if not mode.probing or mode.verifying or size is None or not seconds:
            return False
        if mode.is_remote:
            return size > _PROBED_REMOTE_BYTES
        return size > _PROBED_BYTES or (seconds > _PROBED_SECONDS and job.consumed < size // 2)

    def _read(self, job: Job) -> Parse[bytes]:
        reader = self._reader
        if job.size is not None:
            assert job.wanted is not None
            reader.seek(self._start + job.wanted)
        if not self._out.mode.is_remote:
            reader.expected_end = reader.offset + _STEP
        if job.size is None:
            return self._take((yield from self._measure_audio(job)))
        yield from reader.fill(1)
        return self._take(min(_STEP, self._start + job.size - reader.offset))

    def _take(self, size: int) -> bytes:
        data = bytes(self._reader.data[: max(0, size)])
        self._reader.drop(len(data))
        if self._own_reader and data:
            self._own_reader.push(data)
        return data

    def _measure_audio(self, job: Job) -> Parse[int]:
        """How many of the next bytes are sure to be no tag, in input that is read in order; 0 at its end."""
        reader, data = self._reader, self._reader.data
        while self._end is None or reader.offset < self._end:
            yield from reader.fill(id3v1.SIZE + 1)
            if self._demuxer.frame_size and ID3_HEADER.pattern.match(data):  # as in each segment of HLS
                yield from parse_id3(reader, self._out)
            elif self._end is None and (yield from self._is_at_closing_tags()):
                self._end = reader.offset
            else:
                sure = max(1, len(data) - id3v1.SIZE)
                size = min(_STEP, sure if self._end is None else self._end - reader.offset, len(data))
                return min([size, *self._tag_starts(size)])
        return 0

    def _tag_starts(self, stop: int) -> Iterator[int]:
        data = self._reader.data
        if len(data) > id3v1.SIZE and stop > len(data) - id3v1.SIZE:
            yield len(data) - id3v1.SIZE
        for marker in (APE_HEADER, ID3_HEADER) if self._demuxer.frame_size else (APE_HEADER,):
            if match := marker.pattern.search(data, 1, stop + marker.width):
                yield match.start()

    def _is_at_closing_tags(self) -> Parse[bool]:
        reader, data = self._reader, self._reader.data
        if APE_HEADER.pattern.match(data) and len(data) >= ape.DESCRIPTOR_SIZE:
            size = ape.Descriptor.read(bytes(data[: ape.DESCRIPTOR_SIZE])).size
            return size <= self._out.limits.tag_bytes and not (yield from reader.fill(size + _AFTER_APE))
        return not data or (len(data) == id3v1.SIZE and data.startswith(b"TAG"))

    def _collect(self, job: Job) -> None:
        out = self._out
        for event in job.out.take():
            if isinstance(event, Header):
                out.emit(self._with_own_header(event))
            elif isinstance(event, Problem):
                offset = self._start + (event.offset or 0)
                out.problem(event.kind, event.message, offset, code=event.code)
            else:
                out.emit(event)
        job.timestamps.clear()
        out.clock.position = job.out.position

    def _with_own_header(self, header: Header) -> Header:
        self._has_header = True
        if not (own := self._take_own_header()):
            return header
        bits = getattr(own.native, "bits_per_sample", None)
        return replace(own, config=header.config, bits_per_sample=bits)

    def _take_own_header(self) -> Header | None:
        self._own_events += self._own_out.take()
        header = next((event for event in self._own_events if isinstance(event, Header)), None)
        self._own_events = [event for event in self._own_events if event is not header]
        return header

    def _fail(self, error: StreamtagError) -> None:
        """What we read ourselves is worth having without the audio, unless PyAV is all that is missing."""
        out = self._out
        if own := self._take_own_header():
            out.emit(own)
            out.clock.position += own.duration or 0.0
        if isinstance(error, NoDemuxerError):
            if not own:
                raise error
        elif not isinstance(error, FormatError):
            raise error
        elif out.recognised or any(isinstance(event, TagFound) for event in self._own_events):
            out.problem("damaged", error.reason, self._start, code="ffmpeg.unreadable")
        else:
            raise error

    def _conclude(self, job: Job, stated_size: int) -> None:
        out, end = self._out, self._reader.size or self._reader.offset
        held = out.totals.duration = out.position - self._start_position
        out.totals.audio_size = job.out.packet_bytes
        if job.out.packet_bytes and not held:  # the packets could not be measured
            out.totals.duration, out.totals.estimated = job.duration, True
        if any(isinstance(event, Problem) and event.kind == "truncated" for event in self._own_events):
            return
        if job.duration and job.missing > _DURATION_SLACK:
            message = f"the file holds about {held:.1f} of {job.duration:.1f} s of audio"
            out.problem("truncated", message, end, code="stream.audio_cut")
        elif job.ends_inside_packet:
            message = f"the {self._demuxer.label} stream ends inside a packet"
            out.problem("truncated", message, end, code="ffmpeg.packet_cut")
        elif end - self._start < stated_size - 1:  # writers leave out the last pad byte
            message = f"the file has {end - self._start} of the {stated_size} bytes that it states"
            out.problem("truncated", message, end, code="ffmpeg.file_cut")
        elif job.lost and stated_size:
            message = f"{job.lost:.2f} s of the audio that the file states are missing"
            out.problem("lost", message, self._start, code="ffmpeg.audio_missing")
        elif not (self._demuxer.own_parser or self._demuxer.file_size or self._demuxer.is_padded):
            reached, end = self._start + job.consumed, self._end or end
            if end - reached > max(_LONGEST_INDEX, job.consumed // 10):  # FFmpeg may take damage for the end
                out.skipped(reached, end)

    def _estimate(self, job: Job, size: int) -> None:
        """A duration that the header states is an estimate too, since the file may be cut short."""
        totals, seen = self._out.totals, self._out.position - self._start_position
        totals.duration = job.duration or seen * size / max(1, job.consumed)
        totals.audio_size = round(job.out.packet_bytes * totals.duration / seen)
        totals.estimated = True
