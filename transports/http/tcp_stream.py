"""A TCP stream that sleeps until enough bytes are there, and that notices silence."""

import os
import socket
from collections.abc import Callable, Mapping
from typing import Any

import anyio
from anyio.abc import ByteStream, SocketAttribute, SocketStream

from streamtag.errors import TransportError
from streamtag.transports import poller
from streamtag.transports.base import CHUNK_SIZE

_LOW_WATER_OPTION: int | None = getattr(socket, "SO_RCVLOWAT", None)
_HIGHEST_MARK = 32 * 1024
_LONGEST_SLEEP = 5.0
_TLS_HEADER_SIZE = 5


class LowWaterStream(ByteStream):
    """Sets `SO_RCVLOWAT`, so that the kernel waits for `wanted` bytes. Waking costs more than reading."""

    def __init__(self, stream: SocketStream, idle_timeout: float) -> None:
        self._stream = stream
        self._socket = stream.extra(SocketAttribute.raw_socket)
        self._idle_timeout = idle_timeout
        self._sleep = min(_LONGEST_SLEEP, idle_timeout / 4)
        self._option = _LOW_WATER_OPTION
        self._mark = 1
        self._has_backlog = False
        self._is_streaming = False
        """Whether a body is being read in bulk, rather than an answer awaited."""
        self._record: bytearray | None = None
        self.wanted = 1
        """How many more bytes the reader needs before it can do anything."""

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
            self._is_streaming = True
            if data := await self._read(max_bytes, self._sleep):
                return self._track_tls_record(data)
            self._set_mark(1)  # the stream may be slow rather than silent
            timeout -= self._sleep
        if data := await self._read(max_bytes, timeout):
            return self._track_tls_record(data)
        raise TransportError(f"timed out: no data for {self._idle_timeout:g} s")

    async def _read(self, max_bytes: int, seconds: float) -> bytes | None:
        """None if nothing comes in time."""
        if not poller.AVAILABLE or self._socket.fileno() < 0:  # if a send broke it, the stream says why
            with anyio.move_on_after(seconds):
                return await self._stream.receive(max_bytes)
            return None
        # The stream reads only inside its own `receive`, so it holds nothing that this would overtake.
        while True:
            if self._has_backlog:  # a download is not to be paced by the poller
                await anyio.lowlevel.checkpoint()
            elif not await poller.readable(self._socket.fileno(), seconds, can_wait=self._is_streaming):
                return None
            try:
                data = os.read(self._socket.fileno(), max_bytes)
            except BlockingIOError:
                self._has_backlog = False
                continue
            if not data:
                raise anyio.EndOfStream
            self._has_backlog = len(data) == max_bytes
            return data

    def _set_mark(self, mark: int) -> None:
        mark = max(1, mark)
        if mark != self._mark and self._option is not None:
            try:
                self._socket.setsockopt(socket.SOL_SOCKET, self._option, mark)
                self._mark = mark
            except OSError:
                self._option = None

    def _track_tls_record(self, data: bytes) -> bytes:
        if (record := self._record) is not None:
            record += data
            while len(record) >= (size := _TLS_HEADER_SIZE + int.from_bytes(record[3:_TLS_HEADER_SIZE])):
                del record[:size]
        return data

    async def send(self, item: bytes) -> None:
        self._is_streaming = False
        await self._stream.send(item)

    async def send_eof(self) -> None:
        await self._stream.send_eof()

    async def aclose(self) -> None:
        await self._stream.aclose()

    @property
    def extra_attributes(self) -> Mapping[Any, Callable[[], Any]]:
        return self._stream.extra_attributes
