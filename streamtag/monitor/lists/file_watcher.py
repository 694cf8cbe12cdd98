"""The station list on disk, as it changes."""

from collections.abc import Callable
from pathlib import Path

import anyio
import anyio.to_thread

from streamtag.errors import FormatError, LimitError, StreamtagError
from streamtag.monitor.lists import read_stations
from streamtag.monitor.lists.entries import MAX_BYTES, check_count
from streamtag.monitor.models import StationConfig, TitleSource
from streamtag.transports.files.read import os_errors

_POLL_INTERVAL = 0.5
_MAX_WARNINGS = 50


class ListFile:
    """Loads the list, and polls the file for changes."""

    def __init__(
        self, path: str, encoding: str | None, warn: Callable[[str], None], titles: TitleSource = "stream"
    ) -> None:
        self._path = path
        self._encoding = encoding
        self._warn = warn
        self._titles = titles
        self._loaded_version: object = None
        # Its own thread, since the shared ones may all be looking up names.
        self._limiter = anyio.CapacityLimiter(1)

    async def load(self) -> list[StationConfig]:
        try:
            return await anyio.to_thread.run_sync(self._load, limiter=self._limiter)
        except StreamtagError as error:
            error.source = self._path
            raise

    async def changed(self) -> list[StationConfig]:
        """The next version that can be used. One that cannot is reported, and the last stays in force."""
        seen = self._loaded_version
        while True:
            await anyio.sleep(_POLL_INTERVAL)
            before, seen = seen, await anyio.to_thread.run_sync(self._file_version, limiter=self._limiter)
            if seen == before != self._loaded_version:  # the same twice: an editor has finished writing
                try:
                    return await self.load()
                except StreamtagError as error:
                    self._warn(f"{error}; the stations stay as they were")

    def _file_version(self) -> object:
        path = Path(self._path)
        try:
            status = path.stat()
        except OSError:
            return "missing"
        return (status.st_ino, status.st_size, status.st_mtime_ns) if path.is_file() else "a pipe, read once"

    def _load(self) -> list[StationConfig]:
        self._loaded_version = self._file_version()
        try:
            with os_errors("read the station list"), open(self._path, "rb") as file:
                data = file.read(MAX_BYTES + 1)
            check_count(len(data), MAX_BYTES, "bytes")
            stations, warnings = read_stations(data, self._encoding, self._titles)
        except MemoryError:
            raise LimitError("there is not enough memory to read the station list") from None
        for warning in warnings[:_MAX_WARNINGS]:
            line, message = warning.line, warning.message
            self._warn(f"{self._path}{'' if line is None else f', line {line}'}: {message}")
        if len(warnings) > _MAX_WARNINGS:
            self._warn(f"{self._path}: {len(warnings) - _MAX_WARNINGS} more rows are bad")
        if not stations:
            raise FormatError("it lists no station")
        return stations
