"""Where one source's recordings begin and end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from streamtag.errors import FormatError
from streamtag.events import Connected, Disconnected, Event, Header, Packet, Problem, TagFound, Track
from streamtag.recording.metadata import Label
from streamtag.recording.muxers.choose import is_same_format, muxer_for
from streamtag.recording.naming import Template
from streamtag.recording.now_playing import News, Programme
from streamtag.recording.track_file import Take
from streamtag.transports.files.folder import Folder

_SECONDS_TO_FIRST_TITLE = 15.0  # 32 kB between ICY blocks take 11 s at 24 kbit/s


@dataclass(frozen=True, slots=True)
class Settings:
    folder: Folder
    template: Template
    skip_ads: bool
    reads_titles: bool
    m4a: bool


class Cutter:
    """A file ends, and the next begins, only at a packet: so a title with no audio makes no file."""

    def __init__(self, source: str, settings: Settings, emit: Callable[[Event], None]) -> None:
        self._source = source
        self._settings = settings
        self._emit = emit
        self._programme = Programme(reads_titles=settings.reads_titles)
        self._take: Take | None = None
        self._count = 0
        self._station: str | None = None
        self._live = self._late = self._flowing = self._truncated = False
        self._can_record = self._could_record = False
        self._awaits_title = False
        """Whether a title would be that of the audio so far, rather than start a track."""
        self._announced = False
        self._reason: str | None = None

    def see(self, event: Event) -> None:
        """For a packet, this only ends the file that it does not belong to; `write` follows."""
        match event:
            case Packet():
                if self._programme.news:
                    self._weigh(self._programme.advance())
                self._flowing, self._truncated = True, False
            case Header() | TagFound() | Track():
                if isinstance(event, Header):
                    self._check(event)
                self._programme.see(event)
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
            if self._take:
                self._take.add(packet)
            elif self._can_record and self._programme.header and not self._skips(self._programme.track):
                self._take = self._begin(self._programme.header, packet)
        except FormatError as error:
            self._emit(Problem("lost", error.reason, source=self._source))
        if self._take and (self._take.duration > _SECONDS_TO_FIRST_TITLE or not self._awaits_title):
            self._settle()

    def flush(self) -> None:
        if self._take:
            self._take.flush()

    def stop(self, reason: str, *, cut_short: bool) -> None:
        if self._take and self._take.has_failed:
            self._take = None
        if self._take and self._programme.news:
            self._weigh(self._programme.advance(), at_end=True)
        self._finish(reason, cut_short=cut_short)
        self._programme.interrupt()
        self._flowing = False

    def _check(self, header: Header) -> None:
        """A source that starts with what cannot be recorded is an error; a stretch of it is a problem."""
        try:
            muxer_for(header, m4a=self._settings.m4a)
        except FormatError as error:
            if not self._could_record:
                error.source = self._source
                raise
            self._can_record = False
            self._emit(Problem("unsupported", error.reason, source=self._source))
        else:
            self._can_record = self._could_record = True

    def _weigh(self, news: News, *, at_end: bool = False) -> None:
        take = self._take
        if not self._flowing:
            self._awaits_title = not news.track and "icy" not in news.tags
            return
        if take and news.closing_track:
            self._name(news.closing_track, (*take.label.tags, *news.tags.values()))
        # A playlist's title stands where its track starts; others may be repeated at intervals.
        may_be_late = (self._live and "extinf" not in news.tags) or "icy" in news.tags
        if take and news.track and self._awaits_title and may_be_late and not news.starts_link:
            self._name(news.track, self._programme.tags)
        elif news.track or news.closing_track or news.starts_link:
            self._finish("the track has ended", cut_short=False)
            self._late, self._awaits_title = False, not news.track
        if self._take and news.header and not at_end and not is_same_format(self._take.header, news.header):
            self._finish("the format changes", cut_short=True)
            self._late = True
        if news.track or "icy" in news.tags:
            self._awaits_title = False

    def _begin(self, header: Header, first: Packet) -> Take:
        programme, settings = self._programme, self._settings
        about = self._station, self._source, datetime.now(UTC), self._count + 1, self._late
        label = Label(programme.track, programme.tags, *about)
        take = Take(
            settings.folder, settings.template, muxer_for(header, m4a=settings.m4a), header, label, first
        )
        self._count += 1
        self._announced = False
        return take

    def _name(self, track: Track, tags: tuple[TagFound, ...]) -> None:
        """The audio so far turns out to be this track's."""
        if self._take and self._skips(track) and not self._announced:
            self._take.discard()
            self._take, self._count = None, self._count - 1
        elif self._take:
            self._take.relabel(replace(self._take.label, track=track, tags=tags))

    def _settle(self) -> None:
        """A file is announced once its title is no longer awaited, since that changes its name."""
        self._awaits_title = False
        if self._take and not self._announced:
            self._announced = True
            self._emit(self._take.started(self._reason))

    def _finish(self, reason: str, *, cut_short: bool) -> None:
        if take := self._take:
            self._settle()
            self._take, self._reason = None, reason
            self._emit(take.finish(cut_short=cut_short or self._truncated))

    def _skips(self, track: Track | None) -> bool:
        return self._settings.skip_ads and track is not None and track.ad
