"""Connections that are kept alive between requests."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamtag.transports.http.connection import Connection
from streamtag.transports.http.url import Url

_log = logging.getLogger(__name__)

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
            await self._close_oldest()

    async def close(self) -> None:
        if self._idle:
            try:
                await self._close_oldest()
            finally:
                await self.close()

    async def _close_oldest(self) -> None:
        _, host, port = origin = next(iter(self._idle))
        await self._idle.pop(origin).close()
        _log.debug("closed the idle connection to %s:%d", host, port)


@asynccontextmanager
async def open_pool() -> AsyncIterator[Pool]:
    pool = Pool()
    try:
        yield pool
    finally:
        await pool.close()
