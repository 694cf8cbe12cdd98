"""The history's SQLite file: opening and locking it, and bringing its schema up to date."""

import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from streamtag.errors import FormatError, TransportError
from streamtag.transports.files.read import os_errors

_APPLICATION_ID = int.from_bytes(b"stag")
_WAL_BYTES_KEPT = 64 << 20
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# The schema's version is the number of these that have been applied. One that was released never changes.
_MIGRATIONS = (
    """
    CREATE TABLE plays (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        station TEXT NOT NULL,
        artist TEXT,
        title TEXT,
        album TEXT,
        artwork TEXT,
        ad INTEGER NOT NULL,
        text TEXT NOT NULL,
        start_ms INTEGER NOT NULL,
        end_ms INTEGER,
        searchable TEXT NOT NULL
    );
    CREATE INDEX plays_by_station ON plays (station, start_ms);
    CREATE INDEX plays_by_start ON plays (start_ms);
    CREATE INDEX open_plays ON plays (station) WHERE end_ms IS NULL;
    CREATE TABLE outages (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        station TEXT NOT NULL,
        kind TEXT NOT NULL,
        reason TEXT NOT NULL,
        start_ms INTEGER NOT NULL,
        end_ms INTEGER
    );
    CREATE INDEX outages_by_station ON outages (station, start_ms);
    CREATE INDEX outages_by_start ON outages (start_ms);
    CREATE INDEX open_outages ON outages (station) WHERE end_ms IS NULL;
    CREATE TABLE journal (id INTEGER PRIMARY KEY AUTOINCREMENT, type TEXT NOT NULL, json TEXT NOT NULL);
    CREATE TABLE stations (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE webhooks (url_sha256 TEXT PRIMARY KEY, delivered INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE refusals (
        url_sha256 TEXT NOT NULL,
        id INTEGER NOT NULL,
        type TEXT NOT NULL,
        json TEXT NOT NULL,
        failures INTEGER NOT NULL,
        due_ms INTEGER NOT NULL,
        PRIMARY KEY (url_sha256, id)
    );
    CREATE INDEX refusals_by_due ON refusals (url_sha256, due_ms, id);
    CREATE TABLE facts (name TEXT PRIMARY KEY, value NOT NULL) WITHOUT ROWID;
    INSERT INTO facts VALUES ('id', lower(hex(randomblob(8)))), ('alive_ms', 0)
    """,
)


@contextmanager
def database_errors(path: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise TransportError(f"the database {path} cannot be used: {error}") from error


def connect(path: str, *, writing: bool) -> sqlite3.Connection:
    """A connection that any thread may use, one at a time. Transactions are begun by hand."""
    if not writing and not os.path.isfile(path):
        raise TransportError(f"there is no database {path}")
    with database_errors(path):
        uri = f"{Path(path).absolute().as_uri()}?{'mode=rwc' if writing else _reading_mode(path)}"
        connection = sqlite3.connect(uri, uri=True, timeout=5, isolation_level=None, check_same_thread=False)
        try:
            version = _version(connection, path)
            if writing:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = FULL")  # sent events must survive a power cut
                connection.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES_KEPT}")
                _migrate(connection, version)
            elif version < len(_MIGRATIONS):
                raise FormatError(
                    f"the database {path} is empty or of an older version: run the monitor on it once"
                )
        except BaseException:
            connection.close()
            raise
    return connection


@contextmanager
def lock_database(path: str) -> Iterator[None]:
    """Keep a second monitor out, since the two would end each other's plays.

    The lock is on a file beside the database, because SQLite has its own locks on the database.
    """
    if os.path.isdir(path or "."):
        raise TransportError(f"the database {path} cannot be used: it is a folder")
    with os_errors(f"open the database {path}"):
        descriptor = os.open(os.path.realpath(path) + "-lock", os.O_RDWR | os.O_CREAT, 0o644)
    try:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise TransportError(f"another monitor is using the database {path}") from None
        yield
    finally:
        os.close(descriptor)


def storable(text: str) -> str:
    """Replace lone surrogates, which SQLite refuses."""
    return text.encode(errors="replace").decode()


def now_milliseconds() -> int:
    return to_milliseconds(datetime.now(UTC))


def to_milliseconds(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(milliseconds=1)


def from_milliseconds(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)


def _reading_mode(path: str) -> str:
    """With no monitor running, a reader must create the WAL files. A read-only folder prevents that."""
    real = os.path.realpath(path)
    can_share = os.path.exists(f"{real}-wal") or os.access(os.path.dirname(real), os.W_OK)
    return "mode=ro" if can_share else "immutable=1"


def _version(connection: sqlite3.Connection, path: str) -> int:
    (application,), (version,), (tables,) = (
        connection.execute(query).fetchone()
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if application != _APPLICATION_ID and (tables or application):
        raise FormatError(f"the database {path} belongs to another program")
    if version > len(_MIGRATIONS):
        raise FormatError(f"the database {path} is from a newer streamtag (schema {version})")
    return int(version)


def _migrate(connection: sqlite3.Connection, version: int) -> None:
    for number, script in enumerate(_MIGRATIONS[version:], version + 1):
        marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {number}"
        connection.executescript(f"BEGIN IMMEDIATE; {script}; {marks}; COMMIT")
