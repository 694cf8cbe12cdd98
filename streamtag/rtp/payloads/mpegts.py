"""MPEG transport streams (RFC 2250, section 2): the audio of one program, and its timed ID3 tags.

RTP's timestamps only say when a payload was sent, so time is kept by those of the PES packets (PTS).
"""

from collections import deque
from collections.abc import Callable

from streamtag.errors import FormatError
from streamtag.events import TagFound
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpeg_audio.mpeg_header import Frame, FrameFormat
from streamtag.parsers.mpegts.packets import PACKET_SIZE, PesHeader, payload_of, pid_of
from streamtag.parsers.mpegts.pes import PesStream
from streamtag.parsers.mpegts.psi import Program, ProgramTables
from streamtag.parsers.mpegts.timed_id3 import TICKS, Id3PesStream, PendingTags
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payloads.aac import AacPlayer, strip_adts
from streamtag.rtp.payloads.base import PayloadFormat
from streamtag.rtp.payloads.frames import FrameDepayloader
from streamtag.rtp.payloads.mpeg_audio import MpegPlayer
from streamtag.rtp.timeline import Timeline

_CONTAINER = "rtp_mpegts"
_USUAL_PACKETS = 7  # in a payload
_COUNTER_RANGE = 16
_MOST_UNTIMED = 256


class MpegTsDepayloader(FrameDepayloader):
    """Routes each transport packet by its PID, to the tables, the audio or the tags."""

    def __init__(self, format: PayloadFormat, timeline: Timeline) -> None:
        super().__init__(format, timeline)
        if format.clock_rate != TICKS:
            raise FormatError(f"its clock rate must be {TICKS}")
        self._tables = ProgramTables(timeline.out)
        self._program: Program | None = None
        self._streams: dict[int, PesStream] = {}
        self._audio = _TimedAudioStream(timeline, self.drop)

    def is_valid(self, payload: bytes) -> bool:
        return not len(payload) % PACKET_SIZE and not payload[::PACKET_SIZE].strip(b"\x47")

    def add(self, packet: RtpPacket, lost: int) -> None:
        data = bytearray(packet.payload)
        self._audio.most_lost += lost * max(_USUAL_PACKETS, len(data) // PACKET_SIZE)
        for at in range(0, len(data), PACKET_SIZE):
            self._route(data[at : at + PACKET_SIZE])

    def finish(self) -> None:
        for stream in dict.fromkeys((*self._streams.values(), self._audio)):
            stream.end()
        self._audio.pending_tags.flush()

    def _route(self, packet: bytearray) -> None:
        pid = pid_of(packet)
        if stream := self._streams.get(pid):
            stream.take(packet)
        elif pid in self._tables.pids and not packet[1] & 0x80:
            has_changed = self._tables.take(pid, bool(packet[1] & 0x40), payload_of(packet))
            if has_changed and (program := self._tables.choose()) and program != self._program:
                self._follow(program)

    def _follow(self, program: Program) -> None:
        if self._program and program.audio != self._program.audio:
            self._audio.interrupt()
        self._program, out = program, self.timeline.out
        self._streams = {pid: Id3PesStream(out, self._place) for pid in program.tags}
        if program.audio is not None:
            self._streams[program.audio] = self._audio
            return
        foreign = program.foreign_audio
        why = (
            f"its audio is {foreign.name}, which is not supported over RTP" if foreign else "it has no audio"
        )
        message = f"only titles can be read from the MPEG-TS stream: {why}"
        self.report_once("unsupported", message, code="mpegts.titles_only")

    def _place(self, tag: TagFound, timestamp: int | None) -> None:
        has_audio = self._program is not None and self._program.audio is not None
        self._audio.pending_tags.add(tag, timestamp if has_audio else None)


class _TimedAudioStream(PesStream):
    """Cuts the audio into frames, and plays each at its PTS.

    Only the first frame of a PES packet has a PTS. After a gap, frames wait for the next, and count back.
    """

    def __init__(self, timeline: Timeline, drop: Callable[[str], None]) -> None:
        super().__init__(timeline.out)
        self._timeline, self._drop = timeline, drop
        self._mpeg, self._aac = MpegPlayer(timeline, _CONTAINER), AacPlayer(timeline, _CONTAINER)
        self.pending_tags = PendingTags(timeline.out)
        self.most_lost = 0
        """How many transport packets RTP may have lost since this stream's last."""
        self._data = bytearray()
        self._offset = 0
        """Where `_data` starts in the audio."""
        self._timestamps: deque[tuple[int, int]] = deque(maxlen=_MOST_UNTIMED)
        """Each PTS, behind the offset of its PES packet."""
        self._format: FrameFormat | None = None
        self._codec = ""
        self._is_in_sync = False
        self._untimed: list[tuple[Frame, bytes]] | None = None
        """The frames since a gap; None once a PTS has placed them."""
        self._start = timeline.out.position
        self._has_clock = False

    def take(self, packet: bytearray) -> None:
        if self.most_lost and packet[3] & 0x10:
            # What was lost may have been video. The counter shows that, unless it could have wrapped.
            if self.most_lost >= _COUNTER_RANGE or self.is_out_of_step(packet):
                self.interrupt()
            self.most_lost = 0
        super().take(packet)

    def interrupt(self) -> None:
        self._counter = self._opening = self._left = None
        self._data.clear()
        self._timestamps.clear()
        self._note_gap()

    def end(self) -> None:
        self._play_untimed(None)
        self._aac.flush()

    def _note_gap(self) -> None:
        self._is_in_sync, self._untimed = False, []
        self._timeline.skip()
        self._mpeg.interrupt()
        self._aac.interrupt()

    def _lose(self, message: str, *, code: str) -> None:
        super()._lose(message, code=code)
        self.interrupt()

    def _pass_scrambled(self) -> None:
        super()._pass_scrambled()
        self.interrupt()

    def _begin(self, header: PesHeader) -> None:
        if header.timestamp is not None:
            self._timestamps.append((self._offset + len(self._data), header.timestamp))

    def _add(self, payload: bytes | bytearray) -> None:
        data = self._data
        data += payload
        while len(data) >= sync.HEADER_SIZE:
            frame = sync.read_header(data, 0)
            opens_pes = any(offset == self._offset for offset, _ in self._timestamps)
            is_expected = frame and frame.format == self._format and (self._is_in_sync or opens_pes)
            if frame and len(data) < frame.size + (0 if is_expected else sync.HEADER_SIZE):
                return
            # `FF Fx` occurs in audio too, so any other header is believed only if one like it follows.
            following = sync.read_header(data, frame.size) if frame and not is_expected else frame
            if frame and following and following.format == frame.format:
                self._format, self._is_in_sync, size = frame.format, True, frame.size
                self._take_frame(frame, bytes(data[:size]))
            else:
                if self._is_in_sync:
                    self._drop("its audio holds bytes that are not a frame")
                    self._note_gap()
                size = at if (at := data.find(0xFF, 1)) > 0 else len(data)
            del data[:size]
            self._offset += size

    def _take_frame(self, frame: Frame, data: bytes) -> None:
        timestamp = None
        while self._timestamps and self._timestamps[0][0] <= self._offset:
            timestamp = self._timestamps.popleft()[1]
        if self._untimed is not None and timestamp is None and len(self._untimed) < _MOST_UNTIMED:
            self._untimed.append((frame, data))
        else:
            self._play_untimed(timestamp)
            self._play(frame, data, timestamp)

    def _play_untimed(self, next_timestamp: int | None) -> None:
        frames, self._untimed = self._untimed or [], None
        ticks = round(TICKS * sum(frame.samples / frame.format.sample_rate for frame, _ in frames))
        timestamp = None if next_timestamp is None else next_timestamp - ticks
        for frame, data in frames:
            self._play(frame, data, timestamp)
            timestamp = None

    def _play(self, frame: Frame, data: bytes, timestamp: int | None) -> None:
        out, duration = self._out, frame.samples / frame.format.sample_rate
        if self._has_clock:
            self.pending_tags.release(out.position, duration)
        if frame.format.codec != self._codec:  # each player announces only its own changes
            self._aac.flush()
            self._codec = frame.format.codec
            self._aac = AacPlayer(self._timeline, _CONTAINER)
            self._mpeg = MpegPlayer(self._timeline, _CONTAINER)
        if self._codec != "aac":
            self._mpeg.play(frame, data, timestamp)
        else:
            try:
                config, bare = strip_adts(b"", data)
            except FormatError as error:
                self._drop(str(error))
                return
            self._aac.play(config, bare, timestamp)
        # A `Header` ends a track, so tags wait until it has gone out with the first frame.
        if timestamp is not None and out.position > self._start:
            self._has_clock = True
            self.pending_tags.set_clock(timestamp, out.position - duration)
            self.pending_tags.release(out.position - duration, duration)
