"""MPEG transport streams (ISO/IEC 13818-1): the audio of one program, and its timed ID3 tags."""

from collections import deque

from streamtag.errors import FormatError
from streamtag.events import TagFound
from streamtag.parsers.ffmpeg.demuxer import refusal
from streamtag.parsers.inline_tags.trailing import parse_gap
from streamtag.parsers.mpegts.audio import AudioPesStream
from streamtag.parsers.mpegts.foreign_audio import ForeignPesStream
from streamtag.parsers.mpegts.packets import PACKET_SIZE, measure_stride, payload_of, pid_of, sync_marker
from streamtag.parsers.mpegts.pes import PesStream
from streamtag.parsers.mpegts.probe import conclude, skip_the_rest
from streamtag.parsers.mpegts.psi import ForeignAudio, Program, ProgramTables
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
        self._audio_pid: int | None = None
        self._foreign: ForeignPesStream | None = None
        """The same as `_audio`, while FFmpeg reads that."""
        self._refusal: FormatError | None = None
        """Why the program's foreign audio is not read."""
        self._streams: dict[int, PesStream] = {}
        self._early: deque[tuple[int, bytearray]] = deque(maxlen=out.limits.junk_bytes // PACKET_SIZE)
        """What came before the tables that explain it."""

    def run(self) -> Parse[None]:
        reader, out = self._reader, self._out
        enough = reader.offset + (_PROBED_REMOTE_BYTES if out.mode.is_remote else _PROBED_BYTES)
        is_sampling = out.mode.probing and not out.mode.verifying
        reader.expected_end = enough
        while len(reader.data) >= PACKET_SIZE or (yield from self._fill()):
            if self._foreign and (self._may_emit() or (is_sampling and reader.offset > enough)):
                yield from self._catch_up()
            if reader.data[0] != 0x47:
                if not (yield from self._resynchronise()):
                    break
            elif is_sampling and reader.offset > enough and self._audio.header and self._program:
                yield from skip_the_rest(reader, out, self._audio, self._audio_pid, self._stride)
                out.totals.estimated |= bool(self._foreign)  # its last PES packet was not measured
                return
            else:
                if program := self._route(reader.offset, reader.data[:PACKET_SIZE]):
                    yield from self._follow(program)
                reader.drop(PACKET_SIZE)
                if self._stride > PACKET_SIZE:
                    yield from reader.skip(self._stride - PACKET_SIZE)
        for stream in dict.fromkeys((self._audio, *self._streams.values())):
            stream.end()
            yield from self._catch_up()
        if reader.data:
            report_cut = self._report_cut if reader.data[0] == 0x47 else None
            yield from parse_gap(reader, out, len(reader.data), report_cut)
        if not out.recognised:
            raise self._why_no_audio() or FormatError("no audio was found in the MPEG-TS stream")
        conclude(out, self._audio)

    def _fill(self) -> Parse[bool]:
        yield from self._catch_up()
        return (yield from self._reader.fill(PACKET_SIZE))

    def _may_emit(self) -> bool:
        """Whether the next packet may give a tag or a problem, which must come after the audio before it."""
        packet = self._reader.data
        stream = self._streams.get(pid_of(packet))
        if stream is self._audio and packet[0] == 0x47:
            return self._audio.is_out_of_step(packet)
        return stream is not None or packet[0] != 0x47

    def _catch_up(self) -> Parse[None]:
        """FFmpeg runs in another thread, so it is given as many packets at a time as can be."""
        if self._foreign:
            yield from self._foreign.catch_up()
            if self._foreign.failure:
                self._refusal, self._foreign = self._foreign.failure, None
                self._report_no_audio()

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

    def _route(self, offset: int, packet: bytearray) -> Program | None:
        """Returns the program to follow, if that has changed."""
        pid, out = pid_of(packet), self._out
        out.offset = offset
        if stream := self._streams.get(pid):
            stream.take(packet)
        elif pid in self._tables.pids:
            if pid == 0:
                for stream in self._streams.values():
                    stream.reset_counter()
            if not packet[1] & 0x80 and self._tables.take(pid, bool(packet[1] & 0x40), payload_of(packet)):
                program = self._tables.choose()
                return None if program == self._program else program
        elif self._program is None:
            self._early.append((offset, packet))
        return None

    def _follow(self, program: Program) -> Parse[None]:
        out, old = self._out, self._streams
        if (foreign := _foreign_audio(program)) != (self._program and _foreign_audio(self._program)):
            yield from self._change_audio(foreign)
        self._program = program
        self._streams = {
            pid: known if isinstance(known := old.get(pid), Id3PesStream) else Id3PesStream(out, self._place)
            for pid in program.tags
        }
        self._audio_pid = foreign.pid if foreign and self._foreign else program.audio
        if self._audio_pid is not None:
            self._streams[self._audio_pid] = self._audio
        else:
            self._report_no_audio()
        while self._early:
            offset, packet = self._early.popleft()
            if stream := self._streams.get(pid_of(packet)):
                out.offset = offset
                stream.take(packet)

    def _change_audio(self, foreign: ForeignAudio | None) -> Parse[None]:
        out = self._out
        self._audio.end()
        yield from self._catch_up()
        self._refusal = foreign and refusal(f"{foreign.name} in MPEG-TS", out)
        if foreign and not foreign.description:
            self._refusal = FormatError(
                f"the MPEG-TS stream's audio is {foreign.name}, which is not supported"
            )
        self._foreign = ForeignPesStream(out, foreign) if foreign and not self._refusal else None
        self._audio = self._foreign or AudioPesStream(out)

    def _report_no_audio(self) -> None:
        if self._program and (error := self._why_no_audio()):
            if not (self._program.tags or self._out.recognised):
                raise error
            self._out.problem("unsupported", f"only titles can be read: {error}", code="mpegts.titles_only")

    def _place(self, tag: TagFound, timestamp: int | None) -> None:
        has_packets = self._out.mode.packets and self._why_no_audio() is None
        self._audio.pending_tags.add(tag, timestamp if has_packets else None)

    def _why_no_audio(self) -> FormatError | None:
        """Why there is no audio, if the tables tell."""
        if self._program is None:
            return FormatError("the MPEG-TS stream has no program tables")
        if self._program.audio is not None or self._foreign:
            return None
        return self._refusal or FormatError("the MPEG-TS stream has no audio")


def _foreign_audio(program: Program) -> ForeignAudio | None:
    """ADTS or MPEG audio is preferred."""
    return program.foreign_audio if program.audio is None else None
