"""Reading the history. The queries block."""

import re
import sqlite3
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from streamtag.monitor.history.database import from_milliseconds, storable, to_milliseconds
from streamtag.monitor.models import JournalEntry, Outage, Play

PLAY_COLUMNS = "id, station, artist, title, album, artwork, ad, text, start_ms, end_ms"
OUTAGE_COLUMNS = "id, station, kind, reason, start_ms, end_ms"
_MAX_WORDS = 16
# NFKD leaves these as they are, but people search for them in ASCII.
_ASCII_EQUIVALENTS = str.maketrans("øłđı‘’ʼ“”‐–—", "oldi'''\"\"---") | str.maketrans({"æ": "ae", "œ": "oe"})
_AGO = re.compile(r"([0-9]{1,6})\s*([smhdw])")
# In a URL, the plus of an offset arrives as a space.
_LOST_PLUS = re.compile(r"(:\d\d(?:[.,]\d+)?) (?=\d\d(?::?\d\d)?$)")
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


@dataclass(frozen=True, slots=True)
class Selection:
    """Which plays or outages to read."""

    stations: Sequence[str] = ()
    since: datetime | None = None
    until: datetime | None = None
    """`since` and `until` bound the start; only `since` includes its own moment."""
    search: str = ""
    """Words that must all occur, in any case and with or without accents."""
    before: int | None = None
    """The id of a row: only those that started earlier."""
    limit: int | None = None
    """Only the newest so many."""


def plays(connection: sqlite3.Connection, selection: Selection, *, newest_first: bool) -> Iterator[Play]:
    return map(to_play, _select(connection, "plays", PLAY_COLUMNS, "searchable", selection, newest_first))


def outages(connection: sqlite3.Connection, selection: Selection, *, newest_first: bool) -> Iterator[Outage]:
    return map(
        to_outage, _select(connection, "outages", OUTAGE_COLUMNS, "lower(reason)", selection, newest_first)
    )


def journal(connection: sqlite3.Connection, after: int, limit: int) -> list[JournalEntry]:
    rows = connection.execute(
        "SELECT id, type, json FROM journal WHERE id > ? ORDER BY id LIMIT ?", (after, limit)
    )
    return [JournalEntry(*row) for row in rows]


def fold(text: str) -> str:
    """Remove case and accents, for searching."""
    decomposed = unicodedata.normalize("NFKD", text).casefold().translate(_ASCII_EQUIVALENTS)
    return "".join(char for char in decomposed if not unicodedata.combining(char))


def to_play(row: Sequence[Any]) -> Play:
    number, station, artist, title, album, artwork, ad, text, start, end = row
    return Play(number, station, artist, title, album, artwork, bool(ad), text, *_span(start, end))


def to_outage(row: Sequence[Any]) -> Outage:
    number, station, kind, reason, start, end = row
    return Outage(number, station, kind, reason, *_span(start, end))


def _span(start: int, end: int | None) -> tuple[datetime, datetime | None]:
    return from_milliseconds(start), None if end is None else from_milliseconds(end)


def _select(
    connection: sqlite3.Connection,
    table: str,
    columns: str,
    searched: str,
    selection: Selection,
    newest_first: bool,
) -> sqlite3.Cursor:
    conditions: list[tuple[str, Sequence[object]]] = [("1", ())]
    if selection.stations:
        marks = ", ".join("?" * len(selection.stations))
        conditions.append((f"station IN ({marks})", list(map(storable, selection.stations))))
    for condition, time in (("start_ms >= ?", selection.since), ("start_ms < ?", selection.until)):
        if time:
            conditions.append((condition, [to_milliseconds(time)]))
    if selection.before is not None:
        conditions.append(
            (f"(start_ms, id) < (SELECT start_ms, id FROM {table} WHERE id = ?)", [selection.before])
        )
    words = [word for word in fold(storable(selection.search)).split() if word != "-"]  # as in Artist - Title
    conditions += ((f"instr({searched}, ?)", [word]) for word in words[:_MAX_WORDS])
    query = f"SELECT {columns} FROM {table} WHERE {' AND '.join(condition for condition, _ in conditions)}"
    values = [value for _, values in conditions for value in values]
    if newest_first or selection.limit is not None:
        query += " ORDER BY start_ms DESC, id DESC LIMIT ?"
        values.append(-1 if selection.limit is None else selection.limit)
    return connection.execute(
        query if newest_first else f"SELECT * FROM ({query}) ORDER BY start_ms, id", values
    )


def parse_time(text: str, zone: tzinfo | None) -> datetime:
    """ISO 8601, in `zone` (None for the local one) unless it says otherwise; or `90m`, `2h` or `7d` ago."""
    try:
        if ago := _AGO.fullmatch(text.strip()):
            return datetime.now(UTC) - timedelta(**{_UNITS[ago[2]]: int(ago[1])})
        time = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+", text.strip()))
        return (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{text!r} is not a time like 2026-01-31, 2026-01-31T18:00Z or 2h") from None
