"""ASF (WMA, WMV): the objects of its header. The data packets are passed over."""

import struct
from collections.abc import Iterable
from typing import TypeVar

from streamtag.errors import FormatError
from streamtag.parsers.asf import properties
from streamtag.parsers.codec_names import wave_codec, wave_coding
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.tags.asf import tag as asf
from streamtag.tags.asf.cursor import guid

T = TypeVar("T")

_OBJECT = struct.Struct("<16sQ")
_HEADER_SIZE = 30
_EXTENSION = guid("5FBF03B5-A92E-11CF-8EE3-00C00C205365")
_EXTENSION_SIZE = 22
_DATA = guid("75B22636-668E-11CF-A6D9-00AA0062CE6C")
_NAMES = {
    guid("8CABDCA1-A947-11CF-8EE4-00C00C205365"): "file properties",
    guid("B7DC0791-A9B7-11CF-8EE6-00C00C205365"): "stream properties",
    guid("14E6A5CB-C672-4332-8399-A96952065B5A"): "extended stream properties",
    guid("86D15240-311D-11D0-A3A4-00A0C90348F6"): "codec list",
    guid("7C4346A9-EFE0-4BFC-B229-393EDE415C85"): "language list",
    guid("F487CD01-A951-11CF-8EE6-00C00C205365"): "marker",
    guid("75B22633-668E-11CF-A6D9-00AA0062CE6C"): "content description",
    guid("D2D0A440-E307-11D2-97F0-00A0C95EA850"): "extended content description",
    guid("C5F8CBEA-5BAF-4877-8467-AA8C44FA4CCA"): "metadata",
    guid("44231C94-9498-49D1-A141-1D134E457054"): "metadata library",
}
_HOLDERS: dict[str, asf.Holder] = {
    "content description": "content",
    "extended content description": "extended",
    "metadata": "metadata",
    "metadata library": "library",
}


def parse_asf(reader: Reader, out: Output) -> Parse[None]:
    start, contents = reader.offset, _HeaderObjects(out)
    opening = yield from reader.peek(_HEADER_SIZE)
    reader.drop(_HEADER_SIZE)
    reader.expected_end = end = start + int.from_bytes(opening[16:24], "little")
    whole = yield from _parse_objects(reader, out, end, contents)
    reader.expected_end = 0
    out.offset = start
    contents.emit()
    if not out.recognised:
        raise FormatError("the ASF file has no audio stream" if whole else "the ASF header is cut short")
    if whole and not contents.streams:
        out.problem("unsupported", "the ASF file has no audio stream", code="asf.no_audio")
    file = contents.file
    if whole and file and not file.broadcast and file.size > reader.offset - start:
        # No tag is looked for inside the file's own size, which saves reading its end.
        yield from reader.skip(start + file.size - reader.offset)
    if (yield from reader.fill(1)):
        yield from parse_trailers(reader, out)
    if not whole:
        out.problem("truncated", "the file ends inside its ASF header", start, code="asf.header_cut")
    elif file and not file.broadcast and reader.offset - start < file.size:
        out.problem(
            "truncated",
            f"the file has {reader.offset - start} of its {file.size} bytes",
            start,
            code="asf.file_cut",
        )


def _parse_objects(reader: Reader, out: Output, end: int, contents: "_HeaderObjects") -> Parse[bool]:
    """False if the stream ends first. The objects in the header extension are read as if outside it."""
    resume = 0
    while reader.offset + _OBJECT.size <= end:
        if len(reader.data) < _OBJECT.size and not (yield from reader.fill(_OBJECT.size)):
            return False
        out.offset = start = reader.offset
        kind, size = _OBJECT.unpack_from(reader.data)
        if kind == _DATA:
            break
        limit = resume if start < resume else end
        if size < _OBJECT.size or start + size > limit:
            out.problem(
                "damaged", f"an ASF object has the impossible size {size}", code="asf.bad_object_size"
            )
            if limit == end:
                break
            size = limit - start
        elif kind == _EXTENSION and size >= _OBJECT.size + _EXTENSION_SIZE:
            resume, size = start + size, _OBJECT.size + _EXTENSION_SIZE
        elif (name := _NAMES.get(kind)) and contents.has_room(name, size):
            whole = len(reader.data) >= size or (yield from reader.fill(size))
            contents.read(name, bytes(reader.data[_OBJECT.size : size]), whole)
        if size <= len(reader.data):
            reader.drop(size)
        elif not (yield from reader.skip(size)):
            return False
    return True


class _HeaderObjects:
    """Collects what the objects of the header say, and then emits the `Header` and the tag."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self._held = {"header_bytes": 0, "tag_bytes": 0}
        self.file: properties.AsfFile | None = None
        self.streams: dict[int, properties.AsfStream] = {}
        self._codecs: list[properties.AsfCodec] = []
        self._attributes: list[asf.AsfAttribute] = []
        self._markers: list[asf.AsfMarker] = []
        self._languages: list[str] = []

    def has_room(self, name: str, size: int) -> bool:
        """Properties have an allowance of their own, so that a large tag does not cost them."""
        limit = "header_bytes" if name.endswith("properties") else "tag_bytes"
        if self._held[limit] + size <= getattr(self._out.limits, limit):
            self._held[limit] += size
            return True
        self._out.problem(
            "limit",
            f"the ASF {name} object of {size} bytes is over Limits.{limit}",
            code="asf.object_too_large",
        )
        return False

    def read(self, name: str, body: bytes, whole: bool) -> None:
        try:
            if holder := _HOLDERS.get(name):
                self._add(self._attributes, asf.read_attributes(holder, body), "tag_entries")
            elif name == "marker":
                self._add(self._markers, asf.read_markers(body), "chapters")
            elif name == "codec list":
                self._add(self._codecs, properties.read_codecs(body), "tag_entries")
            elif name == "language list":
                self._add(self._languages, properties.read_languages(body), "tag_entries")
            elif name == "file properties":
                self.file = properties.read_file_properties(body)
            elif name == "stream properties":
                for stream in properties.read_stream_properties(body):
                    self.streams.setdefault(stream.number, stream)
            elif embedded := properties.embedded_stream(body):
                self.read("stream properties", embedded, whole)
        except (FormatError, struct.error):
            if whole:
                self._out.problem(
                    "damaged", f"the ASF {name} object is shorter than its contents", code="asf.bad_object"
                )

    def _add(self, kept: list[T], entries: Iterable[T], limit: str) -> None:
        most = getattr(self._out.limits, limit)
        for entry in entries:
            if len(kept) == most:
                self._out.problem(
                    "limit",
                    f"an ASF header has more entries than Limits.{limit}",
                    code="asf.too_many_entries",
                )
                return
            kept.append(entry)

    def emit(self) -> None:
        out, file = self._out, self.file
        if streams := tuple(self.streams.values()):
            audio = streams[0]
            out.header(
                "asf",
                wave_codec(wave_coding(audio.format_tag, audio.extension), audio.bits_per_sample),
                audio.sample_rate,
                audio.channels,
                bitrate=8 * audio.byte_rate or None,
                config=(audio.extension,) if audio.extension else (),
                duration=file.duration if file else None,
                native=properties.AsfHeader(file, streams, tuple(self._codecs)),
            )
        if self._attributes or self._markers:
            preroll = file.preroll * asf.TICKS_A_SECOND // 1000 if file else 0
            out.emit(asf.asf_tag(self._attributes, self._markers, self._languages, preroll, out))
