"""The items of MP4 metadata: iTunes' list, QuickTime's keyed list, and text in the user data."""

import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal, TypeAlias

from streamtag.errors import FormatError
from streamtag.tags.common import TagContext
from streamtag.tags.mp4 import field_names as mp4_names
from streamtag.tags.mp4.boxes import split_boxes
from streamtag.tags.text import decode_utf8

Decoded: TypeAlias = str | int | float | tuple[int, int] | None

ASSETS = frozenset({b"titl", b"perf", b"auth", b"albm", b"gnre", b"dscp", b"cprt", b"yrrc"})
_IMPLICIT, _UTF8 = 0, 1
_UTF8_TYPES = {_UTF8, 4, 6, 7, 9, 15}  # text, sort key, HTML, XML, ISRC, URL
_CHARSETS = {2: "utf-16-be", 3: "shift_jis", 5: "utf-16-be"}
_SIGNED = {21, 65, 66, 67, 74}
_UNSIGNED = {22, 75, 76, 77, 78}
_FLOATS = {(23, 4): ">f", (24, 8): ">d"}
_FIRST_ISO_LANGUAGE = 0x400


@dataclass(frozen=True, slots=True)
class Mp4Value:
    kind: int
    """One of QuickTime's well-known types: 1 is UTF-8, 13 JPEG, 21 an integer; 0 leaves it to the item."""
    locale: int
    value: Decoded
    """A track or disc is (number, total). None for pictures and other binary data."""
    data: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class Mp4Item:
    """One item of an `Mp4Tag`."""

    kind: Literal["itunes", "freeform", "keyed", "user_data"]
    name: str
    """Four characters such as `©nam`, a freeform item's name, or a key."""
    values: tuple[Mp4Value, ...]
    namespace: str = ""
    """Such as `com.apple.iTunes` for a freeform item, and `mdta` for a key."""


def read_keys(body: bytes, context: TagContext) -> list[tuple[str, str]]:
    """The namespaces and names in a `keys` box."""
    keys = islice(split_boxes(body, 8), context.limits.tag_entries)
    return [(namespace.decode("latin-1"), decode_utf8(name)) for namespace, name in keys]


def read_items(body: bytes, keys: Sequence[tuple[str, str]], context: TagContext) -> Iterator[Mp4Item]:
    """Those of an `ilst` box. Raises FormatError where the list cannot be followed further."""
    for kind, item in split_boxes(body):
        if kind != b"free":
            yield _item(kind, item, keys, context)


def _item(code: bytes, body: bytes, keys: Sequence[tuple[str, str]], context: TagContext) -> Mp4Item:
    name, namespace, freeform = code.decode("latin-1"), "", code == b"----"
    values: list[Mp4Value] = []
    try:
        for kind, part in split_boxes(body):
            if kind == b"data":
                if len(values) == context.limits.tag_entries:
                    context.problem(
                        "limit",
                        f"the MP4 item {name!r} has more values than Limits.tag_entries",
                        code="mp4.too_many_values",
                    )
                    break
                values.append(_value(name, part, context))
            elif freeform and kind == b"mean":
                namespace = decode_utf8(part[4:])
            elif freeform and kind == b"name":
                name = decode_utf8(part[4:])
    except FormatError as error:
        context.problem("damaged", f"in the MP4 item {name!r}, {error.reason}", code="mp4.bad_item")
    if keys and 0 < (number := int.from_bytes(code)) <= len(keys):
        namespace, name = keys[number - 1]
        return Mp4Item("keyed", name, tuple(values), namespace)
    return Mp4Item("freeform" if freeform else "itunes", name, tuple(values), namespace)


def _value(name: str, body: bytes, context: TagContext) -> Mp4Value:
    if len(body) < 8:
        raise FormatError("a value is cut short")
    kind, locale = struct.unpack_from(">II", body)
    data = body[8:]
    return Mp4Value(kind, locale, _decode(name, kind, data, context), data)


def _decode(name: str, kind: int, data: bytes, context: TagContext) -> Decoded:
    if name == "covr":
        return None
    if kind in _UTF8_TYPES or (kind == _IMPLICIT and _is_text(name)):
        return decode_utf8(data.rstrip(b"\0"), context.encoding)
    if kind in _CHARSETS:
        return data.decode(_CHARSETS[kind], "replace").strip("\0\ufeff")
    if name in ("trkn", "disk") and len(data) >= 4:
        return int.from_bytes(data[2:4]), int.from_bytes(data[4:6])
    if kind in _SIGNED or kind in _UNSIGNED or (kind == _IMPLICIT and name in mp4_names.NUMBERS):
        return int.from_bytes(data, signed=kind in _SIGNED) if 0 < len(data) <= 8 else None
    if layout := _FLOATS.get((kind, len(data))):
        number: float = struct.unpack(layout, data)[0]
        return number if math.isfinite(number) else None
    return None


def _is_text(name: str) -> bool:
    return name in mp4_names.ITUNES and name not in mp4_names.NUMBERS and name not in ("trkn", "disk")


def read_user_text(code: bytes, body: bytes, context: TagContext) -> Mp4Item:
    """A box of `udta` whose type begins with © or is among the `ASSETS` of 3GPP."""
    if body[4:8] == b"data":  # an iTunes item that has strayed from its list
        values = _item(code, body, (), context).values
    elif code == b"yrrc":
        values = (Mp4Value(_IMPLICIT, 0, int.from_bytes(body[4:6]), body[4:]),)
    elif code in ASSETS:
        text = decode_text(body[6:], context).partition("\0")[0]
        values = (Mp4Value(_UTF8, int.from_bytes(body[4:6]), text, body[6:]),)
    else:
        values = tuple(islice(_translations(body, context), context.limits.tag_entries))
    return Mp4Item("user_data", code.decode("latin-1"), values)


def _translations(body: bytes, context: TagContext) -> Iterator[Mp4Value]:
    at = 0
    while at + 4 <= len(body):
        size, language = struct.unpack_from(">HH", body, at)
        if at + 4 + size > len(body):  # some cameras write bare text, or binary data
            yield Mp4Value(_IMPLICIT, 0, None, body[at:])
            return
        data, at = body[at + 4 : at + 4 + size], at + 4 + size
        text = data.decode(errors="ignore")
        # A Macintosh language code means a Macintosh charset, but FFmpeg writes UTF-8 under it.
        if language < _FIRST_ISO_LANGUAGE and text.encode() != data and not data.startswith(b"\xfe\xff"):
            text = data.decode(context.encoding or "mac_roman", "replace")
        else:
            text = decode_text(data, context)
        yield Mp4Value(_UTF8, language, text.rstrip("\0"), data)


def decode_text(data: bytes, context: TagContext) -> str:
    """UTF-16 after a byte order mark, and otherwise UTF-8."""
    if data.startswith((b"\xfe\xff", b"\xff\xfe")):
        return data.decode("utf-16", "replace")
    return decode_utf8(data, context.encoding)
