"""Where one source's tracks begin and end."""

from collections.abc import Callable
from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import Connected, Disconnected, Event, Header, Packet, Problem, Track
from streamtag.recording.cuts import Cut, Step, TrackSpan
from streamtag.recording.muxers.choose import is_same_format, muxer_for
from streamtag.recording.now_playing import NowPlaying, PendingChanges
from streamtag.recording.options import RecordingOptions
from streamtag.tags.titles import CUE, StationHints

_SECONDS_TO_FIRST_TITLE = 15.0  # 32 kB between ICY blocks take 11 s at 24 kbit/s
_SECONDS_TO_ADVERT_MARK = 2.0
_SHORTEST_JINGLE = 0.5  # seconds


class TrackSplitter:
    """Turns the events of one source into its packets, with cuts between them. It writes nothing."""

    def __init__(
        self, options: RecordingOptions, put: Callable[[Step], None], emit: Callable[[Event], None]
    ) -> None:
        self._options = options
        self._put = put
        self._emit = emit
        self._now_playing = NowPlaying(reads_titles=options.reads_titles)
        self._span: TrackSpan | None = None
        self._span_seconds = 0.0
        self._span_bytes = 0
        self._hints = StationHints()
        self._live = self._has_packets = self._truncated = False
        self._can_record = self._could_record = False
        self._in_preroll = False
        self._interrupted: Track | None = None
        """The song before the latest advert."""

    def see(self, event: Event) -> None:
        self._now_playing.see(event)
        match event:
            case Packet():
                if self._now_playing.changes or not self._has_packets:
                    self._apply(self._now_playing.advance())
                self._has_packets, self._truncated = True, False
                self._add(event)
            case Header():
                self._check(event)
            case Connected():
                self.stop("the connection changed", cut_short=True)
                self._hints, self._live = StationHints.of(event), event.live
            case Disconnected(reason):
                self.stop(reason, cut_short=not event.complete)
            case Problem("truncated"):
                self._truncated = True

    def stop(self, reason: str, *, cut_short: bool) -> None:
        if self._span and self._now_playing.changes:
            self._apply(self._now_playing.advance(), at_end=True)
        self._cut(Cut(reason, None, cut_short, is_forced=True))
        self._now_playing.interrupt()
        self._has_packets, self._interrupted = False, None

    def _add(self, packet: Packet) -> None:
        if self._span:
            self._span_seconds += packet.silence + packet.duration
            self._span_bytes += len(packet.data)
            if self._span.awaits_title and self._span_seconds > _SECONDS_TO_FIRST_TITLE:
                self._correct(replace(self._span, awaits_title=False))
            self._put(packet)

    def _check(self, header: Header) -> None:
        """A source that starts with what cannot be recorded is an error; a stretch of it is a problem."""
        try:
            muxer_for(header, m4a=self._options.m4a)
        except FormatError as error:
            if not self._could_record:
                error.source = header.source
                raise
            self._can_record = False
            self._emit(
                Problem("unsupported", error.reason, source=header.source, code="record.format_unsupported")
            )
        else:
            self._can_record = self._could_record = True

    def _apply(self, changes: PendingChanges, *, at_end: bool = False) -> None:
        if not self._has_packets:
            span = self._next_span(joined_late=self._live, awaits_title=not changes.has_title)
            self._cut(Cut("the audio has begun", span, is_forced=True))
            self._in_preroll = changes.marks_preroll
            return
        if at_end and changes.track and "matroska" in changes.tags and not changes.header:
            changes.closing_track, changes.track = changes.track, None  # mkvmerge writes tags after the audio
        if self._span and changes.closing_track:
            tags = *self._span.tags, *changes.tags.values()
            self._correct(replace(self._span, track=changes.closing_track, tags=tags, awaits_title=False))
        is_named = self._name_audio_so_far(changes)
        span, header = self._span, changes.header
        breaks = header is not None and not (span and is_same_format(span.header, header))
        is_forced = breaks or changes.starts_link or changes.closing_track is not None
        if (
            (changes.track and not is_named)
            or changes.closing_track
            or changes.starts_link
            or changes.track_ended
        ):
            self._end_track(changes, is_forced=is_forced)
        elif breaks and not at_end:
            rest = self._next_span(joined_late=True, awaits_title=False)
            self._cut(Cut("the format changes", rest, cut_short=True, is_forced=True))
        elif span and span.awaits_title and changes.has_title:
            self._correct(replace(span, awaits_title=False))
        if changes.track or changes.track_ended:
            self._in_preroll = changes.marks_preroll

    def _name_audio_so_far(self, changes: PendingChanges) -> bool:
        """Whether the new title turns out to be that of the untitled audio before it."""
        span, track = self._span, changes.track
        if not (span and span.awaits_title and track) or changes.starts_link:
            return False
        # A mark may have to wait for the next ICY block. Any more audio than that is the programme.
        is_brief = self._span_seconds <= _SECONDS_TO_ADVERT_MARK or self._span_bytes <= self._hints.metaint
        if track.ad and not (is_brief or changes.marks_preroll):
            return False
        if song := self._interrupted:  # any other song starts here, and the gap was a jingle
            is_late = (song.artist, song.title, False) == (track.artist, track.title, track.ad)
            is_late |= self._span_seconds < _SHORTEST_JINGLE
        else:  # a playlist's title stands where its track starts; others may be repeated at intervals
            is_late = (
                self._live and changes.tags.keys().isdisjoint(("extinf", CUE))
            ) or "icy" in changes.tags
        if is_late:
            self._correct(replace(span, track=track, tags=self._now_playing.tags, awaits_title=False))
        return is_late

    def _end_track(self, changes: PendingChanges, *, is_forced: bool) -> None:
        ended = self._span
        # A pre-roll or an intro is played to each new listener, while the programme runs on.
        was_opening = self._in_preroll or changes.in_intro or (changes.track_ended and not changes.track)
        joined_late = ended is not None and ended.joined_late and was_opening
        if not (changes.track_ended or (changes.track and changes.track.ad)):
            self._interrupted = None
        elif ended and ended.track and not ended.is_advert and not changes.track_ended:
            self._interrupted = ended.track
        awaits_title = not changes.has_title or (not changes.track and self._interrupted is not None)
        span = self._next_span(joined_late=joined_late, awaits_title=awaits_title)
        self._cut(Cut("the track has ended", span, is_forced=is_forced))

    def _next_span(self, *, joined_late: bool, awaits_title: bool) -> TrackSpan | None:
        playing = self._now_playing
        if not (self._can_record and playing.header):
            return None
        return TrackSpan(
            playing.header, playing.track, playing.tags, self._hints.station, joined_late, awaits_title
        )

    def _cut(self, cut: Cut) -> None:
        self._span, self._span_seconds, self._span_bytes = cut.span, 0.0, 0
        self._put(replace(cut, cut_short=True) if self._truncated else cut)

    def _correct(self, span: TrackSpan) -> None:
        self._span = span
        self._put(span)
