"""ASF (WMA, WMV): the objects of its header, and the order of what follows them."""

import re
import struct
from collections.abc import Iterable
from typing import TypeVar

from streamtag.errors import FormatError
from streamtag.parsers.asf import properties
from streamtag.parsers.asf.data import END_OF_STREAM, HEADER, INDEXES, DataObject
from streamtag.parsers.codec_names import wave_codec, wave_coding
from streamtag.parsers.inline_tags.trailing import parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.tags.asf import tag as asf
from streamtag.tags.asf.cursor import guid

T = TypeVar("T")

_OBJECT = struct.Struct("<16sQ")
_HEADER_SIZE = 30
_EXTENSION = guid("5FBF03B5-A92E-11CF-8EE3-00C00C205365")
_EXTENSION_SIZE = 22
_DATA = guid("75B22636-668E-11CF-A6D9-00AA0062CE6C")
_DATA_START = Marker.of(re.escape(_DATA), len(_DATA))
_DATA_HEADER_SIZE = 50
_END_OF_STREAM_SIZE = 12
_FARTHEST_DATA = 256 * 1024  # from the end of a header whose sizes are wrong
_ENCRYPTION = {
    guid("2211B3FB-BD23-11D2-B4B7-00A0C955FC6E"),  # Windows Media DRM 1
    guid("298AE614-2622-4C17-B935-DAE07EE9289C"),  # Windows Media DRM 7
    guid("9A04F079-9840-4286-AB92-E65BE0885F95"),  # PlayReady
}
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
    """A broadcast starts again with a header when its programme changes, as do files that were joined."""
    durations = [(yield from _parse_file(reader, out))]
    while reader.data.startswith(HEADER):  # `_parse_ending` has waited for these bytes
        durations.append((yield from _parse_file(reader, out)))
    if None not in durations:
        out.totals.duration = sum(filter(None, durations), 0.0)


def _parse_file(reader: Reader, out: Output) -> Parse[float | None]:
    """Returns the duration, if it can be known."""
    start, contents = reader.offset, _HeaderObjects(out)
    opening = yield from reader.peek(_HEADER_SIZE)
    reader.drop(_HEADER_SIZE)
    end = start + int.from_bytes(opening[16:24], "little")
    reader.expected_end = end + _DATA_HEADER_SIZE
    whole = yield from _parse_objects(reader, out, end, contents)
    reader.expected_end = 0
    out.offset = start
    contents.emit()
    if not out.recognised:
        raise FormatError("the ASF file has no audio stream" if whole else "the ASF header is cut short")
    file, audio = contents.file, contents.audio
    if whole and not audio:
        out.problem("unsupported", "the ASF file has no audio stream", code="asf.no_audio")
    if audio and out.mode.packets and (audio.encrypted or contents.has_drm):
        out.problem("unsupported", "the ASF file's audio is encrypted with DRM", code="asf.encrypted")
        out.mode = out.mode._replace(packets=False)
    duration, cut_at = None, None
    if whole and audio and (size := (yield from _find_packets(reader))) is not None:
        if file:
            stated = size if size > 0 and not file.broadcast else None
            data = DataObject(reader, out, file, audio, stated, is_alone=contents.stream_count == 1)
            duration, cut_at = (yield from data.parse()), data.cut_at
        else:
            message = "the ASF packets cannot be read without the file properties"
            out.problem("damaged", message, start, code="asf.no_file_properties")
    elif file and audio:
        cut_at = reader.offset
    file_end = start + file.size if whole and file and not file.broadcast else 0
    yield from _parse_ending(reader, out, file_end)
    if not whole:
        out.problem("truncated", "the file ends inside its ASF header", start, code="asf.header_cut")
    elif reader.offset < file_end:
        message = f"the file has {reader.offset - start} of its {file_end - start} bytes"
        out.problem("truncated", message, start, code="asf.file_cut")
    elif cut_at is not None:
        out.problem("truncated", "the ASF data ends before its packets do", cut_at, code="asf.data_cut")
    return duration


def _find_packets(reader: Reader) -> Parse[int | None]:
    """Moves to the first packet. Returns the stated size of them all, or None if there is no data object."""
    at = 0 if reader.data.startswith(_DATA) else (yield from reader.find(_DATA_START, 0, _FARTHEST_DATA))
    if at is None or not (yield from reader.fill(at + _DATA_HEADER_SIZE)):
        return None
    size: int = _OBJECT.unpack_from(reader.data, at)[1]
    reader.drop(at + _DATA_HEADER_SIZE)
    return size - _DATA_HEADER_SIZE


def _parse_ending(reader: Reader, out: Output, file_end: int) -> Parse[None]:
    """The indexes, and then any closing tags, unless another file follows."""
    if file_end > reader.offset:  # no tag is looked for inside the file's own size, which saves a read
        yield from reader.skip(file_end - reader.offset)
    while (opening := (yield from reader.peek(_OBJECT.size))).startswith(INDEXES):
        yield from reader.skip(max(_OBJECT.size, int.from_bytes(opening[16:], "little")))
    if opening.startswith(END_OF_STREAM):
        reader.drop(_END_OF_STREAM_SIZE)
        opening = yield from reader.peek(len(HEADER))
    if opening and not opening.startswith(HEADER):
        yield from parse_trailers(reader, out)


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
        elif kind in _ENCRYPTION:
            contents.has_drm = True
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
        self.stream_count = 0
        """Of any kind, where `streams` are those of audio."""
        self.has_drm = False
        self._codecs: list[properties.AsfCodec] = []
        self._attributes: list[asf.AsfAttribute] = []
        self._markers: list[asf.AsfMarker] = []
        self._languages: list[str] = []

    @property
    def audio(self) -> properties.AsfStream | None:
        """The stream that is followed."""
        return next(iter(self.streams.values()), None)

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
                self.stream_count += 1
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
        if audio := self.audio:
            codec = wave_codec(wave_coding(audio.format_tag, audio.extension), audio.bits_per_sample)
            out.header(
                "asf",
                codec,
                audio.sample_rate,
                audio.channels,
                bitrate=8 * audio.byte_rate or None,
                config=properties.decoder_config(audio, codec),
                duration=file.duration if file else None,
                native=properties.AsfHeader(file, tuple(self.streams.values()), tuple(self._codecs)),
                block_align=audio.block_align or None,
                bits_per_sample=audio.bits_per_sample or None,
            )
        if self._attributes or self._markers:
            preroll = file.preroll * asf.TICKS_A_SECOND // 1000 if file else 0
            out.emit(asf.asf_tag(self._attributes, self._markers, self._languages, preroll, out))
