"""The rules for plays and outages. Each is idempotent, since an event may arrive twice or late."""

import sqlite3
from itertools import takewhile
from typing import NamedTuple

from streamtag.events import Track
from streamtag.monitor.history.database import storable
from streamtag.monitor.history.queries import OUTAGE_COLUMNS, PLAY_COLUMNS, fold, to_outage, to_play
from streamtag.monitor.models import Outage, OutageKind, Play

_SAME_PLAY_MS = 30 * 60 * 1000  # a title that returns this soon after a break is the same play
_MAX_PREROLLS = 8
_TRACK_ENDED = "track_ended_ms:"  # with a station's name, the fact of when its last advert ended


class _PlayRow(NamedTuple):
    id: int
    start: int
    end: int | None
    artist: str | None
    title: str | None
    ad: int


class PlayLog:
    """Writes the `plays` and `outages` tables, in the caller's transaction. Times are Unix milliseconds."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute

    def add_track(self, track: Track, time: int) -> tuple[Play, bool]:
        """Return the play that the track belongs to, and whether it is a new one."""
        station = track.source
        artist, title, album, artwork, text = (
            value and storable(value)
            for value in (track.artist, track.title, track.album, track.artwork, track.text)
        )
        identity = artist, title, int(track.ad)
        earlier = self._rows(station, "<= ? ORDER BY start_ms DESC, id DESC", time, _MAX_PREROLLS + 1)
        after = next(iter(self._rows(station, "> ? ORDER BY start_ms, id", time, 1)), None)
        if duplicate := next((row for row in earlier if row.start == time and row[3:] == identity), None):
            return self._play(duplicate.id), False
        same = None
        for row in _unfinished(earlier):
            if row[3:] == identity and self._may_resume(station, row, time):
                same = row
            elif row.end is None or row.end > time:
                self._run("UPDATE plays SET end_ms = ? WHERE id = ?", (time, row.id))
        if same:
            if after is None and same.end is not None and same.end <= time:
                self._run("UPDATE plays SET end_ms = NULL WHERE id = ?", (same.id,))
            return self._play(same.id), False
        if after and after[3:] == identity and after.start - time <= _SAME_PLAY_MS:
            self._run("UPDATE plays SET start_ms = ? WHERE id = ?", (time, after.id))
            return self._play(after.id), False
        searchable = fold(" ".join(filter(None, (artist, title, album))))
        values = (
            station,
            artist,
            title,
            album,
            artwork,
            identity[2],
            text,
            time,
            after and after.start,
            searchable,
        )
        added = self._run("INSERT INTO plays VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
        return self._play(added.lastrowid), True

    def end_play(self, station: str, time: int) -> None:
        self._run(
            "UPDATE plays SET end_ms = max(start_ms, ?) WHERE station = ? AND end_ms IS NULL", (time, station)
        )

    def end_advert(self, station: str, time: int) -> None:
        """Unlike a play that was interrupted, this one is over: the same title later is another play."""
        self.end_play(station, time)
        self._run("REPLACE INTO facts VALUES (?, ?)", (_TRACK_ENDED + station, time))

    def end_all_plays(self, time: int) -> None:
        self._run("UPDATE plays SET end_ms = max(start_ms, ?) WHERE end_ms IS NULL", (time,))

    def start_outage(self, station: str, kind: OutageKind, reason: str, time: int) -> list[Outage]:
        """Return the outages that this ends or starts. A station has one at a time."""
        if self._run(
            "SELECT 1 FROM outages WHERE station = ? AND kind = ? AND end_ms IS NULL", (station, kind)
        ).fetchone():
            return []
        ended = self.end_outage(station, time)
        row = self._run(
            "INSERT INTO outages VALUES (NULL, ?, ?, ?, ?, NULL)", (station, kind, storable(reason), time)
        )
        return [*ended, self._outage(row.lastrowid)]

    def end_outage(self, station: str, time: int) -> list[Outage]:
        ids = self._run("SELECT id FROM outages WHERE station = ? AND end_ms IS NULL", (station,)).fetchall()
        self._run(
            "UPDATE outages SET end_ms = max(start_ms, ?) WHERE station = ? AND end_ms IS NULL",
            (time, station),
        )
        return [self._outage(number) for (number,) in ids]

    def _may_resume(self, station: str, row: _PlayRow, time: int) -> bool:
        if row.end is None:
            return True
        query = "SELECT 1 FROM facts WHERE name = ? AND value = ? AND value <= ?"
        is_over = self._run(query, (_TRACK_ENDED + station, row.end, time)).fetchone()
        return time - row.end <= _SAME_PLAY_MS and not is_over

    def _rows(self, station: str, starting: str, time: int, limit: int) -> list[_PlayRow]:
        query = "SELECT id, start_ms, end_ms, artist, title, ad FROM plays WHERE station = ? AND start_ms"
        return [_PlayRow(*row) for row in self._run(f"{query} {starting} LIMIT ?", (station, time, limit))]

    def _play(self, number: int | None) -> Play:
        return to_play(self._run(f"SELECT {PLAY_COLUMNS} FROM plays WHERE id = ?", (number,)).fetchone())

    def _outage(self, number: int | None) -> Outage:
        return to_outage(
            self._run(f"SELECT {OUTAGE_COLUMNS} FROM outages WHERE id = ?", (number,)).fetchone()
        )


def _unfinished(newest_first: list[_PlayRow]) -> list[_PlayRow]:
    """The plays that may resume: the last one, and the song before the prerolls of a new connection."""
    adverts = list(takewhile(lambda row: row.ad, newest_first))
    if len(adverts) in (0, len(newest_first)):
        return newest_first[:1]
    last, song = adverts[0], newest_first[len(adverts)]
    if any(advert.start == song.end for advert in adverts):  # an advert ended the song, not a break
        return [last]
    has_resumed = song.end is None or song.end > last.start
    return [song] if has_resumed else [last, song]
