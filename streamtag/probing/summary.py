"""What a probe finds."""

import hashlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from streamtag.events import (
    Chapter,
    Event,
    Fields,
    Header,
    NativeHeader,
    Picture,
    Problem,
    TagFound,
    jsonable,
)
from streamtag.parsers.mpeg_audio.xing import InfoFrame, LameTag
from streamtag.parsers.output import Totals
from streamtag.tags.id3.tag import Id3Tag
from streamtag.tags.matroska.tag import MatroskaTag

# After the container's own tag, which any format that is not listed here is.
_PRECEDENCE = {"id3v2": 1, "ape": 2, "lyrics3": 3, "id3v1": 4}


@dataclass(frozen=True, slots=True)
class Summary:
    """The tags and properties of one input. A property that cannot be known is None."""

    source: str
    container: str | None
    codec: str | None
    sample_rate: int | None
    channels: int | None
    duration: float | None
    bitrate: int | None
    fields: Fields = field(hash=False)
    """Merged from all the tags, field by field."""
    pictures: tuple[Picture, ...]
    chapters: tuple[Chapter, ...]
    native: NativeHeader | None = field(repr=False, hash=False)
    """That of the first `Header`."""
    tags: tuple[TagFound, ...] = field(repr=False)
    problems: tuple[Problem, ...]
    duration_estimated: bool = False
    """Whether `duration` was extrapolated from part of the audio, and neither stated nor counted."""

    @property
    def lame(self) -> LameTag | None:
        return self.native.lame if isinstance(self.native, InfoFrame) else None

    def to_json(self) -> dict[str, Any]:
        """Pictures are described, not included; so are tags, by their format and fields."""
        plain = "source", "container", "codec", "sample_rate", "channels", "duration", "bitrate", "fields"
        return {
            **{name: jsonable(getattr(self, name)) for name in plain},
            "duration_estimated": self.duration_estimated,
            "pictures": [_describe(picture) for picture in self.pictures],
            "chapters": jsonable(self.chapters),
            "lame": jsonable(self.lame),
            "tags": [{"format": tag.format, "fields": jsonable(tag.fields)} for tag in self.tags],
            "problems": [
                {"kind": each.kind, "message": each.message, "offset": each.offset, "code": each.code}
                for each in self.problems
            ],
        }


def summarise(source: str, events: Sequence[Event], totals: Totals) -> Summary:
    """Of several headers, as in a chain, the first speaks for the input."""
    header = None
    tags, problems = [], []
    for event in events:
        if isinstance(event, TagFound):
            tags.append(event)
        elif isinstance(event, Problem):
            problems.append(event)
        elif header is None and isinstance(event, Header):
            header = event
    fields: dict[str, tuple[str, ...]] = {}
    pictures: tuple[Picture, ...] = ()
    chapters: tuple[Chapter, ...] = ()
    for tag in tags if len(tags) < 2 else _ranked(tags):
        fields.update(
            {name: values for name, values in tag.fields.items() if name not in fields}
            if fields
            else tag.fields
        )
        pictures += _new_pictures(tag, pictures) if pictures else tag.pictures
        chapters = chapters or tag.chapters
    duration = header.duration if header and totals.duration is None else totals.duration
    bitrate = header.bitrate if header and not totals.variable_bitrate else None
    if not bitrate and duration and totals.audio_size:
        bitrate = round(8 * totals.audio_size / duration)
    return Summary(
        source,
        header.container if header else None,
        header.codec if header else None,
        (header and header.sample_rate) or None,
        (header and header.channels) or None,
        duration,
        bitrate or None,
        fields,
        pictures,
        chapters and _closed(chapters, duration),
        totals.native or (header.native if header else None),
        tuple(tags),
        tuple(problems),
        totals.estimated and duration is not None,
    )


def _ranked(tags: list[TagFound]) -> list[TagFound]:
    """Each link of a chain is another track, so only one link's comments count: the first with a title."""
    if links := [tag for tag in tags if tag.format == "vorbis"]:
        start = max(links, key=lambda tag: "title" in tag.fields).position
        tags = [tag for tag in tags if tag.format != "vorbis" or tag.position == start]
    return [tag for _, tag in sorted(enumerate(tags), key=lambda each: _rank(*each))]


def _rank(number: int, tag: TagFound) -> tuple[int, int]:
    """Of two tags of one format the first wins, unless the later says that it is an update."""
    is_update = isinstance(tag.native, Id3Tag) and tag.native.update
    if isinstance(tag.native, MatroskaTag) and tag.fields.get("title") == (tag.native.title,):
        return 0, sys.maxsize  # the segment's title gives way to `Tags` that follow the audio
    return _PRECEDENCE.get(tag.format, 0), -number if is_update else number


def _new_pictures(tag: TagFound, known: Sequence[Picture]) -> tuple[Picture, ...]:
    images = {picture.data for picture in known} if tag.pictures else ()
    return tuple(picture for picture in tag.pictures if picture.data not in images)


def _closed(chapters: tuple[Chapter, ...], duration: float | None) -> tuple[Chapter, ...]:
    """The last chapter ends where the audio does."""
    last = chapters[-1]
    if last.end is None and duration and duration >= last.start:
        return (*chapters[:-1], Chapter(last.title, last.start, duration))
    return chapters


def _describe(picture: Picture) -> dict[str, Any]:
    return {
        "mime": picture.mime,
        "kind": picture.kind,
        "description": picture.description,
        "size": len(picture.data),
        "sha256": hashlib.sha256(picture.data).hexdigest(),
    }
