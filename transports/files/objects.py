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
from streamtag.transports.files.fsspec_http import RangedFile, with_ranges
from streamtag.transports.files.read import os_errors
from streamtag.transports.iterable import within

_LARGEST_READ = 1024 * 1024  # each read is a trip to a thread, or a request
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
    if isinstance(file, io.BufferedWriter):
        raise TypeError("a source must be a file that is open for reading: open it with 'rb'")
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
    opened = FileObject(await within(idle_timeout, with_ranges(file)), idle_timeout)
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
        is_from_fsspec = hasattr(file, "_fetch_range") or isinstance(file, RangedFile)
        self.is_remote = is_from_fsspec and not isinstance(file, os.PathLike)
        """Whether each read may be a request, as for fsspec's files, except local ones."""
        self._is_in_memory = type(file) in (io.BytesIO, _MemoryFile)
        self._file = file
        self._idle_timeout = idle_timeout
        self._blocks = not (self._is_in_memory or inspect.iscoroutinefunction(file.read))
        self._has_read1 = getattr(type(file), "read1", None) not in (None, io.BufferedIOBase.read1)
        self._start = self._offset = 0
        """Where the input starts in the file, and how far the file stands from there."""
        self._block, self._block_at = b"", 0
        """What was last read, and its offset."""
        self._position = 0
        """Where `read` goes on."""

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
        chunk = await self._chunk_at(self._position, 1)
        self._position += len(chunk)
        return chunk

    async def read_at(self, offset: int, needed: int = 1) -> bytes:
        """`needed` is how many bytes are sure to be wanted."""
        return (await self._chunk_at(offset, needed))[: self.size - offset] if offset < self.size else b""

    async def _chunk_at(self, offset: int, needed: int) -> bytes:
        """Reads that follow one another grow, but the parser still gets small chunks."""
        await anyio.lowlevel.checkpoint()  # a file that never waits must not starve other tasks
        end = self._block_at + len(self._block)
        if not self._block_at <= offset < end:
            grows = offset == end and self.can_seek and not self._is_in_memory
            size = min(_LARGEST_READ, max(CHUNK_SIZE, needed, 2 * len(self._block) if grows else 0))
            await self._seek(offset)
            self._block, self._block_at = await self._read(size), offset
        start = offset - self._block_at
        return self._block[start : start + CHUNK_SIZE]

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
            self.can_seek, self._block = False, self._block + found
            self._offset = self._block_at + len(self._block)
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
