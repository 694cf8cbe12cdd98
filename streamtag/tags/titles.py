"""From a tag to what is playing."""

import re
from dataclasses import dataclass, replace

from streamtag.events import Connected, TagFound
from streamtag.tags.ad_markers import is_identifier, length_in_marker, read_length, read_marker
from streamtag.tags.icy import IcyBlock
from streamtag.tags.status import MountStatus
from streamtag.tags.text import expand_references, repair_mojibake
from streamtag.tags.title_formats import Title, read_dialect, read_query, split_line

CUE = "cue"
"""The format of the tags that stand for an HLS playlist's cues."""

_PARTS = ("artist", "title", "album")
_PLACEHOLDER = re.compile(r"\{(artist|title|album|)\}")
_LETTER = re.compile(r"\w")
_MPD = re.compile(r"\bMPD\b|Music Player Daemon", re.IGNORECASE)
_WEB_ADDRESS = re.compile(r"https?://[^\x00-\x1f\x7f]+", re.IGNORECASE)
_IMAGE = re.compile(r"[^/]+//[^/?#]+/[^#]*\.(?:jpe?g|png|gif|webp|avif|bmp)(?:[?&#].*)?", re.IGNORECASE)
# An ICY block holds 4,080 bytes; this leaves room for other formats, and bounds the user's patterns.
_LONGEST_TITLE = 16_384


@dataclass(frozen=True, slots=True)
class StationHints:
    """What a response's headers say that bears on its titles."""

    station: str | None = None
    is_station: bool = False
    is_mpd: bool = False
    metaint: int = 0
    bitrate: int = 0
    is_live: bool = False

    @classmethod
    def of(cls, connected: Connected) -> "StationHints":
        headers = connected.headers
        metaint, kilobits = (
            int(found[0]) if (found := re.match(r"[0-9]{1,9}", headers.get(name, ""))) else 0
            for name in ("icy-metaint", "icy-br")
        )
        is_station = connected.live and any(name.startswith(("icy-", "ice-")) for name in headers)
        is_mpd = any(_MPD.search(headers.get(name, "")) for name in ("icy-notice2", "server"))
        return cls(connected.station, is_station, is_mpd, metaint, 1000 * kilobits, connected.live)

    def is_name(self, text: str | None) -> bool:
        return bool(
            text
            and self.station
            and _LETTER.findall(text.casefold()) == _LETTER.findall(self.station.casefold())
        )


_NO_HINTS = StationHints()


def compile_pattern(pattern: str | re.Pattern[str]) -> re.Pattern[str]:
    """A template like `{title} by {artist}`, or a regular expression with those named groups."""
    if isinstance(pattern, str):
        pieces = _PLACEHOLDER.split(pattern)
        if len(pieces) > 1:
            pieces[::2] = map(re.escape, pieces[::2])
            pieces[1::2] = (f"(?P<{name}>.*?)" if name else ".*?" for name in pieces[1::2])
            pattern = f"(?s)^{''.join(pieces)}$"
        pattern = compile_expression(pattern)
    if "title" not in pattern.groupindex:
        raise ValueError("a title pattern needs {title}, or a group named title")
    return pattern


def compile_expression(expression: str, flags: int = 0) -> re.Pattern[str]:
    try:
        return re.compile(expression, flags)
    except re.error as error:
        raise ValueError(f"bad pattern {expression!r}: {error}") from None


def sent_text(tag: TagFound) -> str:
    """The tag's artist and title as one line, unrepaired."""
    return " - ".join(filter(None, (_joined(tag, "artist"), _joined(tag, "title"))))


def read_title(
    tag: TagFound, pattern: re.Pattern[str] | None = None, hints: StationHints = _NO_HINTS
) -> Title | None:
    """What the tag says is playing; None if it is blank and marks no advert, or marks an advert's end."""
    if tag.format == CUE:
        length = read_length(_joined(tag, "duration"))
        return Title(ad=True, length=length) if _joined(tag, "cue") == "out" else None
    artist, text, album = (repair_mojibake(_joined(tag, part)) for part in _PARTS)
    found = _split(tag, artist, text, pattern, hints)
    if isinstance(tag.native, MountStatus):
        found = replace(found, artwork=found.artwork or tag.native.artwork)
    artwork = expand_references(found.artwork or "").strip()
    title = Title(
        _tidy(found.artist) or _tidy(artist),
        _tidy(found.title),
        _tidy(found.album) or _tidy(album),
        artwork if _WEB_ADDRESS.fullmatch(artwork) else None,
        found.ad,
        found.length,
    )
    marker = text if not artist.strip() and read_marker(text) else _marker_in(title, hints)
    # In a file's own tag, one word such as `Commercial` is the file's name.
    is_stream = hints.is_live or tag.format in ("icy", "extinf", "status")
    if marker and (is_stream or not marker.isalpha()):
        if read_marker(marker) == "end":
            return None
        # The words of a marker name nothing, but a spot that has its own mark keeps a readable title.
        named = title if title.ad and "_" not in marker else Title(ad=True)
        return replace(named, length=title.length or length_in_marker(marker))
    return title if title.artist or title.title or title.ad else None


def _split(
    tag: TagFound, artist: str, text: str, pattern: re.Pattern[str] | None, hints: StationHints
) -> Title:
    """The parts that the tag's title holds."""
    dialect = read_dialect(text)
    chosen = _by_pattern_inside(dialect, pattern) or _by_pattern(text, pattern)
    found = chosen or dialect or _by_layout(tag, text, hints)
    if isinstance(tag.native, IcyBlock):
        found = _with_icy_keys(found, tag.native, None if chosen else text)
    if not chosen and not found.ad and hints.is_name(found.artist or artist):
        line = split_line(found.title or "")
        if line.artist and line.title:
            return replace(found, artist=line.artist, title=line.title)
    return found


def _marker_in(title: Title, hints: StationHints) -> str | None:
    """Beside an artist, words like `Commercial Break` are the name of a song, unless a machine wrote them."""
    text, artist = title.title or "", title.artist
    if read_marker(text) and (not artist or artist == text or hints.is_name(artist) or is_identifier(text)):
        return text
    return artist if artist and is_identifier(artist) and read_marker(artist) else None


def _joined(tag: TagFound, name: str) -> str:
    return ", ".join(dict.fromkeys(tag.fields.get(name, ())))[:_LONGEST_TITLE]


def _by_pattern(text: str, pattern: re.Pattern[str] | None) -> Title | None:
    if pattern is None or not (match := pattern.search(text.strip())):
        return None
    artist, title, album = map(match.groupdict().get, _PARTS)
    return Title(artist, title, album)


def _by_pattern_inside(dialect: Title | None, pattern: re.Pattern[str] | None) -> Title | None:
    """A structure's title may hold both parts, as where its artist is the station."""
    inner = _by_pattern(dialect.title or "", pattern) if dialect else None
    if not (dialect and inner and inner.artist):
        return None
    return replace(dialect, artist=inner.artist, title=inner.title, album=inner.album or dialect.album)


def _by_layout(tag: TagFound, text: str, hints: StationHints) -> Title:
    if _joined(tag, "artist").strip():
        return Title(title=text)
    if hints.is_mpd and tag.format == "icy" and len(parts := text.split(" - ", 2)) == 3:
        return Title(parts[1], parts[2], parts[0])
    return split_line(text)


def _with_icy_keys(found: Title, block: IcyBlock, text: str | None) -> Title:
    """`text` is the block's title, unless a pattern has read it."""
    link = (block.get("StreamUrl") or "").strip()
    query = read_query(link, block.encoding) or Title()
    is_image = _IMAGE.fullmatch(link.partition("?")[0] if query.title else link)
    # The query is often cut short, so it overrules a line with two parts only to split it better.
    lines = f"{query.artist} - {query.title}", f"{query.title} - {query.artist}"
    if query.title and text is not None and (text.strip() in lines or not (found.artist or "").strip()):
        found = replace(found, artist=query.artist, title=query.title)
    return replace(
        found,
        album=found.album or query.album,
        artwork=found.artwork or block.get("StreamArtwork") or (link if is_image else query.artwork),
        ad=found.ad or query.ad or (block.get("adw_ad") or "").lower() == "true",
        length=read_length(block.get("durationMilliseconds"), 0.001) or found.length or query.length,
    )


def _tidy(part: str | None) -> str | None:
    # References can spell out the bytes of UTF-8 (`&Atilde;&copy;`), so repair comes after them too.
    tidy = repair_mojibake(expand_references(part or "")).replace("\ufeff", "").strip()
    return tidy if tidy.strip("-\u2013\u2014 ") else None
