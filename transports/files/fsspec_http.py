"""Seeking in the file of fsspec's `HTTPFileSystem.open_async`, whose own `seek` does nothing.

The file system's `_cat_file` will not do. It hides the status, and where a server ignores ranges it reads the
whole file into memory.
"""

import os
import sys
from typing import Any

from streamtag.errors import TransportError
from streamtag.transports.base import CHUNK_SIZE


async def with_ranges(file: Any) -> Any:
    """A `RangedFile` for an unread HTTP file of fsspec's whose server sends ranges. Otherwise `file`."""
    module = sys.modules.get("fsspec.implementations.http")
    if type(file) is not getattr(module, "AsyncStreamFile", None):
        return file
    if file.closed or getattr(file, "r", True) is not None or not file.size:
        return file
    ranged = RangedFile(file)
    return ranged if await ranged.fetch_opening() else file


class RangedFile:
    """Each read is a request, with the session and the options of fsspec's file. That file does not move."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._size: int = file.size
        self._offset: int = file.tell()
        self._opening = b""
        self._version: str | None = None

    async def fetch_opening(self) -> bool:
        """Whether the server sends ranges."""
        self._opening = await self._fetch(0, min(CHUNK_SIZE, self._size))
        return bool(self._opening)

    def tell(self) -> int:
        return self._offset

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._offset = offset + (self._size if whence == os.SEEK_END else 0)
        return self._offset

    async def read(self, size: int) -> bytes:
        start, end = self._offset, min(self._offset + size, self._size)
        if start >= end:
            return b""
        if not (data := self._opening[start:end] or await self._fetch(start, end)):
            raise TransportError("the file changed while it was being read, or the server refuses ranges")
        self._offset += len(data)
        return data

    async def _fetch(self, start: int, end: int) -> bytes:
        """Empty unless the response is that range, of the version that was first read."""
        file = self._file
        headers = dict(file.kwargs.get("headers") or {})
        headers |= {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        options = file.kwargs | {"headers": headers}
        async with file.session.get(file.fs.encode_url(file.url), **options) as response:
            found = response.headers
            version = found.get("ETag") or found.get("Last-Modified") or ""
            is_range = found.get("Content-Range") == f"bytes {start}-{end - 1}/{self._size}"
            if response.status != 206 or not is_range or self._version not in (None, version):
                return b""
            if response.content_length != end - start or found.get("Content-Encoding"):
                return b""
            self._version = version
            return bytes(await response.read())
