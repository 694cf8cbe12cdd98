"""Telling the format from the bytes. To add one, write its parser and give it a line in `_FORMATS`."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from streamtag.errors import FormatError, LimitError
from streamtag.parsers import sync
from streamtag.parsers.context import Context
from streamtag.parsers.frames import parse_frames, skip_lead
from streamtag.parsers.head import HEAD_END, STATUS_LINE, read_head
from streamtag.parsers.icy import parse_icy
from streamtag.parsers.id3 import ID3_HEADER, parse_id3
from streamtag.parsers.ogg.chain import parse_ogg
from streamtag.parsers.ogg.pages import PAGE_START, is_page
from streamtag.parsers.reader import Marker, Parse, Reader

WEB_PAGE = "this is a web page, not audio"
_OPENING_SIZE = 16


@dataclass(frozen=True, slots=True)
class _Format:
    signature: bytes
    parse: Callable[[Reader, Context, int], Parse[None]]
    """Reads from the index where the signature was found. If it returns early, detection goes on."""
    confirm: Callable[[Reader, int], Parse[bool]] | None = None
    """For a format that can be joined anywhere: whether it really starts at an index."""


def _parse_leading_id3(reader: Reader, context: Context, at: int) -> Parse[None]:
    skip_lead(reader, context, at)
    yield from parse_id3(reader, context)


def _parse_reply(reader: Reader, context: Context) -> Parse[None]:
    """A server's whole reply, as `curl -i` saves it."""
    end = yield from reader.find(Marker(HEAD_END, 3), 0, context.limits.head_bytes)
    if end is None or not (blank_line := HEAD_END.match(reader.data, end)):
        raise LimitError("the reply's head does not end within Limits.head_bytes")
    head = read_head(bytes(reader.data[:end]))
    reader.drop(blank_line.end())
    reader.offset = 0
    if head.status >= 400:
        raise FormatError(f"this is a saved error reply: {head.status} {head.reason}")
    if metaint := head.number("icy-metaint"):
        yield from parse_icy(reader, context, metaint, _parse_audio)


_FORMATS = (
    _Format(ID3_HEADER.pattern.pattern, _parse_leading_id3),
    _Format(sync.ID3_START.pattern.pattern, _parse_leading_id3, sync.starts_at),
    _Format(PAGE_START.pattern.pattern, parse_ogg, is_page),
    _Format(sync.FRAME_SIGNATURE, parse_frames, sync.starts_at),
)
_JOINABLE = Marker.of(b"|".join(entry.signature for entry in _FORMATS if entry.confirm), _OPENING_SIZE)

# Named, so that frames inside them are not taken for the stream.
_FOREIGN = {
    rb"fLaC": "native FLAC",
    rb"(?:RIFF|RF64).{4}WAVE": "WAV",
    rb"FORM.{4}AIF[FC]": "AIFF",
    rb".{4}(?:ftyp|styp|moov|moof)": "MP4",
    rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11": "ASF",
    rb"\x1a\x45\xdf\xa3": "Matroska or WebM",
    rb"MPCK|MP\+[\x07\x17]": "Musepack",
    rb"wvpk": "WavPack",
    rb"MAC [\0-\xff][\x0e\x0f]": "Monkey's Audio",
    rb"RIFF.{4}AVI |FLV\x01|NSV[fs]|\0\0\x01\xba": "video",
    rb"\x47[\x40\x60][\0\x11][\x10-\x1f]\0[\0\x42]": "MPEG-TS",
    rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a": "an image",
    rb"PK\x03\x04|\x1f\x8b\x08[\0-\x1f]": "a compressed file",
    rb"%PDF-": "PDF",
}
_MARKUP = re.compile(rb"<(?:!doctype\s+html|html|head|body)[\s>]", re.IGNORECASE)
_PLAYLIST = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:#EXTM3U|\[playlist\]|https?://)", re.IGNORECASE)


def parse_stream(reader: Reader, context: Context, icy_metaint: int | None) -> Parse[None]:
    if icy_metaint:
        yield from parse_icy(reader, context, icy_metaint, _parse_audio)
        return
    while re.match(STATUS_LINE, (yield from reader.peek(_OPENING_SIZE))):
        yield from _parse_reply(reader, context)
        if context.recognised:
            return
    yield from _parse_audio(reader, context)


def _parse_audio(reader: Reader, context: Context) -> Parse[None]:
    while opening := (yield from reader.peek(_OPENING_SIZE)):
        found = yield from _detect(reader, opening, context.limits.junk_bytes)
        if found is None:
            _refuse(reader, context)
            return
        yield from found[0].parse(reader, context, found[1])
    if not context.recognised:
        raise FormatError("no audio was found" if reader.offset else "there is no data: it is empty")


def _detect(reader: Reader, opening: bytes, junk_bytes: int) -> Parse[tuple[_Format, int] | None]:
    for entry in _FORMATS:
        if entry.confirm is None and re.match(entry.signature, opening, re.DOTALL):
            return entry, 0
    for signature, name in _FOREIGN.items():
        if re.match(signature, opening, re.DOTALL):
            raise FormatError(f"unsupported format: {name}")
    start = 0
    while (at := (yield from reader.find(_JOINABLE, start, junk_bytes + 1))) is not None:
        here = reader.data[at : at + _OPENING_SIZE]
        for entry in _FORMATS:
            if (
                entry.confirm
                and re.match(entry.signature, here, re.DOTALL)
                and (yield from entry.confirm(reader, at))
            ):
                return entry, at
        start = at + 1
    return None


def _refuse(reader: Reader, context: Context) -> None:
    limit = context.limits.junk_bytes
    if context.recognised and len(reader.data) <= limit:
        context.problem("damaged", "no audio follows the tag", reader.offset)
        return
    sample = reader.data[: min(limit, 1024)]
    if _MARKUP.search(sample):
        raise FormatError(WEB_PAGE)
    if _PLAYLIST.match(sample):
        raise FormatError("this is a playlist; give its path or its URL")
    searched = f" in the first {limit} bytes" if len(reader.data) > limit else ""
    raise FormatError(f"unknown format: no Ogg, MPEG audio or ADTS{searched}")
