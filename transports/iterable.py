"""Bytes from any async iterable: an ASGI request body, an anyio stream, a generator."""

from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import TypeVar

import anyio
import anyio.lowlevel

from streamtag.errors import TransportError
from streamtag.transports.base import CHUNK_SIZE, ByteReader

T = TypeVar("T")


class UsedGeneratorError(TransportError):
    """The generator has ended or been closed, so reading it again cannot help."""


@asynccontextmanager
async def open_iterable(
    chunks: AsyncIterable[bytes], idle_timeout: float | None = None
) -> AsyncIterator[ByteReader]:
    """A generator is closed at the end. Other iterables stay open: they belong to whoever made them."""
    iterator = aiter(chunks)
    if getattr(iterator, "ag_frame", True) is None:
        raise UsedGeneratorError(
            "this generator has already been used; to read it again, pass a function that makes a new one"
        )
    try:
        yield _IterableReader(iterator, idle_timeout)
    finally:
        if isinstance(iterator, AsyncGenerator):
            await iterator.aclose()


async def within(idle_timeout: float | None, waiting: Awaitable[T]) -> T:
    if idle_timeout is None:  # no cancel scope, so a generator may keep its own open across a yield
        return await waiting
    with anyio.move_on_after(idle_timeout):
        return await waiting
    raise TransportError(f"timed out: no data for {idle_timeout:g} s")


class _IterableReader:
    def __init__(self, chunks: AsyncIterator[bytes], idle_timeout: float | None) -> None:
        self._chunks = chunks
        self._idle_timeout = idle_timeout
        self._rest = memoryview(b"")

    async def read(self, needed: int = 1) -> bytes:
        await anyio.lowlevel.checkpoint()  # an iterable that never waits must not starve other tasks
        if not self._rest:
            self._rest = memoryview(await within(self._idle_timeout, self._next_chunk()))
        piece, self._rest = self._rest[:CHUNK_SIZE], self._rest[CHUNK_SIZE:]
        return bytes(piece)

    async def _next_chunk(self) -> bytes:
        while True:
            try:
                chunk = await anext(self._chunks)
            except StopAsyncIteration:
                return b""
            if not isinstance(chunk, bytes | bytearray | memoryview):
                raise TypeError(f"a source must yield bytes, not {type(chunk).__name__}")
            if chunk:
                return bytes(chunk)
            await anyio.lowlevel.checkpoint()
