"""The state of one opened source, which lasts across reconnections and playlist entries."""

from contextlib import aclosing
from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import Event, Header, TagFound
from streamtag.parsers.stream_parser import BodyParser
from streamtag.pipeline import BatchGenerator
from streamtag.sources.ffmpeg.runner import JobRunner
from streamtag.sources.settings import Settings
from streamtag.sources.tee import Tee
from streamtag.tags.charset_history import CharsetHistory
from streamtag.transports.base import ByteReader, RandomReader
from streamtag.transports.http.cookies import CookieJar


class Session:
    """Parses each body that a source reads, and carries the position from one to the next."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.cookies = CookieJar()
        self.http = replace(settings.http, cookies=self.cookies)
        """For every request of this source."""
        self.position = 0.0
        self.charset_history = CharsetHistory()
        self.bodies_played = 0
        """How many responses or files have given audio or a tag."""
        self.tee = None if settings.tee is None else Tee(settings.tee, reads_to_end=settings.reads_to_end)

    def parser(self, icy_metaint: int | None = None) -> BodyParser:
        """A parser for the next body."""
        parser = self.settings.parser(icy_metaint, self.position)
        parser.share_charset_history(self.charset_history)
        return parser

    async def parse(self, reader: ByteReader, icy_metaint: int | None = None) -> BatchGenerator[Event]:
        """The events of one body. If reading fails, the events so far are emitted before the error."""
        parser, runner = self.parser(icy_metaint), JobRunner()
        played = self.bodies_played + 1
        failure = None
        try:
            has_ended = False
            while parser.job or not has_ended:
                if parser.job:
                    await runner.step(parser.job)
                    events = parser.resume()
                else:
                    try:
                        chunk = await reader.read(parser.needed)
                    except Exception as error:
                        chunk, failure = b"", error
                    has_ended = not chunk
                    events = parser.feed(chunk) if chunk else parser.end()
                    del chunk  # not held while waiting: one process may have thousands of these
                if events:
                    yield self._count_played(events, played)
                del events
                parser.raise_if_failed()
        except FormatError:
            if failure is None:  # else the input was only too short to detect
                raise
        finally:
            await runner.aclose()
        self.position = parser.position
        if failure:
            try:
                raise failure
            finally:
                del failure  # its traceback refers to this frame, which would make a cycle

    async def parse_file(self, file: RandomReader) -> BatchGenerator[Event]:
        """The events of a file, read in the order that the parser asks for."""
        parser = self.parser()
        parser.seek_within(file.size)
        played = self.bodies_played + 1
        async with aclosing(JobRunner()) as runner:
            while parser.job or parser.wanted_offset is not None:
                if parser.job:
                    await runner.step(parser.job)
                    events = parser.resume()
                else:
                    chunk = await file.read_at(parser.wanted_offset or 0)
                    events = parser.feed(chunk) if chunk else parser.end()
                if events:
                    yield self._count_played(events, played)
                parser.raise_if_failed()
        self.position = parser.position

    def _count_played(self, events: list[Event], played: int) -> list[Event]:
        if self.bodies_played < played and any(isinstance(event, Header | TagFound) for event in events):
            self.bodies_played = played
        return events
