"""Connections that are kept alive between requests."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamtag.transports.http.connection import Connection
from streamtag.transports.http.url import Url

_MOST_KEPT = 3  # for playlists, for segments, and for a redirect to either


class Pool:
    """Idle connections, by origin. It serves one task, which makes one request at a time."""

    def __init__(self) -> None:
        self._idle: dict[tuple[str, str, int], Connection] = {}

    def take(self, url: Url) -> Connection | None:
        return self._idle.pop(url.origin, None)

    async def keep(self, url: Url, connection: Connection) -> None:
        self._idle[url.origin] = connection
        if len(self._idle) > _MOST_KEPT:
            await self._idle.pop(next(iter(self._idle))).close()

    async def close(self) -> None:
        if self._idle:
            try:
                await self._idle.popitem()[1].close()
            finally:
                await self.close()


@asynccontextmanager
async def open_pool() -> AsyncIterator[Pool]:
    pool = Pool()
    try:
        yield pool
    finally:
        await pool.close()
