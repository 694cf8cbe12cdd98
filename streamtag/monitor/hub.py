"""The history as the event loop sees it: written and read in threads, and announced once it is stored."""

import json
import os
import sqlite3
import sys
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, closing, contextmanager
from itertools import islice
from typing import Any, TypeVar

import anyio
import anyio.to_thread

from streamtag.errors import TransportError
from streamtag.monitor import queries
from streamtag.monitor.database import connect, database_errors
from streamtag.monitor.records import Announcement
from streamtag.monitor.station import Station
from streamtag.monitor.store import Changes, State, Store
from streamtag.transports.file import os_errors, to_completion
from streamtag.transports.http.url import redact

T = TypeVar("T")
_RECENT = 20_000
_MOST_AT_ONCE = 500
_SECONDS_TO_RETRY = 2.0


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
        self._recent: deque[Announcement] = deque(maxlen=_RECENT)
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
        def run() -> T:
            with closing(connect(self._path, writing=False)) as connection, database_errors(self._path):
                return query(connection)

        return await anyio.to_thread.run_sync(run, limiter=self._readers)

    async def announcements(self, after: int) -> list[Announcement]:
        """The next ones after that id, waiting if there are none. Each reader keeps its own place."""
        while after >= self.last_id:
            await self._news.wait()
        behind = self.last_id - after
        if behind <= len(self._recent):
            return list(islice(reversed(self._recent), max(0, behind - _MOST_AT_ONCE), behind))[::-1]
        return await self.read(lambda connection: queries.announcements(connection, after, _MOST_AT_ONCE))

    async def _write(self, work: Callable[[Store], T]) -> T:
        result = await anyio.to_thread.run_sync(work, self._store, limiter=self._writers)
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
