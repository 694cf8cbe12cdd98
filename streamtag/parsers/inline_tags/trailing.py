"""The tags that end a file, found from behind: ID3v1, Lyrics3, APE and appended ID3v2, in any order."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

from streamtag.events import TagFound
from streamtag.parsers.context import Context
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags import ape, id3v1, lyrics3
from streamtag.tags.id3 import tag as id3

_Last: TypeAlias = Callable[[int], Parse[bytes]]
"""Gives the last so many bytes, or as many as there are."""

_GLANCE = 160
_MOST_TRAILERS = 16
_LONGEST_LYRICS_1 = 5100 + 20
_LYRICS_2_END = re.compile(rb"([0-9]{6})LYRICS200")
_ID3_FOOTER = re.compile(b"3DI" + id3.SIGNATURE[3:])


class _Trailer(NamedTuple):
    name: str
    size: int
    opening: bytes
    read: Callable[[bytes], TagFound]


def parse_trailers(reader: Reader, context: Context, audio_wanted: int = 0) -> Parse[int]:
    """Pass over the rest of the stream, reading only the tags at its end. Returns where they start.

    `audio_wanted`: so much of the audio's end will be asked for next, and may as well come in the same read.
    """
    last = partial(reader.tail, most_kept=context.limits.tail_bytes)
    yield from last(_GLANCE + audio_wanted)
    end = reader.offset
    return end - (yield from _read_backwards(last, end, context))


def parse_gap(reader: Reader, context: Context, size: int, cut: str | None = None) -> Parse[None]:
    """Pass over `size` bytes between frames, which may end in the tags of a file.

    `cut` names what the bytes are the start of, if the stream ends inside it.
    """
    start, data = reader.offset, reader.data

    def last(count: int) -> Parse[bytes]:
        return reader.peek(min(count, size), max(0, size - count))

    first = len(context.events)
    junk = size - (yield from _read_backwards(last, start + size, context))
    if data.count(0, 0, junk) < junk or (junk == size and not (reader.ended and size == len(data))):
        if cut:
            context.problem("truncated", f"the stream ends inside {cut}", start)
        else:
            context.skipped(start, start + junk)
        context.events.insert(first, context.events.pop())  # it stands before the tags
    reader.drop(size)


def _read_backwards(last: _Last, end: int, context: Context) -> Parse[int]:
    """Emit the tags in the order they stand in, and return their size."""
    found: list[tuple[int, _Trailer, bytes]] = []
    taken = 0
    while len(found) < _MOST_TRAILERS and (trailer := (yield from _identify(last, taken, context))):
        context.offset = max(0, end - taken - trailer.size)
        if trailer.size > context.limits.tag_bytes:
            context.problem("limit", f"{trailer.name} tag of {trailer.size} bytes is over Limits.tag_bytes")
            break
        data = yield from _before(last, taken, trailer.size)
        if len(data) < trailer.size and len(data) + taken == context.limits.tail_bytes:
            context.problem("limit", f"{trailer.name} tag of {trailer.size} bytes is over Limits.tail_bytes")
            break
        if len(data) < trailer.size or not data.startswith(trailer.opening):
            context.problem("damaged", f"{trailer.name} tag does not start where its size says")
            break
        taken += trailer.size
        found.append((end - taken, trailer, data))
    for context.offset, trailer, data in reversed(found):
        context.found(trailer.read(data))
    return taken


def _before(last: _Last, taken: int, size: int) -> Parse[bytes]:
    data = yield from last(taken + size)
    return data[: max(0, len(data) - taken)]


def _identify(last: _Last, taken: int, context: Context) -> Parse[_Trailer | None]:
    """The tag that ends `taken` bytes before the end."""
    glance = yield from _before(last, taken, _GLANCE)
    if len(footer := glance[-ape.DESCRIPTOR_SIZE :]) == ape.DESCRIPTOR_SIZE and footer.startswith(
        ape.PREAMBLE
    ):
        return (yield from _ape(last, taken, ape.Descriptor.read(footer), context))
    if _ID3_FOOTER.match(footer := glance[-id3.HEADER_SIZE :]):
        size = id3.tag_size(footer)
        return _Trailer("an ID3v2", size, b"ID3", lambda data: id3.read_id3(data, context)[0])
    if mark := _LYRICS_2_END.fullmatch(glance[-15:]):
        return _lyrics3(2, int(mark[1]) + 15, 15, context)
    if glance.endswith(b"LYRICSEND"):
        text = yield from _before(last, taken, _LONGEST_LYRICS_1)
        return _lyrics3(1, len(text) - max(0, text.rfind(lyrics3.BEGIN)), 9, context)
    if len(glance) >= id3v1.SIZE and glance.startswith(b"TAG", -id3v1.SIZE):
        return _Trailer("an ID3v1", id3v1.SIZE, b"TAG", lambda data: id3v1.read_id3v1(data, context))
    return None


def _ape(last: _Last, taken: int, footer: ape.Descriptor, context: Context) -> Parse[_Trailer]:
    size, start = footer.items_size + ape.DESCRIPTOR_SIZE, 0
    if size <= context.limits.tag_bytes:  # the flag that says there is a header is not to be trusted
        whole = yield from _before(last, taken, size + ape.DESCRIPTOR_SIZE)
        start = ape.DESCRIPTOR_SIZE * (len(whole) > size and whole.startswith(ape.PREAMBLE))
    return _Trailer(
        "an APE",
        start + size,
        b"",
        lambda data: ape.read_ape(footer, data[start : -ape.DESCRIPTOR_SIZE], context),
    )


def _lyrics3(version: int, size: int, end_size: int, context: Context) -> _Trailer:
    def read(data: bytes) -> TagFound:
        return lyrics3.read_lyrics3(version, data[len(lyrics3.BEGIN) : -end_size], context)

    return _Trailer("a Lyrics3", size, lyrics3.BEGIN, read)
