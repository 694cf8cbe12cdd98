"""Detecting the format from the first bytes, and running its parser."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from streamtag.errors import FormatError, LimitError
from streamtag.parsers.containers import CONTAINERS
from streamtag.parsers.format import Format
from streamtag.parsers.guard import guarded
from streamtag.parsers.http_head import HEAD_END, STATUS_LINE, read_head
from streamtag.parsers.icy import parse_icy
from streamtag.parsers.inline_tags.apev2 import APE_HEADER, parse_ape
from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER, parse_id3
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpeg_audio.demuxer import skip_lead
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader, marker_for, search_marker_for
from streamtag.parsers.search import find_real

DASH = "this is MPEG-DASH, which is not supported; look for the station's HLS or Icecast URL"
WEB_PAGE = "this is a web page, not audio"
_OPENING_SIZE = 24


def _parse_leading_id3(reader: Reader, out: Output) -> Parse[None]:
    skip_lead(reader, out, reader.match_at)
    yield from parse_id3(reader, out)


# Detection goes on after one of these.
_LEADING_TAGS = (
    Format("id3v2", ID3_HEADER.pattern.pattern, _parse_leading_id3),
    Format("id3v2", sync.ID3_START.pattern.pattern, _parse_leading_id3, confirm=sync.starts_at),
    Format("ape", APE_HEADER.pattern.pattern, parse_ape),
)
_TAG_PARSERS = {each.parse for each in _LEADING_TAGS}
_BUILT_IN = (*_LEADING_TAGS, *(each for container in CONTAINERS.values() for each in container.formats))

# Named, so that frames inside them are not taken for the stream.
_FOREIGN = {
    rb"\x1f\x43\xb6\x75": "a later part of a WebM or Matroska stream, without its header",
    rb"OFR .\0": "OptimFROG",
    rb"MThd\0\0\0\x06": "MIDI",
    rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a": "an image",
    rb"PK\x03\x04|\x1f\x8b\x08[\0-\x1f]": "a compressed file",
    rb"%PDF-": "PDF",
    rb"\x7fELF[\1\2]{2}|MZ\x90\0\x03\0": "a program",
}


def _any_of(signatures: Iterable[bytes]) -> re.Pattern[bytes]:
    """A match's `lastindex` tells which, counting from 1."""
    return re.compile(b"|".join(b"(%s)" % signature for signature in signatures), re.DOTALL)


_OPENING_FORMATS = [each for each in _BUILT_IN if not each.confirm]
_JOINABLE_FORMATS = [each for each in _BUILT_IN if each.confirm]
_OPENING = _any_of([*(each.pattern for each in _OPENING_FORMATS), *_FOREIGN])
_FIRST_JOINABLE = _any_of(each.pattern for each in _JOINABLE_FORMATS)
_LAST_JOINABLE = _any_of(each.pattern for each in reversed(_JOINABLE_FORMATS))
_REPLY = re.compile(STATUS_LINE)
_MARKUP = re.compile(rb"<(?:!doctype\s+html|html|head|body)[\s>]", re.IGNORECASE)
_DASH = re.compile(rb"<(?:\w+:)?MPD[\s>]")
_PLAYLIST = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:#EXTM3U|\[playlist\]|(?:https?|icyx?)://)", re.IGNORECASE)


class Detector:
    """Detects a user's formats and then the built-in ones, and runs the parser of the one that it finds."""

    def __init__(self, formats: tuple[Format, ...]) -> None:
        self._own = [
            ((search_marker_for if each.confirm else marker_for)(each.pattern), guarded(each))
            for each in formats
        ]
        self._own_joinable = [(marker, each) for marker, each in self._own if each.confirm]
        self.opening_size = max([_OPENING_SIZE, *(marker.width for marker, _ in self._own)])
        """How many bytes the patterns look at."""
        joinable = [*(each for _, each in self._own_joinable), *_JOINABLE_FORMATS]
        self._joinable = Marker.of(b"|".join(each.pattern for each in joinable), self.opening_size)

    def own_format(self, opening: bytes) -> Format | None:
        """The first of the user's formats whose pattern matches."""
        return next((each for marker, each in self._own if marker.pattern.match(opening)), None)

    def has_signature(self, opening: bytes) -> bool:
        """Whether a format starts so, though it may look like text, as the header of NIST SPHERE does."""
        match = _OPENING.match(opening)
        return bool(self.own_format(opening) or (match and _index(match) < len(_OPENING_FORMATS)))

    def seeks(self, opening: bytes) -> bool:
        """Whether a file that opens so is best read by seeking."""
        found = self.own_format(opening)
        if not found and (match := _OPENING.match(opening)) and _index(match) < len(_OPENING_FORMATS):
            found = _OPENING_FORMATS[_index(match)]
        return found is not None and found.seeks

    def parse(self, reader: Reader, out: Output, icy_metaint: int | None = None) -> Parse[None]:
        if icy_metaint:
            yield from parse_icy(reader, out, icy_metaint, self._parse_audio)
            return
        while reader.size is None and _REPLY.match(opening := (yield from reader.peek(_OPENING_SIZE))):
            if self.own_format(opening):
                break
            yield from self._parse_response(reader, out)
            if out.recognised:
                return
        yield from self._parse_audio(reader, out)

    def _parse_response(self, reader: Reader, out: Output) -> Parse[None]:
        """A server's whole response, as `curl -i` saves it."""
        end = yield from reader.find(Marker(HEAD_END, 3), 0, out.limits.http_head_bytes)
        if end is None or not (blank_line := HEAD_END.match(reader.data, end)):
            raise LimitError("the reply's head does not end within Limits.http_head_bytes")
        head = read_head(bytes(reader.data[:end]))
        reader.drop(blank_line.end())
        reader.offset = 0
        if head.status >= 400:
            raise FormatError(f"this is a saved error reply: {head.status} {head.reason}")
        if metaint := head.number("icy-metaint"):
            yield from parse_icy(reader, out, metaint, self._parse_audio)

    def _parse_audio(self, reader: Reader, out: Output) -> Parse[None]:
        while opening := (yield from reader.peek(self.opening_size)):
            found = yield from self._detect(reader, opening, out.limits.junk_bytes)
            if found is None:
                yield from _refuse(reader, out)
                return
            format, reader.match_at = found
            reader.format_has_changed = False
            yield from format.parse(reader, out)
            if not reader.format_has_changed and format.parse not in _TAG_PARSERS:
                break
        if not out.recognised:
            raise FormatError("no audio was found" if reader.offset else "there is no data: it is empty")

    def _detect(self, reader: Reader, opening: bytes, junk_bytes: int) -> Parse[tuple[Format, int] | None]:
        """The format, and the index at which it starts."""
        for marker, format in self._own:
            if marker.pattern.match(opening) and (
                not format.confirm or (yield from format.confirm(reader, 0))
            ):
                return format, 0
        if match := _OPENING.match(opening):
            if (index := _index(match)) < len(_OPENING_FORMATS):
                return _OPENING_FORMATS[index], 0
            raise FormatError(f"unsupported format: {list(_FOREIGN.values())[index - len(_OPENING_FORMATS)]}")
        confirmed: dict[int, Format] = {}

        def confirm(reader: Reader, at: int) -> "Parse[bool]":
            for format in self._joinable_at(reader, at):
                if format.confirm and (yield from format.confirm(reader, at)):
                    confirmed[at] = format
                    return True
            return False

        at = yield from find_real(reader, self._joinable, confirm, 0, junk_bytes + 1)
        return None if at is None else (confirmed[at], at)

    def _joinable_at(self, reader: Reader, at: int) -> Iterator[Format]:
        """Those whose pattern matches. Of the built-in ones, at most two do: ADTS and then FLAC."""
        for marker, format in self._own_joinable:
            if marker.pattern.match(reader.data, at):
                yield format
        if match := _LAST_JOINABLE.match(reader.data, at):
            yield (last := _JOINABLE_FORMATS[-1 - _index(match)])
            if (match := _FIRST_JOINABLE.match(reader.data, at)) and _JOINABLE_FORMATS[
                _index(match)
            ] is not last:
                yield _JOINABLE_FORMATS[_index(match)]


detector_for = lru_cache(maxsize=32)(Detector)


def _index(match: re.Match[bytes]) -> int:
    return (match.lastindex or 0) - 1


def _refuse(reader: Reader, out: Output) -> Parse[None]:
    """There is no audio; but a tag is worth having without it."""
    limit, start, size = out.limits.junk_bytes, reader.offset, len(reader.data)
    sample = reader.data[: min(limit, 1024)]
    if size <= limit:
        end = yield from parse_trailers(reader, out)
        if out.recognised:
            if end > start:
                out.problem("damaged", "there is a tag, but no audio", start, code="stream.no_audio")
            return
    if _MARKUP.search(sample):
        raise FormatError(WEB_PAGE)
    if _DASH.search(sample):
        raise FormatError(DASH)
    if _PLAYLIST.match(sample):
        raise FormatError("this is a playlist, not audio; a source follows one from its path or its URL")
    searched = f" in the first {limit} bytes" if size > limit else ""
    raise FormatError(f"unknown format: no audio was recognised{searched}")
