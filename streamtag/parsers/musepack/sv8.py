"""One SV8 stream, from its header to its end: what each packet means."""

from streamtag.errors import FormatError
from streamtag.events import Packet, TagFound
from streamtag.parsers.context import Context
from streamtag.parsers.musepack import packets
from streamtag.parsers.musepack.packets import DECODER_DELAY, FRAME_SAMPLES
from streamtag.tags.musepack import MusepackChapter, chapters_tag, gain_tag, read_chapter


class Link:
    """`joined`: its start was missed, so the length in its header is not that of what follows."""

    def __init__(self, context: Context, *, joined: bool) -> None:
        self._context = context
        self._joined = joined
        self._origin = context.position
        self._room = context.limits.tag_bytes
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
        context = self._context
        if key == b"SH":
            self._add_stream_header(payload)
        elif key == b"RG":
            if payload != self._gain and (tag := gain_tag(packets.read_gain(payload), context)):
                context.found(tag)
            self._gain = payload
        elif key == b"EI":
            self._encoder = packets.read_encoder_info(payload)
        elif key == b"SO":
            self._seek_table_offset = packets.read_number(payload)[0]
            self.seek_table_at = (context.offset or 0) + self._seek_table_offset
        elif key == b"ST":
            table = packets.read_seek_table(payload, context.limits.tag_entries)
            context.found(TagFound("musepack", {}, (), (), table, context.position, source=context.source))
        elif key == b"CT":
            self._add_chapter(payload)
        elif not self._announced and len(self._unknown) < context.limits.tag_entries:
            self._room -= len(payload)
            self._unknown.append(packets.UnknownPacket(key.decode(), payload))

    def announce(self) -> None:
        if self._announced or (stream := self.stream) is None:
            return
        self._announced = True
        native = packets.MusepackHeader(stream, self._encoder, self._seek_table_offset, tuple(self._unknown))
        self._context.announce(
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
        context, rate = self._context, stream.sample_rate
        self.announce()
        self.flush_chapters(live=True)
        samples = wanted = stream.frames_per_packet * FRAME_SAMPLES
        if stream.samples and 0 < (left := DECODER_DELAY + stream.samples - self._decoded) < samples:
            samples, wanted = left + -left % FRAME_SAMPLES, left  # the last packet has fewer frames
        early = min(wanted, max(0, DECODER_DELAY + stream.beginning_silence - self._decoded))
        if context.packets:
            duration = (wanted - early) / rate
            context.events.append(
                Packet(payload, context.position, duration, early, samples - wanted, source=context.source)
            )
        self._decoded += samples
        self._played += wanted - early
        context.position = self._origin + self._played / rate

    def flush_chapters(self, *, live: bool) -> None:
        if self._chapters and self.stream:
            rate = self.stream.sample_rate
            live_at = self._played / rate if live else None
            self._context.found(chapters_tag(self._chapters, rate, self._context, live_at=live_at))
        if self._chapters:
            self._chapters, self._chapter_count, self._room = [], 0, self._context.limits.tag_bytes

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
        context = self._context
        self._chapter_count += 1
        if self._chapter_count <= context.limits.chapters:
            sample, at = packets.read_number(payload)
            self._room -= len(payload)
            self._chapters.append(read_chapter(sample, payload[at:], context))
        elif self._chapter_count == context.limits.chapters + 1:
            context.problem("limit", "there are more Musepack chapters than Limits.chapters")
