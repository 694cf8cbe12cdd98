"""The history as the event loop sees it: written and read in threads, and announced once it is stored."""

import json
import os
import sqlite3
import sys
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import anyio
import anyio.to_thread

from streamtag.errors import LimitError, StreamtagError, TransportError
from streamtag.monitor import queries
from streamtag.monitor.database import connect, database_errors
from streamtag.monitor.records import Announcement
from streamtag.monitor.station import Station
from streamtag.monitor.store import Changes, State, Store
from streamtag.transports.file import os_errors, to_completion
from streamtag.transports.http.url import redact

T = TypeVar("T")
_RECENT_CHARACTERS = 1 << 19  # some 2,000 events; a reader that is further behind reads the journal
_MOST_AT_ONCE = 500
_SECONDS_TO_RETRY = 2.0
_SECONDS_A_QUERY = 10.0
_STEPS_BETWEEN_LOOKS = 100_000


class Hub:
    def __init__(self, path: str, store: Store, warn: Callable[[str], None]) -> None:
        self.id = store.id
        """Of the database."""
        self.stations: dict[str, State] = {}
        self.workers: list[dict[str, Any]] | None = None
        self.webhooks_delivered: dict[str, int] = {}
        self.announced = Counter[str]()
        self.last_id = store.last_id
        self.fault: str | None = None
        """Why nothing can be stored at the moment."""
        self.cluster_fault: str | None = None
        self.warn = warn
        self._path = path
        self._store = store
        self._turn = anyio.Lock()
        # Threads of their own: neither slow queries nor slow name look-ups may keep the writer waiting.
        self._writers, self._readers = anyio.CapacityLimiter(1), anyio.CapacityLimiter(2)
        self._recent: deque[Announcement] = deque()
        self._recent_characters = 0
        self._news = anyio.Event()

    async def write(self, work: Callable[[Store], T]) -> T:
        """Returns once it is on disk. While the disk is full or the file locked, it tries again."""
        async with self._turn:
            while True:
                try:
                    return await to_completion(self._write(work))
                except TransportError as error:
                    if self.fault is None:
                        self.warn(f"{error}; trying again until it works")
                    self.fault = error.reason
                await anyio.sleep(_SECONDS_TO_RETRY)

    async def set_stations(self, stations: Sequence[Station]) -> None:
        urls = {station.name: redact(station.url) for station in stations}
        await self.write(lambda store: store.set_stations(urls))
        self.stations = {name: self.stations[name] for name in urls}

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """In limited time: a search through years would keep other readers waiting, and the WAL growing."""

        def run() -> T:
            deadline = time.monotonic() + _SECONDS_A_QUERY
            with closing(connect(self._path, writing=False)) as connection, database_errors(self._path):
                connection.set_progress_handler(lambda: time.monotonic() > deadline, _STEPS_BETWEEN_LOOKS)
                try:
                    return query(connection)
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_INTERRUPT:
                        raise
                    raise LimitError("the search takes too long: narrow it to a station or a time") from None

        return await anyio.to_thread.run_sync(run, limiter=self._readers)

    async def announcements(self, after: int) -> list[Announcement]:
        """The next ones after that id, waiting if there are none. Each reader keeps its own place."""
        while after >= self.last_id:
            await self._news.wait()
        behind = self.last_id - after
        if behind <= len(self._recent):
            return list(islice(reversed(self._recent), max(0, behind - _MOST_AT_ONCE), behind))[::-1]
        while True:
            with suppress(StreamtagError):  # out of file descriptors, say
                return await self.read(partial(queries.announcements, after=after, limit=_MOST_AT_ONCE))
            await anyio.sleep(_SECONDS_TO_RETRY)

    async def _write(self, work: Callable[[Store], T]) -> T:
        result = await anyio.to_thread.run_sync(work, self._store, limiter=self._writers)
        if self.fault:
            self.warn("the database works again")
        self.fault = None
        if isinstance(result, Changes):
            self._publish(result)
        return result

    def _publish(self, changes: Changes) -> None:
        for name, state in changes.states.items():
            if state is None:
                self.stations.pop(name, None)
            else:
                self.stations[name] = state
        for announcement in changes.announcements:
            if announcement.type == "track" or (
                announcement.type == "outage" and not json.loads(announcement.json)["end"]
            ):
                self.announced[announcement.type] += 1
        if changes.announcements:
            self._recent += changes.announcements
            self._recent_characters += sum(len(announcement.json) for announcement in changes.announcements)
            while self._recent_characters > _RECENT_CHARACTERS:
                self._recent_characters -= len(self._recent.popleft().json)
            self.last_id = changes.announcements[-1].id
            self._news.set()
            self._news = anyio.Event()


@asynccontextmanager
async def open_hub(path: str, warn: Callable[[str], None]) -> AsyncIterator[Hub]:
    with _only_monitor(path), closing(await anyio.to_thread.run_sync(Store, path)) as store:
        yield Hub(path, store, warn)


@contextmanager
def _only_monitor(path: str) -> Iterator[None]:
    """Two on one file would end each other's plays. The lock is beside the file: SQLite's are on it."""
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
