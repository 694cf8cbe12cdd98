"""`tee=`: the original bytes for the user's function, once and in order, however they are read."""

import inspect
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from streamtag.errors import StreamtagError, TransportError
from streamtag.transports.base import RandomReader

_CATCH_UP_READS = 2


class TeeError(Exception):
    """Stands in for the function's error until it leaves the source, so that nothing retries it."""


class Tee:
    """The user's function, for one opening of a source."""

    def __init__(self, function: Callable[[bytes], object], *, reads_to_end: bool) -> None:
        self.error: Exception | None = None
        self._function = function
        self._reads_to_end = reads_to_end

    async def write(self, chunk: bytes) -> None:
        if self.error:
            raise TeeError
        try:
            if inspect.isawaitable(result := self._function(chunk)):
                await result
        except Exception as error:
            self.error = error
            raise TeeError from None

    @asynccontextmanager
    async def on_refusal(self, read_rest: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
        """With `reads_to_end`, input that the block refuses is still read to its end."""
        try:
            yield
        except StreamtagError as error:
            if self._reads_to_end and not self.error and not isinstance(error, TransportError):
                await read_rest()
            raise


class TeeFile:
    """A `RandomReader` that also reads whatever its parser skips."""

    def __init__(self, file: RandomReader, tee: Tee) -> None:
        self.size = file.size
        self._file, self._tee = file, tee
        self._written = 0

    async def read_at(self, offset: int) -> bytes | bytearray:
        # A gap is filled by degrees, since the parser may come back to it, as after an MP4's last `moov`.
        for _ in range(_CATCH_UP_READS):
            if self._written < offset:
                await self._read(self._written)
        return await self._read(offset)

    async def read_rest(self) -> None:
        while await self._read(self._written):
            pass

    async def _read(self, offset: int) -> bytes | bytearray:
        chunk = await self._file.read_at(offset)
        if offset <= self._written < offset + len(chunk):
            new, self._written = chunk[self._written - offset :], offset + len(chunk)
            await self._tee.write(bytes(new))
        return chunk
