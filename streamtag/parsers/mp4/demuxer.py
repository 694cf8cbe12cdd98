"""The boxes at the top of an MP4 file, in whichever order they come."""

import math
import re

from streamtag.errors import FormatError
from streamtag.events import Header
from streamtag.parsers.inline_tags.trailing import parse_rest
from streamtag.parsers.mp4.boxes import ENDLESS, UNREADABLE, Box, next_box, read_at
from streamtag.parsers.mp4.chapters import ChapterTrack
from streamtag.parsers.mp4.first_samples import correct_entry, needs_samples, peek_samples
from streamtag.parsers.mp4.fragments import FragmentReader
from streamtag.parsers.mp4.header import Mp4Header, audio_header, promised_duration
from streamtag.parsers.mp4.mdat_buffer import MdatBuffer
from streamtag.parsers.mp4.metadata import METADATA_BOXES, MetadataReader
from streamtag.parsers.mp4.movie import TEXT_HANDLERS, Movie
from streamtag.parsers.mp4.sample_entry import read_sample_entry
from streamtag.parsers.mp4.sample_reader import SampleReader
from streamtag.parsers.mp4.timeline import SampleTimeline
from streamtag.parsers.mp4.track import Mp4Track
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.mp4.tag import Mp4Tag, mp4_tag

# Tags that other programs append can look like the header of a huge box.
_BOX = re.compile(rb".{4}mdat|(?!TAG|ID3|APET|LYRI).{4}[ -~\xa9]{4}", re.DOTALL)
_AUDIO_BRANDS = {"M4A ", "M4B ", "M4P "}
_LONGEST_FILE_TYPE = 256
_MOVIE_BOXES = (b"ftyp", b"moov", *METADATA_BOXES)
_KNOWN_BOXES = (
    *_MOVIE_BOXES,
    b"mdat",
    b"moof",
    b"mfra",
    b"styp",
    b"sidx",
    b"emsg",
    b"free",
    b"skip",
    b"uuid",
)
_LARGEST_PACE_CHANGE = 2  # between the first fragment and the whole, in seconds a byte
_ROUNDING = 0.1  # seconds


def parse_mp4(reader: Reader, out: Output) -> Parse[None]:
    return _Mp4Demuxer(reader, out).parse()


def _is_same_audio(one: Mp4Track, other: Mp4Track) -> bool:
    return (one.description, one.timescale) == (other.description, other.timescale)


class _Mp4Demuxer:
    """Walks the top-level boxes, and pairs the movie's tables with its media data."""

    def __init__(self, reader: Reader, out: Output) -> None:
        self._reader, self._out = reader, out
        self._brands: tuple[str, ...] = ()
        self._movie: Movie | None = None
        self._movie_start = self._movie_end = 0
        self._chapters: ChapterTrack | None = None
        self._kept = MdatBuffer(out)
        self._origin = reader.offset
        self._header: Header | None = None
        self._sample_reader: SampleReader | None = None
        self._fragments: FragmentReader | None = None
        self._has_fragments = False
        self._fragments_start = 0
        self._media_size = 0
        self._is_cut = False
        self._has_stopped = False
        """Whether a probe has left fragments unread."""

    def parse(self) -> Parse[None]:
        reader, out = self._reader, self._out
        has_trailers = yield from self._parse_boxes()
        self._end_audio()
        if has_trailers:
            yield from parse_rest(reader, out)
        if self._chapters:
            yield from self._chapters.read_behind(reader, self._kept, self._movie_start)
            self._emit_chapters(self._chapters)
        if self._movie is None or (track := self._movie.audio()) is None:
            reason = "no audio track" if self._movie else "no movie header (moov)"
            if not out.recognised:
                raise FormatError(f"the MP4 file {'is cut short, and ' * self._is_cut}has {reason}")
            if self._movie:
                out.problem("unsupported", f"the MP4 file has {reason}", 0, code="mp4.no_audio")
            else:
                out.problem("damaged", f"the MP4 file has {reason}", 0, code="mp4.no_moov")
        elif self._fragments:
            if out.mode.probing and not self._has_stopped:
                out.totals.duration = self._fragments.duration or None
                out.totals.audio_size = self._fragments.size
        elif track.has_samples and not (self._media_size or self._is_cut or self._sample_reader):
            out.problem("truncated", "the MP4 file has no media data", reader.offset, code="mp4.no_mdat")
        elif sum(track.handler not in TEXT_HANDLERS for track in self._movie.tracks) == 1:
            out.totals.audio_size = self._media_size

    def _parse_boxes(self) -> Parse[bool]:
        """Returns whether something follows that is not a box."""
        reader, out = self._reader, self._out
        while opening := (yield from reader.peek(8)):
            start = reader.offset
            if not _BOX.match(opening) or not (box := (yield from next_box(reader, out, start, ENDLESS))):
                if not self._fragments:
                    return True
                yield from self._fragments.resynchronise()
                continue
            if box.kind == b"moof":
                if out.mode.probing and self._stops_probing():
                    break
                self._has_fragments = True
            elif box.kind not in _KNOWN_BOXES and (yield from self._is_junk(box)):
                return True
            if not (self._fragments and self._is_for_fragments(box)):
                yield from self._parse_box(box)
            elif not (yield from self._fragments.parse(box)):
                continue
            whole = yield from reader.skip(box.end - reader.offset)
            if box.kind == b"mdat":
                self._media_size += (reader.offset if box.end == ENDLESS else box.end) - box.body
            if not whole:
                if self._has_fragments and box.kind not in _KNOWN_BOXES:
                    out.skipped(start, reader.offset)
                elif box.end != ENDLESS:
                    self._is_cut = True
                    out.problem(
                        "truncated",
                        f"the file ends inside the MP4 box {box.name}",
                        start,
                        code="mp4.file_cut",
                    )
                break
        return False

    def _is_junk(self, box: Box) -> Parse[bool]:
        """Text after a whole file looks like a box of an unknown type that does not fit in the input."""
        reader = self._reader
        if self._fragments or not (self._movie and self._media_size) or box.end == ENDLESS:
            return False
        if reader.size is not None:
            return box.end > reader.size
        size = box.end - reader.offset
        return size > self._out.limits.tail_bytes or not (yield from reader.fill(size))

    def _stops_probing(self) -> bool:
        """At each `moof`. Fragments are counted, except over HTTP, where each would cost a request."""
        reader, out, movie, fragments = self._reader, self._out, self._movie, self._fragments
        if not (movie and fragments and (track := movie.audio())):
            return movie is not None
        if not self._has_fragments:
            self._fragments_start = reader.offset
        if reader.size is None or not out.mode.is_expensive(reader.size, self._fragments_start):
            return False
        stated = promised_duration(movie, track)
        if stated and not self._has_fragments:
            return False  # the first fragment shows whether it can be true
        share = (reader.offset - self._fragments_start) / (reader.size - self._fragments_start)
        pace = stated * share / (fragments.duration or math.inf)
        if stated > fragments.duration + _ROUNDING and 1 / _LARGEST_PACE_CHANGE < pace < _LARGEST_PACE_CHANGE:
            out.totals.duration = stated
        else:
            out.length_is_unknown("MP4", reader.offset)
        self._has_stopped = True
        return True

    def _is_for_fragments(self, box: Box) -> bool:
        return self._has_fragments if box.kind == b"mdat" else box.kind not in _MOVIE_BOXES

    def _parse_box(self, box: Box) -> Parse[None]:
        reader, out = self._reader, self._out
        if box.kind == b"ftyp":
            body = yield from read_at(reader, box.body, min(box.end - box.body, _LONGEST_FILE_TYPE))
            names = body.decode("latin-1")
            self._brands = tuple(names[at : at + 4] for at in range(0, len(names) - 3, 4) if at != 4)
        elif box.kind == b"moov" and (self._movie is None or self._fragments):
            yield from self._parse_movie(box)
        elif box.kind in METADATA_BOXES:
            metadata = MetadataReader(reader, out)
            yield from metadata.parse(box, 1)
            self._emit_metadata(metadata, True)
        elif box.kind == b"mdat" and self._movie:
            yield from self._parse_media(box)
        elif box.kind == b"mdat" and not self._has_fragments:
            yield from self._kept.keep(reader, box)

    def _parse_media(self, box: Box) -> Parse[None]:
        """Chapter titles lie among the audio."""
        reader, sample_reader = self._reader, self._sample_reader
        while self._chapters and (title := self._chapters.next_before(box.end)) is not None:
            if sample_reader:
                yield from sample_reader.play(reader, box.body, box.end, title)
            yield from self._chapters.read_next(reader, box)
        if self._chapters and not self._chapters.missing:
            self._emit_chapters(self._chapters)
        if sample_reader:
            yield from sample_reader.play(reader, box.body, box.end)

    def _parse_movie(self, box: Box) -> Parse[None]:
        reader, out, earlier = self._reader, self._out, self._movie
        movie = Movie(reader, out, not _AUDIO_BRANDS.isdisjoint(self._brands[:1]))
        yield from movie.parse(box)
        reader.expected_end, out.offset = 0, box.start
        track, known = movie.audio(), earlier and earlier.audio()
        if earlier and not (track and movie.fragmented):
            out.problem(
                "damaged", "a repeated MP4 header has no fragmented audio track", code="mp4.bad_repeated_moov"
            )
            return
        self._movie, self._movie_start, self._movie_end = movie, box.start, box.end
        if self._fragments and track and known and _is_same_audio(track, known):
            self._fragments.follow(movie, track)
        elif track:
            yield from self._start_audio(movie, track)
        if earlier is None:
            self._chapters = ChapterTrack.of(movie, out)
        if earlier is None or earlier.metadata.tag() != movie.metadata.tag():
            self._emit_metadata(movie.metadata, self._chapters is None)
        native = self._header and self._header.native
        if out.mode.packets and isinstance(native, Mp4Header) and native.encrypted:
            raise FormatError("the MP4 file's audio is encrypted")
        if self._sample_reader and self._kept.spans and earlier is None:
            resume_at = reader.offset
            yield from self._sample_reader.play_kept(reader, self._kept)
            if reader.size is not None:
                reader.seek(resume_at)

    def _start_audio(self, movie: Movie, track: Mp4Track) -> Parse[None]:
        reader, out = self._reader, self._out
        try:
            entry = read_sample_entry(track.description, out)
        except UNREADABLE:
            out.problem(
                "damaged", "the description of the audio track cannot be read", code="mp4.bad_sample_entry"
            )
            track.description = b""
            return
        if needs_samples(entry):
            yield from reader.skip(self._movie_end - reader.offset)
            correct_entry(entry, (yield from peek_samples(reader, movie, track, self._origin, self._kept)))
        self._end_audio()
        header = self._header = audio_header(movie, track, entry, self._brands, out)
        out.emit(header)
        if movie.fragmented or out.mode.packets:
            yield from track.measure(out)
            timeline = SampleTimeline(header, track, out)
            self._sample_reader = None
            if out.mode.packets and (track.has_samples or not movie.fragmented):
                self._sample_reader = SampleReader(track, self._origin, entry.block, timeline, out)
            if movie.fragmented:
                self._fragments = FragmentReader(self._reader, out, movie, track, timeline)

    def _end_audio(self) -> None:
        if self._sample_reader:
            self._sample_reader.conclude()
        if self._fragments:
            self._fragments.end()

    def _emit_metadata(self, metadata: MetadataReader, with_chapters: bool) -> None:
        if metadata.items or metadata.nero_chapters:
            chapters = metadata.nero_chapters if with_chapters else ()
            self._out.emit(mp4_tag(metadata.tag(), chapters, self._out))

    def _emit_chapters(self, track: ChapterTrack) -> None:
        """In a tag of their own, since the movie's need not wait for them."""
        nero = self._movie.metadata.nero_chapters if self._movie else ()
        chapters = nero if nero and track.missing else track.chapters()
        self._out.emit(mp4_tag(Mp4Tag(()), chapters, self._out))
        self._chapters = None
