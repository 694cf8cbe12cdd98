"""The boxes at the top of an MP4 file, in whichever order they come."""

import re

from streamtag.errors import FormatError
from streamtag.parsers.context import Context
from streamtag.parsers.mp4.boxes import ENDLESS, UNREADABLE, Box, next_box, read_at
from streamtag.parsers.mp4.chapters import ChapterTrack, KeptMedia
from streamtag.parsers.mp4.header import audio_header
from streamtag.parsers.mp4.metadata import METADATA_BOXES, Metadata
from streamtag.parsers.mp4.movie import TEXT_HANDLERS, Movie
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.trailers import parse_trailers
from streamtag.tags.mp4 import Mp4Tag, mp4_tag

# Tags that other programs append can look like the header of a huge box.
_BOX = re.compile(rb".{4}mdat|(?!TAG|ID3|APET|LYRI).{4}[ -~\xa9]{4}", re.DOTALL)
_AUDIO_BRANDS = {"M4A ", "M4B ", "M4P "}
_LONGEST_FILE_TYPE = 256


def parse_mp4(reader: Reader, context: Context, at: int) -> Parse[None]:
    reader.drop(at)
    return _File(reader, context).parse()


class _File:
    def __init__(self, reader: Reader, context: Context) -> None:
        self._reader, self._context = reader, context
        self._brands: tuple[str, ...] = ()
        self._movie: Movie | None = None
        self._movie_start = 0
        self._chapters: ChapterTrack | None = None
        self._kept = KeptMedia(context.limits.tail_bytes // 4)
        self._media_size = 0

    def parse(self) -> Parse[None]:
        reader, context = self._reader, self._context
        if (yield from self._parse_boxes()):
            start = reader.offset
            is_padding = not any((yield from reader.peek(8)))
            first = len(context.events)
            if (end := (yield from parse_trailers(reader, context))) > start and not is_padding:
                context.skipped(start, end)
                context.events.insert(first, context.events.pop())  # it stands before the tags
        if self._chapters:
            yield from self._chapters.read_behind(reader, self._kept, self._movie_start)
            self._emit_chapters(self._chapters)
        if self._movie is None or self._movie.audio() is None:
            reason = "no audio track" if self._movie else "no movie header (moov)"
            if not context.recognised:
                raise FormatError(f"the MP4 file has {reason}")
            context.problem("unsupported" if self._movie else "damaged", f"the MP4 file has {reason}", 0)
        elif sum(track.handler not in TEXT_HANDLERS for track in self._movie.tracks) == 1:
            context.audio_size = None if self._movie.fragmented else self._media_size

    def _parse_boxes(self) -> Parse[bool]:
        """Returns whether something follows that is not a box."""
        reader, context = self._reader, self._context
        while opening := (yield from reader.peek(8)):
            start = reader.offset
            if not _BOX.match(opening) or not (box := (yield from next_box(reader, context, start, ENDLESS))):
                return True
            if box.kind == b"moof" and context.probing and self._movie:
                break  # over HTTP, each fragment would cost a request
            yield from self._parse_box(box)
            whole = yield from reader.skip(box.end - reader.offset)
            if box.kind == b"mdat":
                self._media_size += (reader.offset if box.end == ENDLESS else box.end) - box.body
            if not whole:
                if box.end != ENDLESS:
                    context.problem("truncated", f"the file ends inside the MP4 box {box.name}", start)
                break
        return False

    def _parse_box(self, box: Box) -> Parse[None]:
        reader, context = self._reader, self._context
        if box.kind == b"ftyp":
            body = yield from read_at(reader, box.body, min(box.end - box.body, _LONGEST_FILE_TYPE))
            names = body.decode("latin-1")
            self._brands = tuple(names[at : at + 4] for at in range(0, len(names) - 3, 4) if at != 4)
        elif box.kind == b"moov" and self._movie is None:
            self._movie = Movie(reader, context, not _AUDIO_BRANDS.isdisjoint(self._brands[:1]))
            self._movie_start = box.start
            yield from self._movie.parse(box)
            reader.expected_end = 0
            self._emit_movie(self._movie)
        elif box.kind in METADATA_BOXES:
            metadata = Metadata(reader, context)
            yield from metadata.parse(box, 1)
            self._emit_metadata(metadata, True)
        elif box.kind == b"mdat" and self._chapters:
            yield from self._chapters.read_within(reader, box)
            if not self._chapters.missing:
                self._emit_chapters(self._chapters)
        elif box.kind == b"mdat" and self._movie is None:
            yield from self._kept.keep(reader, box)

    def _emit_movie(self, movie: Movie) -> None:
        context = self._context
        context.offset = self._movie_start
        if track := movie.audio():
            try:
                context.found(audio_header(movie, track, self._brands, context))
            except UNREADABLE:
                context.problem("damaged", "the description of the audio track cannot be read")
                track.description = b""
        self._chapters = ChapterTrack.of(movie, context)
        self._emit_metadata(movie.metadata, self._chapters is None)

    def _emit_metadata(self, metadata: Metadata, with_chapters: bool) -> None:
        if metadata.items or metadata.nero_chapters:
            chapters = metadata.nero_chapters if with_chapters else ()
            self._context.found(mp4_tag(metadata.tag(), chapters, self._context))

    def _emit_chapters(self, track: ChapterTrack) -> None:
        """In a tag of their own, since the movie's need not wait for them."""
        nero = self._movie.metadata.nero_chapters if self._movie else ()
        chapters = nero if nero and track.missing else track.chapters()
        self._context.found(mp4_tag(Mp4Tag(()), chapters, self._context))
        self._chapters = None
