"""The spellings of columns and keys."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Where a list has two spellings of one field, the earlier one here wins.
_SPELLINGS = {
    "name": "name stationname radioname streamname channelname displayname sendername station radiostation"
    " title stationtitle label radio channel callsign sender nom nombre nome naam nazwa nazev namn navn"
    " emisora название имя станция 名前 名称",
    "url": "streamurl streamingurl streamuri streamlink streamaddress listenurl url uri urlresolved"
    " resolvedurl stationurl radiourl stream link address adresse adres direccion enlace lien endpoint src"
    " адрес ссылка",
    "encoding": "encoding charset characterset characterencoding codepage titleencoding textencoding"
    " metadataencoding kodierung zeichensatz encodage codificacion кодировка",
    "pattern": "pattern titlepattern titleformat titletemplate titleregex trackpattern template regex muster",
    "ignore": "ignore ignores ignored ignorepattern ignorepatterns ignorelist ignoretitles ignoredtitles"
    " ignoreregex exclude skip slogans ignorieren",
    "dead_air": "deadair deadaircheck checkdeadair deadairseconds deadairsecs deadairs deadairtimeout"
    " deadairdetection deadairalarm silence silencecheck checksilence silenceseconds silencedetection stille",
    "titles": "titles titlesfrom titlesource titlessource",
    "insecure": "insecure insecuretls insecuressl allowinsecure",
}
_REMARK = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_MAX_HEADING_LENGTH = 60


def _letters(heading: str) -> str:
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", heading.casefold())))


_FIELDS = {
    _letters(spelling): (rank, field)
    for field, spellings in _SPELLINGS.items()
    for rank, spelling in enumerate(spellings.split())
}

Columns = dict[str, list[int]]
"""Where each field is, the likeliest place first."""


def find_columns(headings: Iterable[str]) -> Columns:
    known = sorted(
        (found[0], index, found[1])
        for index, heading in enumerate(headings)
        if len(heading) <= _MAX_HEADING_LENGTH and (found := _look_up(heading))
    )
    columns: Columns = {}
    for _, index, field in known:
        columns.setdefault(field, []).append(index)
    return columns


def resembled_option(heading: str) -> str | None:
    """The optional column that an unknown heading may be a slip for."""
    from difflib import get_close_matches

    options = [spelling for spelling, (_, field) in _FIELDS.items() if field not in ("name", "url")]
    close = get_close_matches(_letters(heading[:_MAX_HEADING_LENGTH]), options, n=1, cutoff=0.82)
    return _FIELDS[close[0]][1] if close else None


@lru_cache(maxsize=512)
def _look_up(heading: str) -> tuple[int, str] | None:
    return _FIELDS.get(_letters(_REMARK.sub("", heading)))
