"""QuickTime chapters: a text track whose samples, the titles, lie among the audio in `mdat`."""

from bisect import bisect_right
from collections import deque
from itertools import islice

from streamtag.events import Chapter
from streamtag.parsers.context import Context
from streamtag.parsers.mp4.boxes import ENDLESS, UNREADABLE, Box, read_at
from streamtag.parsers.mp4.movie import TEXT_HANDLERS, Movie
from streamtag.parsers.mp4.track import Sample
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.mp4_items import decode_text

_LONGEST_TITLE = 1024
_KEPT_PIECES = 4
_MOST_BOXES = 4096
_NEARBY = 128 * 1024


class KeptMedia:
    """The `mdat` boxes before `moov`. A pipe keeps their ends: FFmpeg puts titles first, and mp4v2 last."""

    def __init__(self, most_bytes: int) -> None:
        self._piece_size = most_bytes // _KEPT_PIECES
        self._pieces: list[tuple[int, bytes]] = []
        self._spans: list[tuple[int, int]] = []

    def keep(self, reader: Reader, box: Box) -> Parse[None]:
        if len(self._spans) < _MOST_BOXES:
            self._spans.append((box.body, box.end))
        if box.end == ENDLESS or reader.size is not None:
            return
        at = box.body
        for start in (box.body, box.end - 2 * self._piece_size, box.end - self._piece_size):
            start = max(start, at)
            at = min(start + self._piece_size, box.end)
            if start < at:
                if len(self._pieces) == _KEPT_PIECES:
                    del self._pieces[1]
                self._pieces.append((start, (yield from read_at(reader, start, at - start))))

    def covers(self, at: int, size: int) -> bool:
        count = bisect_right(self._spans, (at, ENDLESS))
        return count > 0 and at + size <= self._spans[count - 1][1]

    def read(self, at: int, size: int) -> bytes:
        found = b""
        for start, data in self._pieces:
            if 0 <= (index := at + len(found) - start) < len(data):
                found += data[index : index + size - len(found)]
        return found


class ChapterTrack:
    def __init__(self, samples: list[Sample], timescale: int, context: Context) -> None:
        self._samples, self._timescale, self._context = samples, timescale, context
        self._titles: dict[Sample, str] = {}
        self._ahead = deque(sorted(set(samples)))
        self._distinct = len(self._ahead)
        self._behind: list[Sample] = []

    @classmethod
    def of(cls, movie: Movie, context: Context) -> "ChapterTrack | None":
        """None if there is none, or if the Nero chapters say the same at less cost."""
        named = {number for track in movie.tracks for number in track.chapter_tracks}
        for track in movie.tracks:
            if track.id in named and track.handler in TEXT_HANDLERS and track.timescale:
                try:
                    samples = list(islice(track.samples(), context.limits.chapters + 1))
                except UNREADABLE:
                    context.problem("damaged", "the tables of the chapter track cannot be read")
                    continue
                if len(samples) > context.limits.chapters:
                    context.problem("limit", "the chapter track has more chapters than Limits.chapters")
                    samples.pop()
                if len(samples) > len(movie.metadata.nero_chapters):
                    return cls(samples, track.timescale, context)
        return None

    def read_within(self, reader: Reader, box: Box) -> Parse[None]:
        """The titles in an `mdat` that is about to be passed over."""
        while self._ahead and self._ahead[0].offset < box.end:
            sample = self._ahead.popleft()
            if sample.offset < box.body:
                self._behind.append(sample)
            else:
                self._note(sample, (yield from read_at(reader, sample.offset, _size(sample))))

    def read_behind(self, reader: Reader, kept: KeptMedia, before: int) -> Parse[None]:
        """The titles that came before the movie. The reader may be left anywhere."""
        samples = [each for each in (*self._behind, *self._ahead) if kept.covers(each.offset, _size(each))]
        for sample in samples:
            if reader.size is None:
                self._note(sample, kept.read(sample.offset, _size(sample)))
            else:
                end = samples[-1].offset + _size(samples[-1])
                reader.expected_end = end if end - sample.offset < _NEARBY else 0
                reader.seek(sample.offset)
                self._note(sample, (yield from reader.peek(_size(sample))))
        if reader.size is None and any(sample not in self._titles for sample in samples):
            self._context.problem(
                "limit",
                "chapter titles came before the movie's header, where Limits.tail_bytes kept none",
                before,
            )
        elif self.missing:
            self._context.problem("damaged", f"{self.missing} chapter titles are not in the file", before)

    @property
    def missing(self) -> int:
        return self._distinct - len(self._titles)

    def _note(self, sample: Sample, data: bytes) -> None:
        if len(data) == _size(sample):
            self._titles[sample] = decode_text(data[2 : 2 + int.from_bytes(data[:2])], self._context)

    def chapters(self) -> tuple[Chapter, ...]:
        """Those whose title was not reached have none."""
        scale = self._timescale
        return tuple(
            Chapter(self._titles.get(sample), sample.time / scale, (sample.time + sample.duration) / scale)
            for sample in self._samples
        )


def _size(sample: Sample) -> int:
    return min(sample.size, 2 + _LONGEST_TITLE)
