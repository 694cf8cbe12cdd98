"""Names key the history, so they are printable, bounded, unique, and independent of the list's order."""

import re
import unicodedata
from collections import Counter
from dataclasses import replace
from hashlib import sha256

from streamtag.monitor.models import StationConfig
from streamtag.transports.http.url import redact, redact_within

_MAX_NAME_LENGTH = 200
_MAX_READ = 1 << 15  # more than any URL, whose secrets must be seen whole
# Controls, lone surrogates and direction overrides. Joiners stay: Persian and emoji need them.
_INVISIBLE = re.compile(
    "[\x00-\x08\x0e-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ud800-\udfff\ufeff]"
)


def clean_name(text: str) -> str:
    name = " ".join(_INVISIBLE.sub("", text[:_MAX_READ]).split())
    if "://" in name and ("@" in name or "=" in name):
        name = redact_within(name)
    return unicodedata.normalize("NFC", name[: _MAX_NAME_LENGTH * 4])[:_MAX_NAME_LENGTH].rstrip()


def with_unique_names(stations: list[StationConfig]) -> list[StationConfig]:
    """Every duplicate gets a suffix. If the first kept the name, its history could pass to another."""
    counts = Counter(station.name for station in stations)
    taken = Counter(name for name, count in counts.items() if count == 1)
    duplicates = [index for index, station in enumerate(stations) if counts[station.name] > 1]
    named = list(stations)
    for index in sorted(duplicates, key=lambda index: stations[index].url):
        station = stations[index]
        # Without its secrets, so that a new password keeps the name and the name reveals nothing.
        name = stem = f"{station.name} ({sha256(redact(station.url).encode()).hexdigest()[:6]})"
        while name in taken:
            taken[stem] += 1
            name = f"{stem} {taken[stem]}"
        taken[name] = 1
        named[index] = replace(station, name=name)
    return named
