"""Files being written. A write is never left half done by cancellation, so a file can always be finished.

A pipe is the exception, since its reader may never take the rest.
"""

import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Protocol

from streamtag.transports.files.pipes import pipe_descriptor, write_bytes
from streamtag.transports.files.read import AsyncFile, open_async_file, os_errors, to_completion


class ByteWriter(Protocol):
    """A file, a pipe or standard output that is open for writing."""

    size: int
    """How much has really been written, even after a write has failed."""
    is_file: bool
    """Whether it is an ordinary file, not a pipe or a device."""

    async def write(self, data: bytes) -> None: ...

    async def rewrite_start(self, data: bytes) -> None:
        """Replace the first bytes, as the last thing done. A pipe keeps the ones it had."""


@asynccontextmanager
async def open_writer(path: str, *, append: bool = False) -> AsyncIterator[ByteWriter]:
    """`-` is standard output."""
    if path == "-":
        yield _StdoutWriter()
        return
    async with open_async_file(path, "ab" if append else "wb", f"write {path}", buffered=False) as file:
        yield _FileWriter(file, path)


class _FileWriter:
    def __init__(self, file: AsyncFile, path: str) -> None:
        self._file = file
        self._action = f"write {path}"
        self.size = 0
        self.is_file = os.path.isfile(path)

    async def write(self, data: bytes) -> None:
        with os_errors(self._action):
            if self.is_file or (descriptor := pipe_descriptor(self._file)) is None:
                await to_completion(self._write_all(data))
            else:
                await write_bytes(descriptor, data)
                self.size += len(data)

    async def rewrite_start(self, data: bytes) -> None:
        if self.is_file:
            with os_errors(self._action):
                await to_completion(self._write_at_start(data))

    async def _write_all(self, data: bytes) -> None:
        while data:
            written = await self._file.write(data)
            self.size += written
            data = data[written:]

    async def _write_at_start(self, data: bytes) -> None:
        await self._file.seek(0)
        await self._file.write(data)


class _StdoutWriter:
    is_file = False

    def __init__(self) -> None:
        self.size = 0

    async def write(self, data: bytes) -> None:
        with os_errors("write the output"):
            if (descriptor := pipe_descriptor(sys.stdout.buffer)) is None:
                rest = memoryview(data)
                while rest:  # with `python -u`, a write may be partial
                    rest = rest[sys.stdout.buffer.write(rest) :]
                sys.stdout.buffer.flush()
            else:
                sys.stdout.buffer.flush()  # what others have written comes first
                await write_bytes(descriptor, data)
        self.size += len(data)

    async def rewrite_start(self, data: bytes) -> None:
        """When the shell has sent it to a file, that file gets true sizes too."""
        with suppress(OSError, ValueError):
            stream = sys.stdout.buffer
            if stream.seekable() and stream.tell() == self.size and not _appends(stream.fileno()):
                os.pwrite(stream.fileno(), data, 0)


def _appends(descriptor: int) -> bool:
    if sys.platform == "win32":
        return True  # there is no way to tell
    import fcntl

    return bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND)
