"""The tags that end a file, found from behind: ID3v1, Lyrics3, APE and appended ID3v2, in any order."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

from streamtag.events import TagFound
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags import ape, id3v1, lyrics3
from streamtag.tags.id3 import tag as id3

_Last: TypeAlias = Callable[[int], Parse[bytes]]
"""Gives the last so many bytes, or as many as there are."""

_LONGEST_FOOTER = 160
_MOST_TRAILERS = 16
_PADDING_SAMPLE = 12  # what starts with this many zeros is taken for padding
_LONGEST_LYRICS_1 = 5100 + 20
_LYRICS_2_END = re.compile(rb"([0-9]{6})LYRICS200")
_ID3_FOOTER = re.compile(b"3DI" + id3.SIGNATURE[3:])


class _Trailer(NamedTuple):
    """A closing tag as its footer describes it, and how to read it."""

    name: str
    size: int
    opening: bytes
    read: Callable[[bytes], TagFound]


class Trailers(NamedTuple):
    """Closing tags, found but not yet read, so that what lies before them can be reported first."""

    start: int
    """The offset of the first."""
    tags: list[tuple[int, _Trailer, bytes]]
    fault: Callable[[], None] | None
    """Reports the tag at which the search stopped."""

    def emit(self, out: Output) -> None:
        if self.fault:
            self.fault()
        for out.offset, trailer, data in self.tags:
            out.emit(trailer.read(data))


def find_trailers(reader: Reader, out: Output, audio_wanted: int = 0) -> Parse[Trailers]:
    """Pass over the rest of the stream, and find the tags at its end.

    `audio_wanted`: so much of the audio's end will be asked for next, and may as well come in the same read.
    """
    last = partial(reader.tail, most_kept=out.limits.tail_bytes)
    yield from last(_LONGEST_FOOTER + audio_wanted)
    return (yield from _find_backwards(last, reader.offset, out))


def parse_trailers(reader: Reader, out: Output, audio_wanted: int = 0) -> Parse[int]:
    """Pass over the rest of the stream, reading only the tags at its end. Returns where they start."""
    trailers = yield from find_trailers(reader, out, audio_wanted)
    trailers.emit(out)
    return trailers.start


def parse_rest(reader: Reader, out: Output, pad: int = 0) -> Parse[None]:
    """The rest of a stream whose audio is over: padding or junk, and then any closing tags.

    `pad` bytes of any value are allowed.
    """
    start = reader.offset
    opening = yield from reader.peek(_PADDING_SAMPLE)
    trailers = yield from find_trailers(reader, out)
    if trailers.start - start > pad and any(opening[: trailers.start - start]):
        out.skipped(start, trailers.start)
    trailers.emit(out)


def parse_gap(
    reader: Reader, out: Output, size: int, report_cut: Callable[[int], None] | None = None
) -> Parse[None]:
    """Pass over `size` bytes between frames, which may end in the tags of a file.

    `report_cut` is given their offset, if they are the start of something that the stream ends inside.
    """
    start, data = reader.offset, reader.data

    def last(count: int) -> Parse[bytes]:
        return reader.peek(min(count, size), max(0, size - count))

    trailers = yield from _find_backwards(last, start + size, out)
    junk = trailers.start - start
    if data.count(0, 0, junk) < junk or (junk == size and not (reader.ended and size == len(data))):
        if report_cut:
            report_cut(start)
        else:
            out.skipped(start, trailers.start)
    trailers.emit(out)
    reader.drop(size)


def _find_backwards(last: _Last, end: int, out: Output) -> Parse[Trailers]:
    found: list[tuple[int, _Trailer, bytes]] = []
    taken, fault = 0, None
    while len(found) < _MOST_TRAILERS and (trailer := (yield from _identify(last, taken, out))):
        is_allowed = trailer.size <= out.limits.tag_bytes
        data = (yield from _before(last, taken, trailer.size)) if is_allowed else b""
        if len(data) < trailer.size or not data.startswith(trailer.opening):
            is_lost = len(data) < trailer.size and len(data) + taken == out.limits.tail_bytes
            fault = partial(_report, trailer, max(0, end - taken - trailer.size), is_lost, out)
            break
        taken += trailer.size
        found.append((end - taken, trailer, data))
    return Trailers(end - taken, found[::-1], fault)


def _report(trailer: _Trailer, offset: int, is_lost: bool, out: Output) -> None:
    """`is_lost`: its start lies before the part of a pipe that was kept."""
    too_large = f"{trailer.name} tag of {trailer.size} bytes is over"
    if trailer.size > out.limits.tag_bytes:
        out.problem("limit", f"{too_large} Limits.tag_bytes", offset, code="closing_tag.too_large")
    elif is_lost:
        out.problem("limit", f"{too_large} Limits.tail_bytes", offset, code="closing_tag.not_kept")
    else:
        message = f"{trailer.name} tag does not start where its size says"
        out.problem("damaged", message, offset, code="closing_tag.bad_size")


def _before(last: _Last, taken: int, size: int) -> Parse[bytes]:
    data = yield from last(taken + size)
    return data[: max(0, len(data) - taken)]


def _identify(last: _Last, taken: int, out: Output) -> Parse[_Trailer | None]:
    """The tag that ends `taken` bytes before the end."""
    ending = yield from _before(last, taken, _LONGEST_FOOTER)
    if len(footer := ending[-ape.DESCRIPTOR_SIZE :]) == ape.DESCRIPTOR_SIZE and footer.startswith(
        ape.PREAMBLE
    ):
        return (yield from _ape(last, taken, ape.Descriptor.read(footer), out))
    if _ID3_FOOTER.match(footer := ending[-id3.HEADER_SIZE :]):
        size = id3.tag_size(footer)
        return _Trailer("an ID3v2", size, b"ID3", lambda data: id3.read_id3(data, out)[0])
    if mark := _LYRICS_2_END.fullmatch(ending[-15:]):
        return _lyrics3(2, int(mark[1]) + 15, 15, out)
    if ending.endswith(b"LYRICSEND"):
        text = yield from _before(last, taken, _LONGEST_LYRICS_1)
        return _lyrics3(1, len(text) - max(0, text.rfind(lyrics3.BEGIN)), 9, out)
    if len(ending) >= id3v1.SIZE and ending.startswith(b"TAG", -id3v1.SIZE):
        return _Trailer("an ID3v1", id3v1.SIZE, b"TAG", lambda data: id3v1.read_id3v1(data, out))
    return None


def _ape(last: _Last, taken: int, footer: ape.Descriptor, out: Output) -> Parse[_Trailer]:
    size, start = footer.items_size + ape.DESCRIPTOR_SIZE, 0
    if size <= out.limits.tag_bytes:  # the flag that says there is a header is not to be trusted
        whole = yield from _before(last, taken, size + ape.DESCRIPTOR_SIZE)
        start = ape.DESCRIPTOR_SIZE * (len(whole) > size and whole.startswith(ape.PREAMBLE))
    return _Trailer(
        "an APE",
        start + size,
        b"",
        lambda data: ape.read_ape(footer, data[start : -ape.DESCRIPTOR_SIZE], out),
    )


def _lyrics3(version: int, size: int, end_size: int, out: Output) -> _Trailer:
    def read(data: bytes) -> TagFound:
        return lyrics3.read_lyrics3(version, data[len(lyrics3.BEGIN) : -end_size], out)

    return _Trailer("a Lyrics3", size, lyrics3.BEGIN, read)
