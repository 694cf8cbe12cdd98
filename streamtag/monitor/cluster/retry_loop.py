"""Repeats tasks for ever, through any failure of NATS."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

import anyio

from streamtag.errors import TransportError
from streamtag.monitor.cluster.protocol import ensure_streams
from streamtag.transports.nats.connection import NATS_ERRORS, NatsConnection

_SECONDS_TO_RETRY = 0.5
_SECONDS_UNTIL_WARNING = 3.0
_SECONDS_BETWEEN_REPAIRS = 2.0


class RetryLoop:
    """Shared by all tasks of a process, so that it warns once when NATS fails and once when it is back."""

    def __init__(self, connection: NatsConnection, warn: Callable[[str], None]) -> None:
        self.is_failing = False
        self._connection = connection
        self._warn = warn
        self._failing_since: dict[object, float] = {}
        self._has_given_up = False

    async def repeat(self, work: Callable[[], Awaitable[object]], pause: float = 0.0) -> None:
        """Call `work` until cancelled. If the server closes for good, one task raises `TransportError`."""
        try:
            await self._repeat(work, pause)
        except TransportError:
            if not self._has_given_up:
                self._has_given_up = True
                raise

    async def keep_repairing(self) -> None:
        """Create missing streams and consumers while any task fails, since that may be the cause."""
        while True:
            await anyio.sleep(_SECONDS_BETWEEN_REPAIRS)
            if self._failing_since and self._connection.client.is_connected:
                with suppress(*NATS_ERRORS):
                    await ensure_streams(self._connection)

    async def _repeat(self, work: Callable[[], Awaitable[object]], pause: float) -> None:
        while True:
            try:
                self._connection.check()
                await work()
            except NATS_ERRORS as error:
                self._connection.log_retry(error, _SECONDS_TO_RETRY)
                since = self._failing_since.setdefault(work, anyio.current_time())
                if not self.is_failing and anyio.current_time() - since >= _SECONDS_UNTIL_WARNING:
                    self.is_failing = True
                    self._warn(f"{self._connection.explain(error)}; trying again")
                await anyio.sleep(_SECONDS_TO_RETRY)
            else:
                self._failing_since.pop(work, None)
                if self.is_failing and not self._failing_since:
                    self.is_failing = False
                    self._warn(f"{self._connection.name} is back")
                await anyio.sleep(pause)
