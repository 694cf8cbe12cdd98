"""Bytes from any async iterable: an ASGI request body, an anyio stream, a generator."""

from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager

import anyio.lowlevel

from streamtag.transports.base import CHUNK_SIZE, ByteReader


@asynccontextmanager
async def open_iterable(chunks: AsyncIterable[bytes]) -> AsyncIterator[ByteReader]:
    """A generator is closed at the end. Other iterables stay open: they belong to whoever made them."""
    iterator = aiter(chunks)
    try:
        yield _IterableReader(iterator)
    finally:
        if isinstance(iterator, AsyncGenerator):
            await iterator.aclose()


class _IterableReader:
    def __init__(self, chunks: AsyncIterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    async def read(self, needed: int = 1) -> bytes:
        while True:
            await anyio.lowlevel.checkpoint()  # an iterable that never waits must not starve other tasks
            if self._rest:
                piece, self._rest = self._rest[:CHUNK_SIZE], self._rest[CHUNK_SIZE:]
                return bytes(piece)
            try:
                chunk = await anext(self._chunks)
            except StopAsyncIteration:
                return b""
            if not isinstance(chunk, bytes | bytearray | memoryview):
                raise TypeError(f"a source must yield bytes, not {type(chunk).__name__}")
            self._rest = memoryview(bytes(chunk))
