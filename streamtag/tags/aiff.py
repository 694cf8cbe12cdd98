"""The text chunks of an AIFF file."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from streamtag.events import NativeTag, TagFound
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.riff import chunk_text

COMMENTS = "COMT"
NAMES = {"NAME": "title", "AUTH": "artist", "ANNO": "comment", "(c) ": "copyright"}
_COMMENT = struct.Struct(">IhH")


@dataclass(frozen=True, slots=True)
class AiffComment:
    time: int
    """Seconds since the start of 1904."""
    marker: int
    """The marker that it is about, or 0."""
    text: str


@dataclass(frozen=True, slots=True)
class AiffText(NativeTag):
    """The text chunks on one side of the audio."""

    entries: tuple[tuple[str, str], ...]
    """(chunk name, text), in the order they were written in."""
    comments: tuple[AiffComment, ...]


def read_aiff_text(chunks: Sequence[tuple[str, bytes]], context: TagContext) -> TagFound:
    entries = tuple((name, chunk_text(body, context)) for name, body in chunks if name != COMMENTS)
    found = (each for name, body in chunks if name == COMMENTS for each in _comments(body, context))
    comments = tuple(islice(found, context.limits.tag_entries))
    if next(found, None):
        context.problem(
            "limit", "there are more AIFF comments than Limits.tag_entries", code="aiff.too_many_comments"
        )
    texts = [(NAMES[name], text.strip()) for name, text in entries]
    texts += [("comment", comment.text.strip()) for comment in comments]
    native = AiffText(entries, comments)
    return TagFound("aiff", common_fields(texts), (), (), native, context.position, source=context.source)


def _comments(body: bytes, context: TagContext) -> Iterator[AiffComment]:
    at = 2
    for _ in range(int.from_bytes(body[:2])):
        if (start := at + _COMMENT.size) > len(body):
            context.problem("damaged", "the AIFF comments are cut short", code="aiff.bad_comments")
            return
        time, marker, size = _COMMENT.unpack_from(body, at)
        yield AiffComment(time, marker, chunk_text(body[start : start + size], context))
        at = start + size + size % 2
