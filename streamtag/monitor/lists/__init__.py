"""Station lists as people save them: CSV, JSON, M3U, PLS or plain URLs, told apart by content."""

from collections.abc import Iterable

from streamtag.monitor.lists import csv_format as table
from streamtag.monitor.lists import json_format as records
from streamtag.monitor.lists import playlists
from streamtag.monitor.lists.bounds import MOST_ENTRIES, MOST_ROWS, check_count
from streamtag.monitor.lists.entries import Complaint, Entry, to_station
from streamtag.monitor.lists.names import with_unique_names
from streamtag.monitor.lists.text import read_text
from streamtag.monitor.station import Station

__all__ = ["Complaint", "read_stations"]


def read_stations(data: bytes, encoding: str | None = None) -> tuple[list[Station], list[Complaint]]:
    """The list's stations in order, and what is wrong with it. A bad row costs only itself.

    Raises:
        FormatError: The file as a whole cannot be a list.
        LimitError: It holds too much.
        ValueError: `encoding` is unknown.
    """
    text, complaints = read_text(data, encoding)
    stations: dict[tuple[str, str], Station] = {}
    first_lines: dict[tuple[str, str], int] = {}
    for count, entry in enumerate(_entries(text), 1):
        check_count(count, MOST_ENTRIES, "stations and bad rows")
        if isinstance(entry, Complaint):
            complaints.append(entry)
            continue
        try:
            station = to_station(entry)
        except ValueError as error:
            complaints.append(entry.complaint(str(error)))
            continue
        if (key := (station.name, station.url)) in stations:
            complaints.append(entry.complaint(f"repeats the name and URL of line {first_lines[key]}"))
        else:
            stations[key], first_lines[key] = station, entry.line
    complaints.sort(key=lambda complaint: complaint.line or 0)
    return with_unique_names(list(stations.values())), complaints


def _entries(text: str) -> Iterable[Entry | Complaint]:
    if records.is_json(text):
        return records.read_json(text)
    check_count(text.count("\n"), MOST_ROWS, "lines")
    if playlists.is_pls(text):
        return playlists.read_pls(text)
    if playlists.is_m3u(text):
        return playlists.read_m3u(text)
    return table.read_table(text)
