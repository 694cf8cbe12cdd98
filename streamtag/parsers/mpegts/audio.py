"""The audio of a transport stream, as frames."""

from dataclasses import replace

from streamtag.errors import FormatError
from streamtag.events import Header, Packet, Problem
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpeg_audio.demuxer import parse_frames
from streamtag.parsers.mpegts.packets import PesHeader
from streamtag.parsers.mpegts.pes import PesStream
from streamtag.parsers.mpegts.timed_id3 import PendingTags, seconds_of
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader


class AudioPesStream(PesStream):
    """Frames need not keep to PES packets, nor to segments, so they are parsed as one run of bytes."""

    def __init__(self, out: Output) -> None:
        super().__init__(out)
        self._inner = Output(out.settings, out.mode._replace(probing=False), out.position)
        self._frames = Reader(self._parse)
        self._scrambled_packets = 0
        self.pending_tags = PendingTags(out)
        self.header: Header | None = None
        self.bitrates: set[int] = set()
        """Those that its headers have stated."""
        self.first_timestamp: int | None = None
        self.size = 0

    def _parse(self, reader: Reader) -> Parse[None]:
        most = self._out.limits.junk_bytes
        if (at := (yield from sync.find_start(reader, 0, most + 1))) is not None:
            reader.match_at = at
            yield from parse_frames(reader, self._inner)
        elif len(reader.data) > most:
            raise FormatError("the MPEG-TS stream's audio is neither ADTS nor MPEG audio")

    def _begin(self, header: PesHeader) -> None:
        if self.first_timestamp is None:
            self.first_timestamp = header.timestamp
        if header.timestamp is not None and self._out.mode.packets:
            self.pending_tags.set_clock(
                header.timestamp, self._inner.position + seconds_of(self._frames.data)
            )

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
        self.pending_tags.flush()

    def _collect(self) -> None:
        out, inner = self._out, self._inner
        for event in inner.take():
            if isinstance(event, Header):
                event = self.header = replace(event, container="mpegts")
                self.bitrates.update([event.bitrate] if event.bitrate else [])
            elif isinstance(event, Packet):
                self.pending_tags.release(event.position, event.duration)
            elif isinstance(event, Problem):
                out.problem(event.kind, event.message, code=event.code)  # at an offset in the outer stream
                continue
            out.emit(event)
        out.clock.position = inner.clock.position
