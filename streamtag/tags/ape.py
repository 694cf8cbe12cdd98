"""APEv1 and APEv2 tags."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from streamtag.events import NativeTag, Picture, TagFound
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.picture import image_type
from streamtag.tags.text import TagDecoder, decode_utf8

PREAMBLE = b"APETAGEX"
DESCRIPTOR_SIZE = 32
_DESCRIPTOR = struct.Struct("<8xIIII8x")
_HAS_NO_FOOTER, _IS_HEADER = 1 << 30, 1 << 29
_ITEM = re.compile(rb"(.{4})(.{4})([ -~]{1,255})\0", re.DOTALL)
_KINDS: tuple[Literal["text", "binary", "locator"], ...] = ("text", "binary", "locator", "binary")
_NAMES = {
    "year": "date",
    "track": "tracknumber",
    "disc": "discnumber",
    "publisher": "organization",
    "mixartist": "remixer",
    "catalog": "catalognumber",
}
# `Cover Art (…)`, in the order of ID3v2's picture types.
_COVERS = (
    "other", "icon", "other icon", "front", "back", "leaflet", "media", "lead artist", "artist", "conductor",
    "band", "composer", "lyricist", "recording location", "during recording", "during performance",
    "video capture", "fish", "illustration", "band logotype", "publisher logotype",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class ApeItem:
    key: str
    kind: Literal["text", "binary", "locator"]
    values: tuple[str, ...]
    """Empty for a binary item."""
    data: bytes = field(repr=False)
    read_only: bool = False


@dataclass(frozen=True, slots=True)
class ApeTag(NativeTag):
    version: int
    """1 or 2."""
    items: tuple[ApeItem, ...]


class Descriptor(NamedTuple):
    """A tag's header or its footer."""

    version: int
    size: int
    """Of the items and the footer."""
    items: int
    flags: int

    @classmethod
    def read(cls, data: bytes) -> "Descriptor":
        version, size, items, flags = _DESCRIPTOR.unpack(data)
        return cls(1, size, items, 0) if version < 2000 else cls(2, size, items, flags)

    @property
    def is_header(self) -> bool:
        return bool(self.flags & _IS_HEADER)

    @property
    def items_size(self) -> int:
        return max(0, self.size - (0 if self.is_header and self.flags & _HAS_NO_FOOTER else DESCRIPTOR_SIZE))


def read_ape(descriptor: Descriptor, data: bytes, context: TagContext) -> TagFound:
    """`data` is the items. Their count is not needed, and is often wrong."""
    items = tuple(_items(descriptor.version, data, context))
    texts = ((_NAMES.get(item.key.lower(), item.key), value) for item in items for value in item.values)
    pictures = tuple(filter(None, map(_picture, items)))
    native = ApeTag(descriptor.version, items)
    return TagFound(
        "ape", common_fields(texts), pictures, (), native, context.position, source=context.source
    )


def _items(version: int, data: bytes, context: TagContext) -> Iterator[ApeItem]:
    at, decoder = 0, TagDecoder(context.encoding)
    for _ in range(context.limits.tag_entries):
        item = _ITEM.match(data, at)
        if item is None or (end := item.end() + int.from_bytes(item[1], "little")) > len(data):
            if data[at:].strip(b"\0") and not data.startswith(PREAMBLE, at):
                context.problem(
                    "damaged", f"an APE tag has no valid item at its byte {at}", code="ape.bad_item"
                )
            return
        value, flags, at = data[item.end() : end], item[2][0] if version > 1 else 0, end
        kind = _KINDS[flags >> 1 & 3]
        yield ApeItem(
            item[3].decode(),
            kind,
            () if kind == "binary" else _texts(version, value, decoder, context),
            value,
            bool(flags & 1),
        )
    if at < len(data):
        context.problem(
            "limit", "an APE tag has more items than Limits.tag_entries", code="ape.too_many_items"
        )


def _texts(version: int, value: bytes, decoder: TagDecoder, context: TagContext) -> tuple[str, ...]:
    value = value.rstrip(b"\0")
    text = decoder.utf8(value) if version > 1 else decoder.undeclared(value)
    return tuple(text.split("\0", context.limits.tag_entries))


def _picture(item: ApeItem) -> Picture | None:
    key = item.key.lower()
    if item.kind != "binary" or not key.startswith("cover art"):
        return None
    name, _, image = (b"", b"", item.data) if image_type(item.data) else item.data.partition(b"\0")
    role = key.removeprefix("cover art").strip(" ()")
    return Picture(
        image_type(image) or "", _COVERS.index(role) if role in _COVERS else 0, decode_utf8(name), image
    )
