"""Segments into one parser, so that nothing is lost or repeated at their edges."""

from streamtag.errors import FormatError, LimitError
from streamtag.events import Event, Header, Packet, Problem, TagFound
from streamtag.parsers.stream_parser import StreamParser
from streamtag.sources.session import Session
from streamtag.transports.hls.cursor import SegmentCursor
from streamtag.transports.hls.playlist import Segment

# Their parsers give up a frame only when they see what follows it.
_HOLD_A_FRAME = ("adts", "mpeg", "mpegts")
# What encoders write when they have no title.
_PLACEHOLDERS = ("no desc", "no description", "nodesc", "live", "-")


class SegmentFeeder:
    """It outlives an attempt, so that a stream whose addresses are renewed goes on where it was."""

    def __init__(self, session: Session) -> None:
        self.cursor = SegmentCursor()
        self.has_audio = False
        self.renewed_at: int | None = None
        """How many segments had been played when the addresses were last renewed."""
        self.is_renewing = False
        self.segments = 0
        self.fault: FormatError | LimitError | None = None
        """Why the segment under way cannot be read."""
        self._session = session
        self._parser: StreamParser | None = None
        self._init: object = None
        self._title = self._last_title = ""
        self._holds_a_frame = self._title_waits = False

    @property
    def position(self) -> float:
        return self._parser.position if self._parser else self._session.position

    def repeat_title(self) -> None:
        """After a disconnection, listeners no longer know what is playing."""
        self._last_title = ""

    def forget(self, *, keep_place: bool) -> None:
        """A playlist is finished. The next may be another, or this one again after a reconnection."""
        if not keep_place:
            self.cursor, self.has_audio, self.fault = SegmentCursor(), False, None
            self.repeat_title()

    def lacks(self, init: object) -> bool:
        return self._parser is None or init != self._init

    def start_run(self, init: object, data: bytes) -> list[Event]:
        events = self.end_run()
        self._parser, self._init, self.fault = (
            self._session.settings.parser(None, self._session.position),
            init,
            None,
        )
        return events + self._feed(data)

    def end_run(self) -> list[Event]:
        """What comes next does not follow from what came before."""
        parser, self._parser = self._parser, None
        if parser is None:
            return []
        events: list[Event] = []
        try:
            events = self._noted(parser.close())
        except (FormatError, LimitError) as error:
            self.fault = self.fault or error
        self._session.position, self._holds_a_frame = parser.position, False
        return events

    def start_segment(self, segment: Segment) -> None:
        # Only a change is news: a title that never changes must not take turns with those in the audio.
        is_new = segment.title.lower() not in ("", self._last_title.lower(), *_PLACEHOLDERS)
        self._title = segment.title if is_new else ""
        self._title_waits = self._holds_a_frame

    def add(self, chunk: bytes) -> list[Event]:
        """No bytes end the segment. Its title follows the last frame of the one before."""
        at, position = 0, self.position
        events = self._feed(chunk)
        if not self._title or self.fault:
            return events
        if self._title_waits:
            held = next((event for event in events if isinstance(event, Packet)), None)
            if held:
                at, position = events.index(held) + 1, held.position + held.duration
            elif chunk:
                return events
        fields, name = {"title": (self._title,)}, self._session.settings.name
        events.insert(at, TagFound("extinf", fields, position=position, source=name))
        self._title, self._last_title = "", self._title
        return events

    def lose(self, message: str, seconds: float) -> list[Event]:
        events = self.end_run()
        self._session.position += seconds
        return [*events, Problem("lost", message, source=self._session.settings.name)]

    def _feed(self, data: bytes) -> list[Event]:
        try:
            return self._noted(self._parser.feed(data)) if self._parser and not self.fault else []
        except (FormatError, LimitError) as error:
            self.fault = error
            return []

    def _noted(self, events: list[Event]) -> list[Event]:
        for event in events:
            if isinstance(event, Header):
                self.has_audio = True
                self._holds_a_frame = self._session.settings.packets and event.container in _HOLD_A_FRAME
        return events
