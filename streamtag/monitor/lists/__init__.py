"""Station lists as people save them: CSV, JSON, M3U, PLS or plain URLs, detected by content."""

from collections.abc import Iterable

from streamtag.monitor.lists import csv_format, json_format, playlists
from streamtag.monitor.lists.entries import (
    MAX_ENTRIES,
    MAX_ROWS,
    ListEntry,
    ListWarning,
    check_count,
    to_station,
)
from streamtag.monitor.lists.names import with_unique_names
from streamtag.monitor.lists.text import read_text
from streamtag.monitor.models import StationConfig, TitleSource

__all__ = ["ListWarning", "read_stations"]


def read_stations(
    data: bytes, encoding: str | None = None, titles: TitleSource = "stream"
) -> tuple[list[StationConfig], list[ListWarning]]:
    """The list's stations in order, and what is wrong with it. A bad row costs only itself.

    `titles` is for the stations that do not state it.

    Raises:
        FormatError: The file as a whole cannot be a list.
        LimitError: It holds too much.
        ValueError: `encoding` is unknown.
    """
    text, warnings = read_text(data, encoding)
    stations: dict[tuple[str, str], StationConfig] = {}
    first_lines: dict[tuple[str, str], int] = {}
    for count, entry in enumerate(_entries(text), 1):
        check_count(count, MAX_ENTRIES, "stations and bad rows")
        if isinstance(entry, ListWarning):
            warnings.append(entry)
            continue
        try:
            station = to_station(entry, titles)
        except ValueError as error:
            warnings.append(entry.warning(str(error)))
            continue
        if station.dead_air and station.titles == "status":
            warnings.append(entry.warning("dead air is not checked: titles from status open no audio"))
        if (key := (station.name, station.url)) in stations:
            warnings.append(entry.warning(f"repeats the name and URL of line {first_lines[key]}"))
        else:
            stations[key], first_lines[key] = station, entry.line
    warnings.sort(key=lambda warning: warning.line or 0)
    return with_unique_names(list(stations.values())), warnings


def _entries(text: str) -> Iterable[ListEntry | ListWarning]:
    if json_format.is_json(text):
        return json_format.read_json(text)
    check_count(text.count("\n"), MAX_ROWS, "lines")
    if playlists.is_pls(text):
        return playlists.read_pls(text)
    if playlists.is_m3u(text):
        return playlists.read_m3u(text)
    return csv_format.read_table(text)
