"""ID3v1 and 1.1: the last 128 bytes of a file."""

import struct
from dataclasses import dataclass

from streamtag.events import NativeTag, TagFound
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.genres import genre_name
from streamtag.tags.text import decode_undeclared

SIZE = 128
_FIELDS = struct.Struct("3x30s30s30s4s30sB")


@dataclass(frozen=True, slots=True)
class Id3v1Tag(NativeTag):
    title: str
    artist: str
    album: str
    year: str
    comment: str
    track: int | None
    """Only in version 1.1."""
    genre: int
    """255 for none."""
    encoding: str


def read_id3v1(data: bytes, context: TagContext) -> TagFound:
    *raw, genre = _FIELDS.unpack(data)
    track = raw[4][29] if raw[4][28] == 0 and raw[4][29] else None
    # One charset serves all the fields, and is easier to tell from all of them.
    parts = [part.partition(b"\0")[0].strip() for part in raw]
    _, encoding = decode_undeclared(b" ".join(map(_whole_characters, parts)), context.encoding)
    texts = (
        decode_undeclared(part, context.encoding)[0] if context.encoding else part.decode(encoding, "replace")
        for part in parts
    )
    title, artist, album, year, comment = (text.rstrip("\ufffd ") for text in texts)
    named = {"title": title, "artist": artist, "album": album, "date": year, "comment": comment}
    fields = common_fields(
        [*named.items(), ("tracknumber", str(track or "")), ("genre", genre_name(genre) or "")]
    )
    native = Id3v1Tag(title, artist, album, year, comment, track, genre, encoding)
    return TagFound("id3v1", fields, (), (), native, context.position, source=context.source)


def _whole_characters(part: bytes) -> bytes:
    """A full field may end in the middle of a character of UTF-8."""
    text, encoding = decode_undeclared(part) if len(part) >= 28 and not part.isascii() else ("", "")
    return text.encode() if encoding == "utf-8" else part
