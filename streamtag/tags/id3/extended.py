"""The extended header of ID3v2.3 and 2.4."""

import zlib
from dataclasses import dataclass

from streamtag.tags.id3.body import Buffer, cut, syncsafe

_HAS_CRC_3 = 0x8000
_UPDATE, _CRC, _RESTRICTIONS = 0x40, 0x20, 0x10
_LONGEST = 2048  # more than its flags can declare
_TAG_SIZES = ((128, 1024 * 1024), (64, 128 * 1024), (32, 40 * 1024), (32, 4 * 1024))
_TEXT_LENGTHS = (None, 1024, 128, 30)
_IMAGE_SIDES = (None, 256, 64, 64)


@dataclass(frozen=True, slots=True)
class Id3Restrictions:
    """The bounds that a tag's writer says it kept to. None is no bound."""

    frames: int
    tag_bytes: int
    only_latin_1_or_utf_8: bool
    text_length: int | None
    only_png_or_jpeg: bool
    image_side: int | None
    """Pixels."""
    exact_image_side: bool


@dataclass(frozen=True, slots=True)
class Id3ExtendedHeader:
    size: int
    """Of the whole extended header."""
    update: bool = False
    crc: int | None = None
    padding: int | None = None
    """Only version 2.3 states it."""
    restrictions: Id3Restrictions | None = None


def crc_matches(crc: int | None, buffer: Buffer, start: int, frames_end: int, end: int) -> bool:
    """Version 2.3 leaves the padding out and 2.4 takes it in; either will do."""
    if crc is None:
        return True
    with memoryview(buffer) as view:
        of_frames = zlib.crc32(view[start:frames_end])
        return crc in (of_frames, zlib.crc32(view[frames_end:end], of_frames))


def read_extended_header(buffer: Buffer, start: int, end: int, version: int) -> Id3ExtendedHeader:
    data = cut(buffer, start, min(end, start + _LONGEST))
    if version == 3:
        size = 4 + int.from_bytes(data[:4])
        has_crc = int.from_bytes(data[4:6]) & _HAS_CRC_3 and size >= 14
        crc = int.from_bytes(data[10:14]) if has_crc else None
        return Id3ExtendedHeader(size, crc=crc, padding=int.from_bytes(data[6:10]))
    size = syncsafe(data[:4])
    values = _flag_values(data[4:size])
    return Id3ExtendedHeader(
        size,
        update=_UPDATE in values,
        crc=syncsafe(values[_CRC][:5]) if values.get(_CRC) else None,
        restrictions=_restrictions(values[_RESTRICTIONS][0]) if values.get(_RESTRICTIONS) else None,
    )


def _flag_values(data: bytes) -> dict[int, bytes]:
    """After a count of flag bytes and the flags, each flag that is set has a length and a value."""
    flags, at = int.from_bytes(data[1:2]), 1 + int.from_bytes(data[:1])
    values = {}
    for flag in (0x80, _UPDATE, _CRC, _RESTRICTIONS):
        if flags & flag:
            end = at + 1 + int.from_bytes(data[at : at + 1])
            values[flag], at = data[at + 1 : end], end
    return values


def _restrictions(bits: int) -> Id3Restrictions:
    return Id3Restrictions(
        *_TAG_SIZES[bits >> 6],
        only_latin_1_or_utf_8=bool(bits & 0x20),
        text_length=_TEXT_LENGTHS[bits >> 3 & 3],
        only_png_or_jpeg=bool(bits & 0x04),
        image_side=_IMAGE_SIDES[bits & 3],
        exact_image_side=bits & 3 == 3,
    )
