"""The rules for plays and outages. An event may come twice or late, so each rule can be applied again."""

import sqlite3
from typing import Any

from streamtag.monitor.queries import OUTAGE_COLUMNS, PLAY_COLUMNS, fold, to_outage, to_play
from streamtag.monitor.records import Outage, Play

_SAME_PLAY_MS = 30 * 60 * 1000  # a title that is back within this time after a break was never over
_LONGEST_TEXT = 2000


class Ledger:
    """Times are milliseconds since 1970. The caller holds a transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute

    def add_track(self, station: str, time: int, track: dict[str, Any]) -> tuple[Play, bool]:
        """The play that the track belongs to, and whether it is a new one."""
        artist, title, album, artwork, text = (
            _text(track.get(key)) for key in ("artist", "title", "album", "artwork", "text")
        )
        identity = artist, title, int(bool(track.get("ad")))
        around = "SELECT id, start_ms, end_ms, artist, title, ad FROM plays WHERE station = ? AND start_ms"
        before = self._run(
            f"{around} <= ? ORDER BY start_ms DESC, id DESC LIMIT 1", (station, time)
        ).fetchone()
        after = self._run(f"{around} > ? ORDER BY start_ms, id LIMIT 1", (station, time)).fetchone()
        twins = self._run(f"{around} = ?", (station, time))
        if twin := next((row for row in twins if row[3:] == identity), None):
            return self._play(twin[0]), False
        if before and before[3:] == identity and (before[2] is None or time - before[2] <= _SAME_PLAY_MS):
            if after is None and before[2] is not None and before[2] <= time:
                self._run("UPDATE plays SET end_ms = NULL WHERE id = ?", (before[0],))
            return self._play(before[0]), False
        self._run(
            "UPDATE plays SET end_ms = ?1 WHERE id = ?2 AND ifnull(end_ms, ?1) >= ?1",
            (time, before and before[0]),
        )
        if after and after[3:] == identity and after[1] - time <= _SAME_PLAY_MS:
            self._run("UPDATE plays SET start_ms = ? WHERE id = ?", (time, after[0]))
            return self._play(after[0]), False
        searchable = fold(" ".join(filter(None, (artist, title, album))))
        row = (
            station,
            artist,
            title,
            album,
            artwork,
            identity[2],
            text or "",
            time,
            after and after[1],
            searchable,
        )
        added = self._run("INSERT INTO plays VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
        return self._play(added.lastrowid), True

    def end_play(self, station: str, time: int) -> None:
        self._run(
            "UPDATE plays SET end_ms = max(start_ms, ?) WHERE station = ? AND end_ms IS NULL", (time, station)
        )

    def start_outage(self, station: str, kind: str, reason: str, time: int) -> list[Outage]:
        """Those that this starts or ends: a station has one at a time."""
        if self._run(
            "SELECT 1 FROM outages WHERE station = ? AND kind = ? AND end_ms IS NULL", (station, kind)
        ).fetchone():
            return []
        ended = self.end_outage(station, time)
        row = self._run(
            "INSERT INTO outages VALUES (NULL, ?, ?, ?, ?, NULL)", (station, kind, _text(reason) or "", time)
        )
        return [*ended, self._outage(row.lastrowid)]

    def end_outage(self, station: str, time: int) -> list[Outage]:
        ids = self._run("SELECT id FROM outages WHERE station = ? AND end_ms IS NULL", (station,)).fetchall()
        self._run(
            "UPDATE outages SET end_ms = max(start_ms, ?) WHERE station = ? AND end_ms IS NULL",
            (time, station),
        )
        return [self._outage(number) for (number,) in ids]

    def _play(self, number: int | None) -> Play:
        return to_play(self._run(f"SELECT {PLAY_COLUMNS} FROM plays WHERE id = ?", (number,)).fetchone())

    def _outage(self, number: int | None) -> Outage:
        return to_outage(
            self._run(f"SELECT {OUTAGE_COLUMNS} FROM outages WHERE id = ?", (number,)).fetchone()
        )


def _text(value: object) -> str | None:
    return None if value is None else str(value)[:_LONGEST_TEXT].encode(errors="replace").decode()
