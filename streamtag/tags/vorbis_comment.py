"""Vorbis comments, as Vorbis, Opus and FLAC carry them."""

import re
import struct
from binascii import a2b_base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from pybase64 import b64decode

from streamtag.errors import FormatError
from streamtag.events import Chapter, NativeTag, Picture, TagFound
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.picture import image_type, read_flac_picture
from streamtag.tags.text import TagDecoder, decode_utf8

_NAME = re.compile(r"[\x20-\x3c\x3e-\x7d]+")
_SIGNATURES = ("Sony Ogg", "Sonic Foundry")  # Sound Forge signs its files with a bare comment
_PICTURES = ("metadata_block_picture", "coverart")
_FRONT_COVER = 3
_CHAPTER = re.compile(r"chapter[0-9]+")
_CLOCK = re.compile(r"\s*([0-9]{1,6}):([0-9]{1,2}):([0-9]{1,2}(?:\.[0-9]{1,9})?)\s*")
_length = struct.Struct("<I").unpack_from


@dataclass(frozen=True, slots=True)
class VorbisComment(NativeTag):
    """A comment header."""

    vendor: str
    entries: tuple[tuple[str, str], ...]
    """(name, value) in the order and the case they were written in. A comment with no `=` has no name."""


def read_vorbis_comment(
    data: bytes,
    context: TagContext,
    pictures: Sequence[Picture] = (),
    *,
    start: int = 0,
    framed: bool = False,
) -> TagFound:
    """Whatever can be read of the comments at `start`. `framed`: Vorbis's framing bit should follow them."""
    strings = _strings(data, start, context, framed)
    vendor = next(strings, "")
    entries = tuple(map(_split, strings))
    texts: list[tuple[str, str]] = []
    covers: list[tuple[str, str]] = []
    unnamed = 0
    for name, value in entries:
        if _NAME.fullmatch(name):
            name = name.lower()
            (covers if name in _PICTURES else texts).append((name, value))
        elif name or not value.startswith(_SIGNATURES):
            unnamed += 1
    if unnamed:
        context.problem(
            "damaged",
            f"Vorbis comments with no valid field name: {unnamed}",
            code="vorbis_comment.bad_field_name",
        )
    return TagFound(
        "vorbis",
        common_fields(texts),
        (*pictures, *_pictures(covers, context)),
        _chapters({name: value for name, value in texts if "chapter" in name}),
        VorbisComment(vendor, entries),
        context.position,
        source=context.source,
    )


def least_comment_end(begun: bytearray, start: int) -> int:
    """How far the comments at `start` reach at least, by the lengths that have come so far."""
    at = start + 4 + _number(begun, start)
    count = _number(begun, at)
    at += 4
    while count and at + 4 <= len(begun):
        at, count = at + 4 + _number(begun, at), count - 1
    return at


def _strings(data: bytes, start: int, context: TagContext, framed: bool) -> Iterator[str]:
    """The vendor string, then each comment."""
    size, encoding, most = len(data), context.encoding, context.limits.tag_entries
    at = start + 4 + _number(data, start)
    if at + 4 > size:
        context.problem(
            "damaged", "the Vorbis comments end inside the vendor string", code="vorbis_comment.vendor_cut"
        )
        return
    yield decode_utf8(data[start + 4 : at], encoding)
    decoder, count = TagDecoder(encoding, context.charset_history), _number(data, at)
    at += 4
    for index in range(count):
        start = at + 4
        if start > size or (at := start + _length(data, at)[0]) > size:
            context.problem(
                "damaged",
                f"the Vorbis comments end after {index} of {count}",
                code="vorbis_comment.entries_cut",
            )
            return
        if index == most:
            context.problem(
                "limit",
                f"{count} Vorbis comments are over Limits.tag_entries",
                code="vorbis_comment.too_many_entries",
            )
            return
        yield decoder.utf8(data[start:at])
    if framed and not _number(data, at) & 1:
        context.problem(
            "damaged", "the Vorbis comments lack their framing bit", code="vorbis_comment.no_framing_bit"
        )


def _number(data: bytes | bytearray, at: int) -> int:
    """Unlike `_length`, it may be cut short."""
    return int.from_bytes(data[at : at + 4], "little")


def _split(comment: str) -> tuple[str, str]:
    name, equals, value = comment.partition("=")
    return (name, value) if equals else ("", comment)


def _pictures(covers: list[tuple[str, str]], context: TagContext) -> Iterator[Picture]:
    for name, value in covers:
        try:
            data = _from_base64(value)
            if name == "coverart":  # a bare image, from before there was a standard way
                yield Picture(image_type(data) or "", _FRONT_COVER, "", data)
            else:
                yield read_flac_picture(data)
        except (ValueError, FormatError):
            context.problem(
                "damaged",
                "a picture in the Vorbis comments cannot be read",
                code="vorbis_comment.bad_picture",
            )


def _chapters(values: dict[str, str]) -> tuple[Chapter, ...]:
    if not values:
        return ()
    starts = [
        (int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3]), name)
        for name, value in values.items()
        if _CHAPTER.fullmatch(name) and (clock := _CLOCK.fullmatch(value))
    ]
    starts.sort()
    ends = (start for start, _ in starts[1:])
    return tuple(
        Chapter(values.get(name + "name"), start, end) for (start, name), end in zip_longest(starts, ends)
    )


def _from_base64(text: str) -> bytes:
    """Raises ValueError. The strict way is far faster, but taggers wrap lines and leave padding off."""
    try:
        return b64decode(text, validate=True)
    except ValueError:
        return a2b_base64(text + "==")
