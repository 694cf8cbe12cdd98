"""The pictures and chapters of an ID3v2 tag."""

from collections.abc import Mapping
from typing import Any

from streamtag.events import Chapter, Picture
from streamtag.tags.common import TagContext
from streamtag.tags.id3.field_names import Frames, by_modern_id
from streamtag.tags.picture import image_type

_LINK = "-->"


def id3_pictures(frames: Frames) -> tuple[Picture, ...]:
    return tuple(
        Picture(image_type(each["data"]) or _mime(stated), each["kind"], each["description"], each["data"])
        for each in frames.get("APIC", ())
        if each["data"] and (stated := each.get("format", each.get("mime"))) != _LINK
    )


def id3_chapters(frames: Frames, context: TagContext) -> tuple[Chapter, ...]:
    """In the order of time, which need not be that of the frames."""
    if not (found := frames.get("CHAP")):
        return ()
    if len(found) > context.limits.chapters:
        context.problem(
            "limit", "an ID3v2 tag has more chapters than Limits.chapters", code="id3v2.too_many_chapters"
        )
    return tuple(sorted(map(_chapter, found[: context.limits.chapters]), key=lambda chapter: chapter.start))


def _mime(stated: str) -> str:
    """Version 2.2 names a format, and later ones may leave out `image/`."""
    name = stated.strip().lower().replace("jpg", "jpeg")
    if not name:
        return "application/octet-stream"
    return name if "/" in name else f"image/{name}"


def _chapter(fields: Mapping[str, Any]) -> Chapter:
    titles = (text for each in by_modern_id(fields["frames"]).get("TIT2", ()) for text in each["text"])
    start, end = fields["start_time"], fields["end_time"]
    return Chapter(next(titles, None), start / 1000, None if end is None or end < start else end / 1000)
