"""The history for the event loop. Reads and writes run in threads."""

import logging
import sqlite3
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, closing
from functools import partial
from itertools import islice
from typing import TypeVar

import anyio
import anyio.to_thread

from streamtag.errors import LimitError, StreamtagError, TransportError
from streamtag.monitor.history import queries
from streamtag.monitor.history.database import connect, database_errors, lock_database
from streamtag.monitor.history.store import Changes, Store
from streamtag.monitor.history.webhook_cursors import WebhookCursor
from streamtag.monitor.models import EntryType, JournalEntry, StationConfig, StationState, WorkerState
from streamtag.stages.notifier import Notifier
from streamtag.transports.files.read import to_completion
from streamtag.transports.http.url import loggable, redact

_log = logging.getLogger(__name__)
T = TypeVar("T")
_RECENT_CHARACTERS = 1 << 19  # some 2,000 events; a reader that is further behind reads the journal
_BATCH_SIZE = 500
_SECONDS_TO_RETRY = 2.0
_QUERY_TIMEOUT = 10.0
_STEPS_BETWEEN_CHECKS = 100_000


class AsyncStore:
    """Wraps the `Store`, and holds the live state that the API, the metrics and the webhooks read.

    A change shows here only after it is on disk.
    """

    def __init__(self, path: str, writer: Store, warn: Callable[[str], None]) -> None:
        self.id = writer.id
        """Identifies the database."""
        self.stations: dict[str, StationState] = {}
        self.workers: list[WorkerState] | None = None
        """None when the stations are watched in this process."""
        self.webhooks: dict[str, WebhookCursor] = {}
        self.started = Counter[EntryType]()
        """Plays and outages since the start, by type."""
        self.last_id = writer.last_id
        self.error: str | None = None
        """Why nothing can be stored at the moment."""
        self.is_nats_failing: Callable[[], bool] = lambda: False
        self.warn = warn
        self._path = path
        self._writer = writer
        self._write_lock = anyio.Lock()
        # Separate threads, so that slow queries and DNS look-ups cannot delay the writer.
        self._write_thread, self._read_threads = anyio.CapacityLimiter(1), anyio.CapacityLimiter(2)
        self._recent: deque[JournalEntry] = deque()
        self._recent_characters = 0
        self._new_entries = Notifier()

    async def write(self, work: Callable[[Store], T]) -> T:
        """Returns once it is on disk. While the disk is full or the file locked, it tries again."""
        async with self._write_lock:
            while True:
                try:
                    return await to_completion(self._write(work))
                except TransportError as error:
                    if self.error is None:
                        self.warn(f"{error}; trying again until it works")
                    self.error = error.reason
                    _log.info("%s; retry in %g s", loggable(error), _SECONDS_TO_RETRY)
                await anyio.sleep(_SECONDS_TO_RETRY)

    async def change(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Like `write`, for SQL that adds nothing to the journal."""
        return await self.write(lambda writer: writer.change(work))

    async def set_stations(self, stations: Sequence[StationConfig]) -> None:
        urls = {station.name: redact(station.url) for station in stations}
        await self.write(lambda writer: writer.set_stations(urls))
        self.stations = {name: self.stations[name] for name in urls}

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Run a query with a time limit. A long one would block other readers and let the WAL grow."""

        def run() -> T:
            deadline = time.monotonic() + _QUERY_TIMEOUT
            with closing(connect(self._path, writing=False)) as connection, database_errors(self._path):
                connection.set_progress_handler(lambda: time.monotonic() > deadline, _STEPS_BETWEEN_CHECKS)
                try:
                    return query(connection)
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_INTERRUPT:
                        raise
                    raise LimitError("the search takes too long: narrow it to a station or a time") from None

        return await anyio.to_thread.run_sync(run, limiter=self._read_threads)

    async def keep_reading(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Like `read`, but retries until it works."""
        while True:
            try:
                return await self.read(query)
            except StreamtagError as error:  # out of file descriptors, for example
                _log.info("%s; retry in %g s", loggable(error), _SECONDS_TO_RETRY)
            await anyio.sleep(_SECONDS_TO_RETRY)

    async def journal(self, after: int) -> list[JournalEntry]:
        """Return the next entries after that id. Wait if there are none."""
        await self._new_entries.until(lambda: self.last_id > after)
        behind = self.last_id - after
        if behind <= len(self._recent):
            return list(islice(reversed(self._recent), max(0, behind - _BATCH_SIZE), behind))[::-1]
        return await self.keep_reading(partial(queries.journal, after=after, limit=_BATCH_SIZE))

    async def _write(self, work: Callable[[Store], T]) -> T:
        result = await anyio.to_thread.run_sync(work, self._writer, limiter=self._write_thread)
        if self.error:
            self.warn("the database works again")
        self.error = None
        if isinstance(result, Changes):
            self._publish(result)
        return result

    def _publish(self, changes: Changes) -> None:
        for name, state in changes.states.items():
            if state is None:
                self.stations.pop(name, None)
            else:
                self.stations[name] = state
        self.started.update(changes.started)
        if changes.entries:
            self._recent += changes.entries
            self._recent_characters += sum(len(entry.json) for entry in changes.entries)
            while self._recent_characters > _RECENT_CHARACTERS:
                self._recent_characters -= len(self._recent.popleft().json)
            self.last_id = changes.entries[-1].id
            self._new_entries.notify_all()


@asynccontextmanager
async def open_store(path: str, warn: Callable[[str], None]) -> AsyncIterator[AsyncStore]:
    with lock_database(path), closing(await anyio.to_thread.run_sync(Store, path)) as writer:
        yield AsyncStore(path, writer, warn)
