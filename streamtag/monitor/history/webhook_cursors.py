"""How far each webhook has got, and the events that it has refused.

These functions block. Those that write need the caller to hold a transaction.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamtag.monitor.models import JournalEntry


class RefusedEvent(NamedTuple):
    """An event that was set aside, so that the later ones can go on."""

    entry: JournalEntry
    failures: int
    due_ms: int


@dataclass(slots=True)
class WebhookCursor:
    """A webhook's position in the journal."""

    delivered: int
    """The journal's id up to which each event is delivered or set aside."""
    refused: int
    """How many are set aside."""


def open_cursors(connection: sqlite3.Connection, keys: Sequence[str]) -> dict[str, WebhookCursor]:
    """Load the cursors of these webhooks, and delete all others.

    A new webhook starts at the end of the journal. Refused events become due at once.
    """
    run = connection.execute
    known = dict(run("SELECT * FROM webhooks"))
    [last_id] = run("SELECT ifnull(max(id), 0) FROM journal").fetchone()
    delivered = {key: known.get(key, last_id) for key in keys}
    run("DELETE FROM webhooks")
    connection.executemany("INSERT INTO webhooks VALUES (?, ?)", delivered.items())
    run("DELETE FROM refusals WHERE url_sha256 NOT IN (SELECT url_sha256 FROM webhooks)")
    run("UPDATE refusals SET due_ms = 0 WHERE due_ms > 0")
    refused = dict(run("SELECT url_sha256, count(*) FROM refusals GROUP BY url_sha256"))
    return {key: WebhookCursor(number, refused.get(key, 0)) for key, number in delivered.items()}


def advance(
    connection: sqlite3.Connection, key: str, delivered: int, refusals: Iterable[RefusedEvent]
) -> None:
    connection.execute("UPDATE webhooks SET delivered = ? WHERE url_sha256 = ?", (delivered, key))
    _set_aside(connection, key, refusals)


def due(connection: sqlite3.Connection, key: str, now_ms: int, limit: int) -> list[RefusedEvent]:
    rows = connection.execute(
        "SELECT id, type, json, failures, due_ms FROM refusals"
        " WHERE url_sha256 = ? AND due_ms <= ? ORDER BY due_ms, id LIMIT ?",
        (key, now_ms, limit),
    )
    return sorted(RefusedEvent(JournalEntry(*row[:3]), *row[3:]) for row in rows)


def record_retries(
    connection: sqlite3.Connection, key: str, accepted: Iterable[int], refusals: Iterable[RefusedEvent]
) -> None:
    rows = ((key, number) for number in accepted)
    connection.executemany("DELETE FROM refusals WHERE url_sha256 = ? AND id = ?", rows)
    _set_aside(connection, key, refusals)


def _set_aside(connection: sqlite3.Connection, key: str, refusals: Iterable[RefusedEvent]) -> None:
    """Store a copy of each event, so that the journal can be trimmed past it."""
    rows = ((key, *entry, failures, due_ms) for entry, failures, due_ms in refusals)
    connection.executemany("REPLACE INTO refusals VALUES (?, ?, ?, ?, ?, ?)", rows)
