"""The structure of an ID3v2 tag: its header, its frames and its footer."""

from dataclasses import dataclass
from typing import NamedTuple

from streamtag.events import NativeTag, TagFound
from streamtag.tags.common import TagContext
from streamtag.tags.id3 import spans
from streamtag.tags.id3.body import Buffer, cut, syncsafe
from streamtag.tags.id3.extended import Id3ExtendedHeader, crc_matches, read_extended_header
from streamtag.tags.id3.field_names import by_modern_id, id3_fields
from streamtag.tags.id3.frames import FrameReader, Id3Frame
from streamtag.tags.id3.media import id3_chapters, id3_pictures

HEADER_SIZE = 10
SIGNATURE = spans.SIGNATURE

_UNSYNCHRONISED, _EXTENDED, _EXPERIMENTAL, _FOOTER = 0x80, 0x40, 0x20, 0x10


@dataclass(frozen=True, slots=True)
class Id3Tag(NativeTag):
    """An ID3v2 tag."""

    version: int
    """2, 3 or 4."""
    frames: tuple[Id3Frame, ...]
    revision: int = 0
    unsynchronised: bool = False
    experimental: bool = False
    update: bool = False
    """Whether its frames replace those of an earlier tag."""
    footer: bool = False
    extended_header: Id3ExtendedHeader | None = None


class _Reading(NamedTuple):
    """One way to take the bytes between the header and the footer."""

    extended: Id3ExtendedHeader | None
    start: int
    end: int
    walk: spans.Walk
    by_frame: bool
    """Whether each frame is still to be resynchronised."""


def tag_size(header: Buffer) -> int:
    """The size of the whole tag that starts with `header`."""
    return HEADER_SIZE + syncsafe(header[6:10]) + HEADER_SIZE * _has_footer(header)


def frames_start(data: Buffer) -> int:
    """Where the first frame is, by the opening bytes of a tag."""
    extended = _extended_header(data, data, HEADER_SIZE, len(data))
    return HEADER_SIZE + (extended.size if extended else 0)


def read_id3(data: Buffer, context: TagContext) -> tuple[TagFound, int | None]:
    """What can be read of the tag that opens `data`, and the offset where it stopped making sense, if so."""
    version, flags, declared_end = data[3], data[5], HEADER_SIZE + syncsafe(data[6:10])
    end = min(declared_end, len(data))
    if version == 2 and flags & _EXTENDED:
        context.problem(
            "unsupported", "ID3v2.2 defines no way to read a compressed tag", code="id3v2.compressed_tag"
        )
        end = HEADER_SIZE
    reading = _best_reading(data, end, context.limits.tag_entries)
    found = _check(reading, version, context) if end == declared_end else reading.walk
    frames = FrameReader(found, version, end, context).read(found, unsynchronised=reading.by_frame)
    native = Id3Tag(
        version,
        frames,
        data[4],
        unsynchronised=bool(flags & _UNSYNCHRONISED),
        experimental=bool(flags & _EXPERIMENTAL),
        update=bool(reading.extended and reading.extended.update),
        footer=_has_footer(data) and data.startswith(b"3DI", declared_end),
        extended_header=reading.extended,
    )
    grouped = by_modern_id(frames)
    contents = id3_fields(grouped), id3_pictures(grouped), id3_chapters(grouped, context)
    tag = TagFound("id3v2", *contents, native, context.position, source=context.source)
    if not found.is_clean and len(found.spans) <= context.limits.tag_entries:
        return tag, found.stop if found.buffer is data else HEADER_SIZE + found.stop
    return tag, declared_end if _has_footer(data) and not native.footer else None


def _best_reading(data: Buffer, end: int, most: int) -> _Reading:
    """Unsynchronisation covers the whole tag before version 2.4, and from then on each frame's body.

    Writers mix the two up, and set the flag without cause; the frames' sizes show what was done.
    """
    version, flagged = data[3], bool(data[5] & _UNSYNCHRONISED)

    def reading(buffer: Buffer, start: int, end: int, by_frame: bool) -> _Reading:
        extended = _extended_header(data, buffer, start, end)
        if extended and extended.size <= end - start:
            start += extended.size
        return _Reading(extended, start, end, spans.walk(buffer, start, end, version, most), by_frame)

    as_written = reading(data, HEADER_SIZE, end, flagged and version == 4)
    if not flagged or (as_written.by_frame and as_written.walk.is_clean):
        return as_written
    body = spans.resynchronise(cut(data, HEADER_SIZE, end))
    undone = reading(body, 0, len(body), False)
    if version < 4 and spans.is_unsynchronised(data, HEADER_SIZE, end):
        return undone
    return max(
        (as_written, undone) if version == 4 else (undone, as_written), key=lambda each: each.walk.fit()
    )


def _extended_header(header: Buffer, buffer: Buffer, start: int, end: int) -> Id3ExtendedHeader | None:
    if header[3] == 2 or not header[5] & _EXTENDED or spans.FRAME_ID.match(buffer, start, end):
        return None  # some taggers set the flag and write none
    return read_extended_header(buffer, start, end, header[3])


def _check(reading: _Reading, version: int, context: TagContext) -> spans.Walk:
    """Report the damage in a tag that is all there, and give its frames, with any behind the damage."""
    found, most = reading.walk, context.limits.tag_entries
    if reading.extended and not crc_matches(
        reading.extended.crc, found.buffer, reading.start, found.stop, reading.end
    ):
        context.problem("damaged", "an ID3v2 tag does not match its CRC", code="id3v2.bad_checksum")
    # Some taggers leave old frames in the padding.
    if found.is_clean or len(found.spans) > most or not found.buffer[found.stop]:
        return found
    context.problem(
        "damaged",
        f"an ID3v2 tag has no valid frame after its first {len(found.spans)}",
        code="id3v2.frames_unreadable",
    )
    rest = spans.recover(found, reading.end, version, most)
    return rest._replace(spans=found.spans + rest.spans) if rest else found


def _has_footer(header: Buffer) -> bool:
    return header[3] == 4 and bool(header[5] & _FOOTER)
