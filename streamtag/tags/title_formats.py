"""The structures that playout systems pack into a title: attribute lists, records, queries and XML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from urllib.parse import unquote_to_bytes

from streamtag.tags.ad_markers import read_length, read_marker
from streamtag.tags.text import decode_utf8

_LONGEST_SPOT = 60.0
_HYPHEN = re.compile(r"(?:^|\s)-(?:\s|$)")
_LONG_DASH = re.compile(r"(?:^|\s)(?:[\u2010-\u2015\u2212]|&(?:[nm]dash|#821[12]|#x201[34]);)(?:\s|$)")
_NUMBER_OR_TIME = re.compile(r"[0-9][0-9T:. -]*")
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


def split_line(text: str) -> Title:
    """`Artist - Title`. A long dash separates them only where there is no hyphen."""
    separator = _HYPHEN.search(text) or _LONG_DASH.search(text)
    if separator is None:
        return Title(title=text)
    return Title(text[: separator.start()], text[separator.end() :])


def read_query(link: str, encoding: str) -> Title | None:
    """SAM Broadcaster's `StreamUrl`: `&artist=…&title=…&album=…&duration=…&songtype=S&picture=…`."""
    pairs = (pair.partition("=") for pair in re.split("[?&]", link.replace("&amp;", "&"), maxsplit=40))
    raw = {key.lower(): value for key, equals, value in pairs if equals}
    if not ("songtype" in raw or raw.keys() >= {"artist", "title"}):
        return None
    artist, title, album, picture = (
        decode_utf8(
            unquote_to_bytes(raw.get(key, "").replace("+", " ").encode(errors="replace")),
            None if encoding == "utf-8" else encoding,
        )
        for key in ("artist", "title", "album", "picture")
    )
    is_advert = raw.get("songtype", "").upper() == "A"
    return Title(artist, title, album, picture, is_advert, read_length(raw.get("duration"), 0.001))


def read_dialect(text: str) -> Title | None:
    """The parts of a structured title; None for ordinary text."""
    if _XML.match(text):
        return _zetta(text) if "<LogEvent" in text else _elements(text)
    return _attribute_list(text.replace('\\"', '"')) or _tilde_record(text)


def _tilde_record(text: str) -> Title | None:
    """`Title~Artist~album~year~ISRC~seconds~start~now~station~…`, whose later fields tick during the song."""
    fields = [field.strip() for field in text.split("~")]
    has_numbers = any(map(_NUMBER_OR_TIME.fullmatch, fields[3:]))
    if len(fields) < 6 or not (has_numbers or (len(fields) > 8 and fields[1] and fields[8])):
        return None
    title, artist, album = fields[:3]
    station = fields[8].casefold() if len(fields) > 8 else None
    if not title.strip("-") or (title.casefold() == station and artist.casefold() in ("", station)):
        return Title()  # the station's own row, between songs
    return Title(None if artist.casefold() == station else artist, title, album)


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
    title = values.get("title") or values.get("text")
    length = read_length(values.get("length"))
    if title and not spot and read_marker(title) == "end":
        return Title(title=title)  # the last song's artist may still stand before it
    if title and not (spot == "T" or (spot == "F" and length and length <= _LONGEST_SPOT)):
        line = split_line(title)
        if line.artist and artist.strip("- ").casefold() in ("", line.artist.strip().casefold()):
            artist, title = line.artist, line.title
    return Title(
        artist,
        title,
        values.get("album"),
        values.get("amgartworkurl"),
        spot == "T" or (spot == "F" and not artist.strip("- ")),  # F stands on songs too
        length,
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
