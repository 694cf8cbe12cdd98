"""One opening of a source: the bodies that it reads in turn, on one clock."""

from streamtag.errors import FormatError
from streamtag.events import Event, Header, TagFound
from streamtag.pipeline import BatchGenerator
from streamtag.sources.settings import Settings
from streamtag.transports.base import ByteReader
from streamtag.transports.files.read import SeekableFile


class Session:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.position = 0.0
        self.played = 0
        """How many bodies have given audio or a tag."""

    async def parse(self, reader: ByteReader, icy_metaint: int | None = None) -> BatchGenerator[Event]:
        """The events of one body. If reading fails, all that came before is given first."""
        parser = self.settings.parser(icy_metaint, self.position)
        played = self.played + 1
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
                yield self._noted(events, played)
            del chunk, events  # not held while waiting: one process may have thousands of these
        try:
            if events := parser.close():
                yield self._noted(events, played)
        except FormatError:
            if failure is None:  # else the input was only too short to tell
                raise
        self.position = parser.position
        if failure:
            raise failure

    async def parse_file(self, file: SeekableFile) -> BatchGenerator[Event]:
        """The events of a file, read in the order that the parser asks for."""
        parser = self.settings.parser(None, self.position)
        parser.seek_within(file.size)
        played = self.played + 1
        while (offset := parser.wanted_offset) is not None and (chunk := await file.read_at(offset)):
            if events := parser.feed(chunk):
                yield self._noted(events, played)
        if events := parser.close():
            yield self._noted(events, played)
        self.position = parser.position

    def _noted(self, events: list[Event], played: int) -> list[Event]:
        if self.played < played and any(isinstance(event, Header | TagFound) for event in events):
            self.played = played
        return events
