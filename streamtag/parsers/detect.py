"""Telling the format from the bytes. To add one, write its parser and give it a line in `_FORMATS`."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from streamtag.errors import FormatError, LimitError
from streamtag.parsers.asf.demuxer import parse_asf
from streamtag.parsers.context import Context
from streamtag.parsers.flac.demuxer import parse_flac
from streamtag.parsers.http_head import HEAD_END, STATUS_LINE, read_head
from streamtag.parsers.icy import parse_icy
from streamtag.parsers.iff.aiff import parse_aiff
from streamtag.parsers.iff.wav import parse_wav
from streamtag.parsers.inline_tags.apev2 import APE_HEADER, parse_ape
from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER, parse_id3
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.monkeys_audio import parse_monkeys_audio
from streamtag.parsers.mp4.demuxer import parse_mp4
from streamtag.parsers.mpeg_audio import sync
from streamtag.parsers.mpeg_audio.demuxer import parse_frames, skip_lead
from streamtag.parsers.mpegts.demuxer import parse_mpegts
from streamtag.parsers.mpegts.packets import PACKET_START, is_transport_stream
from streamtag.parsers.musepack.demuxer import parse_musepack
from streamtag.parsers.musepack.framing import STREAM_HEADER, is_stream_header
from streamtag.parsers.ogg.demuxer import parse_ogg
from streamtag.parsers.ogg.pages import PAGE_START, is_page
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.parsers.search import Confirm, find_real
from streamtag.parsers.wavpack import parse_wavpack

WEB_PAGE = "this is a web page, not audio"
_OPENING_SIZE = 24


class _Format(NamedTuple):
    signature: bytes
    parse: Callable[[Reader, Context, int], Parse[None]]
    """Reads from the index where the signature was found, to the end of the stream."""
    confirm: Confirm | None = None
    """For a format that can be joined anywhere: whether it really starts at an index."""
    is_tag: bool = False
    """Whether it reads only a tag, after which detection goes on."""


def _parse_leading_id3(reader: Reader, context: Context, at: int) -> Parse[None]:
    skip_lead(reader, context, at)
    yield from parse_id3(reader, context)


def _parse_leading_ape(reader: Reader, context: Context, at: int) -> Parse[None]:
    yield from parse_ape(reader, context)


def _parse_reply(reader: Reader, context: Context) -> Parse[None]:
    """A server's whole reply, as `curl -i` saves it."""
    end = yield from reader.find(Marker(HEAD_END, 3), 0, context.limits.http_head_bytes)
    if end is None or not (blank_line := HEAD_END.match(reader.data, end)):
        raise LimitError("the reply's head does not end within Limits.http_head_bytes")
    head = read_head(bytes(reader.data[:end]))
    reader.drop(blank_line.end())
    reader.offset = 0
    if head.status >= 400:
        raise FormatError(f"this is a saved error reply: {head.status} {head.reason}")
    if metaint := head.number("icy-metaint"):
        yield from parse_icy(reader, context, metaint, _parse_audio)


_FORMATS = (
    _Format(ID3_HEADER.pattern.pattern, _parse_leading_id3, is_tag=True),
    _Format(APE_HEADER.pattern.pattern, _parse_leading_ape, is_tag=True),
    _Format(rb"fLaC", parse_flac),
    _Format(rb"(?:RIFF|RF64|BW64).{4}WAVE", parse_wav),
    _Format(rb"FORM.{4}AIF[FC]", parse_aiff),
    _Format(rb".{4}(?:ftyp|styp|moov|moof)|\0.{3}(?:mdat|free|skip|wide)", parse_mp4),
    _Format(rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11", parse_asf),
    _Format(rb"MPCK|MP\+[\x07\x17]", parse_musepack),
    _Format(rb"wvpk", parse_wavpack),
    _Format(rb"MAC[ F].[\x0e\x0f]", parse_monkeys_audio),
    _Format(sync.ID3_START.pattern.pattern, _parse_leading_id3, sync.starts_at, is_tag=True),
    _Format(PAGE_START.pattern.pattern, parse_ogg, is_page),
    _Format(STREAM_HEADER, parse_musepack, is_stream_header),
    _Format(PACKET_START, parse_mpegts, is_transport_stream),
    _Format(sync.FRAME_SIGNATURE, parse_frames, sync.opens_at),
)

# Named, so that frames inside them are not taken for the stream.
_FOREIGN = {
    rb"\x1a\x45\xdf\xa3": "Matroska or WebM",
    rb"riff\x2e\x91\xcf\x11": "Wave64",
    rb"RIFX.{4}WAVE": "big-endian WAV",
    rb"caff\0\x01": "Core Audio",
    rb"\.snd\0": "Sun audio",
    rb"DSD \x1c\0|FRM8.{8}DSD ": "DSD",
    rb"TTA1[\1\2]\0|tBaK|OFR .\0|ajkg[\0-\3]": "TTA, TAK, OptimFROG or Shorten",
    rb"#!AMR(?:-WB)?\n": "AMR",
    rb"MThd\0\0\0\x06": "MIDI",
    rb"\.RMF\0": "RealMedia",
    rb"RIFF.{4}AVI |FLV\x01|NSV[fs]|\0\0\x01\xba": "video",
    rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a": "an image",
    rb"PK\x03\x04|\x1f\x8b\x08[\0-\x1f]": "a compressed file",
    rb"%PDF-": "PDF",
    rb"\x7fELF[\1\2]{2}|MZ\x90\0\x03\0": "a program",
}


def _any_of(signatures: Iterable[bytes]) -> re.Pattern[bytes]:
    """A match's `lastindex` tells which, counting from 1."""
    return re.compile(b"|".join(b"(%s)" % signature for signature in signatures), re.DOTALL)


_OPENING_FORMATS = [entry for entry in _FORMATS if not entry.confirm]
_JOINABLE_FORMATS = [entry for entry in _FORMATS if entry.confirm]
_OPENING = _any_of([*(entry.signature for entry in _OPENING_FORMATS), *_FOREIGN])
_WHICH_JOINABLE = _any_of(entry.signature for entry in _JOINABLE_FORMATS)
_JOINABLE = Marker.of(b"|".join(entry.signature for entry in _JOINABLE_FORMATS), _OPENING_SIZE)
_REPLY = re.compile(STATUS_LINE)
_MARKUP = re.compile(rb"<(?:!doctype\s+html|html|head|body)[\s>]", re.IGNORECASE)
_PLAYLIST = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:#EXTM3U|\[playlist\]|https?://)", re.IGNORECASE)


def parse_stream(reader: Reader, context: Context, icy_metaint: int | None) -> Parse[None]:
    if icy_metaint:
        yield from parse_icy(reader, context, icy_metaint, _parse_audio)
        return
    while reader.size is None and _REPLY.match((yield from reader.peek(_OPENING_SIZE))):
        yield from _parse_reply(reader, context)
        if context.recognised:
            return
    yield from _parse_audio(reader, context)


def _parse_audio(reader: Reader, context: Context) -> Parse[None]:
    while opening := (yield from reader.peek(_OPENING_SIZE)):
        found = yield from _detect(reader, opening, context.limits.junk_bytes)
        if found is None:
            yield from _refuse(reader, context)
            return
        yield from found[0].parse(reader, context, found[1])
        if not found[0].is_tag:
            break
    if not context.recognised:
        raise FormatError("no audio was found" if reader.offset else "there is no data: it is empty")


def _detect(reader: Reader, opening: bytes, junk_bytes: int) -> Parse[tuple[_Format, int] | None]:
    if match := _OPENING.match(opening):
        index = (match.lastindex or 0) - 1
        if index < len(_OPENING_FORMATS):
            return _OPENING_FORMATS[index], 0
        raise FormatError(f"unsupported format: {list(_FOREIGN.values())[index - len(_OPENING_FORMATS)]}")
    at = yield from find_real(reader, _JOINABLE, _confirm, 0, junk_bytes + 1)
    return None if at is None else (_joinable_at(reader, at), at)


def _joinable_at(reader: Reader, at: int) -> _Format:
    match = _WHICH_JOINABLE.match(reader.data, at)
    return _JOINABLE_FORMATS[((match and match.lastindex) or 0) - 1]


def _confirm(reader: Reader, at: int) -> Parse[bool]:
    confirm = _joinable_at(reader, at).confirm
    return confirm is not None and (yield from confirm(reader, at))


def _refuse(reader: Reader, context: Context) -> Parse[None]:
    """There is no audio; but a tag is worth having without it."""
    limit, start, size = context.limits.junk_bytes, reader.offset, len(reader.data)
    sample = reader.data[: min(limit, 1024)]
    if size <= limit:
        end = yield from parse_trailers(reader, context)
        if context.recognised:
            if end > start:
                context.problem("damaged", "there is a tag, but no audio", start)
            return
    if _MARKUP.search(sample):
        raise FormatError(WEB_PAGE)
    if _PLAYLIST.match(sample):
        raise FormatError("this is a playlist, not audio; a source follows one from its path or its URL")
    searched = f" in the first {limit} bytes" if size > limit else ""
    raise FormatError(f"unknown format: no audio was recognised{searched}")
