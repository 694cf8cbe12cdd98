"""Making one source's files from its packets and cuts: a file a track, or a file a period."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from streamtag.errors import FormatError
from streamtag.events import Event, FileSkipped, Packet, Problem, SkipReason, Track
from streamtag.recording.cue_sheet import CueSheet
from streamtag.recording.cuts import Cut, PeriodStart, Step, TrackSpan
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.muxers.choose import is_same_format, muxer_for
from streamtag.recording.options import RecordingOptions
from streamtag.recording.track_file import TrackFile, is_in_folder

_PRIMING_PACKETS = 32  # Opus asks for 80 ms, and its shortest packet is 2.5 ms


class Writer(ABC):
    """A file begins only at a packet, so a title with no audio makes none."""

    def __init__(self, source: str, options: RecordingOptions, emit: Callable[[Event], None]) -> None:
        self._source = source
        self._options = options
        self._emit = emit
        self._span: TrackSpan | None = None
        self._file: TrackFile | None = None
        self._count = 0
        self._announced = False
        self._reason: str | None = None
        self._may_begin = True
        self._skipped_at: float | None = None
        """Where the current span began, if it is being left out."""

    def apply(self, step: Step) -> None:
        if not isinstance(step, Packet):
            self._mark(step)
        elif self._span and self._skipped_at is None and (self._file or self._may_begin):
            try:
                self._add(self._span, step)
            except FormatError as error:
                self._emit(Problem("lost", error.reason, source=self._source, code="record.packet_dropped"))
            if not self._announced and not self._span.awaits_title:
                self._announce()

    def flush(self) -> None:
        if self._file:
            self._file.flush()

    def wind_down(self) -> None:
        """Begin no more files, and give up one that could not be written."""
        self._may_begin = False
        if self._file and self._file.has_failed:
            if self._options.skip_partial:
                self._file.discard()
            self._file = None

    @abstractmethod
    def _add(self, span: TrackSpan, packet: Packet) -> None: ...

    @abstractmethod
    def _mark(self, mark: Cut | TrackSpan | PeriodStart) -> None: ...

    def _metadata(self, span: TrackSpan) -> TrackMetadata:
        about = span.station, self._source, datetime.now(UTC), self._count + 1, span.joined_late
        return TrackMetadata(span.track, span.tags, *about)

    def _begin(
        self, span: TrackSpan, metadata: TrackMetadata, first: Packet, before: Sequence[Packet] = ()
    ) -> TrackFile:
        options = self._options
        muxer = muxer_for(span.header, m4a=options.m4a)
        self._file = TrackFile(options.folder, options.template, muxer, span.header, metadata, first, before)
        self._count += 1
        self._announced = False
        return self._file

    def _announce(self) -> None:
        """A file is announced once its title is no longer awaited, since that may rename or remove it."""
        if self._file and not self._announced:
            self._announced = True
            self._emit(self._file.started(self._reason))

    def _discard(self) -> None:
        if self._file:
            self._file.discard()
            self._file, self._count = None, self._count - 1

    def _report_skipped(self, span: TrackSpan, reason: SkipReason, position: float) -> None:
        name = "/".join(self._options.template.parts(self._metadata(span)))
        self._emit(FileSkipped(name, reason, position, source=self._source))


class TrackWriter(Writer):
    """Writes a file a track, except for the tracks that are to be left out."""

    _is_reported = False
    _interrupted: Track | None = None
    """The song whose file an advert ended. If it resumes, that file is no copy of the rest."""

    def _add(self, span: TrackSpan, packet: Packet) -> None:
        if self._file:
            self._file.add(packet)
        elif self._why_skip(span):
            self._skipped_at = packet.position
            self._review(span)
        else:
            self._begin(span, self._metadata(span), packet)

    def _mark(self, mark: Cut | TrackSpan | PeriodStart) -> None:
        if isinstance(mark, TrackSpan):
            self._span = mark
            self._review(mark)
            if self._file and mark.track is not self._file.metadata.track:
                self._file.retag(replace(self._file.metadata, track=mark.track, tags=mark.tags))
        elif isinstance(mark, Cut):
            if self._span:  # once more, since another source may have saved the song meanwhile
                self._review(replace(self._span, awaits_title=False), cut_short=mark.cut_short)
            self._announce()
            file, self._file = self._file, None
            if self._span and self._span.track and not self._span.is_advert:
                self._interrupted = self._span.track if file and mark.span and mark.span.is_advert else None
            self._span, self._skipped_at, self._is_reported = mark.span, None, False
            if file:
                self._reason = mark.reason
                self._emit(file.finish(cut_short=mark.cut_short))

    def _review(self, span: TrackSpan, *, cut_short: bool = False) -> None:
        """Remove the file if its track is to be left out, and say so once the title is known."""
        if self._is_reported or not (reason := self._why_skip(span, cut_short=cut_short)):
            return
        if self._file:
            self._skipped_at = self._file.start
            self._discard()
        if self._skipped_at is not None and not span.awaits_title:
            self._is_reported = True
            self._report_skipped(span, reason, self._skipped_at)

    def _why_skip(self, span: TrackSpan, *, cut_short: bool = False) -> SkipReason | None:
        options = self._options
        if options.skip_ads and span.is_advert:
            return "advert"
        if options.skip_partial and span.joined_late:
            return "joined_late"
        track, last = span.track, self._interrupted
        resumes = track and last and (track.artist, track.title) == (last.artist, last.title)
        may_exist = options.skip_existing and track and track.title and not resumes
        if may_exist and is_in_folder(options.folder, options.template, self._metadata(span)):
            return "exists"
        return "cut_short" if options.skip_partial and cut_short else None


class PeriodWriter(Writer):
    """Writes a file a period, with a cue sheet of its tracks."""

    def __init__(self, source: str, options: RecordingOptions, emit: Callable[[Event], None]) -> None:
        super().__init__(source, options, emit)
        self._cues: CueSheet | None = None
        self._time = 0.0
        """When the next packet was on the air."""
        self._joined_late = False
        self._is_listed = False
        """Whether the cue sheet has the current span."""
        self._recent: deque[Packet] = deque(maxlen=_PRIMING_PACKETS)
        """What was written since the audio last broke."""

    def apply(self, step: Step) -> None:
        super().apply(step)
        if isinstance(step, Packet):
            self._time += step.silence + step.duration

    def _add(self, span: TrackSpan, packet: Packet) -> None:
        if self._options.skip_ads and span.is_advert:
            self._skip(span, packet.position)
            return
        if not (file := self._file):
            file = self._begin(span, self._period_metadata(span), packet, self._recent)
            self._cues = CueSheet(file.path, file.metadata)
            self._cues.add(0.0, span.track)
        else:
            offset = file.duration + packet.silence
            if not self._recent and file.can_chain:
                muxer = muxer_for(span.header, m4a=self._options.m4a)
                file.chain(muxer, replace(self._metadata(span), cut_short=False), packet)
            else:
                file.add(packet)
            if self._cues and not self._is_listed:
                file.flush()  # so that after a kill the sheet lists nothing beyond the audio
                self._cues.add(offset, span.track)
        self._is_listed = True
        self._recent.append(packet)

    def _mark(self, mark: Cut | TrackSpan | PeriodStart) -> None:
        if isinstance(mark, PeriodStart):
            self._finish("the period has ended", cut_short=False)
            self._time, self._joined_late = mark.time, mark.joined_late
        elif isinstance(mark, TrackSpan):
            self._span = mark
            self._rename_last_track(mark)
        else:
            if mark.is_forced:
                self._recent.clear()
            if self._file and not (mark.span and _can_follow(self._file, mark.span)):
                self._finish(mark.reason, cut_short=mark.cut_short or mark.span is not None)
            elif self._cues and self._cues.is_full:
                self._finish("the cue sheets are full", cut_short=True)
            self._span, self._skipped_at, self._is_listed = mark.span, None, False

    def _rename_last_track(self, span: TrackSpan) -> None:
        if not (self._file and self._cues and self._is_listed):
            return
        if self._options.skip_ads and span.is_advert and len(self._cues) == 1 and not self._announced:
            self._skip(span, self._file.start)
            self._cues.remove()
            self._discard()
        else:
            self._cues.rename_last(span.track)

    def _skip(self, span: TrackSpan, position: float) -> None:
        self._skipped_at = position
        self._recent.clear()
        self._report_skipped(span, "advert", position)

    def _period_metadata(self, span: TrackSpan) -> TrackMetadata:
        time = datetime.fromtimestamp(self._time, UTC)
        whole = Track(span.station, time.astimezone().strftime("%Y-%m-%d %H:%M:%S"))
        return TrackMetadata(whole, (), span.station, self._source, time, self._count + 1, self._joined_late)

    def _finish(self, reason: str, *, cut_short: bool) -> None:
        self._announce()
        file, self._file = self._file, None
        if file:
            self._reason, self._joined_late = reason, cut_short
            self._emit(finished := file.finish(cut_short=cut_short))
            if self._cues:
                self._cues.finish(finished.path)


def _can_follow(file: TrackFile, span: TrackSpan) -> bool:
    """The links of an Ogg chain may have their own codebooks, but few players follow any other change."""
    old, new = file.header, span.header
    if file.can_chain:
        return (old.codec, old.sample_rate, old.channels) == (new.codec, new.sample_rate, new.channels)
    return is_same_format(old, new)
