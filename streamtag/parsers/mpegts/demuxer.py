"""MPEG transport streams (ISO/IEC 13818-1): the audio of one program, and its timed ID3 tags."""

from collections import deque

from streamtag.errors import FormatError
from streamtag.events import TagFound
from streamtag.parsers.inline_tags.trailing import parse_gap
from streamtag.parsers.mpegts.audio import AudioPesStream
from streamtag.parsers.mpegts.packets import PACKET_SIZE, measure_stride, payload_of, pid_of, sync_marker
from streamtag.parsers.mpegts.pes import PesStream
from streamtag.parsers.mpegts.probe import conclude, skip_the_rest
from streamtag.parsers.mpegts.psi import Program, ProgramTables
from streamtag.parsers.mpegts.timed_id3 import Id3PesStream
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_PROBED_BYTES = 8 << 20
_PROBED_REMOTE_BYTES = 96 << 10


def parse_mpegts(reader: Reader, out: Output) -> Parse[None]:
    at = reader.match_at
    stride = yield from measure_stride(reader, at)
    if at >= stride:  # joining in mid-packet is no damage
        out.skipped(reader.offset, reader.offset + at)
    reader.drop(at)
    yield from _TsDemuxer(reader, out, stride).run()


class _TsDemuxer:
    """Routes each transport packet by its PID, to the tables, the audio or the tags."""

    def __init__(self, reader: Reader, out: Output, stride: int) -> None:
        self._reader, self._out, self._stride = reader, out, stride
        self._tables = ProgramTables(out)
        self._program: Program | None = None
        self._audio = AudioPesStream(out)
        self._streams: dict[int, PesStream] = {}
        self._early: deque[tuple[int, bytearray]] = deque(maxlen=out.limits.junk_bytes // PACKET_SIZE)
        """What came before the tables that explain it."""

    def run(self) -> Parse[None]:
        reader, out, audio = self._reader, self._out, self._audio
        enough = reader.offset + (_PROBED_REMOTE_BYTES if out.mode.is_remote else _PROBED_BYTES)
        is_sampling = out.mode.probing and not out.mode.verifying
        reader.expected_end = enough
        while len(reader.data) >= PACKET_SIZE or (yield from reader.fill(PACKET_SIZE)):
            if reader.data[0] != 0x47:
                if not (yield from self._resynchronise()):
                    break
            elif is_sampling and reader.offset > enough and audio.header and self._program:
                yield from skip_the_rest(reader, out, audio, self._program.audio, self._stride)
                return
            else:
                self._route(reader.offset, reader.data[:PACKET_SIZE])
                reader.drop(PACKET_SIZE)
                if self._stride > PACKET_SIZE:
                    yield from reader.skip(self._stride - PACKET_SIZE)
        for stream in dict.fromkeys((audio, *self._streams.values())):
            stream.end()
        if reader.data:
            report_cut = self._report_cut if reader.data[0] == 0x47 else None
            yield from parse_gap(reader, out, len(reader.data), report_cut)
        if not out.recognised:
            raise FormatError(self._why_no_audio() or "no audio was found in the MPEG-TS stream")
        conclude(out, audio)

    def _resynchronise(self) -> Parse[bool]:
        """Pass over bytes up to the next packet. False, with none passed over, if the stream ends first."""
        reader, most = self._reader, max(self._out.limits.junk_bytes, 4096)
        at = yield from reader.find(sync_marker(self._stride), 0, most)
        if at is None and not (yield from reader.fill(most + 1)):
            return False
        yield from parse_gap(reader, self._out, at or most)
        return True

    def _report_cut(self, offset: int) -> None:
        message = "the stream ends inside an MPEG-TS packet"
        self._out.problem("truncated", message, offset, code="mpegts.packet_cut")

    def _route(self, offset: int, packet: bytearray) -> None:
        pid, out = pid_of(packet), self._out
        out.offset = offset
        if stream := self._streams.get(pid):
            stream.take(packet)
        elif pid in self._tables.pids:
            if pid == 0:
                for stream in self._streams.values():
                    stream.reset_counter()
            if not packet[1] & 0x80 and self._tables.take(pid, bool(packet[1] & 0x40), payload_of(packet)):
                self._follow(self._tables.choose())
        elif self._program is None:
            self._early.append((offset, packet))

    def _follow(self, program: Program | None) -> None:
        if program is None or program == self._program:
            return
        out, old = self._out, self._streams
        self._program = program
        self._streams = {
            pid: known if isinstance(known := old.get(pid), Id3PesStream) else Id3PesStream(out, self._place)
            for pid in program.tags
        }
        if program.audio is not None:
            self._streams[program.audio] = self._audio
        elif reason := self._why_no_audio():
            if not (program.tags or out.recognised):
                raise FormatError(reason)
            out.problem("unsupported", f"only titles can be read: {reason}", code="mpegts.titles_only")
        while self._early:
            offset, packet = self._early.popleft()
            if stream := self._streams.get(pid_of(packet)):
                out.offset = offset
                stream.take(packet)

    def _place(self, tag: TagFound, timestamp: int | None) -> None:
        has_packets = self._out.mode.packets and self._why_no_audio() is None
        self._audio.pending_tags.add(tag, timestamp if has_packets else None)

    def _why_no_audio(self) -> str | None:
        """Why there is no audio, if the tables tell."""
        if self._program is None:
            return "the MPEG-TS stream has no program tables"
        if self._program.audio is not None:
            return None
        if self._program.foreign_audio:
            return f"the MPEG-TS stream's audio is {self._program.foreign_audio}, which is not supported"
        return "the MPEG-TS stream has no audio"
