"""The FLAC metadata blocks that describe the music rather than the stream: pictures and cue sheets."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from streamtag.errors import FormatError
from streamtag.events import Chapter, NativeTag, Picture, TagFound
from streamtag.tags.common import TagContext
from streamtag.tags.picture import read_flac_picture

_DIMENSIONS = struct.Struct(">4I4x")
_SHEET = struct.Struct(">128sQB258xB")
_TRACK = struct.Struct(">QB12sB13xB")
_INDEX = struct.Struct(">QB3x")


@dataclass(frozen=True, slots=True)
class FlacPicture:
    picture: Picture
    width: int
    height: int
    depth: int
    """Bits a pixel."""
    colours: int
    """In the palette; 0 if there is none."""


@dataclass(frozen=True, slots=True)
class CueIndex:
    offset: int
    """Samples from the track's offset."""
    number: int


@dataclass(frozen=True, slots=True)
class CueTrack:
    offset: int
    """Samples from the start of the audio."""
    number: int
    isrc: str
    audio: bool
    pre_emphasis: bool
    indexes: tuple[CueIndex, ...]

    @property
    def start(self) -> int:
        """The sample where the music starts: index 1, after any pre-gap."""
        return self.offset + next((index.offset for index in self.indexes if index.number == 1), 0)


@dataclass(frozen=True, slots=True)
class CueSheet:
    catalogue_number: str
    lead_in: int
    cd: bool
    tracks: tuple[CueTrack, ...]
    """The last is the lead-out."""


@dataclass(frozen=True, slots=True)
class FlacTag(NativeTag):
    """The picture and cue sheet blocks of a native FLAC file."""

    pictures: tuple[FlacPicture, ...]
    cue_sheet: CueSheet | None


def flac_tag(
    pictures: Sequence[FlacPicture], sheet: CueSheet | None, sample_rate: int, context: TagContext
) -> TagFound:
    images = tuple(block.picture for block in pictures)
    chapters = tuple(_chapters(sheet, sample_rate)) if sheet and sample_rate else ()
    if len(chapters) > context.limits.chapters:
        context.problem(
            "limit", "a cue sheet has more tracks than Limits.chapters", code="flac.too_many_cue_tracks"
        )
        chapters = chapters[: context.limits.chapters]
    native = FlacTag(tuple(pictures), sheet)
    return TagFound("flac", {}, images, chapters, native, context.position, source=context.source)


def read_picture_block(block: bytes) -> FlacPicture:
    picture = read_flac_picture(block)
    at = 4
    for _ in ("MIME type", "description"):
        at += 4 + int.from_bytes(block[at : at + 4])
    return FlacPicture(picture, *_DIMENSIONS.unpack_from(block, at))


def read_cue_sheet(block: bytes) -> CueSheet:
    try:
        catalogue, lead_in, flags, count = _SHEET.unpack_from(block)
        return CueSheet(_text(catalogue), lead_in, bool(flags & 0x80), tuple(_tracks(block, count)))
    except struct.error:
        raise FormatError("a cue sheet is cut short") from None


def _tracks(block: bytes, count: int) -> Iterator[CueTrack]:
    at = _SHEET.size
    for _ in range(count):
        offset, number, isrc, flags, points = _TRACK.unpack_from(block, at)
        start, at = at + _TRACK.size, at + _TRACK.size + points * _INDEX.size
        indexes = tuple(CueIndex(*_INDEX.unpack_from(block, each)) for each in range(start, at, _INDEX.size))
        yield CueTrack(offset, number, _text(isrc), not flags & 0x80, bool(flags & 0x40), indexes)


def _chapters(sheet: CueSheet, sample_rate: int) -> Iterator[Chapter]:
    for track, following in pairwise(sheet.tracks):
        if track.audio:
            yield Chapter(None, track.start / sample_rate, following.start / sample_rate)


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("latin-1")
