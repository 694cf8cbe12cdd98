"""One logical audio stream: its packets put together from pages, first the headers and then the audio."""

from streamtag.errors import FormatError, LimitError
from streamtag.parsers.ogg.mappings import CodecMapping
from streamtag.parsers.ogg.pages import CONTINUED, FULL_SEGMENT, SEQUENCE_NUMBERS, Page, continuation_bodies
from streamtag.parsers.ogg.timeline import GranuleTimeline
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Reader
from streamtag.tags.vorbis_comment import read_vorbis_comment

_NO_COMMENTS = bytes(8)
_USUAL_PADDING = 112 * 1024  # nothing states its size, and taggers leave a thousandth of the file


class PacketAssembler:
    """Joins the segments of pages into packets."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self.begun: bytearray | None = None
        """The start of a packet that goes on in the next page."""

    @property
    def unfinished(self) -> bool:
        return self.begun is not None

    def forget(self) -> None:
        """The pages that come next do not follow from those before."""
        self.begun = None

    def packets(self, page: Page, limit: int, limit_name: str) -> list[bytes]:
        """The packets that end on this page."""
        if not page.lacing:
            return []
        pieces = []
        start = end = 0
        for size in page.lacing:
            end += size
            if size < FULL_SEGMENT:
                pieces.append(page.body[start:end])
                start = end
        begun, self.begun = self.begun, None
        if begun is not None and not page.flags & CONTINUED:
            self._out.problem(
                "damaged", "an Ogg packet is not continued on the next page", code="ogg.packet_not_continued"
            )
        if page.flags & CONTINUED:
            rest = pieces.pop(0) if (finished := bool(pieces)) else page.body
            if begun is not None and len(begun) + len(rest) > limit:
                self._out.problem(
                    "limit", f"an Ogg packet is over Limits.{limit_name}", code="ogg.packet_too_large"
                )
            elif begun is not None:
                begun += rest
                if finished:
                    pieces.insert(0, bytes(begun))
                else:
                    self.begun = begun
            if not finished:
                return pieces
        if page.lacing[-1] == FULL_SEGMENT:
            self.begun = bytearray(page.body[start:])
        if len(page.body) > limit and any(len(piece) > limit for piece in pieces):
            self._out.problem(
                "limit", f"an Ogg packet is over Limits.{limit_name}", code="ogg.packet_too_large"
            )
            return [piece for piece in pieces if len(piece) <= limit]
        return pieces


class LogicalStream:
    """Takes the pages of one serial number, and emits its header, its tag and its packets."""

    def __init__(self, out: Output, codec: CodecMapping, first: Page) -> None:
        self._out = out
        self._codec = codec
        self._assembler = PacketAssembler(out)
        self.timeline = GranuleTimeline(out, codec)
        self._serial = first.serial
        self._sequence = first.sequence - 1
        self._announced = False
        self._headers_size = 0
        self._problems_at_start = self._problems_seen = out.problem_count

    @property
    def has_played(self) -> bool:
        return self.timeline.started

    @property
    def is_in_headers(self) -> bool:
        return not self._announced

    @property
    def fault(self) -> str | None:
        """Why its audio cannot be read, once its headers are over."""
        codec = self._codec
        return (
            f"the {codec.name} stream's setup header is damaged or missing"
            if self._announced and not codec.config
            else None
        )

    def header_bytes_to_come(self, page: Page) -> int:
        """About how many bytes the header packet under way will still take, in pages like this one."""
        if self._announced or not (begun := self._assembler.begun):
            return 0
        left = max(0, self._codec.least_size(begun) - len(begun))
        overhead = left * (page.size - len(page.body)) // max(len(page.body), FULL_SEGMENT)
        return left + overhead + _USUAL_PADDING * self._out.mode.is_remote

    def skip_to(self, last: Page) -> None:
        self.timeline.lose((last.sequence - self._sequence) % SEQUENCE_NUMBERS)
        self.timeline.add_page(last)

    def add_page(self, page: Page) -> None:
        if page.is_damaged:
            self._add_damaged(page)
        elif self._follows(page):
            # Counting exactly takes the setup header, which would be most of a probe's work.
            if (
                self._announced
                and self._out.mode.probing
                and not self.has_played
                and self._codec.may_be_first(page)
            ):
                self.timeline.start_at_zero()
            if self._announced and not self._walks_packets(page):
                self._assembler.forget()
                self.timeline.add_page(page)
            else:
                self._add_packets(page)
        self._problems_seen = self._out.problem_count

    def add_continuation_pages(self, page: Page, reader: Reader) -> None:
        """A shortcut through the many like pages of a cover: does what `add_page` would to those at hand."""
        begun, out = self._assembler.begun, self._out
        if self._announced or begun is None or page.serial != self._serial or not page.is_mid_packet:
            return
        for body in continuation_bodies(page, reader.data, out.limits.tag_bytes - len(begun)):
            begun += body
            self._sequence += 1
        reader.drop((self._sequence - page.sequence) * page.size)
        out.offset = reader.offset - page.size

    def finish(self) -> None:
        self.timeline.flush()
        if self._assembler.unfinished and self._problems_seen == self._out.problem_count:
            self._out.problem("truncated", "an Ogg stream ends inside a packet", code="ogg.packet_cut")
        self._announce()

    def _walks_packets(self, page: Page) -> bool:
        mode = self._out.mode
        return bool(self._codec.config) and (
            mode.packets or mode.verifying or self.timeline.needs_packets(page)
        )

    def _add_damaged(self, page: Page) -> None:
        """A tagger that edits the comments in place leaves the checksum wrong, and the setup header whole."""
        self._out.problem(
            "damaged", "a page of Ogg headers fails its checksum", code="ogg.bad_header_checksum"
        )
        self._sequence += 1
        self._assembler.forget()
        if rest := self._codec.salvage(page):
            self._add_packets(rest)

    def _follows(self, page: Page) -> bool:
        """Note any gap before the page; False if it only repeats the last."""
        step = (page.sequence - self._sequence) % SEQUENCE_NUMBERS
        self._sequence = page.sequence
        if step == 0:
            self._out.problem("damaged", f"Ogg page {page.sequence} is repeated", code="ogg.page_repeated")
            return False
        if step > 1:
            # Servers replay the header pages and then jump to the live ones.
            joining = self._codec.config and not self.timeline.started and not self._assembler.unfinished
            forwards = step < SEQUENCE_NUMBERS // 2
            if not joining and self._problems_seen == self._out.problem_count:
                gap = f"{step - 1} Ogg pages are missing" if forwards else "Ogg page numbers jump back"
                self._out.problem("lost", f"{gap} before page {page.sequence}", code="ogg.pages_missing")
            self._assembler.forget()
            if self.timeline.started:
                self.timeline.lose(step - 1 if forwards else 1)
        return True

    def _add_packets(self, page: Page) -> None:
        codec, limits = self._codec, self._out.limits
        if self._announced:
            packets = self._assembler.packets(page, limits.packet_bytes, "packet_bytes")
        else:
            packets = self._assembler.packets(page, limits.tag_bytes, "tag_bytes")
        audio = list(filter(None, packets))
        while not self._announced and audio and codec.is_header(audio[0]):
            self._add_header(audio.pop(0))
        if audio or codec.complete:
            self._announce()
        if audio and codec.config:
            self.timeline.add_packets(page, audio, codec.samples(audio))

    def _add_header(self, packet: bytes) -> None:
        try:
            self._headers_size += len(packet)
            if self._headers_size > self._out.limits.tag_bytes and self._codec.pictures:
                raise LimitError("the stream's pictures are over Limits.tag_bytes")
            self._codec.add_header(packet)
        except FormatError as error:
            self._out.problem("damaged", str(error), code="ogg.bad_header")
        except LimitError as error:
            self._out.problem("limit", str(error), code="ogg.header_too_large")

    def _announce(self) -> None:
        if self._announced:
            return
        self._announced = True
        out, codec = self._out, self._codec
        if (not codec.config or codec.comment is None) and out.problem_count == self._problems_at_start:
            out.problem(
                "lost",
                f"a {codec.name} stream lacks its {'comment' if codec.config else 'setup'} header",
                code="ogg.header_missing",
            )
        if codec.config:
            out.header(
                "ogg",
                codec.name,
                codec.sample_rate,
                codec.channels,
                bitrate=codec.bitrate,
                config=codec.config,
            )
        if codec.comment is not None or codec.pictures:
            comment = bytes(codec.comment_at) + _NO_COMMENTS if codec.comment is None else codec.comment
            start, framed = codec.comment_at, codec.comment_is_framed
            out.emit(read_vorbis_comment(comment, out, codec.pictures, start=start, framed=framed))
        codec.comment, codec.pictures = None, []  # a cover should not stay in memory for the whole track
