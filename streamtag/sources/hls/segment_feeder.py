"""Parsing HLS segments as one stream, so that nothing is lost or repeated at their edges."""

import math

from streamtag.errors import FormatError, LimitError, ParserError
from streamtag.events import Event, Header, Packet, Problem, TagFound
from streamtag.parsers.containers import container_of
from streamtag.parsers.stream_parser import BodyParser
from streamtag.sources.ffmpeg.runner import JobRunner
from streamtag.sources.session import Session
from streamtag.tags.text import decode_undeclared
from streamtag.tags.titles import CUE
from streamtag.tags.track_follower import LONGEST_OPEN_BREAK, AdTimer
from streamtag.transports.hls.playlist import Segment

# What encoders write when they have no title.
_PLACEHOLDERS = ("no desc", "no description", "nodesc", "live", "-")
_BREAK_ROUNDING = 0.5  # seconds


class SegmentFeeder:
    """Feeds segments to a parser, and adds their `EXTINF` titles and cues.

    A run is the segments that share one parser. A discontinuity, a loss or a new init segment ends it.
    """

    def __init__(self, session: Session) -> None:
        self.has_audio = False
        self.fault: FormatError | LimitError | None = None
        """Why the current segment cannot be parsed."""
        self._session = session
        self._parser: BodyParser | None = None
        self._runner = JobRunner()
        self._init: object = None
        self._title = self._last_title = ""
        self._holds_a_frame = self._title_waits = False
        self._cue: dict[str, tuple[str, ...]] = {}
        """The fields of a cue tag that is to go before the title."""
        self._break_left = self._break_played = 0.0
        self._is_break_announced = self._follows_break = False
        self._ad_timer = AdTimer()

    @property
    def position(self) -> float:
        return self._parser.position if self._parser else self._session.position

    def repeat_title(self) -> None:
        """Emit the next title even if it has not changed, as is needed after a disconnection."""
        self._last_title, self._is_break_announced = "", False

    def reset(self) -> None:
        self.has_audio, self.fault = False, None
        self.repeat_title()

    def needs_new_run(self, init: object) -> bool:
        return self._parser is None or init != self._init

    async def start_run(self, init: object, data: bytes) -> list[Event]:
        events = await self.end_run()
        self._parser, self._init, self.fault = self._session.parser(), init, None
        return events + await self._feed(data)

    async def end_run(self) -> list[Event]:
        """Close the parser, and return the events that it still held."""
        parser, self._parser = self._parser, None
        if parser is None:
            return []
        events = await self._complete(parser, parser.end(), is_last=True)
        await self.aclose()
        self._session.position, self._holds_a_frame = parser.position, False
        return events

    def start_segment(self, segment: Segment) -> None:
        self._follow_break(segment)
        sent = segment.title.encode("utf-8", "surrogateescape")
        title, _ = decode_undeclared(sent, self._session.settings.encoding, self._session.charset_history)
        # Emit only changes, or a fixed title would alternate with the titles inside the audio.
        is_new = title.lower() not in ("", self._last_title.lower(), *_PLACEHOLDERS)
        self._title = title if is_new else ""
        self._title_waits = self._holds_a_frame

    def _follow_break(self, segment: Segment) -> None:
        """A break goes on after its cue has left the playlist."""
        left = self._break_left if segment.break_left is None else segment.break_left
        is_cue_lost = segment.break_left is None and self._break_played > LONGEST_OPEN_BREAK
        self._follows_break = False
        if left <= _BREAK_ROUNDING or (left == math.inf and is_cue_lost):
            if self._break_played:
                self._cue, self._follows_break = {"cue": ("in",)}, True
                self.repeat_title()
            self._break_left = self._break_played = 0.0
            return
        if left < segment.duration - _BREAK_ROUNDING:
            self._cue, self._is_break_announced = {"cue": ("out",), "duration": (f"{left:.3f}",)}, False
        elif not self._is_break_announced:
            self._cue, self._is_break_announced = {"cue": ("out",)}, True
        self._break_left = left - segment.duration
        self._break_played += segment.duration or _BREAK_ROUNDING

    async def add(self, chunk: bytes) -> list[Event]:
        """An empty chunk ends the segment. Its title is emitted after the previous segment's last frame."""
        at, position = 0, self.position
        events = await self._feed(chunk)
        name = self._session.settings.name
        needs_position = not self._session.settings.packets and not chunk
        if needs_position and (self._ad_timer.is_due(self.position) or self._follows_break):
            events.append(TagFound("extinf", {}, position=self.position, source=name))
        if not (self._title or self._cue) or self.fault:
            return events
        if self._title_waits:
            held = next((event for event in events if isinstance(event, Packet)), None)
            if held:
                at, position = events.index(held) + 1, held.position + held.duration
            elif chunk:
                return events
        if self._title:
            tag = TagFound("extinf", {"title": (self._title,)}, position=position, source=name)
            events.insert(at, tag)
            self._ad_timer.note(tag)
            self._title, self._last_title = "", self._title
        if self._cue:
            events.insert(at, TagFound(CUE, self._cue, position=position, source=name))
            self._cue = {}
        return events

    async def lose(self, message: str, seconds: float, *, code: str) -> list[Event]:
        """End the run, skip `seconds`, and report the loss."""
        events = await self.end_run()
        self._session.position += seconds
        return [*events, Problem("lost", message, source=self._session.settings.name, code=code)]

    async def aclose(self) -> None:
        await self._runner.aclose()

    async def _feed(self, data: bytes) -> list[Event]:
        if not self._parser or self.fault:
            return []
        if data and self._session.tee:
            await self._session.tee.write(data)
        try:
            events = self._parser.feed(data)
        except (FormatError, LimitError):
            events = []  # the parser keeps its error
        return await self._complete(self._parser, events)

    async def _complete(
        self, parser: BodyParser, events: list[Event], *, is_last: bool = False
    ) -> list[Event]:
        """Add the events that wait for one of FFmpeg's demuxers, and note any fault."""
        while parser.job:
            await self._runner.step(parser.job)
            events += parser.resume()
        try:
            parser.raise_if_failed()
        except ParserError:
            if is_last or not events:  # else it is raised at the next call
                raise
        except (FormatError, LimitError) as error:
            self.fault = self.fault or error
        return self._note_headers(events)

    def _note_headers(self, events: list[Event]) -> list[Event]:
        for event in events:
            if isinstance(event, Header):
                self.has_audio = True
                self._holds_a_frame = self._session.settings.packets and container_of(event).has_frame_headers
        return events
