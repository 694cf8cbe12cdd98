"""Walking FLAC's metadata blocks, whose lengths are not always true."""

import struct
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.parsers.flac import blocks
from streamtag.parsers.flac.frame_header import FRAME_SYNCS, LONGEST_HEADER, SYNC, read_frame_header
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.flac import CueSheet, FlacPicture, flac_tag, read_cue_sheet, read_picture_block
from streamtag.tags.vorbis_comment import read_vorbis_comment

_STREAM_INFO, _PADDING, _APPLICATION, _SEEK_TABLE, _COMMENT, _CUE_SHEET, _PICTURE = range(7)
_IS_LAST = 0x80
_HEADER_SIZE = 4
_little, _big = struct.Struct("<I").unpack_from, struct.Struct(">I").unpack_from


class Metadata(NamedTuple):
    """What comes before a file's frames says this about them."""

    info: blocks.StreamInfo | None
    """A segment's count of samples is left out: it may be that of the whole."""
    is_whole: bool
    """False if the stream ends inside the metadata."""
    first_sample: int
    """Its number, which is not 0 in a segment of a longer stream."""


def parse_metadata(reader: Reader, out: Output) -> Parse[Metadata]:
    """From after the signature to the first frame. Emits the tags and then the header."""
    metadata = _MetadataBlocks(reader, out)
    if not (is_whole := (yield from metadata.walk())):
        out.problem("truncated", "the stream ends inside the FLAC metadata", code="flac.metadata_cut")
    return metadata.finish(is_whole, (yield from reader.peek(LONGEST_HEADER)))


class _MetadataBlocks:
    """Reads the blocks before the first frame."""

    def __init__(self, reader: Reader, out: Output) -> None:
        self._reader = reader
        self._out = out
        self._room = out.limits.tag_bytes
        self._config = b""
        self._info: blocks.StreamInfo | None = None
        self._blocks: list[blocks.Block] = []
        self._pictures: list[FlacPicture] = []
        self._sheet: CueSheet | None = None

    def walk(self) -> Parse[bool]:
        reader, out, data = self._reader, self._out, self._reader.data
        for _ in range(out.limits.tag_entries + 1):
            out.offset = reader.offset
            if len(data) < _HEADER_SIZE and not (yield from reader.fill(_HEADER_SIZE)):
                return False
            kind, is_last, size = data[0] & ~_IS_LAST, data[0] >= _IS_LAST, _big(data)[0] & 0xFFFFFF
            if data[0] == 0xFF or (kind == _STREAM_INFO and self._info and size != blocks.STREAM_INFO_SIZE):
                out.problem(
                    "damaged", "the FLAC metadata ends without a last block", code="flac.no_last_block"
                )
                return True
            reader.drop(_HEADER_SIZE)
            if not (yield from self._block(kind, size, is_last)):
                return False
            if is_last:
                return True
        out.problem(
            "limit",
            "there are more FLAC metadata blocks than Limits.tag_entries",
            code="flac.too_many_blocks",
        )
        return True

    def finish(self, is_whole: bool, opening: bytes) -> Metadata:
        out, info = self._out, self._info
        if self._pictures or self._sheet:
            out.emit(flac_tag(self._pictures, self._sheet, info.sample_rate if info else 0, out))
        if info is None:
            out.problem("damaged", "there is no FLAC stream info", code="flac.no_stream_info")
            return Metadata(None, is_whole, 0)
        native = blocks.FlacHeader(info, tuple(self._blocks))
        first = (
            read_frame_header(opening, info)
            if opening[4:5] != b"\0" and SYNC.pattern.match(opening)
            else None
        )
        if first:
            info = replace(info, total_samples=0)
        out.header(
            "flac",
            "flac",
            info.sample_rate,
            info.channels,
            config=(self._config,),
            duration=info.total_samples / info.sample_rate or None,
            native=native,
        )
        return Metadata(info, is_whole, first.start if first else 0)

    def _block(self, kind: int, size: int, is_last: bool) -> Parse[bool]:
        """False if the stream ends inside it."""
        reader, out = self._reader, self._out
        if kind == _PADDING:
            self._blocks.append(blocks.Padding(size))
            return (yield from reader.skip(size))
        if kind == _STREAM_INFO and not self._info:
            if size != blocks.STREAM_INFO_SIZE:
                size = yield from self._true_size(_measure_stream_info, size, is_last)
        elif size > self._room:
            out.problem(
                "limit",
                f"a FLAC metadata block of {size} bytes is over Limits.tag_bytes",
                code="flac.block_too_large",
            )
            return (yield from reader.skip(size))
        else:
            reader.expected_end = reader.offset + size + LONGEST_HEADER
            if measure := _MEASURES.get(kind):
                size = yield from self._true_size(measure, size, is_last)
            self._room -= size
        block = yield from reader.peek(size)
        reader.drop(size)
        try:
            self._read(kind, block)
        except FormatError as error:
            if len(block) == size:
                out.problem("damaged", str(error), code="flac.bad_block")
        return len(block) == size

    def _read(self, kind: int, block: bytes) -> None:
        if kind == _STREAM_INFO and not self._info:
            self._info, self._config = blocks.read_stream_info(block), block[: blocks.STREAM_INFO_SIZE]
        elif kind == _COMMENT:
            self._out.emit(read_vorbis_comment(block, self._out))
        elif kind == _PICTURE:
            self._pictures.append(read_picture_block(block))
        elif kind == _SEEK_TABLE:
            self._blocks.append(blocks.read_seek_table(block))
        elif kind == _APPLICATION:
            self._blocks.append(blocks.read_application(block))
        elif kind == _CUE_SHEET and not self._sheet:
            self._sheet = read_cue_sheet(block)
        else:
            self._blocks.append(blocks.UnknownBlock(kind, block))

    def _true_size(self, measure: "_Measure", declared: int, is_last: bool) -> Parse[int]:
        """Where length and contents disagree, what comes next decides, and failing that the contents do."""
        reader = self._reader
        yield from reader.fill(declared)
        if measure is _measure_comment and _opens(reader.data[declared : declared + 2], is_last):
            return declared  # as below, but without the walk when what follows has come already
        if (yield from measure(reader, declared)) == declared:
            return declared
        fits = yield from self._is_boundary(declared, is_last)
        if fits and measure is _measure_comment:  # its count is wrong, and would lead far into the audio
            return declared
        measured = yield from measure(reader, self._room)
        if measured is None or (fits and not (yield from self._is_boundary(measured, is_last))):
            return declared
        self._out.problem(
            "damaged",
            f"a FLAC metadata block declares {declared} bytes, but has {measured}",
            code="flac.bad_block_size",
        )
        return measured

    def _is_boundary(self, at: int, is_last: bool) -> Parse[bool]:
        following = yield from self._reader.peek(2, at)
        return _opens(following, is_last) if following else len(self._reader.data) == at


def _opens(data: bytes | bytearray, is_frame: bool) -> bool:
    """Whether two bytes could start a frame, or else a block."""
    if is_frame:
        return data in FRAME_SYNCS
    return bool(data) and _PADDING <= data[0] & ~_IS_LAST <= _PICTURE


_Measure = Callable[[Reader, int], Parse[int | None]]
"""The size of a block by its contents; None if that is over a given most, or past the stream's end."""


def _reaches(reader: Reader, size: int, most: int) -> Parse[bool]:
    return size <= most and (yield from reader.fill(size))


def _measure_stream_info(reader: Reader, most: int) -> Parse[int | None]:
    return blocks.STREAM_INFO_SIZE if (yield from reader.fill(blocks.STREAM_INFO_SIZE)) else None


def _measure_comment(reader: Reader, most: int) -> Parse[int | None]:
    data = reader.data
    if not (yield from _reaches(reader, 4, most)):
        return None
    at: int = 8 + _little(data)[0]
    if not (yield from _reaches(reader, at, most)):
        return None
    for _ in range(_little(data, at - 4)[0]):
        if at + 4 > most or (at + 4 > len(data) and not (yield from reader.fill(at + 4))):
            return None
        at += 4 + _little(data, at)[0]
    return at if (yield from _reaches(reader, at, most)) else None


def _measure_picture(reader: Reader, most: int) -> Parse[int | None]:
    at = 0
    for before_length in (4, 0, 16):  # of the MIME type, the description and the image
        at += before_length + 4
        if not (yield from _reaches(reader, at, most)):
            return None
        at += _big(reader.data, at - 4)[0]
    return at if (yield from _reaches(reader, at, most)) else None


_MEASURES: dict[int, _Measure] = {_COMMENT: _measure_comment, _PICTURE: _measure_picture}
