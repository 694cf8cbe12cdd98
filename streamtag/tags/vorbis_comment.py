"""Vorbis comments, as Vorbis, Opus and FLAC carry them."""

import re
from base64 import b64decode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from streamtag.errors import FormatError
from streamtag.events import Chapter, NativeTag, Picture, TagFound
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.picture import image_type, read_flac_picture
from streamtag.tags.text import decode_utf8

_NAME = re.compile(r"[\x20-\x3c\x3e-\x7d]+")
_SIGNATURES = ("Sony Ogg", "Sonic Foundry")  # Sound Forge signs its files with a bare comment
_PICTURES = ("metadata_block_picture", "coverart")
_FRONT_COVER = 3
_CHAPTER = re.compile(r"chapter[0-9]+")
_CLOCK = re.compile(r"\s*([0-9]{1,6}):([0-9]{1,2}):([0-9]{1,2}(?:\.[0-9]{1,9})?)\s*")


@dataclass(frozen=True, slots=True)
class VorbisComment(NativeTag):
    """A comment header."""

    vendor: str
    entries: tuple[tuple[str, str], ...]
    """(name, value) in the order and the case they were written in. A comment with no `=` has no name."""


def read_vorbis_comment(
    data: bytes, context: TagContext, pictures: Sequence[Picture] = (), *, framed: bool = False
) -> TagFound:
    """Whatever can be read of the comments. `framed`: Vorbis's framing bit should follow them."""
    strings = (decode_utf8(raw, context.encoding) for raw in _strings(data, context, framed))
    vendor = next(strings, "")
    entries = tuple(map(_split, strings))
    named = [(name.lower(), value) for name, value in entries if _NAME.fullmatch(name)]
    signatures = sum(not name and value.startswith(_SIGNATURES) for name, value in entries)
    if unnamed := len(entries) - len(named) - signatures:
        context.problem("damaged", f"Vorbis comments with no valid field name: {unnamed}")
    return TagFound(
        "vorbis",
        common_fields(entry for entry in named if entry[0] not in _PICTURES),
        (*pictures, *_pictures(named, context)),
        _chapters(dict(named)),
        VorbisComment(vendor, entries),
        context.position,
        source=context.source,
    )


def least_comment_size(begun: bytearray, start: int) -> int:
    """The least size of the comments that begin at `start`, by the lengths that have come so far."""
    at = start + 4 + _number(begun, start)
    count = _number(begun, at)
    at += 4
    while count and at + 4 <= len(begun):
        at, count = at + 4 + _number(begun, at), count - 1
    return at - start


def _strings(data: bytes, context: TagContext, framed: bool) -> Iterator[bytes]:
    """The vendor string, then each comment."""
    at = 4 + _number(data, 0)
    if at + 4 > len(data):
        context.problem("damaged", "the Vorbis comments end inside the vendor string")
        return
    yield data[4:at]
    count = _number(data, at)
    at += 4
    for index in range(count):
        start, at = at + 4, at + 4 + _number(data, at)
        if at > len(data):
            context.problem("damaged", f"the Vorbis comments end after {index} of {count}")
            return
        if index == context.limits.tag_entries:
            context.problem("limit", f"{count} Vorbis comments are over Limits.tag_entries")
            return
        yield data[start:at]
    if framed and not _number(data, at) & 1:
        context.problem("damaged", "the Vorbis comments lack their framing bit")


def _number(data: bytes | bytearray, at: int) -> int:
    return int.from_bytes(data[at : at + 4], "little")


def _split(comment: str) -> tuple[str, str]:
    name, equals, value = comment.partition("=")
    return (name, value) if equals else ("", comment)


def _pictures(named: list[tuple[str, str]], context: TagContext) -> Iterator[Picture]:
    for name, value in named:
        if name in _PICTURES:
            try:
                data = b64decode(value + "==")  # some taggers leave the padding off
                is_bare = name == "coverart"  # from before there was a standard way
                yield (
                    Picture(image_type(data) or "", _FRONT_COVER, "", data)
                    if is_bare
                    else read_flac_picture(data)
                )
            except (ValueError, FormatError):
                context.problem("damaged", "a picture in the Vorbis comments cannot be read")


def _chapters(values: dict[str, str]) -> tuple[Chapter, ...]:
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
