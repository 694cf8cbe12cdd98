"""Files, pipes and standard input."""

import asyncio
import os
import stat
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import anyio
import anyio.lowlevel
import anyio.to_thread

from streamtag.errors import TransportError
from streamtag.transports.base import CHUNK_SIZE, ByteReader, describe

T = TypeVar("T")
_FILE_CHUNK_SIZE = 256 * 1024  # each read is a trip to a worker thread
_CACHED_CHUNK_SIZE = 112 * 1024  # glibc would map and unmap a larger buffer each time
_Mode: TypeAlias = Literal["rb", "wb", "ab"]


class AsyncFile(Protocol):
    """What aiofiles's files and anyio's have in common."""

    async def read(self, size: int, /) -> bytes: ...
    async def write(self, data: bytes, /) -> int: ...
    async def seek(self, offset: int, /) -> int: ...
    async def flush(self) -> None: ...

    @property
    def fileno(self) -> Any: ...


@contextmanager
def os_errors(action: str) -> Iterator[None]:
    """Turn the system's errors into ours: "cannot <action>: <cause>"."""
    try:
        yield
    except OSError as error:
        del error.filename  # a traceback would show it, and it may be a mistyped URL with a password
        raise TransportError(f"cannot {action}: {describe(error)}") from error


@asynccontextmanager
async def open_async_file(
    path: str, mode: _Mode, action: str, *, buffered: bool = True
) -> AsyncIterator[AsyncFile]:
    """The file is closed however the block ends. `action` is what errors say could not be done."""
    buffering = -1 if buffered else 0
    with os_errors(action):
        if "\0" in path:
            raise OSError("a path cannot hold a NUL")
        if _on_asyncio():
            file, close = await _open_with_aiofiles(path, mode, buffering)
        else:
            opened = await to_completion(anyio.open_file(path, mode, buffering))
            file, close = opened, opened.aclose
    try:
        yield file
    finally:
        with os_errors(action):
            await to_completion(close())


@asynccontextmanager
async def open_file(path: str) -> AsyncIterator[ByteReader]:
    if not is_pipe(path):
        async with open_async_file(path, "rb", "read the file") as file:
            yield _FileReader(file)
        return
    # A thread that waits on a pipe could not be cancelled.
    with os_errors("read the pipe"):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        yield _DescriptorReader(descriptor)
    finally:
        os.close(descriptor)


@asynccontextmanager
async def open_seekable(path: str) -> AsyncIterator["SeekableFile"]:
    async with open_async_file(path, "rb", "read the file") as file:
        with os_errors("read the file"):
            size = await anyio.to_thread.run_sync(os.path.getsize, path)
        yield SeekableFile(file, size)


@asynccontextmanager
async def open_standard_input() -> AsyncIterator[ByteReader]:
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        raise TransportError("standard input is not open") from None
    yield _DescriptorReader(descriptor)


async def replace_file(path: str, data: bytes) -> None:
    """Write a small file so that nobody who is waiting for it sees a part."""

    def write() -> None:
        in_place = os.path.islink(path) or (os.path.exists(path) and not os.path.isfile(path))
        unfinished = path if in_place else f"{path}.{os.getpid()}.part"
        with open(unfinished, "wb") as file:
            file.write(data)
        if not in_place:
            os.replace(unfinished, path)

    with os_errors(f"write {path}"):
        await anyio.to_thread.run_sync(write)


class _FileReader:
    def __init__(self, file: AsyncFile) -> None:
        self._file = file

    async def read(self, needed: int = 1) -> bytes:
        with os_errors("read the file"):
            return await self._file.read(_FILE_CHUNK_SIZE)


class SeekableFile:
    """A regular file, read at any offset."""

    def __init__(self, file: AsyncFile, size: int) -> None:
        self._file, self.size = file, size
        self._cached_only = getattr(os, "RWF_NOWAIT", 0)

    async def read_at(self, offset: int) -> bytes | bytearray:
        if chunk := self._read_cached(offset):
            await anyio.lowlevel.checkpoint()
            return chunk
        with os_errors("read the file"):
            await self._file.seek(offset)
            return await self._file.read(_FILE_CHUNK_SIZE)

    def _read_cached(self, offset: int) -> bytearray | None:
        """Linux gives what is in the page cache without blocking, for far less than a trip to a thread."""
        if not self._cached_only:
            return None
        chunk = bytearray(_CACHED_CHUNK_SIZE)
        try:
            del chunk[os.preadv(self._file.fileno(), [chunk], offset, self._cached_only) :]
        except BlockingIOError:
            return None
        except OSError:  # this file system cannot
            self._cached_only = 0
            return None
        return chunk


class _DescriptorReader:
    """Reads a pipe or standard input so that the wait can be cancelled."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        with os_errors("read"):
            mode = os.fstat(descriptor).st_mode
        waits = stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or os.isatty(descriptor)
        self._pollable = waits and os.name == "posix"

    async def read(self, needed: int = 1) -> bytes:
        with os_errors("read"):
            while self._pollable:
                await anyio.wait_readable(self._descriptor)
                try:
                    return os.read(self._descriptor, CHUNK_SIZE)
                except BlockingIOError:
                    continue
            return await anyio.to_thread.run_sync(
                os.read, self._descriptor, CHUNK_SIZE, abandon_on_cancel=True
            )


def is_pipe(path: str) -> bool:
    try:
        return stat.S_ISFIFO(os.stat(path).st_mode)
    except (OSError, ValueError):
        return False  # opening it will name the cause


def _on_asyncio() -> bool:
    return anyio.get_cancelled_exc_class() is asyncio.CancelledError


async def _open_with_aiofiles(
    path: str, mode: _Mode, buffering: int
) -> tuple[AsyncFile, Callable[[], Awaitable[None]]]:
    import aiofiles

    opening = asyncio.ensure_future(aiofiles.open(path, mode, buffering))
    try:
        file = await to_completion(opening)
    except asyncio.CancelledError:
        if not opening.cancelled() and opening.exception() is None:
            await to_completion(opening.result().close())
        raise
    return file, file.close


async def to_completion(work: Awaitable[T]) -> T:
    """Put off cancellation until `work` is done, so that no file is left open in a worker thread."""
    with anyio.CancelScope(shield=True):
        if not _on_asyncio():
            return await work
        # anyio's shield does not hold against `Task.cancel`.
        task = asyncio.ensure_future(work)
        cancelled = None
        while not task.done():
            try:
                await asyncio.wait([task])
            except asyncio.CancelledError as error:
                cancelled = error
        if cancelled:
            task.exception()
            raise cancelled
        return task.result()
    raise AssertionError("a shielded scope is never cancelled")
