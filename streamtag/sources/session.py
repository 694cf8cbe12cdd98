"""The state of one opened source, which lasts across reconnections and playlist entries."""

from streamtag.errors import FormatError
from streamtag.events import Event, Header, TagFound
from streamtag.pipeline import BatchGenerator
from streamtag.sources.settings import Settings
from streamtag.transports.base import ByteReader
from streamtag.transports.files.read import SeekableFile


class Session:
    """Parses each body that a source reads, and carries the position from one to the next."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.position = 0.0
        self.bodies_played = 0
        """How many responses or files have given audio or a tag."""

    async def parse(self, reader: ByteReader, icy_metaint: int | None = None) -> BatchGenerator[Event]:
        """The events of one body. If reading fails, the events so far are emitted before the error."""
        parser = self.settings.parser(icy_metaint, self.position)
        played = self.bodies_played + 1
        failure = None
        while True:
            try:
                chunk = await reader.read(parser.needed)
            except Exception as error:
                chunk, failure = b"", error
            if not chunk:
                break
            events = parser.feed(chunk)
            if events:
                yield self._count_played(events, played)
                parser.raise_if_failed()
            del chunk, events  # not held while waiting: one process may have thousands of these
        try:
            for events in parser.closing_batches():
                yield self._count_played(events, played)
        except FormatError:
            if failure is None:  # else the input was only too short to detect
                raise
        self.position = parser.position
        if failure:
            try:
                raise failure
            finally:
                del failure  # its traceback refers to this frame, which would make a cycle

    async def parse_file(self, file: SeekableFile) -> BatchGenerator[Event]:
        """The events of a file, read in the order that the parser asks for."""
        parser = self.settings.parser(None, self.position)
        parser.seek_within(file.size)
        played = self.bodies_played + 1
        while (offset := parser.wanted_offset) is not None and (chunk := await file.read_at(offset)):
            if events := parser.feed(chunk):
                yield self._count_played(events, played)
        for events in parser.closing_batches():
            yield self._count_played(events, played)
        self.position = parser.position

    def _count_played(self, events: list[Event], played: int) -> list[Event]:
        if self.bodies_played < played and any(isinstance(event, Header | TagFound) for event in events):
            self.bodies_played = played
        return events
