"""A physical Ogg stream: links one after another, each of one or more logical streams."""

from streamtag.errors import FormatError
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.ogg.logical_stream import LogicalStream
from streamtag.parsers.ogg.mappings import CODECS, OTHER_CODECS
from streamtag.parsers.ogg.pages import FIRST, PAGE_START, Page, find_page, read_page
from streamtag.parsers.ogg.probe import skip_to_the_end
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.parsers.search import find_real

_NO_HEADERS = "an Ogg stream's first page is missing, so it cannot be read"
_FRAME = Marker.of(sync.FRAME_SIGNATURE, sync.HEADER_SIZE)
_PAGE_OR_FRAME = Marker.of(PAGE_START.pattern.pattern + b"|" + sync.FRAME_SIGNATURE, sync.HEADER_SIZE)
_MOST_CHECKED = 64 * 1024  # of audio, before a probe believes the granule positions


def parse_ogg(reader: Reader, out: Output) -> Parse[None]:
    if at := reader.match_at:
        out.skipped(reader.offset, reader.offset + at)
        reader.drop(at)
    start = end = reader.offset
    link = _Link(out)
    audio_start = None
    may_skip = reader.size is not None and not out.mode.verifying
    find_next = find_page if out.mode.probing else _find_page_or_frames
    while page := (yield from read_page(reader, out, wants_damaged=link.is_in_headers, find_next=find_next)):
        offset, end = reader.offset - page.size, reader.offset
        out.offset = offset
        if page.flags & FIRST and not page.is_damaged and link.is_ended_by(page):
            link.finish()
            link = _Link(out)
        link.add_page(page)
        if not (stream := link.followed):
            if not out.recognised and offset - start > out.limits.junk_bytes:
                break
        elif not stream.has_played:
            stream.add_continuation_pages(page, reader)
            if reader.size is not None and reader.offset >= reader.expected_end:
                reader.expected_end = reader.offset + stream.header_bytes_to_come(page)
        else:
            audio_start = audio_start or offset
            is_known = stream.timeline.is_confirmed or stream.timeline.is_wrong
            if may_skip and (is_known or offset - audio_start > _MOST_CHECKED):
                may_skip = False
                if (yield from skip_to_the_end(reader, out, stream, page, link.serials, audio_start)):
                    return
    fault = link.followed and link.followed.fault
    link.finish()
    if not out.recognised and not reader.format_has_changed:
        raise FormatError(fault or link.fault or "the Ogg stream ends before its headers do")
    out.totals.duration, out.totals.audio_size = out.position, end - (audio_start or end)


def _find_page_or_frames(reader: Reader, stop: int) -> Parse[int | None]:
    """A station may change to MPEG audio in one connection, as when it falls back to a file."""
    start = 1 if PAGE_START.pattern.match(reader.data) else 0
    # A search for pages alone would wait for `stop` bytes, so it starts only once there may be one.
    at = yield from find_real(reader, _PAGE_OR_FRAME, _is_frame_or_pattern, start, stop)
    if at is not None and reader.data[at] != 0xFF:
        page = yield from find_page(reader, stop)
        if (at := (yield from find_real(reader, _FRAME, _is_frame_or_pattern, at, page or stop))) is None:
            return page
    tag = (yield from reader.find(sync.ID3_START, start, at)) if at else None
    return at if tag is None else tag


def _is_frame_or_pattern(reader: Reader, at: int) -> Parse[bool]:
    if reader.data[at] != 0xFF:
        return True
    frame = yield from sync.confirmed_frame(reader, at)
    return frame is not None and frame.format.codec != "mp1" and not frame.free_format  # too easily met


class _Link:
    """Logical streams that play together. One audio stream is followed: the first to go on."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self._streams: dict[int, LogicalStream | None] = {}
        self._first_pages: dict[int, Page] = {}
        self._under_way = False
        self.followed: LogicalStream | None = None
        self.fault: str | None = None
        """Why there is no audio to follow."""

    @property
    def serials(self) -> set[int]:
        return set(self._streams)

    @property
    def is_in_headers(self) -> bool:
        return self.followed.is_in_headers if self.followed else bool(self._first_pages)

    def is_ended_by(self, first_page: Page) -> bool:
        return self._under_way or first_page.serial in self._streams

    def add_page(self, page: Page) -> None:
        if page.is_damaged and (page.flags & FIRST or not self._streams.get(page.serial)):
            self._out.skipped(start := self._out.offset or 0, start + page.size)
            return
        if page.flags & FIRST:
            self._open(page)
            return
        if not self._under_way and self._streams and not any(self._streams.values()):
            self._out.problem(
                "unsupported",
                self.fault or self._note_unsupported("an unknown codec"),
                code="ogg.unsupported_codec",
            )
        self._under_way = True
        if page.serial not in self._streams:
            if self._admit(page.serial, None):
                self._out.problem("lost", _NO_HEADERS, code="ogg.first_page_missing")
                self.fault = self.fault or _NO_HEADERS
        elif stream := self._streams[page.serial]:
            self._play(stream, page)

    def finish(self) -> None:
        if self.followed:
            self.followed.finish()
        elif any(self._streams.values()):
            self._out.problem("truncated", "an Ogg stream ends after its first page", code="ogg.headers_cut")

    def _open(self, page: Page) -> None:
        stream = None
        codec = next((codec for magic, codec in CODECS.items() if page.body.startswith(magic)), None)
        if codec:
            try:
                first_packet = page.body[: _first_packet_size(page)]
                stream = LogicalStream(self._out, codec(first_packet, self._out), page)
            except FormatError as error:
                self.fault = str(error)
        elif name := next(
            (name for magic, name in OTHER_CODECS.items() if page.body.startswith(magic)), None
        ):
            self._note_unsupported(name)
        if self._admit(page.serial, stream) and stream:
            self._first_pages[page.serial] = page

    def _note_unsupported(self, codec: str) -> str:
        self.fault = f"unsupported format: Ogg with {codec}"
        return self.fault

    def _admit(self, serial: int, stream: LogicalStream | None) -> bool:
        room = self._out.limits.ogg_streams - len(self._streams)
        if room == 0:
            self._out.problem(
                "limit", "an Ogg link has more streams than Limits.ogg_streams", code="ogg.too_many_streams"
            )
        if room >= 0:
            self._streams[serial] = stream if room else None
        return room > 0

    def _play(self, stream: LogicalStream, page: Page) -> None:
        if self.followed is None:
            self.followed = stream
            stream.add_page(self._first_pages[page.serial])  # some muxers put more than one packet on it
            self._first_pages.clear()
        if stream is self.followed:
            stream.add_page(page)
        else:
            self._streams[page.serial] = None
            self._out.problem(
                "unsupported",
                "a second audio stream in the Ogg link is passed over",
                code="ogg.second_audio_stream",
            )


def _first_packet_size(page: Page) -> int:
    full = len(page.lacing) - len(page.lacing.lstrip(b"\xff"))
    return sum(page.lacing[: full + 1])
