"""A TCP stream that sleeps until enough bytes are there, and that notices silence."""

import socket
from collections.abc import Callable, Mapping
from typing import Any

import anyio
from anyio.abc import ByteStream, SocketAttribute, SocketStream

from streamtag.errors import TransportError
from streamtag.transports.stream import CHUNK_SIZE

_LOW_WATER_OPTION: int | None = getattr(socket, "SO_RCVLOWAT", None)
_HIGHEST_MARK = 32 * 1024
_LONGEST_SLEEP = 5.0
_TLS_HEADER_SIZE = 5


class Wire(ByteStream):
    """Waking up costs more than reading does. With `SO_RCVLOWAT`, the kernel waits for `wanted` bytes."""

    def __init__(self, stream: SocketStream, idle_timeout: float) -> None:
        self._stream = stream
        self._socket = stream.extra(SocketAttribute.raw_socket)
        self._idle_timeout = idle_timeout
        self._sleep = min(_LONGEST_SLEEP, idle_timeout / 4)
        self._option = _LOW_WATER_OPTION
        self._mark = 1
        self._record: bytearray | None = None
        self.wanted = 1
        """How many more bytes the reader can do nothing without."""

    def start_tls(self) -> None:
        """From here on, the start of a TLS record counts toward `wanted`: it has come, but is unread."""
        if self._record is not None:  # TLS inside TLS holds back more than can be seen here
            self._set_mark(1)
            self._option = None
        self._record = bytearray()

    async def receive(self, max_bytes: int = CHUNK_SIZE) -> bytes:
        timeout = self._idle_timeout
        self._set_mark(min(self.wanted - len(self._record or b""), _HIGHEST_MARK))
        if self._mark > 1:
            with anyio.move_on_after(self._sleep):
                return self._noted(await self._stream.receive(max_bytes))
            self._set_mark(1)  # the stream may be slow rather than silent
            timeout -= self._sleep
        with anyio.move_on_after(timeout):
            return self._noted(await self._stream.receive(max_bytes))
        raise TransportError(f"timed out: no data for {self._idle_timeout:g} s")

    def _set_mark(self, mark: int) -> None:
        mark = max(1, mark)
        if mark != self._mark and self._option is not None:
            try:
                self._socket.setsockopt(socket.SOL_SOCKET, self._option, mark)
                self._mark = mark
            except OSError:
                self._option = None

    def _noted(self, data: bytes) -> bytes:
        if (record := self._record) is not None:
            record += data
            while len(record) >= (size := _TLS_HEADER_SIZE + int.from_bytes(record[3:_TLS_HEADER_SIZE])):
                del record[:size]
        return data

    async def send(self, item: bytes) -> None:
        await self._stream.send(item)

    async def send_eof(self) -> None:
        await self._stream.send_eof()

    async def aclose(self) -> None:
        await self._stream.aclose()

    @property
    def extra_attributes(self) -> Mapping[Any, Callable[[], Any]]:
        return self._stream.extra_attributes
