"""The audio of a transport stream, as frames."""

from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import Header, Packet, Problem
from streamtag.parsers.context import Context
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpeg_audio.demuxer import parse_frames
from streamtag.parsers.mpegts.packets import PesHeader
from streamtag.parsers.mpegts.pending_tags import Schedule, seconds_of
from streamtag.parsers.mpegts.pes import PesStream
from streamtag.parsers.reader import Parse, Reader


class AudioStream(PesStream):
    """Frames need not keep to PES packets, nor to segments, so they are parsed as one run of bytes."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._inner = replace(context, events=[], probing=False, may_skim=False)
        self._frames = Reader(self._parse)
        self._scrambled_packets = 0
        self.schedule = Schedule(context)
        self.header: Header | None = None
        self.first_timestamp: int | None = None
        self.size = 0

    def _parse(self, reader: Reader) -> Parse[None]:
        most = self._context.limits.junk_bytes
        if (at := (yield from sync.find_start(reader, 0, most + 1))) is not None:
            yield from parse_frames(reader, self._inner, at)
        elif len(reader.data) > most:
            raise FormatError("the MPEG-TS stream's audio is neither ADTS nor MPEG audio")

    def _begin(self, header: PesHeader) -> None:
        if self.first_timestamp is None:
            self.first_timestamp = header.timestamp
        if header.timestamp is not None and self._context.packets:
            self.schedule.set_clock(header.timestamp, self._inner.position + seconds_of(self._frames.data))

    def _add(self, payload: bytes | bytearray) -> None:
        self.size += len(payload)
        self._frames.push(payload)
        self._collect()

    def _pass_scrambled(self) -> None:
        self._scrambled_packets += 1
        if not self.size and self._scrambled_packets > 1:  # one may be damage
            raise FormatError("the MPEG-TS stream's audio is encrypted (scrambled)")
        super()._pass_scrambled()

    def end(self) -> None:
        self._frames.end()
        self._collect()
        self.schedule.flush()

    def _collect(self) -> None:
        context, inner = self._context, self._inner
        for event in inner.events:
            if isinstance(event, Header):
                self.header = replace(event, container="mpegts")
                context.found(self.header)
            elif isinstance(event, Problem):
                context.problem(
                    event.kind, event.message, code=event.code
                )  # at an offset in the transport stream
            elif isinstance(event, Packet):
                self.schedule.release(event.position, event.duration)
                context.events.append(event)
            else:
                context.events.append(event)
        inner.events.clear()
        context.position = inner.position
