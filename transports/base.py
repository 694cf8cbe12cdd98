"""What every byte transport offers."""

import os
from typing import Protocol

from streamtag.errors import LimitError

CHUNK_SIZE = 64 * 1024


class ByteReader(Protocol):
    """A stream of bytes: a file, a pipe, an iterable or a response's body."""

    async def read(self, needed: int = 1) -> bytes:
        """The next bytes, or none at the end.

        `needed` is how many the caller needs before it can do anything. A transport may use it to wake up
        less often, and may still return fewer.
        """


class RandomReader(Protocol):
    """A file that is read at any offset."""

    size: int

    async def read_at(self, offset: int) -> bytes | bytearray:
        """Some bytes from `offset`, or none at the end."""


def describe(error: OSError) -> str:
    """The system's own words for an error, without its number or the file's name."""
    text = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
    return text[:1].lower() + text[1:]


async def read_all(reader: ByteReader, limit: int) -> bytes:
    data = bytearray()
    while chunk := await reader.read():
        data += chunk
        if len(data) > limit:
            raise LimitError(f"it is larger than {limit} bytes")
    return bytes(data)
