"""A track, as the boxes in its `trak` describe it."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse

SAMPLE_TABLES = frozenset({b"stts", b"stsc", b"stsz", b"stz2", b"stco", b"co64"})
PCM_PACKET_SIZE = 64 * 1024
EMPTY_TABLES_SIZE = 100
"""Tables that list nothing take at most this many bytes."""
_UNKNOWN_DURATIONS = (0xFFFFFFFF, 0xFFFFFFFFFFFFFFFF)
_MOST_EDITS = 1024
_ROWS_A_STEP = 4096


@dataclass(frozen=True, slots=True)
class Edit:
    """A stretch of the media that is played."""

    duration: int
    """In the movie's timescale; 0 runs to the end."""
    media_time: int
    """In the track's timescale; -1 is a pause."""


class Sample(NamedTuple):
    """One packet of a track, by its place in the file and its time in the track's timescale."""

    offset: int
    size: int
    time: int
    duration: int


class Block(NamedTuple):
    """The least audio that can be decoded by itself, in a codec where that is always as long."""

    size: int
    """In bytes, for all channels."""
    samples: int

    @property
    def most_in_packet(self) -> int:
        """Decoders of speech, and of longer blocks, take one at a time."""
        if self.samples == 1:
            return max(1, PCM_PACKET_SIZE // self.size)
        return 1 if self.samples >= 160 else 2048 // self.samples


@dataclass(slots=True)
class Mp4Track:
    id: int = 0
    enabled: bool = True
    handler: bytes = b""
    timescale: int = 0
    duration: int = 0
    language: str | None = None
    edits: tuple[Edit, ...] = ()
    chapter_tracks: frozenset[int] = frozenset()
    description: bytes = b""
    """The body of `stsd`."""
    tables: dict[bytes, bytes] = field(default_factory=dict)
    """The bodies of the `SAMPLE_TABLES`, or their first rows, if this track's samples are wanted."""
    tables_size: int = 0
    """Whether or not they are."""
    end_of_samples: int | None = None
    """Set by `measure`. None if the last sample has no duration, which some muxers leave out."""

    @property
    def has_samples(self) -> bool:
        """Whether the movie itself lists any, beside those in fragments."""
        if sizes := self.tables.get(b"stsz"):
            return any(sizes[8:12])
        return self.tables_size > EMPTY_TABLES_SIZE

    def sample_count(self) -> int:
        return int(struct.unpack_from(">8xI", self.tables.get(b"stsz") or self.tables.get(b"stz2", b""))[0])

    def measure(self, out: Output) -> Parse[None]:
        """Add up the durations. Where they vary, a long file has millions of rows."""
        total = step = 0
        for number, (count, step) in enumerate(self._durations(), 1):
            total += count * step
            if not number % _ROWS_A_STEP:
                yield from out.pause()
        self.end_of_samples = total if step else None

    def samples(self, origin: int = 0) -> Iterator[Sample]:
        """As many as all the tables account for. Counts are not checked: take no more than can be used."""
        sizes, time = self._sizes(), 0
        durations = chain.from_iterable(repeat(step, count) for count, step in self._durations())
        for offset, count in self._chunks():
            for size, duration in zip(islice(sizes, count), durations, strict=False):
                yield Sample(origin + offset, size, time, duration)
                offset, time = offset + size, time + duration

    def blocks(self, origin: int, block: Block, rate: int) -> Iterator[Sample] | None:
        """Runs of whole blocks, where the tables list every sample of sound or of PCM; otherwise None."""
        size, count = struct.unpack_from(">4xII", self.tables.get(b"stsz", bytes(12)))
        _, step = next(self._rows(b"stts", ">II"), (0, 0))
        if not (size and rate):
            return None
        if block.samples == 1 and step != 1 and size >= block.size:
            return self._runs(origin, block, rate, count, size // block.size)
        # QuickTime states a size of 1 here, whatever a sample takes.
        return self._runs(origin, block, rate, count, 1) if step == 1 or block.samples == 1 else None

    def _runs(self, origin: int, block: Block, rate: int, left: int, width: int) -> Iterator[Sample]:
        """Of `left` rows in the tables, each of which stands for `width` samples."""
        time = played = 0
        for offset, count in self._chunks():
            count = min(count, left)
            left, blocks = left - count, count * width // block.samples
            for first in range(0, blocks, block.most_in_packet):
                run = min(block.most_in_packet, blocks - first)
                played += run * block.samples
                start, time = time, played * self.timescale // rate
                yield Sample(origin + offset + first * block.size, run * block.size, start, time - start)

    def _durations(self) -> Iterator[tuple[int, int]]:
        """Runs of samples that last as long. Where `stts` ends too soon, its last duration goes on."""
        left, step = int.from_bytes(self.tables.get(b"stsz", b"")[8:12]), 0
        for count, step in self._rows(b"stts", ">II"):
            left -= count
            yield count, step
        if step and left > 0:
            yield left, step

    def _sizes(self) -> Iterator[int]:
        if compact := self.tables.get(b"stz2"):
            if compact[7] == 4:
                return islice((int(digit, 16) for digit in compact[12:].hex()), self.sample_count())
            return (row[0] for row in _rows(compact, ">B" if compact[7] == 8 else ">H", 12))
        size, count = struct.unpack_from(">4xII", self.tables.get(b"stsz", bytes(12)))
        return repeat(size, count) if size else (row[0] for row in self._rows(b"stsz", ">I", 12))

    def _chunks(self) -> Iterator[tuple[int, int]]:
        """The offset of each, and its number of samples."""
        offsets = self._rows(b"co64", ">Q") if b"co64" in self.tables else self._rows(b"stco", ">I")
        runs = self._rows(b"stsc", ">III")
        count, run = 0, next(runs, None)
        for number, (offset,) in enumerate(offsets, 1):
            while run and run[0] <= number:
                count, run = run[1], next(runs, None)
            yield offset, count

    def _rows(self, table: bytes, layout: str, at: int = 8) -> Iterator[tuple[int, ...]]:
        return _rows(self.tables.get(table, b""), layout, at)


def _rows(body: bytes, layout: str, at: int = 8) -> Iterator[tuple[int, ...]]:
    """The rows from `at`, whose count stands before them."""
    width = struct.calcsize(layout)
    count = min(int.from_bytes(body[at - 4 : at]), max(0, len(body) - at) // width)
    return struct.iter_unpack(layout, memoryview(body)[at : at + count * width])


def read_clock(body: bytes) -> tuple[int, int, int]:
    """The timescale and duration in `mvhd` or `mdhd`, and the 16 bits after them."""
    timescale, duration, following = struct.unpack_from(">20xIQH" if body[0] else ">12xIIH", body)
    return timescale, 0 if duration in _UNKNOWN_DURATIONS else duration, following


def _track_header(track: Mp4Track, body: bytes) -> None:
    flags, track.id = struct.unpack_from(">I16xI" if body[0] else ">I8xI", body)
    track.enabled = bool(flags & 1)


def _media_header(track: Mp4Track, body: bytes) -> None:
    track.timescale, track.duration, code = read_clock(body)
    if 0x400 <= code < 0x7FFF:
        track.language = bytes((code >> 10 | 0x60, code >> 5 & 31 | 0x60, code & 31 | 0x60)).decode()
    if not track.timescale:
        raise FormatError("the timescale is 0")


def _handler(track: Mp4Track, body: bytes) -> None:
    track.handler = body[8:12]


def _edit_list(track: Mp4Track, body: bytes) -> None:
    rows = list(islice(_rows(body, ">Qq4x" if body[0] else ">Ii4x"), _MOST_EDITS + 1))
    if len(rows) <= _MOST_EDITS:
        track.edits = tuple(Edit(*row) for row in rows)


def _chapter_reference(track: Mp4Track, body: bytes) -> None:
    track.chapter_tracks = frozenset(struct.unpack_from(f">{min(len(body) // 4, 64)}I", body))


def _description(track: Mp4Track, body: bytes) -> None:
    track.description = body


TRACK_BOXES: dict[tuple[bytes, bytes], Callable[[Mp4Track, bytes], None]] = {
    (b"trak", b"tkhd"): _track_header,
    (b"mdia", b"mdhd"): _media_header,
    (b"mdia", b"hdlr"): _handler,
    (b"edts", b"elst"): _edit_list,
    (b"tref", b"chap"): _chapter_reference,
    (b"stbl", b"stsd"): _description,
}
"""By parent and type."""
