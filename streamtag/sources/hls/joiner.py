"""Segments into one parser, so that nothing is lost or repeated at their edges."""

from streamtag.errors import FormatError, LimitError
from streamtag.events import Event, Header, Problem, TagFound
from streamtag.parsers.stream import StreamParser
from streamtag.sources.session import Session
from streamtag.transports.hls.cursor import Cursor
from streamtag.transports.hls.playlist import Segment

# Enough for the parser to give up the last frame of the segment before, and too little for one of this.
_OPENING = 16
# What encoders write when they have no title.
_PLACEHOLDERS = ("no desc", "no description", "nodesc", "live", "-")


class Joiner:
    """It outlives an attempt, so that a stream whose addresses are renewed goes on where it was."""

    def __init__(self, session: Session) -> None:
        self.cursor = Cursor()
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
        self._opening: bytes | None = None

    def forget(self, *, keep_place: bool) -> None:
        """A playlist is finished. The next may be another, or this one again after a reconnection."""
        if not keep_place:
            self.cursor, self.has_audio, self.fault = Cursor(), False, None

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
        parser, self._parser, opening, self._opening = self._parser, None, self._opening, None
        if parser is None:
            return []
        events: list[Event] = []
        try:
            events += parser.feed(opening or b"")
            events += parser.close()
        except (FormatError, LimitError) as error:
            self.fault = self.fault or error
        self._session.position = parser.position
        return self._noted(events)

    def start_segment(self, segment: Segment) -> None:
        # Only a change is news: a title that never changes must not take turns with those in the audio.
        is_news = segment.title.lower() not in ("", self._last_title.lower(), *_PLACEHOLDERS)
        self._title = segment.title if is_news else ""
        self._opening = b""

    def add(self, chunk: bytes) -> list[Event]:
        """No bytes end the segment."""
        if self._opening is None:
            return self._feed(chunk)
        data = self._opening + chunk
        if chunk and len(data) < _OPENING:
            self._opening = data
            return []
        self._opening = None
        events = self._feed(data[:_OPENING])
        if self._title and self._parser and data:
            name, self._last_title = self._session.settings.name, self._title
            events.append(
                TagFound("extinf", {"title": (self._title,)}, position=self._parser.position, source=name)
            )
        return events + self._feed(data[_OPENING:])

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
        self.has_audio = self.has_audio or any(isinstance(event, Header) for event in events)
        return events
