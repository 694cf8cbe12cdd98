"""What every tag reader shares: its surroundings, and the common field names."""

from collections.abc import Iterable
from typing import Protocol

from streamtag.events import Fields, ProblemKind
from streamtag.limits import Limits

_ALIASES = {
    "album artist": "albumartist",
    "album_artist": "albumartist",
    "totaldiscs": "disctotal",
    "totaltracks": "tracktotal",
}
_TOTALS = {"tracknumber": "tracktotal", "discnumber": "disctotal"}


class TagContext(Protocol):
    """The settings that a tag is read with, and where its faults are reported."""

    source: str
    position: float
    encoding: str | None
    limits: Limits

    def problem(self, kind: ProblemKind, message: str) -> None: ...


def common_fields(entries: Iterable[tuple[str, str]]) -> Fields:
    """Group values by lower-case name, with one spelling a name and `3/12` as number and total."""
    grouped: dict[str, list[str]] = {}
    implied: dict[str, str] = {}
    for spelling, value in entries:
        lower = spelling.lower()
        name = _ALIASES.get(lower, lower)
        if name in _TOTALS and "/" in value:
            value, _, total = (part.strip() for part in value.partition("/"))
            if total:
                implied[_TOTALS[name]] = total
        if value:
            grouped.setdefault(name, []).append(value)
    for name in _ALIASES.values():
        if name in grouped:  # taggers write the same value under both spellings
            grouped[name] = list(dict.fromkeys(grouped[name]))
    for name, total in implied.items():
        grouped.setdefault(name, [total])
    return {name: tuple(values) for name, values in grouped.items()}
