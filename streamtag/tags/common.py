"""What every tag reader shares: its surroundings, and the common field names."""

from collections.abc import Iterable
from typing import Protocol

from streamtag.events import Fields, ProblemKind
from streamtag.limits import Limits
from streamtag.tags.charset_history import CharsetHistory

_IDENTIFIERS = {
    "musicbrainz": (
        *("album artist id", "album id", "artist id", "disc id", "original album id", "original artist id"),
        *("release group id", "release track id", "track id", "trm id", "work id"),
    ),
    "acoustid": ("fingerprint", "id"),
}
_ALIASES = {
    "album artist": "albumartist",
    "album_artist": "albumartist",
    "totaldiscs": "disctotal",
    "totaltracks": "tracktotal",
    "unsyncedlyrics": "lyrics",
    "musicbrainz album release country": "releasecountry",
    "musicbrainz album status": "releasestatus",
    "musicbrainz album type": "releasetype",
    # As Picard spells them in ID3v2, MP4 and ASF.
    **{
        f"{service}{separator}{name}": f"{service}_{name.replace(' ', '')}"
        for service, names in _IDENTIFIERS.items()
        for name in names
        for separator in " /"
    },
}
_TOTALS = {"tracknumber": "tracktotal", "discnumber": "disctotal"}


class TagContext(Protocol):
    """The settings that a tag is read with, and where its faults are reported."""

    source: str
    encoding: str | None
    limits: Limits
    charset_history: CharsetHistory | None

    @property
    def position(self) -> float: ...

    def problem(self, kind: ProblemKind, message: str, *, code: str) -> None: ...


def common_fields(entries: Iterable[tuple[str, str]]) -> Fields:
    """Group values by lower-case name, with one spelling a name, no repeats, and `3/12` as two fields."""
    grouped: dict[str, dict[str, None]] = {}
    implied: dict[str, str] = {}
    for spelling, value in entries:
        lower = spelling.lower()
        name = _ALIASES.get(lower, lower)
        if name in _TOTALS and "/" in value:
            value, _, total = (part.strip() for part in value.partition("/"))
            if total:
                implied[_TOTALS[name]] = total
        if value:
            grouped.setdefault(name, {})[value] = None
    for name, total in implied.items():
        grouped.setdefault(name, {total: None})
    return {name: tuple(values) for name, values in grouped.items()}
