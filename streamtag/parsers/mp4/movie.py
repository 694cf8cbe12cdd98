"""The `moov` box: tracks and metadata, read without the tables that are not needed."""

import re
import struct

from streamtag.parsers.mp4.boxes import UNREADABLE, Box, next_box, read_at
from streamtag.parsers.mp4.metadata import METADATA_BOXES, MetadataReader
from streamtag.parsers.mp4.moof import SampleDefaults
from streamtag.parsers.mp4.track import EMPTY_TABLES_SIZE, SAMPLE_TABLES, TRACK_BOXES, Mp4Track, read_clock
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader

TEXT_HANDLERS = (b"text", b"sbtl")
# By parent and type, which also bounds the depth.
_TRACK_PATH = {
    (b"trak", b"edts"),
    (b"trak", b"tref"),
    (b"trak", b"mdia"),
    (b"mdia", b"minf"),
    (b"minf", b"stbl"),
}
_MOST_TRACKS = 256
_FIRST_ROWS_SIZE = 64
# Descriptors of MPEG audio or DTS, or of AAC-LC up to 24 kHz that does not say whether it has SBR.
_VAGUE_DESCRIPTOR = re.compile(
    rb"\x04\x80{0,3}[\0-\x7f][\x69\x6b\xa9]\x15|\x05\x80{0,3}[\x02-\x04][\x13-\x15][\x08\x10\x88\x90]"
)


def _needs_first_rows(track: Mp4Track) -> bool:
    """Of its tables: to learn whether they are empty, or to find the first samples."""
    if track.handler != b"soun":
        return False
    return track.tables_size <= EMPTY_TABLES_SIZE or _VAGUE_DESCRIPTOR.search(track.description) is not None


class Movie:
    """Reads a `moov` box, and holds its tracks and metadata."""

    def __init__(self, reader: Reader, out: Output, audio_only: bool) -> None:
        self._reader, self._out = reader, out
        self._audio_only = audio_only
        self._next_track_id = 0
        self._held = {"header_bytes": 0, "tag_bytes": 0}
        self.timescale = 0
        self.duration = 0
        self.fragmented = False
        self.fragments_duration = 0
        self.defaults: dict[int, SampleDefaults] = {}
        """For fragments, by track."""
        self.tracks: list[Mp4Track] = []
        self.metadata = MetadataReader(reader, out)

    def audio(self) -> Mp4Track | None:
        """The first audio track that is enabled, or else the first."""
        tracks = [track for track in self.tracks if track.handler == b"soun" and track.description]
        return min(tracks, key=lambda track: not track.enabled, default=None)

    def parse(self, parent: Box) -> Parse[None]:
        reader, out, at = self._reader, self._out, parent.body
        while box := (yield from next_box(reader, out, at, parent.end)):
            at = box.end
            if box.kind == b"trak":
                yield from self._parse_track(box, parent)
            elif box.kind in METADATA_BOXES:
                yield from self.metadata.parse(box, 2)
            elif box.kind == b"mvex" and parent.kind == b"moov":
                self.fragmented = True
                yield from self.parse(box)
            elif box.kind in (b"mvhd", b"mehd", b"trex"):
                yield from self._parse_leaf(box, parent, None)
            elif box.kind == b"cmov":
                out.problem(
                    "unsupported", "the movie's header is compressed", box.start, code="mp4.compressed_moov"
                )

    def _parse_track(self, box: Box, movie: Box) -> Parse[None]:
        if len(self.tracks) == _MOST_TRACKS:
            self._out.problem(
                "limit", f"there are more than {_MOST_TRACKS} tracks", box.start, code="mp4.too_many_tracks"
            )
            return
        self.tracks.append(track := Mp4Track())
        self._reader.expected_end = 0
        yield from self._parse_within(box, track, movie)

    def _parse_within(self, parent: Box, track: Mp4Track, movie: Box) -> Parse[None]:
        reader, out, at = self._reader, self._out, parent.body
        while box := (yield from next_box(reader, out, at, parent.end)):
            at, place = box.end, (parent.kind, box.kind)
            if place in _TRACK_PATH:
                yield from self._parse_within(box, track, movie)
            elif box.kind in SAMPLE_TABLES and track.handler == b"soun" and not out.mode.packets:
                size = min(box.end - box.body, _FIRST_ROWS_SIZE)
                track.tables[box.kind] = yield from read_at(reader, box.body, size)
            elif place in TRACK_BOXES or (box.kind in SAMPLE_TABLES and self._wants_samples(track)):
                yield from self._parse_leaf(box, parent, track)
                if box.kind != b"stsd":
                    continue
                track.tables_size = parent.end - at
                if not (self._wants_samples(track) or _needs_first_rows(track)):
                    # All in one step: over HTTP, the header of each table would cost a request.
                    if self._is_last_long_track(track):
                        reader.expected_end = movie.end
                    return

    def _wants_samples(self, track: Mp4Track) -> bool:
        return track.handler in TEXT_HANDLERS or (track.handler == b"soun" and self._out.mode.packets)

    def _is_last_long_track(self, track: Mp4Track) -> bool:
        """Whether only chapters and tags can be expected in the rest of the movie."""
        return self._audio_only or max((track.id, *track.chapter_tracks)) + 1 == self._next_track_id

    def _parse_leaf(self, box: Box, parent: Box, track: Mp4Track | None) -> Parse[None]:
        out = self._out
        is_audio_table = track and track.handler == b"soun" and box.kind in SAMPLE_TABLES
        limit = "tag_bytes" if is_audio_table else "header_bytes"  # an audiobook's take tens of megabytes
        if self._held[limit] + box.end - box.body > getattr(out.limits, limit):
            out.problem(
                "limit", f"the MP4 box {box.name} is over Limits.{limit}", box.start, code="mp4.box_too_large"
            )
            return
        out.offset = box.start
        body = yield from read_at(self._reader, box.body, box.end - box.body)
        self._held[limit] += len(body)
        try:
            if track is None:
                self._read_header(box.kind, body)
            elif box.kind in SAMPLE_TABLES:
                track.tables[box.kind] = body
            else:
                TRACK_BOXES[parent.kind, box.kind](track, body)
        except UNREADABLE:
            if len(body) == box.end - box.body:
                out.problem("damaged", f"the MP4 box {box.name} cannot be read", code="mp4.bad_box")

    def _read_header(self, kind: bytes, body: bytes) -> None:
        if kind == b"mehd":
            (self.fragments_duration,) = struct.unpack_from(">4xQ" if body[0] else ">4xI", body)
        elif kind == b"trex":
            number, duration, size = struct.unpack_from(">4xI4xII", body)
            self.defaults[number] = SampleDefaults(duration, size)
        else:
            self.timescale, self.duration, _ = read_clock(body)
            self._next_track_id = int.from_bytes(body[-4:])
