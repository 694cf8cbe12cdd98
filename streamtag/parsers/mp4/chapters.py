"""QuickTime chapters: a text track whose samples, the titles, lie among the audio in `mdat`."""

from collections import deque
from itertools import islice

from streamtag.events import Chapter
from streamtag.parsers.mp4.boxes import UNREADABLE, Box, read_at
from streamtag.parsers.mp4.mdat_buffer import MdatBuffer
from streamtag.parsers.mp4.movie import TEXT_HANDLERS, Movie
from streamtag.parsers.mp4.track import Sample
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.mp4.items import decode_text

_LONGEST_TITLE = 1024
_NEARBY = 128 * 1024


class ChapterTrack:
    """Collects the titles as the reader passes them."""

    def __init__(self, samples: list[Sample], timescale: int, out: Output) -> None:
        self._samples, self._timescale, self._out = samples, timescale, out
        self._titles: dict[Sample, str] = {}
        self._ahead = deque(sorted(set(samples)))
        self._distinct = len(self._ahead)
        self._behind: list[Sample] = []

    @classmethod
    def of(cls, movie: Movie, out: Output) -> "ChapterTrack | None":
        """None if there is none, or if the Nero chapters say the same at less cost."""
        named = {number for track in movie.tracks for number in track.chapter_tracks}
        for track in movie.tracks:
            if track.id in named and track.handler in TEXT_HANDLERS and track.timescale:
                try:
                    samples = list(islice(track.samples(), out.limits.chapters + 1))
                except UNREADABLE:
                    out.problem(
                        "damaged",
                        "the tables of the chapter track cannot be read",
                        code="mp4.bad_chapter_tables",
                    )
                    continue
                if len(samples) > out.limits.chapters:
                    out.problem(
                        "limit",
                        "the chapter track has more chapters than Limits.chapters",
                        code="mp4.too_many_chapters",
                    )
                    samples.pop()
                if len(samples) > len(movie.metadata.nero_chapters):
                    return cls(samples, track.timescale, out)
        return None

    def next_before(self, end: int) -> int | None:
        """The offset of the next title."""
        return self._ahead[0].offset if self._ahead and self._ahead[0].offset < end else None

    def read_next(self, reader: Reader, box: Box) -> Parse[None]:
        sample = self._ahead.popleft()
        if sample.offset < box.body:
            self._behind.append(sample)
        else:
            self._note(sample, (yield from read_at(reader, sample.offset, _size(sample))))

    def read_behind(self, reader: Reader, kept: MdatBuffer, before: int) -> Parse[None]:
        """The titles that came before the movie. The reader may be left anywhere."""
        samples = [each for each in (*self._behind, *self._ahead) if kept.covers(each.offset, _size(each))]
        for sample in samples:
            if reader.size is None:
                self._note(sample, (yield from kept.read(sample.offset, _size(sample))))
            else:
                end = samples[-1].offset + _size(samples[-1])
                reader.expected_end = end if end - sample.offset < _NEARBY else 0
                reader.seek(sample.offset)
                self._note(sample, (yield from reader.peek(_size(sample))))
        if reader.size is None and any(sample not in self._titles for sample in samples):
            self._out.problem(
                "limit",
                "chapter titles came before the movie's header, where Limits.tail_bytes kept none",
                before,
                code="mp4.chapter_titles_not_kept",
            )
        elif self.missing:
            self._out.problem(
                "damaged",
                f"{self.missing} chapter titles are not in the file",
                before,
                code="mp4.chapter_titles_missing",
            )

    @property
    def missing(self) -> int:
        return self._distinct - len(self._titles)

    def _note(self, sample: Sample, data: bytes) -> None:
        if len(data) == _size(sample):
            self._titles[sample] = decode_text(data[2 : 2 + int.from_bytes(data[:2])], self._out)

    def chapters(self) -> tuple[Chapter, ...]:
        """Those whose title was not reached have none."""
        scale = self._timescale
        return tuple(
            Chapter(self._titles.get(sample), sample.time / scale, (sample.time + sample.duration) / scale)
            for sample in self._samples
        )


def _size(sample: Sample) -> int:
    return min(sample.size, 2 + _LONGEST_TITLE)
