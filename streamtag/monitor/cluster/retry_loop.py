"""Work that is repeated for ever, through whatever happens to NATS."""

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
    """However many of them fail, it is said once that there is trouble, and once that it is over."""

    def __init__(self, connection: NatsConnection, warn: Callable[[str], None]) -> None:
        self.is_failing = False
        self._connection = connection
        self._warn = warn
        self._failing_since: dict[object, float] = {}
        self._has_given_up = False

    async def repeat(self, work: Callable[[], Awaitable[object]], pause: float = 0.0) -> None:
        """Raises `TransportError` if the server shuts us out for good, but in only one of the chores."""
        try:
            await self._repeat(work, pause)
        except TransportError:
            if not self._has_given_up:
                self._has_given_up = True
                raise

    async def keep_repairing(self) -> None:
        """A chore may be failing because a stream or its consumer has gone."""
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
