"""The little that streamtag reads itself in these containers: a stated size, and where ID3v2 stands."""

from typing import Literal

from streamtag.parsers.inline_tags.id3v2 import ID3_HEADER, parse_id3
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.id3.tag import HEADER_SIZE, read_id3, tag_size
from streamtag.tags.text import decode_undeclared

_DSF_TAG_OFFSET = slice(20, 28)
_DSDIFF_FORM_SIZE, _DSDIFF_CHUNK_HEADER_SIZE = 16, 12
_DSDIFF_GROUPS = {b"PROP": 4, b"DIIN": 0}  # chunks of chunks, with the bytes before the first
_DSDIFF_TEXTS = {b"DITI": "title", b"DIAR": "artist"}
_HCOM_TYPE_AT, _HCOM_DATA_AT = 65, 128


def riff_size(opening: bytes, order: Literal["little", "big"] = "little") -> int:
    """0 if it is unknown, as when the file was written to a pipe."""
    size = int.from_bytes(opening[4:8], order)
    return 8 + size if size < 0x7FFFFFFF else 0


def form_size(opening: bytes) -> int:
    return riff_size(opening, "big")


def dsf_size(opening: bytes) -> int:
    return int.from_bytes(opening[12:20], "little")


def dsdiff_size(opening: bytes) -> int:
    return _DSDIFF_CHUNK_HEADER_SIZE + int.from_bytes(opening[4:12])


def is_hcom(reader: Reader, at: int) -> Parse[bool]:
    """The file is in a MacBinary wrapper, which starts with its name."""
    return at == _HCOM_TYPE_AT and (yield from reader.peek(4, _HCOM_DATA_AT)) == b"HCOM"


def parse_closing_tags(reader: Reader, out: Output) -> Parse[None]:
    yield from parse_trailers(reader, out)


def peek_openmg_tag(reader: Reader, out: Output) -> Parse[None]:
    """It is ID3v2.3 under the name `ea3`."""
    header = b"ID3" + (yield from reader.peek(HEADER_SIZE))[3:]
    if reader.data.startswith(b"ea3") and ID3_HEADER.pattern.match(header):
        out.offset = reader.offset
        if (size := tag_size(header)) <= out.limits.tag_bytes:
            out.emit(read_id3(b"ID3" + (yield from reader.peek(size - 3, 3)), out)[0])


def parse_dsf_tags(reader: Reader, out: Output) -> Parse[None]:
    opening = yield from reader.peek(_DSF_TAG_OFFSET.stop)
    if offset := int.from_bytes(opening[_DSF_TAG_OFFSET], "little"):
        yield from reader.skip(offset)
        yield from _parse_any_id3(reader, out)
    yield from parse_trailers(reader, out)


def parse_dsdiff_tags(reader: Reader, out: Output) -> Parse[None]:
    """Writers put an `ID3 ` chunk at the top level or in `PROP`. The format's own text is in `DIIN`."""
    fields = {}
    yield from reader.skip(_DSDIFF_FORM_SIZE)
    for _ in range(out.limits.tag_entries):
        header = yield from reader.peek(_DSDIFF_CHUNK_HEADER_SIZE)
        name, size = header[:4], int.from_bytes(header[4:])
        if len(header) < _DSDIFF_CHUNK_HEADER_SIZE or name.startswith((b"TAG", b"APET")):
            break
        reader.drop(len(header))
        end = reader.offset + _DSDIFF_GROUPS.get(name, size + size % 2)
        if name == b"ID3 ":
            yield from _parse_any_id3(reader, out)
        elif name in _DSDIFF_TEXTS and size <= out.limits.tag_bytes:
            text = (yield from reader.read(size))[4:].rstrip(b"\0")
            fields[_DSDIFF_TEXTS[name]] = decode_undeclared(text, out.encoding)[0]
        yield from reader.skip(max(0, end - reader.offset))
    if fields:
        out.tag("dsdiff", fields)
    yield from parse_trailers(reader, out)


def _parse_any_id3(reader: Reader, out: Output) -> Parse[None]:
    if ID3_HEADER.pattern.match((yield from reader.peek(ID3_HEADER.width))):
        yield from parse_id3(reader, out)
