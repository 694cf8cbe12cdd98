"""Audio in a transport stream that is neither ADTS nor MPEG audio. FFmpeg cuts it into packets."""

from streamtag.errors import FormatError
from streamtag.events import Header, Packet, Problem
from streamtag.parsers.ffmpeg.demuxer import new_job
from streamtag.parsers.ffmpeg.job import Demuxer
from streamtag.parsers.mpegts.audio import AudioPesStream
from streamtag.parsers.mpegts.packets import PesHeader
from streamtag.parsers.mpegts.psi import ForeignAudio, table_packets
from streamtag.parsers.mpegts.timed_id3 import TICKS
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse


class ForeignPesStream(AudioPesStream):
    """FFmpeg is shown a transport stream with only this audio in it. Damage is still found by `PesStream`."""

    def __init__(self, out: Output, audio: ForeignAudio) -> None:
        super().__init__(out)
        self._job = new_job(Demuxer("mpegts", "mpegts", f"{audio.name} in MPEG-TS"), out, None)
        self._unsent = bytearray(table_packets(audio))
        self._has_ended = False
        self.failure: FormatError | None = None

    def take(self, packet: bytearray) -> None:
        super().take(packet)
        if not (packet[1] & 0x80 or packet[3] & 0xC0 or self._job.finished):
            self._unsent += packet

    def _begin(self, header: PesHeader) -> None:
        if self.first_timestamp is None:
            self.first_timestamp = header.timestamp

    def _add(self, payload: bytes | bytearray) -> None:
        self.size += len(payload)

    def end(self) -> None:
        self._has_ended = True

    def catch_up(self) -> Parse[None]:
        """Run the demuxer over the packets that have been taken."""
        job = self._job
        while not job.finished and (self._unsent or self._has_ended or job.wanted is None):
            if job.wanted is not None:
                job.data, self._unsent = bytes(self._unsent), bytearray()
            yield from self._out.run(job)
            self._collect()
        error, job.error = job.error, None
        if error is not None and not isinstance(error, FormatError):
            raise error
        self.failure = error
        if job.finished:
            self.pending_tags.flush()

    def _collect(self) -> None:
        out, job = self._out, self._job
        for event in job.out.take():
            if isinstance(event, Problem):
                out.problem(event.kind, event.message, code=event.code)
                continue
            if isinstance(event, Header):
                self.header = event
            elif isinstance(event, Packet):
                if (timestamp := job.timestamps.popleft()) is not None:
                    self.pending_tags.set_clock(round(timestamp * TICKS), event.position)
                self.pending_tags.release(event.position, event.duration)
            out.emit(event)
        out.clock.position = job.out.position
