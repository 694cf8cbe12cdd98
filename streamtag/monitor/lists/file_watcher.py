"""The station list on disk, as it changes."""

from collections.abc import Callable
from pathlib import Path

import anyio
import anyio.to_thread

from streamtag.errors import FormatError, LimitError, StreamtagError
from streamtag.monitor.lists import read_stations
from streamtag.monitor.lists.bounds import MOST_BYTES, check_count
from streamtag.monitor.station import Station
from streamtag.transports.files.read import os_errors

_SECONDS_BETWEEN_LOOKS = 0.5
_MOST_COMPLAINTS = 50


class ListFile:
    def __init__(self, path: str, encoding: str | None, warn: Callable[[str], None]) -> None:
        self._path = path
        self._encoding = encoding
        self._warn = warn
        self._read_at: object = None
        # Its own thread, since the shared ones may all be looking up names.
        self._limiter = anyio.CapacityLimiter(1)

    async def load(self) -> list[Station]:
        try:
            return await anyio.to_thread.run_sync(self._load, limiter=self._limiter)
        except StreamtagError as error:
            error.source = self._path
            raise

    async def changed(self) -> list[Station]:
        """The next version that can be used. One that cannot is reported, and the last stays in force."""
        seen = self._read_at
        while True:
            await anyio.sleep(_SECONDS_BETWEEN_LOOKS)
            before, seen = seen, await anyio.to_thread.run_sync(self._stamp, limiter=self._limiter)
            if seen == before != self._read_at:  # the same twice: an editor has finished writing
                try:
                    return await self.load()
                except StreamtagError as error:
                    self._warn(f"{error}; the stations stay as they were")

    def _stamp(self) -> object:
        path = Path(self._path)
        try:
            status = path.stat()
        except OSError:
            return "missing"
        return (status.st_ino, status.st_size, status.st_mtime_ns) if path.is_file() else "a pipe, read once"

    def _load(self) -> list[Station]:
        self._read_at = self._stamp()
        try:
            with os_errors("read the station list"), open(self._path, "rb") as file:
                data = file.read(MOST_BYTES + 1)
            check_count(len(data), MOST_BYTES, "bytes")
            stations, complaints = read_stations(data, self._encoding)
        except MemoryError:
            raise LimitError("there is not enough memory to read the station list") from None
        for complaint in complaints[:_MOST_COMPLAINTS]:
            line, message = complaint.line, complaint.message
            self._warn(f"{self._path}{'' if line is None else f', line {line}'}: {message}")
        if len(complaints) > _MOST_COMPLAINTS:
            self._warn(f"{self._path}: {len(complaints) - _MOST_COMPLAINTS} more rows are bad")
        if not stations:
            raise FormatError("it lists no station")
        return stations
