"""Where one source's recordings begin and end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from streamtag.errors import FormatError
from streamtag.events import Connected, Disconnected, Event, Header, Packet, Problem, TagFound, Track
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.muxers.choose import is_same_format, muxer_for
from streamtag.recording.naming import Template
from streamtag.recording.now_playing import NowPlaying, PendingChanges
from streamtag.recording.track_file import TrackFile
from streamtag.transports.files.folder import Folder

_SECONDS_TO_FIRST_TITLE = 15.0  # 32 kB between ICY blocks take 11 s at 24 kbit/s


@dataclass(frozen=True, slots=True)
class RecordingOptions:
    """The arguments of `record`, checked."""

    folder: Folder
    template: Template
    skip_ads: bool
    reads_titles: bool
    m4a: bool


class TrackSplitter:
    """Splits one source into files. A file begins only at a packet, so a title with no audio makes none."""

    def __init__(self, source: str, options: RecordingOptions, emit: Callable[[Event], None]) -> None:
        self._source = source
        self._options = options
        self._emit = emit
        self._now_playing = NowPlaying(reads_titles=options.reads_titles)
        self._file: TrackFile | None = None
        self._count = 0
        self._station: str | None = None
        self._live = self._late = self._has_packets = self._truncated = False
        self._can_record = self._could_record = False
        self._awaits_title = False
        """Whether the next title names the audio so far, instead of starting a new track."""
        self._announced = False
        self._reason: str | None = None

    def see(self, event: Event) -> None:
        """For a packet, this only ends the file that it does not belong to; `write` follows."""
        match event:
            case Packet():
                if self._now_playing.changes:
                    self._apply(self._now_playing.advance())
                self._has_packets, self._truncated = True, False
            case Header() | TagFound() | Track():
                if isinstance(event, Header):
                    self._check(event)
                self._now_playing.see(event)
            case Connected():
                self.stop("the connection changed", cut_short=True)
                self._station = event.station
                self._live = self._late = event.live
            case Disconnected(reason):
                self.stop(reason, cut_short=not event.complete)
            case Problem("truncated"):
                self._truncated = True

    def write(self, packet: Packet) -> None:
        try:
            if self._file:
                self._file.add(packet)
            elif self._can_record and self._now_playing.header and not self._skips(self._now_playing.track):
                self._file = self._begin(self._now_playing.header, packet)
        except FormatError as error:
            self._emit(Problem("lost", error.reason, source=self._source, code="record.packet_dropped"))
        if self._file and (self._file.duration > _SECONDS_TO_FIRST_TITLE or not self._awaits_title):
            self._announce_file()

    def flush(self) -> None:
        if self._file:
            self._file.flush()

    def stop(self, reason: str, *, cut_short: bool) -> None:
        if self._file and self._file.has_failed:
            self._file = None
        if self._file and self._now_playing.changes:
            self._apply(self._now_playing.advance(), at_end=True)
        self._finish(reason, cut_short=cut_short)
        self._now_playing.interrupt()
        self._has_packets = False

    def _check(self, header: Header) -> None:
        """A source that starts with what cannot be recorded is an error; a stretch of it is a problem."""
        try:
            muxer_for(header, m4a=self._options.m4a)
        except FormatError as error:
            if not self._could_record:
                error.source = self._source
                raise
            self._can_record = False
            self._emit(
                Problem("unsupported", error.reason, source=self._source, code="record.format_unsupported")
            )
        else:
            self._can_record = self._could_record = True

    def _apply(self, changes: PendingChanges, *, at_end: bool = False) -> None:
        file = self._file
        if not self._has_packets:
            self._awaits_title = not changes.track and "icy" not in changes.tags
            return
        if at_end and changes.track and "matroska" in changes.tags and not changes.header:
            changes.closing_track, changes.track = changes.track, None  # mkvmerge writes tags after the audio
        if file and changes.closing_track:
            self._name_current_file(changes.closing_track, (*file.metadata.tags, *changes.tags.values()))
        # A playlist's title stands where its track starts; others may be repeated at intervals.
        may_be_late = (self._live and "extinf" not in changes.tags) or "icy" in changes.tags
        if file and changes.track and self._awaits_title and may_be_late and not changes.starts_link:
            self._name_current_file(changes.track, self._now_playing.tags)
        elif changes.track or changes.closing_track or changes.starts_link:
            self._finish("the track has ended", cut_short=False)
            self._late, self._awaits_title = False, not changes.track
        if (
            self._file
            and changes.header
            and not at_end
            and not is_same_format(self._file.header, changes.header)
        ):
            self._finish("the format changes", cut_short=True)
            self._late = True
        if changes.track or "icy" in changes.tags:
            self._awaits_title = False

    def _begin(self, header: Header, first: Packet) -> TrackFile:
        now_playing, options = self._now_playing, self._options
        about = self._station, self._source, datetime.now(UTC), self._count + 1, self._late
        metadata = TrackMetadata(now_playing.track, now_playing.tags, *about)
        file = TrackFile(
            options.folder, options.template, muxer_for(header, m4a=options.m4a), header, metadata, first
        )
        self._count += 1
        self._announced = False
        return file

    def _name_current_file(self, track: Track, tags: tuple[TagFound, ...]) -> None:
        """The audio so far turns out to be this track's."""
        if self._file and self._skips(track) and not self._announced:
            self._file.discard()
            self._file, self._count = None, self._count - 1
        elif self._file:
            self._file.retag(replace(self._file.metadata, track=track, tags=tags))

    def _announce_file(self) -> None:
        """A file is announced once its title is no longer awaited, since that changes its name."""
        self._awaits_title = False
        if self._file and not self._announced:
            self._announced = True
            self._emit(self._file.started(self._reason))

    def _finish(self, reason: str, *, cut_short: bool) -> None:
        if file := self._file:
            self._announce_file()
            self._file, self._reason = None, reason
            self._emit(file.finish(cut_short=cut_short or self._truncated))

    def _skips(self, track: Track | None) -> bool:
        return self._options.skip_ads and track is not None and track.ad
