"""From a tag to what is playing."""

import re
from dataclasses import replace

from streamtag.events import TagFound
from streamtag.tags.icy import IcyBlock
from streamtag.tags.text import expand_references, repair_mojibake
from streamtag.tags.title_formats import Title, read_dialect

_PARTS = ("artist", "title", "album")
_PLACEHOLDER = re.compile(r"\{(artist|title|album|)\}")
_SEPARATOR = re.compile(r"(?:^|\s)-(?:\s|$)")
_WEB_ADDRESS = re.compile(r"https?://[^\x00-\x1f\x7f]+", re.IGNORECASE)
_IMAGE = re.compile(r"[^/]+//[^/?#]+/[^#]*\.(?:jpe?g|png|gif|webp|avif|bmp)(?:[?&#].*)?", re.IGNORECASE)
# An ICY block holds 4,080 bytes; this leaves room for other formats, and bounds the user's patterns.
_LONGEST_TITLE = 16_384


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


def read_title(tag: TagFound, pattern: re.Pattern[str] | None = None) -> Title | None:
    """What the tag says is playing; None if it is blank and marks no advert."""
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
    )
    return title if title.artist or title.title or title.ad else None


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
    )


def _tidy(part: str | None) -> str | None:
    # References can spell out the bytes of UTF-8 (`&Atilde;&copy;`), so repair comes after them too.
    tidy = repair_mojibake(expand_references(part or "")).replace("\ufeff", "").strip()
    return tidy if tidy.strip("- ") else None
