"""The top-level elements that describe a segment, wherever in it they stand."""

import re

from streamtag.parsers.matroska import elements
from streamtag.parsers.matroska.elements import ATTACHMENTS, CHAPTERS, EBML, INFO, SEEK_HEAD, TAGS, TRACKS
from streamtag.parsers.matroska.tracks import MatroskaHeader, MatroskaTrack, read_header, read_tracks
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.matroska import tag
from streamtag.tags.matroska.ebml import Master, TreeReading, has_bad_crc
from streamtag.tags.matroska.field_names import matroska_fields
from streamtag.tags.picture import image_type

METADATA = (EBML, SEEK_HEAD, INFO, TRACKS, TAGS, CHAPTERS, ATTACHMENTS)
_SEEK, _SEEK_ID, _SEEK_POSITION = 0x4DBB, 0x53AB, 0x53AC
_MOST_SEEK_ENTRIES = 32
_LONGEST_FILE_TEXT = 64 * 1024
_CLOCK = re.compile(r"([0-9]{1,6}):([0-9]{2}):([0-9]{2}(?:\.[0-9]{1,9})?)")


class SegmentMetadata:
    """Collects the metadata of one segment. Tags wait for `emit_tag`, so that neighbours make one event."""

    def __init__(self, reader: Reader, out: Output, wants_tags: bool) -> None:
        self._reader = reader
        self._out = out
        self._wants_tags = wants_tags
        self.has_emitted = False
        self.start = reader.offset
        """Of the segment's body, from which its positions count."""
        self.end: int | None = None
        self.tracks: list[MatroskaTrack] = []
        self.tracks_at = 0
        self.positions: dict[int, int] = {}
        """The IDs that a SeekHead lists, except clusters, by offset."""
        self.read_ahead: dict[int, int] = {}
        """The sizes of the elements that were read by seeking, by offset."""
        self._ebml = self._info = Master(b"", TreeReading(out.limits))
        self._header: MatroskaHeader | None = None
        self._last_tag: tag.MatroskaTag | None = None
        self._start_tag()

    def _start_tag(self) -> None:
        self._groups: list[tag.MatroskaTagGroup] = []
        self._editions: list[tag.MatroskaEdition] = []
        self._attachments: list[tag.MatroskaAttachment] = []
        self._tag_elements = self._tag_size = 0

    @property
    def has_new_tags(self) -> bool:
        return bool(self._groups or self._editions or self._attachments)

    def header(self) -> MatroskaHeader:
        self._header = self._header or read_header(self._ebml, self._info, self.tracks)
        return self._header

    def stated_duration(self, track: MatroskaTrack) -> float | None:
        """The track's own. Beside other tracks, only the statistics that muxers write can tell."""
        if len(self.tracks) == 1:
            return self.header().duration
        for group in self._groups:
            for each in group.tags if track.uid in group.track_uids else ():
                if each.name == "DURATION" and (clock := _CLOCK.fullmatch(str(each.value))):
                    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) or None
        return None

    def clusters_end(self, start: int, end: int) -> int:
        """The first offset after `start` that a SeekHead lists, if that is before `end`."""
        return min([end, *(at for at in self.positions if at > start)])

    def read(self, id: int, size: int, header_size: int) -> Parse[bool]:
        """Read the next element, or as much of it as is well formed; False if the input ends first."""
        reader, limits, offset = self._reader, self._out.limits, self._reader.offset
        yield from reader.skip(header_size)
        if id == ATTACHMENTS:
            return (yield from self._read_attachments(reader.offset + size))
        is_tag = id in (TAGS, CHAPTERS)
        if size > (limits.tag_bytes - self._tag_size if is_tag else limits.header_bytes):
            self._too_large(elements.NAMES[id], size, "tag_bytes" if is_tag else "header_bytes", offset)
            return (yield from reader.skip(size))
        body = yield from reader.peek(size)
        reading = TreeReading(limits, self._out.encoding, self._tag_elements if is_tag else 0)
        master = Master(body, reading)
        is_cut = len(body) < size and not re.search(elements.CLUSTER_START, body[master.size :], re.DOTALL)
        self._keep(id, master, offset)
        if is_tag:
            self._tag_elements, self._tag_size = reading.elements, self._tag_size + master.size
        if not is_cut:
            self._report(elements.NAMES[id], reading, body, offset)
        yield from reader.skip(size if is_cut else master.size)
        return not is_cut

    def read_listed(self) -> Parse[None]:
        """Seek to what a SeekHead lists further on, and come back. An entry that is stale is ignored."""
        reader, mode = self._reader, self._out.mode
        # A probe of a local file comes to the tags anyway, and so lists them as it would from a pipe.
        wanted = (SEEK_HEAD, INFO, TRACKS) if mode.probing and not mode.is_remote else METADATA
        here = last = reader.offset
        while ahead := [at for at, id in self.positions.items() if id in wanted and at > last]:
            last = min(ahead)
            if last >= (reader.size or 0):
                break
            reader.seek(last)
            id, size, header_size = (yield from elements.peek_header(reader)) or (0, None, 0)
            if id == self.positions[last] and size is not None:
                yield from self.read(id, size, header_size)
                self.read_ahead[last] = reader.offset - last
        reader.seek(here)

    def emit_tag(self, track: MatroskaTrack | None) -> None:
        """Emit what has been collected, unless it is nothing or a repeat."""
        header, is_first, is_empty = self.header(), self._last_tag is None, not self.has_new_tags
        native = tag.MatroskaTag(
            header.title, tuple(self._groups), tuple(self._editions), tuple(self._attachments)
        )
        self._start_tag()
        if native == self._last_tag or (is_empty and not is_first) or not self._wants_tags:
            return
        self._last_tag = native
        fields = matroska_fields(native.groups, track.uid if track else 0)
        # FFmpeg makes the title of an Ogg stream the name of its track.
        title = header.title or (track.name if track and len(header.tracks) == 1 else "")
        if title and (is_first or "artist" in fields):
            fields.setdefault("title", [title])
        if is_empty and not fields:
            return
        pictures, chapters = tag.common_pictures(native.attachments), tag.common_chapters(native.editions)
        self._out.tag("matroska", fields, pictures=pictures, chapters=chapters, native=native)
        self.has_emitted = True

    def _keep(self, id: int, master: Master, offset: int) -> None:
        if id in (EBML, INFO, TRACKS):
            self._header = None
        if id == EBML:
            self._ebml = master
        elif id == INFO:
            self._info = master
        elif id == TRACKS and (tracks := read_tracks(master)):
            self.tracks, self.tracks_at = tracks, offset
        elif id == TAGS:
            self._groups += tag.read_tags(master)
        elif id == CHAPTERS:
            self._editions += tag.read_editions(master)
        elif id == SEEK_HEAD:
            for seek in master.masters(_SEEK):
                if seek.number(_SEEK_ID) != elements.CLUSTER and len(self.positions) < _MOST_SEEK_ENTRIES:
                    self.positions[self.start + seek.number(_SEEK_POSITION)] = seek.number(_SEEK_ID)
            master.reading.exceeded = None  # some list every cluster, and those entries are not needed

    def _report(self, name: str, reading: TreeReading, body: bytes, offset: int) -> None:
        out = self._out
        if reading.is_malformed:
            out.problem("damaged", f"the {name} element is malformed", offset, code="matroska.bad_element")
        elif has_bad_crc(body):
            report_bad_crc(out, name, offset)
        if reading.exceeded:
            self._too_many(name, reading.exceeded, offset)

    def _too_many(self, name: str, limit: str, offset: int) -> None:
        message = f"the contents of the {name} element are over Limits.{limit}"
        self._out.problem("limit", message, offset, code="matroska.too_many_elements")

    def _too_large(self, name: str, size: int, limit: str, offset: int) -> None:
        message = f"the {name} element of {size} bytes is over Limits.{limit}"
        self._out.problem("limit", message, offset, code="matroska.element_too_large")

    def _read_attachments(self, end: int) -> Parse[bool]:
        """Films carry megabytes of fonts, so only images are buffered."""
        reader = self._reader
        parts, data_size, data, file_end = list[bytes](), 0, b"", end
        while (offset := reader.offset) < end:
            id, size, header_size = (yield from elements.peek_header(reader)) or (0, None, 0)
            if size is None or id >> 24 or offset + header_size + size > end:
                break  # the demuxer reports what is left
            self._tag_elements += 1
            if self._tag_elements > self._out.limits.tag_entries:
                self._too_many("Attachments", "tag_entries", offset)
                return (yield from reader.skip(end - offset))
            if id == tag.ATTACHED_FILE:
                parts, data_size, data, file_end = [], 0, b"", offset + header_size + size
                size = 0
            elif id == tag.FILE_DATA:
                data_size, data = size, (yield from self._peek_image(size, header_size))
            elif size <= _LONGEST_FILE_TEXT and self._has_room(size):
                parts.append((yield from reader.peek(header_size + size)))
            if not (yield from reader.skip(header_size + size)):
                return False
            if reader.offset == file_end and data_size:
                about = Master(b"".join(parts), TreeReading(self._out.limits, self._out.encoding))
                name, kind, text = map(about.text, (tag.FILE_NAME, tag.FILE_MEDIA_TYPE, tag.FILE_DESCRIPTION))
                self._attachments.append(tag.MatroskaAttachment(name, kind, text, data_size, data))
        return True

    def _peek_image(self, size: int, at: int) -> Parse[bytes]:
        if not image_type((yield from self._reader.peek(min(size, 16), at))):
            return b""
        if not self._has_room(at + size):
            self._too_large("FileData", size, "tag_bytes", self._reader.offset)
            return b""
        return (yield from self._reader.peek(size, at))

    def _has_room(self, size: int) -> bool:
        """Counts the bytes towards the tag, if they fit."""
        fits = self._tag_size + size <= self._out.limits.tag_bytes
        self._tag_size += size if fits else 0
        return fits


def report_bad_crc(out: Output, name: str, offset: int) -> None:
    out.problem("damaged", f"the {name} element fails its CRC-32", offset, code="matroska.bad_crc")
