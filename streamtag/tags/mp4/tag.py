"""MP4 metadata as one tag."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamtag.events import Chapter, Fields, NativeTag, Picture, TagFound
from streamtag.tags.common import TagContext, common_fields
from streamtag.tags.genres import genre_name
from streamtag.tags.mp4 import field_names as mp4_names
from streamtag.tags.mp4.items import Decoded, Mp4Item, Mp4Value
from streamtag.tags.picture import image_type

_IMAGE_TYPES = {12: "image/gif", 13: "image/jpeg", 14: "image/png", 27: "image/bmp"}
_COVERS = {"covr", "com.apple.quicktime.artwork"}
_FRONT_COVER = 3


@dataclass(frozen=True, slots=True)
class Mp4Tag(NativeTag):
    items: tuple[Mp4Item, ...]
    nero_chapters: tuple[Chapter, ...] = ()
    """Those of the `chpl` box, also where a chapter track is preferred."""


def mp4_tag(native: Mp4Tag, chapters: tuple[Chapter, ...], context: TagContext) -> TagFound:
    items = native.items
    pictures = [
        _picture(value) for item in items if item.name in _COVERS for value in item.values if value.data
    ]
    return TagFound(
        "mp4", _fields(items), tuple(pictures), chapters, native, context.position, source=context.source
    )


def _picture(value: Mp4Value) -> Picture:
    return Picture(image_type(value.data) or _IMAGE_TYPES.get(value.kind, ""), _FRONT_COVER, "", value.data)


def _fields(items: Sequence[Mp4Item]) -> Fields:
    """Freeform values follow an item's own, since foobar2000 puts several values there."""
    own: list[tuple[str, str]] = []
    freeform: list[tuple[str, str]] = []
    fallback: list[tuple[str, str]] = []
    for item in items:
        if item.kind in ("freeform", "keyed"):
            name, entries = _spelled_out(item.name), freeform if item.kind == "freeform" else fallback
        elif name := mp4_names.ITUNES.get(item.name):
            entries = own if item.kind == "itunes" else fallback
        else:
            name, entries = mp4_names.OLDER.get(item.name), fallback
        if name:
            for value in item.values:
                entries.append((name, _text(item.name, value.value)))
    fields = dict(common_fields(own + freeform))
    if fallback:
        for name, values in common_fields(fallback).items():
            fields.setdefault(name, values)
    return fields


def _spelled_out(name: str) -> str | None:
    name = name.lower().removeprefix("com.apple.quicktime.")
    return None if name.startswith(mp4_names.PRIVATE_PREFIXES) else mp4_names.SPELLED_OUT.get(name, name)


def _text(name: str, value: Decoded) -> str:
    """Empty for what iTunes means as unset."""
    if isinstance(value, str):
        return value
    if isinstance(value, tuple):
        return f"{value[0] or ''}/{value[1] or ''}"
    if name == "gnre" and isinstance(value, int):
        return genre_name(value - 1) or ""
    return "" if value is None or (value == 0 and name in ("tmpo", "yrrc")) else str(value)
