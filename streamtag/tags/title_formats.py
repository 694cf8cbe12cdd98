"""The structures that playout systems pack into a title: attribute lists and XML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from streamtag.tags.ad_markers import read_length

_ATTRIBUTE = re.compile(r'(?<![^\s,"])(\w{1,40})="')
_XML = re.compile(r"\s*<\?xml|.*?<(?:DB_DALET_|LogEvent\b)", re.DOTALL)
# Quotes and brackets are left bare in values, so a value ends only before a key, the tag's end or the cut.
_XML_VALUE_END = r"(?=\s*(?:[\w:.-]+\s*=|/?>|[\w/]*\Z))"
_XML_ATTRIBUTE = re.compile(
    rf"""\s*(?:([\w:.-]+)\s*=\s*(["'])(.*?)(?:\2{_XML_VALUE_END}|\Z)|[^\s<>]+)""", re.DOTALL
)
# Any tag of the same family ends an element too, in case its own end is missing or was cut.
_XML_CONTENT_END = re.compile(r"</|<\Z|<(?:DB_\w*|artist|title|album)(?:>|\Z)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Title:
    """What a tag says is playing."""

    artist: str | None = None
    title: str | None = None
    album: str | None = None
    artwork: str | None = None
    ad: bool = False
    length: float | None = None
    """Seconds, where it is stated."""


def read_dialect(text: str) -> Title | None:
    """The parts of a structured title; None for ordinary text."""
    if _XML.match(text):
        return _zetta(text) if "<LogEvent" in text else _elements(text)
    return _attribute_list(text.replace('\\"', '"'))


def _attribute_list(text: str) -> Title | None:
    """`Artist - text="Song" song_spot="M" …` and `title="…",artist="…",url="…"`."""
    keys = list(_ATTRIBUTE.finditer(text))
    if not keys:
        return None
    lead = text[: keys[0].start()].strip()
    values = dict(reversed(list(_attributes(text, keys))))
    in_place = not lead or lead.endswith("-")
    if not ("song_spot" in values or (in_place and values.keys() & {"text", "title"})):
        return None
    artist, spot = values.get("artist") or lead.removesuffix("-"), values.get("song_spot", "").upper()
    return Title(
        artist,
        values.get("title") or values.get("text"),
        values.get("album"),
        values.get("amgartworkurl"),
        spot == "T" or (spot == "F" and not artist.strip("- ")),  # F stands on songs too
        read_length(values.get("length")),
    )


def _attributes(text: str, keys: list[re.Match[str]]) -> Iterator[tuple[str, str]]:
    # Quotes inside values are bare, so a value runs to the last quote before the next key.
    for key, following in pairwise([*keys, None]):
        assert key is not None
        span = text[key.end() : following.start() if following else None]
        value = span.rpartition('"')[0] if '"' in span else span
        if following is None and value.count('"') % 2:  # the quote that closes an enclosing url="…"
            value = value.removesuffix('"')
        yield key[1].lower(), value


def _zetta(text: str) -> Title:
    for event in re.split(r"<LogEvent(?=\s)", text)[1:]:
        state = _xml_attributes(event)
        if state.get("status", "").upper() == "CURRENT":
            asset = _xml_attributes(event[found.end() :]) if (found := re.search(r"<Asset\s", event)) else {}
            spot = state.get("type", "").upper() == "SPOT"
            return Title(asset.get("artist1"), asset.get("title"), asset.get("album1"), ad=spot)
    return Title()


def _xml_attributes(text: str) -> dict[str, str]:
    """The attributes that `text` starts with."""
    values, at = {}, 0
    while found := _XML_ATTRIBUTE.match(text, at):
        at = found.end()
        if found[1]:
            values[found[1].lower()] = found[3]
    return values


def _elements(text: str) -> Title:
    """Dalet's elements, or plainly named ones."""
    artist, title, album = (
        _element(text, f"DB_DALET_{name}_NAME") or _element(text, f"DB_{name}_NAME") or _element(text, name)
        for name in ("ARTIST", "TITLE", "ALBUM")
    )
    return Title(artist, title, album)


def _element(text: str, name: str) -> str | None:
    opening = re.search(rf"<{name}(?:\s[^<>]*)?(?<!/)>", text, re.IGNORECASE)
    if not opening:
        return None
    content = text[opening.end() :].lstrip()
    if content.startswith("<![CDATA["):
        return content.removeprefix("<![CDATA[").partition("]]>")[0]
    return _XML_CONTENT_END.split(content, 1)[0]
