"""Staggering the connections of many sources."""

from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio

_LEASE_SECONDS = 0.5


class ConnectionLimiter:
    """Limits connection attempts in flight, never the connections that stay open. Share one among sources.

    An attempt counts for half a second at most, so servers that never answer cannot hold up the others.
    """

    def __init__(self, *, per_host: int = 32, total: int = 256) -> None:
        if min(per_host, total) < 1:
            raise ValueError("per_host and total must be 1 or more")
        self._hosts = defaultdict[str, _Slots](lambda: _Slots(per_host))
        self._all = _Slots(total)

    @asynccontextmanager
    async def _attempt(self, host: str) -> AsyncIterator[None]:
        slots = self._hosts[host]
        slots.users += 1
        try:
            async with slots.lease(), self._all.lease():
                yield
        finally:
            slots.users -= 1
            if not slots.users:
                del self._hosts[host]


class _Slots:
    """A semaphore whose slots free themselves after `_LEASE_SECONDS`."""

    def __init__(self, count: int) -> None:
        self.users = 0
        self._count = count
        self._leases: dict[object, float] = {}
        """When each runs out, the soonest first."""
        self._queue = anyio.Lock()
        self._freed = anyio.Event()

    @asynccontextmanager
    async def lease(self) -> AsyncIterator[None]:
        key = object()
        async with self._queue:
            if len(self._leases) >= self._count:
                oldest, end = next(iter(self._leases.items()))
                self._freed = anyio.Event()
                with anyio.CancelScope(deadline=end):
                    await self._freed.wait()
                if len(self._leases) >= self._count:
                    del self._leases[oldest]
            self._leases[key] = anyio.current_time() + _LEASE_SECONDS
        try:
            yield
        finally:
            if self._leases.pop(key, None):
                self._freed.set()
