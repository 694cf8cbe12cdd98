"""Walking a Musepack stream: SV8 packets, with tags and further streams between them."""

from streamtag.errors import FormatError, LimitError
from streamtag.parsers.inline_tags.apev2 import APE_HEADER, parse_ape
from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER, parse_id3
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.musepack import framing
from streamtag.parsers.musepack.packets import LONGEST_PACKET_HEADER, MAGIC, PacketHeader, read_packet_header
from streamtag.parsers.musepack.sv7 import parse_sv7
from streamtag.parsers.musepack.sv8 import Sv8Stream
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

_LONGEST_FRAME = 4352
_SMALL_PACKET = 64  # not a tag, so not subject to their limit
_SEARCH_STEP = 64 * 1024
_CHAPTERS_WINDOW = 32 * 1024  # where no seek table says how far back they start
_LONGEST_CHAPTERS = 4 * 1024 * 1024


def parse_musepack(reader: Reader, out: Output) -> Parse[None]:
    at = reader.match_at
    if at and reader.offset:  # joining in mid-packet is no damage
        out.skipped(reader.offset, reader.offset + at)
    reader.drop(at)
    return parse_sv7(reader, out) if reader.data.startswith(b"MP+") else _Sv8Demuxer(reader, out).walk()


class _Sv8Demuxer:
    """Splits the input into packets, and hands them to the current `Sv8Stream`."""

    def __init__(self, reader: Reader, out: Output) -> None:
        self._reader = reader
        self._out = out
        self._link = Sv8Stream(out, joined=True)
        self._has_ended = False
        self._audio_size = 0

    def walk(self) -> Parse[None]:
        reader, out = self._reader, self._out
        origin, may_skim = out.position, out.mode.probing and not out.mode.verifying
        while data := (yield from reader.peek(LONGEST_PACKET_HEADER)):
            out.offset = reader.offset
            if data.startswith(MAGIC):
                self._start_link(joined=False)
                reader.drop(len(MAGIC))
            elif data.startswith(b"APET") and APE_HEADER.pattern.match((yield from reader.peek(24))):
                yield from parse_ape(reader, out)
            elif ID3_HEADER.pattern.match(data):
                yield from parse_id3(reader, out)
            elif self._has_ended and not data.startswith(b"SH"):
                yield from parse_trailers(reader, out)
            elif not (head := read_packet_header(data)) or not (yield from self._is_plausible(head)):
                yield from self._resynchronise()
            elif head.key == b"AP" and may_skim and self._link.duration is not None and not self._audio_size:
                yield from self._skim()
                return
            else:
                yield from self._packet(head)
        self._link.finish()
        if not self._has_ended and self._link.duration is not None:
            out.problem(
                "truncated",
                "the Musepack stream has no end packet",
                reader.offset,
                code="musepack.no_end_packet",
            )
        if self._audio_size:
            out.totals.duration, out.totals.audio_size = out.position - origin, self._audio_size

    def _start_link(self, *, joined: bool) -> None:
        self._link.finish()
        self._link, self._has_ended = Sv8Stream(self._out, joined=joined), False

    @property
    def _longest_audio(self) -> int:
        stream, most = self._link.stream, self._out.limits.packet_bytes
        return min(most, _LONGEST_FRAME * stream.frames_per_packet * stream.channels) if stream else most

    def _is_plausible(self, head: PacketHeader) -> Parse[bool]:
        """Audio has no checksum: a size is doubted if it leads to no packet, and passes over one."""
        reader, out = self._reader, self._out
        if head.key == b"SE":
            return head.size == len(framing.STREAM_END)
        if head.key == b"AP":
            if head.size > self._longest_audio:
                return False
            if out.mode.probing and not out.mode.verifying and self._link.duration is not None:
                return True
        elif head.size > _SMALL_PACKET and not self._link.has_room(head.size):
            if head.key in framing.KEYS:
                out.problem(
                    "limit",
                    f"a Musepack packet of {head.size} bytes is over Limits.tag_bytes",
                    code="musepack.packet_too_large",
                )
            return False
        elif head.key not in framing.KEYS and head.size > _SEARCH_STEP:
            return False
        if (yield from framing.is_followed(reader, head.size)):
            return True
        if head.key not in framing.KEYS and not read_packet_header(
            (yield from reader.peek(LONGEST_PACKET_HEADER, head.size))
        ):
            return False
        return (yield from framing.find_packet(reader, 1, head.size, self._longest_audio)) is None

    def _packet(self, head: PacketHeader) -> Parse[None]:
        reader, out = self._reader, self._out
        payload = yield from reader.peek(head.size - head.start, head.start)
        reader.drop(head.size)
        if len(payload) < head.size - head.start:
            out.problem(
                "truncated",
                f"the stream ends inside a Musepack {head.key.decode()} packet",
                code="musepack.packet_cut",
            )
            self._has_ended = True
        elif head.key == b"AP":
            self._link.add_audio(payload)
            self._audio_size += head.size
        elif head.key == b"SE":
            self._link.finish()
            self._has_ended = True
        else:
            self._describe(head.key, payload)

    def _describe(self, key: bytes, payload: bytes) -> None:
        try:
            if key == b"SH" and (self._has_ended or self._link.is_changed_by(payload)):
                self._start_link(joined=True)
            self._link.add(key, payload)
        except FormatError as error:
            self._out.problem("damaged", str(error), code="musepack.bad_packet")
        except LimitError as error:
            self._out.problem("limit", str(error), code="musepack.too_many_entries")

    def _resynchronise(self) -> Parse[None]:
        reader, start = self._reader, self._reader.offset
        at = yield from framing.find_packet(reader, 1, _SEARCH_STEP, self._longest_audio)
        while at is None and (yield from reader.fill(_SEARCH_STEP + 1)):
            reader.drop(_SEARCH_STEP)
            at = yield from framing.find_packet(reader, 0, _SEARCH_STEP, self._longest_audio)
        if at is None:
            end = yield from parse_trailers(reader, self._out)
        else:
            reader.drop(at)
            end = reader.offset
        if end > start:
            self._out.skipped(start, end)

    def _skim(self) -> Parse[None]:
        """From the first audio to the tags, and then back for the chapters, which follow any seek table."""
        reader, out, link = self._reader, self._out, self._link
        link.announce()
        link.flush_chapters(live=True)
        start = reader.offset
        end = yield from parse_trailers(reader, out)
        out.totals.audio_size, trailers = end - start, reader.offset - end
        table_at = link.seek_table_at or 0
        window = end - table_at if start < table_at < end else _CHAPTERS_WINDOW
        tail = yield from reader.tail(trailers + min(window, _LONGEST_CHAPTERS), out.limits.tail_bytes)
        tail = tail[: max(0, len(tail) - trailers)]
        if table_at >= end or (not table_at and framing.STREAM_END not in tail):
            out.problem(
                "truncated", "the Musepack stream has no end packet", end, code="musepack.no_end_packet"
            )
            out.totals.audio_size = table_at - start if table_at else None
        for payload in framing.closing_chapters(tail):
            self._describe(b"CT", payload)
        link.finish()
