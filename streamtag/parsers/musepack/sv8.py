"""One SV8 stream, from its header to its end: what each packet means."""

from streamtag.errors import FormatError
from streamtag.events import Packet, TagFound
from streamtag.parsers.musepack import packets
from streamtag.parsers.musepack.packets import DECODER_DELAY, FRAME_SAMPLES
from streamtag.parsers.output import Output
from streamtag.tags.musepack import MusepackChapter, chapters_tag, gain_tag, read_chapter


class Sv8Stream:
    """`joined`: its start was missed, so the length in its header is not that of what follows."""

    def __init__(self, out: Output, *, joined: bool) -> None:
        self._out = out
        self._joined = joined
        self._origin = out.position
        self._room = out.limits.tag_bytes
        self._config = b""
        self._announced = False
        self._gain = b""
        self._encoder: packets.EncoderInfo | None = None
        self._unknown: list[packets.UnknownPacket] = []
        self._chapters: list[MusepackChapter] = []
        self._chapter_count = 0
        self._seek_table_offset: int | None = None
        self._decoded = 0
        self._played = 0
        self.stream: packets.StreamHeader | None = None
        self.seek_table_at: int | None = None

    @property
    def duration(self) -> float | None:
        if (stream := self.stream) is None or not stream.samples or self._joined:
            return None
        return max(0, stream.samples - stream.beginning_silence) / stream.sample_rate

    def is_changed_by(self, payload: bytes) -> bool:
        """Whether an SH packet starts another stream. Servers repeat it for those who join."""
        if self.stream is None or not packets.has_right_crc(payload):
            return False
        return packets.read_stream_header(payload)[0] != self.stream

    def has_room(self, size: int) -> bool:
        return size <= self._room

    def add(self, key: bytes, payload: bytes) -> None:
        """Any packet but audio. Raises FormatError or LimitError if it cannot be read."""
        out = self._out
        if key == b"SH":
            self._add_stream_header(payload)
        elif key == b"RG":
            if payload != self._gain and (tag := gain_tag(packets.read_gain(payload), out)):
                out.emit(tag)
            self._gain = payload
        elif key == b"EI":
            self._encoder = packets.read_encoder_info(payload)
        elif key == b"SO":
            self._seek_table_offset = packets.read_number(payload)[0]
            self.seek_table_at = (out.offset or 0) + self._seek_table_offset
        elif key == b"ST":
            table = packets.read_seek_table(payload, out.limits.tag_entries)
            out.emit(TagFound("musepack", {}, (), (), table, out.position, source=out.source))
        elif key == b"CT":
            self._add_chapter(payload)
        elif not self._announced and len(self._unknown) < out.limits.tag_entries:
            self._room -= len(payload)
            self._unknown.append(packets.UnknownPacket(key.decode(), payload))

    def announce(self) -> None:
        if self._announced or (stream := self.stream) is None:
            return
        self._announced = True
        native = packets.MusepackHeader(stream, self._encoder, self._seek_table_offset, tuple(self._unknown))
        self._out.header(
            "musepack",
            "musepack8",
            stream.sample_rate,
            stream.channels,
            config=(self._config,),
            duration=self.duration,
            native=native,
        )

    def add_audio(self, payload: bytes) -> None:
        if (stream := self.stream) is None:
            return
        out, rate = self._out, stream.sample_rate
        self.announce()
        self.flush_chapters(live=True)
        samples = wanted = stream.frames_per_packet * FRAME_SAMPLES
        if stream.samples and 0 < (left := DECODER_DELAY + stream.samples - self._decoded) < samples:
            samples, wanted = left + -left % FRAME_SAMPLES, left  # the last packet has fewer frames
        early = min(wanted, max(0, DECODER_DELAY + stream.beginning_silence - self._decoded))
        if out.mode.packets:
            duration = (wanted - early) / rate
            out.emit(Packet(payload, out.position, duration, early, samples - wanted, source=out.source))
        self._decoded += samples
        self._played += wanted - early
        out.clock.position = self._origin + self._played / rate

    def flush_chapters(self, *, live: bool) -> None:
        if self._chapters and self.stream:
            rate = self.stream.sample_rate
            live_at = self._played / rate if live else None
            self._out.emit(chapters_tag(self._chapters, rate, self._out, live_at=live_at))
        if self._chapters:
            self._chapters, self._chapter_count, self._room = [], 0, self._out.limits.tag_bytes

    def finish(self) -> None:
        self.announce()
        self.flush_chapters(live=False)

    def _add_stream_header(self, payload: bytes) -> None:
        """One with a wrong CRC is still the best there is, until another comes."""
        if self.stream is None:
            self.stream, self._config = packets.read_stream_header(payload)
        if not packets.has_right_crc(payload):
            raise FormatError("the Musepack stream header has a wrong CRC")

    def _add_chapter(self, payload: bytes) -> None:
        out = self._out
        self._chapter_count += 1
        if self._chapter_count <= out.limits.chapters:
            sample, at = packets.read_number(payload)
            self._room -= len(payload)
            self._chapters.append(read_chapter(sample, payload[at:], out))
        elif self._chapter_count == out.limits.chapters + 1:
            out.problem(
                "limit",
                "there are more Musepack chapters than Limits.chapters",
                code="musepack.too_many_chapters",
            )
