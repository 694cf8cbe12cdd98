"""The walk through a Matroska stream.

Segments and clusters are entered, never buffered, and the next one ends the last whatever its size said.
So unknown sizes, wrong sizes and a stream that starts again need no code of their own.
"""

import re

from streamtag.errors import FormatError, LimitError
from streamtag.parsers.matroska import elements, probe
from streamtag.parsers.matroska.audio import AudioTrack
from streamtag.parsers.matroska.elements import (
    BLOCK_GROUP,
    CLUSTER,
    EBML,
    EBML_MAGIC,
    EBML_START,
    SEGMENT,
    SHORTEST_BLOCK,
    SIMPLE_BLOCK,
    TIMESTAMP,
)
from streamtag.parsers.matroska.metadata import METADATA, SegmentMetadata, report_bad_crc
from streamtag.parsers.matroska.tracks import audio_track
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.resync import skip_damage
from streamtag.tags.matroska.ebml import CRC_32, LONGEST_HEADER, VOID, has_bad_crc

_NEVER = 1 << 62
_SMALL = (CRC_32, elements.POSITION, elements.PREV_SIZE)
_UNUSED = (VOID, elements.CUES, elements.SILENT_TRACKS, elements.ENCRYPTED_BLOCK)
# A long run of tiny elements or false sync points is junk, and too slow to read one by one. So each costs
# credit, which bytes and blocks earn. When none is left, the next bytes are passed over as damage.
_MOST_CREDIT, _BYTES_A_CREDIT, _BLOCK_CREDIT, _RESYNC_COST, _DENSE_SKIP = 1000, 64, 4, 4, 16 * 1024


def parse_matroska(reader: Reader, out: Output) -> Parse[None]:
    return _Demuxer(reader, out).run()


class _Demuxer:
    def __init__(self, reader: Reader, out: Output) -> None:
        self._reader = reader
        self._out = out
        self._origin = out.position
        self._audio_size = 0.0
        self._credit = _MOST_CREDIT
        self._has_audio = self._has_tag = self._has_tracks = self._is_estimate = self._is_cut = False
        self._may_skip = out.mode.probing and not out.mode.verifying and reader.size is not None
        self._start_segment()

    def _start_segment(self) -> None:
        # A probe describes the first segment, and only adds up the others.
        wants_tags = not (self._out.mode.probing and self._has_audio and self._has_tag)
        self._metadata = SegmentMetadata(self._reader, self._out, wants_tags)
        self._audio: AudioTrack | None = None
        self._numbers: set[int] = set()
        """Of all the tracks."""
        self._is_entered = self._has_clusters = self._is_timed = False
        self._cluster_end = self._skip_at = _NEVER
        self._cluster_ticks = self._clusters_start = self._skipped_bytes = 0

    def run(self) -> Parse[None]:
        reader, out = self._reader, self._out
        while (yield from reader.peek(1)):
            offset = reader.offset
            if offset >= self._skip_at:
                yield from self._skip_clusters()
            elif self._credit < 0:
                yield from self._resync(_DENSE_SKIP)
            else:
                yield from self._read_element()
            yield from self._read_simple_blocks()
            self._credit = min(_MOST_CREDIT, self._credit + (reader.offset - offset) // _BYTES_A_CREDIT - 1)
        self._end_segment(is_last=True)
        if self._has_audio:
            audio_size = round(self._audio_size) or None
            out.set_totals(out.position - self._origin, audio_size=audio_size, estimated=self._is_estimate)
        elif not self._has_tag:
            reason = "no audio track" if self._has_tracks else "no tracks"
            raise FormatError(f"the Matroska file {'is cut short, and ' * self._is_cut}has {reason}")

    def _read_simple_blocks(self) -> Parse[None]:
        """The usual case, with the least work for each block. Anything else is left to `_read_element`."""
        reader, audio = self._reader, self._audio
        if audio is None or audio.timeline is None:
            return
        peek, skip, numbers = reader.peek, reader.skip, self._numbers
        wanted, most = audio.track.number, self._out.limits.packet_bytes
        while len(head := (yield from peek(SHORTEST_BLOCK))) == SHORTEST_BLOCK and head[0] == SIMPLE_BLOCK:
            if 0x80 <= head[1] < 0xFF:
                body, size = 2, head[1] - 0x80 + 2
            elif 0x40 <= head[1] < 0x7F:
                body, size = 3, (head[1] - 0x40 << 8 | head[2]) + 3
            else:
                return
            number, offset = head[body] - 0x80, reader.offset
            if offset < self._cluster_end < offset + size or offset >= self._skip_at or size <= body:
                return
            if number == wanted and size <= most:
                data = yield from peek(size)
                if len(data) < size or EBML_MAGIC in data:
                    return
                self._credit += _BLOCK_CREDIT
                self._add_block(audio, data, body, False)
                yield from skip(size)
            elif number == wanted or number not in numbers:
                return
            elif not (yield from skip(size)):
                self._cut(offset)

    def _read_element(self) -> Parse[None]:
        reader, metadata, offset = self._reader, self._metadata, self._reader.offset
        header = yield from elements.peek_header(reader)
        id, size, body = header or (0, None, 0)
        if id in elements.NAMES:
            self._cluster_end = _NEVER
        if offset in metadata.read_ahead:
            yield from reader.skip(metadata.read_ahead.pop(offset))
        elif id in (SEGMENT, CLUSTER):
            yield from reader.skip(body)
            yield from self._enter(id, size, offset)
        elif size is None or not self._fits(id, offset, offset + body + size):
            rest = b"" if header else (yield from reader.peek(LONGEST_HEADER))
            yield from self._cut_or_damaged(rest, LONGEST_HEADER if elements.starts_header(rest) else 0)
        elif id in (SIMPLE_BLOCK, BLOCK_GROUP):
            yield from self._read_block(id, body, body + size)
        elif id == TIMESTAMP and size <= 8:
            self._cluster_ticks = int.from_bytes((yield from reader.peek(size, body)))
            self._is_timed = True
            yield from self._skip(body + size)
        elif id in METADATA:
            yield from self._read_metadata(id, size, body)
        elif (
            id in _UNUSED
            or (id in _SMALL and size <= 8)
            or (id > 0xFF and (yield from elements.is_real(reader, 0)))
        ):
            yield from self._skip(body + size)
        else:
            yield from self._resync()

    def _fits(self, id: int, start: int, end: int) -> bool:
        """A segment's size may be left from before its clusters were written, so blocks ignore it."""
        if id in (SIMPLE_BLOCK, BLOCK_GROUP, EBML) or start < self._cluster_end < _NEVER:
            return not start < self._cluster_end < end
        return not start < (self._metadata.end or 0) < end

    def _enter(self, id: int, size: int | None, offset: int) -> Parse[None]:
        reader, out = self._reader, self._out
        if id == SEGMENT:
            if self._is_entered or self._has_clusters:  # its EBML header was lost
                self._end_segment()
                self._start_segment()
            self._is_entered, self._metadata.start = True, reader.offset
            self._metadata.end = reader.offset + size if size else None
            return
        self._cluster_end, self._is_timed = _NEVER if size is None else reader.offset + size, False
        yield from self._before_blocks()
        if out.mode.verifying and size and size <= out.limits.packet_bytes:
            body = (yield from reader.peek(size)) if (yield from reader.peek(1)) == b"\xbf" else b""
            if len(body) == size and has_bad_crc(body):
                report_bad_crc(out, "Cluster", offset)

    def _before_blocks(self) -> Parse[None]:
        reader = self._reader
        if not self._has_clusters:
            self._has_clusters, self._clusters_start = True, reader.offset
            if reader.size is not None:
                yield from self._metadata.read_listed()
            self._choose_track()
            if self._audio is None:
                self._end_audio()
            if self._may_skip and (self._audio is None or self._out.mode.is_remote):
                self._skip_at = reader.offset + (probe.FARTHEST_SEARCH if self._audio else 0)
        elif self._metadata.has_new_tags and (self._audio is None or self._audio.timeline):
            self._metadata.emit_tag(self._audio.track if self._audio else None)

    def _choose_track(self) -> None:
        """A segment may repeat its tracks. If the audio differs, a new stream has lost its start."""
        tracks = self._metadata.tracks
        track = audio_track(tracks)
        self._numbers = {each.number for each in tracks}
        self._has_tracks |= bool(tracks)
        if track and not (self._audio and self._audio.track == track):
            if self._audio:
                self._end_audio()
            self._audio, self._has_audio = AudioTrack(self._out, self._metadata, track), True
            self._audio.check_readable()

    def _read_metadata(self, id: int, size: int, body: int) -> Parse[None]:
        if id == EBML and (self._is_entered or self._has_clusters):
            self._end_segment()
            self._start_segment()
        offset = self._reader.offset
        if not (yield from self._metadata.read(id, size, body)):
            self._cut(offset)
        if id == elements.TRACKS and self._has_clusters:
            self._choose_track()

    def _read_block(self, id: int, body: int, size: int) -> Parse[None]:
        reader, out = self._reader, self._out
        if not self._has_clusters:  # the first cluster's header was lost
            yield from self._before_blocks()
        self._credit += _BLOCK_CREDIT
        audio, number = self._audio, (yield from elements.peek_track(reader, id, body, size))
        if number is None or (self._numbers and number not in self._numbers):
            opening = yield from reader.peek(min(size, body + 2 * LONGEST_HEADER))
            yield from self._cut_or_damaged(opening, min(size, body + 2 * LONGEST_HEADER))
        elif audio is None or number != audio.track.number:
            yield from self._skip(size)
        elif size - body > out.limits.packet_bytes:
            message = f"a block of {size - body} bytes is over Limits.packet_bytes"
            out.problem("limit", message, reader.offset, code="matroska.block_too_large")
            audio.lose(size)
            yield from self._skip(size) if self._cluster_end < _NEVER else self._resync()
        elif len(data := (yield from reader.peek(size))) < size or (
            EBML_MAGIC in data and re.search(EBML_START, data, re.DOTALL)
        ):
            yield from self._cut_or_damaged(data, size)
        else:
            is_first = audio.timeline is None
            self._add_block(audio, data, body, id == BLOCK_GROUP)
            if is_first and audio.timeline and self._may_skip:
                self._skip_at = reader.offset + probe.OPENING_BYTES
            yield from reader.skip(size)

    def _add_block(self, audio: AudioTrack, data: bytes, body: int, is_group: bool) -> None:
        try:
            audio.add_block(data, body, self._cluster_ticks, self._is_timed, is_group)
        except FormatError as error:
            message = f"a block cannot be read: {error.reason}"
            self._out.problem("damaged", message, self._reader.offset, code="matroska.bad_block")
            audio.lose(len(data))
        except LimitError:
            message = "a block inflates to more than Limits.packet_bytes"
            self._out.problem("limit", message, self._reader.offset, code="matroska.block_too_large")
            audio.lose(len(data))

    def _skip(self, size: int) -> Parse[None]:
        offset = self._reader.offset
        if not (yield from self._reader.skip(size)):
            self._cut(offset)

    def _cut_or_damaged(self, data: bytes, size: int) -> Parse[None]:
        """`data` is what came of the next `size` bytes. With more elements inside it, the size is wrong."""
        if len(data) < size and not re.search(self._sync_point(), data[1:], re.DOTALL):
            yield from self._skip(size)
        else:
            yield from self._resync()

    def _sync_point(self) -> bytes:
        track = self._audio.track if self._audio else audio_track(self._metadata.tracks)
        return elements.sync_point(track.number if track else None)

    def _resync(self, least: int = 0) -> Parse[None]:
        def confirm(reader: Reader, at: int) -> Parse[bool]:
            return reader.offset + at >= offset + least and (yield from elements.is_real(reader, at))

        reader, offset = self._reader, self._reader.offset
        yield from skip_damage(reader, self._out, self._sync_point(), confirm)
        self._credit -= _RESYNC_COST
        self._cluster_end, self._is_timed = _NEVER, False
        if self._audio:
            self._audio.lose(reader.offset - offset)

    def _cut(self, offset: int) -> None:
        if not self._is_cut:
            self._is_cut = True
            message = "the stream ends inside a Matroska element"
            self._out.problem("truncated", message, offset, code="matroska.element_cut")

    def _skip_clusters(self) -> Parse[None]:
        reader, audio, offset = self._reader, self._audio, self._reader.offset
        self._skip_at = _NEVER
        if audio is None:
            end = self._metadata.clusters_end(offset, self._metadata.end or reader.size or 0)
            if end - offset > probe.WORTH_SKIPPING_REMOTE:
                reader.seek(end)
        elif audio.can_skip:
            is_late, timeline = audio.timeline is None, audio.start()
            timeline.is_estimate |= is_late
            number, is_remote = audio.track.number, self._out.mode.is_remote
            yield from probe.skip_clusters(reader, self._metadata, timeline, number, is_remote)
            self._skipped_bytes = reader.offset - offset
        if reader.offset != offset:
            self._cluster_end = _NEVER

    def _end_audio(self) -> None:
        """Emit what is still owed for the track that has been followed, or say that there is none."""
        audio, out, metadata = self._audio, self._out, self._metadata
        timeline = audio and audio.start()
        metadata.emit_tag(audio.track if audio else None)
        self._has_tag |= metadata.has_emitted
        if audio and timeline:
            timeline.finish()
            has_gaps = self._skipped_bytes > 0 and abs(timeline.drift) > probe.MOST_DRIFT
            has_no_end = 0 < self._skipped_bytes <= timeline.lost_bytes
            self._is_estimate |= timeline.is_estimate or has_gaps or has_no_end
            # What a probe has skipped is taken to be like what it has read.
            whole, skipped = timeline.end - timeline.start, timeline.skipped
            if len(metadata.tracks) == 1:
                whole, skipped = self._reader.offset - self._clusters_start, self._skipped_bytes
            self._audio_size += audio.size * (whole / (whole - skipped) if whole > skipped else 1)
        elif metadata.tracks:
            out.problem("unsupported", "the Matroska file has no audio track", 0, code="matroska.no_audio")
        else:
            out.problem("damaged", "the Matroska file has no tracks", 0, code="matroska.no_tracks")

    def _end_segment(self, *, is_last: bool = False) -> None:
        offset = self._reader.offset
        if offset < (self._metadata.end or 0) or offset < self._cluster_end < _NEVER:
            if is_last:
                self._cut(offset)
            else:
                message = "a new Matroska segment starts inside the last"
                self._out.problem("truncated", message, offset, code="matroska.segment_interrupted")
        if not self._has_clusters:
            self._choose_track()
        if self._audio or not self._has_clusters:
            self._end_audio()
        else:
            self._metadata.emit_tag(None)
            self._has_tag |= self._metadata.has_emitted
