"""Files that the user has opened, blocking or async, and bytes in memory."""

import inspect
import io
import os
from collections.abc import AsyncIterable, AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import anyio
import anyio.lowlevel
import anyio.to_thread

from streamtag.transports.base import CHUNK_SIZE
from streamtag.transports.files.read import os_errors
from streamtag.transports.iterable import within

_THREAD_CHUNK_SIZE = 256 * 1024  # each read is a trip to a thread, or a request
_COMPARED_BYTES = 256
_REWIND_SECONDS = 5.0
_LARGEST_FILE = 1 << 50
# How objects say that they cannot seek, or not like that.
_CANNOT = (OSError, ValueError, TypeError, AttributeError, NotImplementedError)


def is_file_object(target: object) -> bool:
    """Whether to call `read`. Many files are also iterables, but of lines, which audio does not have."""
    read = getattr(target, "read", None)
    if not callable(read) or (isinstance(target, os.PathLike) and not isinstance(target, io.IOBase)):
        return False
    return not isinstance(target, AsyncIterable) or (inspect.iscoroutinefunction(read) and _takes_size(read))


def check_file_object(file: Any) -> None:
    if isinstance(file, io.TextIOBase) or (hasattr(file, "encoding") and hasattr(file, "newlines")):
        raise TypeError("a source must be a binary file, not a text file: open it with 'rb'")
    if not _takes_size(file.read):
        raise TypeError(f"a source's read must take a size, and that of {type(file).__name__} does not")


def _takes_size(read: Callable[..., object]) -> bool:
    try:
        with suppress(ValueError):  # some built-in methods have no signature
            inspect.signature(read).bind(1)
    except TypeError:
        return False
    return True


@asynccontextmanager
async def open_file_object(file: Any, idle_timeout: float | None) -> AsyncIterator["FileObject"]:
    """The file is read from where it stands. It is left open, and put back there if it can seek."""
    if isinstance(file, bytes | bytearray | memoryview):
        file = _MemoryFile(file)
    opened = FileObject(file, idle_timeout)
    await opened.find_start()
    try:
        yield opened
    finally:
        with anyio.move_on_after(_REWIND_SECONDS, shield=True):
            await opened.rewind()


class FileObject:
    """A `ByteReader` of the user's file. After `try_seeking` succeeds, it is a `RandomReader` too."""

    def __init__(self, file: Any, idle_timeout: float | None) -> None:
        self.size = 0
        self.can_seek = False
        self.is_in_memory = type(file) in (io.BytesIO, _MemoryFile)
        self._file = file
        self._idle_timeout = idle_timeout
        self._blocks = not (self.is_in_memory or inspect.iscoroutinefunction(file.read))
        self._has_read1 = getattr(type(file), "read1", None) not in (None, io.BufferedIOBase.read1)
        self._start = self._offset = 0
        """Where the input starts in the file, and how far the file stands from there."""
        self._unread = b""

    async def find_start(self) -> None:
        """A file that cannot tell where it stands, such as an `UploadFile`, starts at 0."""
        with suppress(*_CANNOT):
            if hasattr(self._file, "seek") and (
                not hasattr(self._file, "seekable") or await self._call("seekable")
            ):
                self._start = await self._call("tell") if hasattr(self._file, "tell") else 0
                await self._call("seek", self._start)
                self.can_seek = True

    async def rewind(self) -> None:
        if self.can_seek:
            with suppress(Exception):  # it must not hide the error that ended the reading
                await self._call("seek", self._start)

    async def read(self, needed: int = 1) -> bytes:
        if self._unread:
            data, self._unread = self._unread, b""
            return data
        return await self._read(_THREAD_CHUNK_SIZE if self._blocks else CHUNK_SIZE)

    async def read_at(self, offset: int, needed: int = CHUNK_SIZE) -> bytes:
        if offset >= self.size:
            return b""
        await self._seek(offset)
        most = CHUNK_SIZE if self.is_in_memory else _THREAD_CHUNK_SIZE
        return await self._read(min(self.size - offset, max(CHUNK_SIZE, min(needed, most))))

    async def try_seeking(self, opening: bytes) -> bool:
        """Whether `read_at` works. If not, `read` goes on as before. `opening` is all that was read so far.

        The `seek` of fsspec's async HTTP files succeeds and does nothing, so only the bytes can tell.
        """
        expected = opening[1 : 1 + _COMPARED_BYTES]
        if not (self.can_seek and expected):
            return False
        try:
            await self._call("seek", self._start + 1)
        except _CANNOT:  # it goes only forwards
            self.can_seek = False
            return False
        self._offset, found = 1, b""
        while len(found) < len(expected) and (more := await self._read(len(expected) - len(found))):
            found += more
        if found != expected:
            self.can_seek, self._unread = False, found
            return False
        self.size = await self._find_size()
        return True

    async def _find_size(self) -> int:
        with suppress(*_CANNOT):
            self._offset = -1
            end = await self._call("seek", 0, os.SEEK_END)
            end = end if isinstance(end, int) else await self._call("tell")
            if end > self._start:
                return int(end) - self._start
        stated = getattr(self._file, "size", None)
        size = stated - self._start if isinstance(stated, int) else 0
        if size > 0 and await self._has_byte(size - 1) and not await self._has_byte(size):
            return size
        # Only reading can find the end, as of an `UploadFile` that was made without a size.
        low, high = 0, CHUNK_SIZE
        while high < _LARGEST_FILE and await self._has_byte(high):
            low, high = high, high * 4
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if await self._has_byte(middle) else (low, middle)
        return high

    async def _has_byte(self, offset: int) -> bool:
        await self._seek(offset)
        return bool(await self._read(1))

    async def _seek(self, offset: int) -> None:
        if offset != self._offset:
            await self._transfer("seek", self._start + offset)
            self._offset = offset

    async def _read(self, size: int) -> bytes:
        await anyio.lowlevel.checkpoint()  # a file that never waits must not starve other tasks
        data = await self._read_some(size)
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"a source's read must return bytes, not {type(data).__name__}")
        self._offset += len(data)
        return bytes(data)

    async def _read_some(self, size: int) -> object:
        if self._has_read1 and not self.can_seek:  # on a pipe, `read` would wait until it had `size` bytes
            with suppress(AttributeError):  # anyio offers `read1` whether or not the file inside has it
                return await self._transfer("read1", size)
            self._has_read1 = False
        return await self._transfer("read", size)

    async def _transfer(self, method: str, argument: int) -> Any:
        if not self._blocks:
            return await self._call(method, argument)
        with os_errors("read the file"):
            return await self._call(method, argument)

    async def _call(self, method: str, *arguments: int) -> Any:
        return await within(
            self._idle_timeout,
            call_method(self._file, method, *arguments, blocks=self._blocks, may_hang=not self.can_seek),
        )


async def call_method(owner: Any, name: str, *arguments: int, blocks: bool, may_hang: bool = False) -> Any:
    """Call a plain or async method. One that `may_hang` is left to its thread on cancellation."""
    method = getattr(owner, name)
    if blocks:
        result = await anyio.to_thread.run_sync(method, *arguments, abandon_on_cancel=may_hang)
    else:
        result = method(*arguments)
    return await result if inspect.isawaitable(result) else result


class _MemoryFile:
    """Unlike `BytesIO`, this does not copy a bytearray or a memoryview whole."""

    def __init__(self, data: bytes | bytearray | memoryview) -> None:
        if isinstance(data, memoryview):
            data = data.cast("B") if data.c_contiguous and data.nbytes else data.tobytes()
        self._data, self._offset = data, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._offset = offset + (len(self._data) if whence == os.SEEK_END else 0)
        return self._offset

    def read(self, size: int) -> bytes:
        data = bytes(self._data[self._offset : self._offset + size])
        self._offset += len(data)
        return data
