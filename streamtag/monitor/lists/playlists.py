"""M3U and PLS, with the names that they give, and our own `titles` and `insecure`."""

import re
from collections.abc import Iterator
from dataclasses import replace

from streamtag.monitor.lists.entries import ListEntry, ListWarning

_M3U = re.compile(r"^[^\S\n]*#EXT(?:M3U|INF)", re.IGNORECASE | re.MULTILINE)
# The title follows the first comma that is outside the attributes' quotes.
_EXTINF = re.compile(r'#EXTINF((?:=\s*"[^"]*"|[^,])*+),?(.*)', re.IGNORECASE)
_NAME_ATTRIBUTE = re.compile(r'tvg-name="([^"]*)"', re.IGNORECASE)
_OPTION_ATTRIBUTE = re.compile(r"""(?<![\w-])((?a:titles|insecure))\s*=\s*["']?([^\s"']*)""", re.IGNORECASE)
_PLS = re.compile(r"^[^\S\n]*(?:\[playlist\][^\S\n]*$|file[0-9]+[^\S\n]*=)", re.IGNORECASE | re.MULTILINE)
_PLS_KEY = re.compile(r"((?a:file|titles|title|insecure))\s*([0-9]{0,9})\s*[=:](.*)", re.IGNORECASE)
_PLS_FIELDS = {"file": "url", "title": "name", "titles": "titles", "insecure": "insecure"}
_PLS_OTHER = re.compile(r"$|[#;\[]|[\w -]+=")


def is_m3u(text: str) -> bool:
    return bool(_M3U.search(text))


def is_pls(text: str) -> bool:
    return bool(_PLS.search(text))


def read_m3u(text: str) -> Iterator[ListEntry]:
    pending: ListEntry | None = None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if info := _EXTINF.match(line):
            if pending:
                yield pending
            attribute = _NAME_ATTRIBUTE.search(info[1])
            pending = ListEntry(number, info[2].strip() or (attribute[1] if attribute else ""))
            for option, value in _OPTION_ATTRIBUTE.findall(info[1]):
                setattr(pending, option.lower(), value)
        elif line.startswith("#"):
            if re.match(r"[# ]*(?:https?|icyx?|rtp|rtsps?)://", line):
                pending = None  # the station is commented out, and its name must not pass to the next
        elif line:
            yield replace(pending, line=number, url=line) if pending else ListEntry(number, "", line)
            pending = None
    if pending:
        yield pending


def read_pls(text: str) -> Iterator[ListEntry | ListWarning]:
    entries: list[ListEntry] = []
    numbered: dict[int, ListEntry] = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if key := _PLS_KEY.match(line):
            index, value, field = int(key[2] or 0), key[3].strip(), _PLS_FIELDS[key[1].lower()]
            entry = numbered.get(index)
            # An entry that was pasted in often repeats a number.
            if entry is None or getattr(entry, field):
                entries.append(entry := ListEntry(number))
                numbered[index] = entry
            if field == "url":
                entry.line, entry.url = number, value
            else:
                is_quoted = value.count('"') == 2 and value[0] == value[-1] == '"'
                setattr(entry, field, value[1:-1] if is_quoted else value)
        elif line.lower() == "[playlist]":
            numbered.clear()
        elif not _PLS_OTHER.match(line):
            yield ListWarning(number, "not a PLS entry: write File1=URL")
    yield from entries
