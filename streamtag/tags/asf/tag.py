"""ASF attributes, from the four objects that hold them, and markers."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Literal, TypeAlias

from streamtag.errors import FormatError
from streamtag.events import Chapter, Fields, NativeTag, Picture, TagFound
from streamtag.tags.asf import field_names as asf_names
from streamtag.tags.asf.cursor import AsfCursor, guid_text, remembered, wide_text
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.picture import image_type

Holder: TypeAlias = Literal["content", "extended", "metadata", "library"]
ValueKind: TypeAlias = Literal["text", "bytes", "bool", "dword", "qword", "word", "guid"]

TICKS_A_SECOND = 10_000_000
_ORDER = {"content": 0, "extended": 1, "metadata": 2, "library": 3}
_KINDS: tuple[ValueKind, ...] = ("text", "bytes", "bool", "dword", "qword", "word", "guid")
_WORD, _VALUE, _RECORD = struct.Struct("<H"), struct.Struct("<HH"), struct.Struct("<HHHHI")
_CONTENT_NAMES = ("Title", "Author", "Copyright", "Description", "Rating")


@dataclass(frozen=True, slots=True)
class AsfAttribute:
    """One named value of an `AsfTag`."""

    name: str
    kind: ValueKind
    value: str | bytes | bool | int = field(repr=False)
    holder: Holder
    """The object it was in: content description, extended content description, metadata or its library."""
    stream: int = 0
    """0 is the whole file."""
    language: int = 0
    """An index into `AsfTag.languages`."""


@dataclass(frozen=True, slots=True)
class AsfMarker:
    name: str
    time: int
    """In units of 100 ns, with the preroll."""
    offset: int
    """From the first data packet."""


@dataclass(frozen=True, slots=True)
class AsfTag(NativeTag):
    attributes: tuple[AsfAttribute, ...]
    """By holder, as Windows orders several values, wherever the objects stood in the file."""
    markers: tuple[AsfMarker, ...] = ()
    languages: tuple[str, ...] = ()


def read_attributes(holder: Holder, body: bytes) -> Iterable[AsfAttribute]:
    """Raises FormatError or struct.error on reaching one that is cut short."""
    if holder == "content":
        return _content(body)
    return _metadata(body) if holder == "metadata" else _records(holder, body)


@remembered
def _metadata(body: bytes) -> Iterator[AsfAttribute]:
    return _records("metadata", body)


def _content(body: bytes) -> Iterator[AsfAttribute]:
    cursor = AsfCursor(body)
    for name, size in zip(_CONTENT_NAMES, cursor.unpack("<5H"), strict=True):
        if size:
            yield AsfAttribute(name, "text", cursor.text(size), "content")


def _records(holder: Holder, body: bytes) -> Iterator[AsfAttribute]:
    language, stream, end = 0, 0, 2
    for _ in range(_WORD.unpack_from(body)[0]):
        if holder == "extended":
            name_at = end + 2
            name_end = name_at + _WORD.unpack_from(body, end)[0]
            kind, size = _VALUE.unpack_from(body, name_end)
            at = name_end + 4
        else:
            language, stream, name_size, kind, size = _RECORD.unpack_from(body, end)
            name_at = end + 12
            at = name_end = name_at + name_size
        if (end := at + size) > len(body):
            raise FormatError("an attribute is cut short")
        value_kind, value = _typed(kind, body[at:end])
        yield AsfAttribute(wide_text(body[name_at:name_end]), value_kind, value, holder, stream, language)


def _typed(code: int, data: bytes) -> tuple[ValueKind, str | bytes | bool | int]:
    """A value that is not what its type says stays as bytes."""
    kind = _KINDS[code] if code < len(_KINDS) else "bytes"
    if kind == "text":
        return kind, wide_text(data)
    if kind == "guid" and len(data) == 16:
        return kind, guid_text(data)
    if kind in ("bytes", "guid") or not 0 < len(data) <= 8:
        return "bytes", data
    return kind, any(data) if kind == "bool" else int.from_bytes(data, "little")


def read_markers(body: bytes) -> Iterator[AsfMarker]:
    cursor = AsfCursor(body)
    count, name_size = cursor.unpack("<16xI2xH")
    cursor.take(name_size)
    for _ in range(count):
        offset, time, characters = cursor.unpack("<QQ10xI")
        yield AsfMarker(cursor.text(2 * characters), time, offset)


def asf_tag(
    attributes: Iterable[AsfAttribute],
    markers: Sequence[AsfMarker],
    languages: Sequence[str],
    preroll: int,
    context: TagContext,
) -> TagFound:
    """`preroll` is in units of 100 ns."""
    ordered = tuple(sorted(attributes, key=lambda attribute: _ORDER[attribute.holder]))
    return TagFound(
        "asf",
        _fields(ordered),
        tuple(_pictures(ordered, context)),
        _chapters(markers, preroll) if markers else (),
        AsfTag(ordered, tuple(markers), tuple(languages)),
        context.position,
        source=context.source,
    )


def _fields(attributes: Sequence[AsfAttribute]) -> Fields:
    entries, track = [], ""
    for attribute in attributes:
        value, name = attribute.value, _field_name(attribute.name)
        if not name or isinstance(value, bytes):
            continue
        text = value if isinstance(value, str) else str(int(value))
        if name != "track":
            entries.append((name, text))
        elif attribute.name != "WM/Track":
            track = text
        elif text.isdecimal() and len(text) < 10:  # the older name, which counts from 0
            track = str(int(text) + 1)
    if track and not any(name == "tracknumber" and text for name, text in entries):
        entries.append(("tracknumber", track))
    return common_fields(entries)


def _field_name(name: str) -> str | None:
    name = name.lower().removeprefix("wm/")
    return None if name.startswith(asf_names.PRIVATE_PREFIXES) else asf_names.NAMES.get(name, name)


def _pictures(attributes: Sequence[AsfAttribute], context: TagContext) -> Iterator[Picture]:
    for attribute in attributes:
        if attribute.name == "WM/Picture" and isinstance(attribute.value, bytes):
            cursor = AsfCursor(attribute.value)
            try:
                kind, size = cursor.unpack("<BI")
                mime, description = cursor.terminated_text(), cursor.terminated_text()
                data = cursor.take(size)
            except FormatError:
                context.problem("damaged", "an ASF picture is cut short", code="asf.bad_picture")
            else:
                yield Picture(image_type(data) or mime, kind, description, data)


def _chapters(markers: Sequence[AsfMarker], preroll: int) -> tuple[Chapter, ...]:
    ordered = sorted(markers, key=lambda marker: marker.time)
    starts = [max(0, marker.time - preroll) / TICKS_A_SECOND for marker in ordered]
    return tuple(Chapter(*row) for row in zip_longest([each.name for each in ordered], starts, starts[1:]))
