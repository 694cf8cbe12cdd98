"""From a tag to what is playing."""

import re
from dataclasses import dataclass, replace

from streamtag.events import Connected, TagFound
from streamtag.tags.ad_markers import is_identifier, length_in_marker, read_length, read_marker
from streamtag.tags.icy import IcyBlock
from streamtag.tags.text import expand_references, repair_mojibake
from streamtag.tags.title_formats import Title, read_dialect

CUE = "cue"
"""The format of the tags that stand for an HLS playlist's cues."""

_PARTS = ("artist", "title", "album")
_PLACEHOLDER = re.compile(r"\{(artist|title|album|)\}")
_SEPARATOR = re.compile(r"(?:^|\s)-(?:\s|$)")
_WEB_ADDRESS = re.compile(r"https?://[^\x00-\x1f\x7f]+", re.IGNORECASE)
_IMAGE = re.compile(r"[^/]+//[^/?#]+/[^#]*\.(?:jpe?g|png|gif|webp|avif|bmp)(?:[?&#].*)?", re.IGNORECASE)
# An ICY block holds 4,080 bytes; this leaves room for other formats, and bounds the user's patterns.
_LONGEST_TITLE = 16_384


@dataclass(frozen=True, slots=True)
class StationHints:
    """What a response's headers say that bears on its titles."""

    station: str | None = None
    is_station: bool = False
    metaint: int = 0
    bitrate: int = 0

    @classmethod
    def of(cls, connected: Connected) -> "StationHints":
        headers = connected.headers
        metaint, kilobits = (
            int(found[0]) if (found := re.match(r"[0-9]{1,9}", headers.get(name, ""))) else 0
            for name in ("icy-metaint", "icy-br")
        )
        is_station = connected.live and any(name.startswith(("icy-", "ice-")) for name in headers)
        return cls(connected.station, is_station, metaint, 1000 * kilobits)

    def is_intro(self, tag: TagFound) -> bool:
        """Whether a tag that comes before any audio is that of a file which the server plays first."""
        return self.is_station and tag.format == "id3v2"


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
    if artist.strip():
        found = read_dialect(text) or Title(title=text)
    else:
        found = _by_pattern(text, pattern) or read_dialect(text) or _by_separator(text)
    if isinstance(tag.native, IcyBlock):
        found = _with_icy_keys(found, tag.native)
    artwork = expand_references(found.artwork or "").strip()
    title = Title(
        _tidy(found.artist) or _tidy(artist),
        _tidy(found.title),
        _tidy(found.album) or _tidy(album),
        artwork if _WEB_ADDRESS.fullmatch(artwork) else None,
        found.ad,
        found.length,
    )
    line = text if not artist.strip() and read_marker(text) else _marker_in(title)
    if line and read_marker(line) == "end":
        return None
    if line:
        # The words of a marker name nothing, but a spot that has its own mark keeps its title.
        title = replace(title if title.ad else Title(ad=True), length=title.length or length_in_marker(line))
    return title if title.artist or title.title or title.ad else None


def _marker_in(title: Title) -> str | None:
    """Beside an artist, words like `Commercial Break` are the name of a song, unless a machine wrote them."""
    text, artist = title.title or "", title.artist
    if read_marker(text) and (not artist or artist == text or is_identifier(text)):
        return text
    return artist if artist and is_identifier(artist) and read_marker(artist) else None


def _joined(tag: TagFound, name: str) -> str:
    return ", ".join(dict.fromkeys(tag.fields.get(name, ())))[:_LONGEST_TITLE]


def _by_pattern(text: str, pattern: re.Pattern[str] | None) -> Title | None:
    if pattern is None or not (match := pattern.search(text.strip())):
        return None
    artist, title, album = map(match.groupdict().get, _PARTS)
    return Title(artist, title, album)


def _by_separator(text: str) -> Title:
    separator = _SEPARATOR.search(text)
    if separator is None:
        return Title(title=text)
    return Title(text[: separator.start()], text[separator.end() :])


def _with_icy_keys(found: Title, block: IcyBlock) -> Title:
    link = (block.get("StreamUrl") or "").strip()
    return replace(
        found,
        artwork=found.artwork or block.get("StreamArtwork") or (link if _IMAGE.fullmatch(link) else None),
        ad=found.ad or (block.get("adw_ad") or "").lower() == "true",
        length=read_length(block.get("durationMilliseconds"), 0.001) or found.length,
    )


def _tidy(part: str | None) -> str | None:
    # References can spell out the bytes of UTF-8 (`&Atilde;&copy;`), so repair comes after them too.
    tidy = repair_mojibake(expand_references(part or "")).replace("\ufeff", "").strip()
    return tidy if tidy.strip("- ") else None
