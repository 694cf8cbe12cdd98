"""Lyrics3 tags, which stand just before ID3v1."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from streamtag.events import NativeTag, TagFound
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.text import decode_undeclared

BEGIN = b"LYRICSBEGIN"
_FIELD = re.compile(rb"([A-Z]{3})([0-9]{5})")
_NAMES = {
    "ETT": "title",
    "EAR": "artist",
    "EAL": "album",
    "LYR": "lyrics",
    "INF": "comment",
    "AUT": "lyricist",
}


@dataclass(frozen=True, slots=True)
class Lyrics3Tag(NativeTag):
    version: int
    entries: Mapping[str, str] = field(hash=False)
    """By three-letter id. Version 1 has only `LYR`."""


def read_lyrics3(version: int, data: bytes, context: TagContext) -> TagFound:
    """`data` is what lies between the tag's opening and its size or its end mark."""
    raw = _fields(data, context) if version == 2 else [("LYR", data)]
    entries = {name: decode_undeclared(value, context.encoding)[0] for name, value in raw}
    fields = common_fields((_NAMES[name], text) for name, text in entries.items() if name in _NAMES)
    return TagFound(
        "lyrics3", fields, (), (), Lyrics3Tag(version, entries), context.position, source=context.source
    )


def _fields(data: bytes, context: TagContext) -> Iterator[tuple[str, bytes]]:
    at = 0
    while at < len(data):
        opening = _FIELD.match(data, at)
        if opening is None or (end := opening.end() + int(opening[2])) > len(data):
            context.problem(
                "damaged",
                f"a Lyrics3 tag has no valid field at its byte {len(BEGIN) + at}",
                code="lyrics3.bad_field",
            )
            return
        yield opening[1].decode(), data[opening.end() : end]
        at = end
