"""A small ICY server that plays silence under changing titles."""

import socket
import socketserver
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from typing import Self

import anyio
import anyio.to_thread

_TITLES = (
    "Mara Quill - Paper Boats",
    "The Tin Orchard - Don't Wake the Weather",
    "Søren Blå - Nordlys",
    "Café Méridien - Après la pluie",
    "Тихий берег - Первый снег",
)
# MPEG-1 layer III, 128 kbit/s, 48 kHz, stereo: a rate at which frames need no padding.
_SILENT_FRAME = b"\xff\xfb\x94\x00".ljust(384, b"\0")
_BYTES_A_SECOND = 16_000
_LONGEST_BLOCK = 255 * 16
_LONGEST_REQUEST = 64 * 1024
_REQUEST_TIMEOUT = 10.0


class Station:
    """Serves MP3 with ICY titles at `url`, inside a `with` or an `async with` block.

    The titles start when the first listener connects, and repeat. Later listeners join at the current one.

    Args:
        titles: What to play, as `Artist - Title` lines.
        track_seconds: How long each title plays.
        speed: Seconds of audio sent in one second.
        name: The `icy-name`.
        icy_metaint: Bytes of audio between metadata blocks; there are 16,000 in a second.
        encoding: The charset that titles are sent in.
        port: By default, any free one.
        ads: The titles that are marked as adverts when they play.
    """

    def __init__(
        self,
        titles: Iterable[str] = _TITLES,
        *,
        track_seconds: float = 2.0,
        speed: float = 1.0,
        name: str = "Loopback FM",
        icy_metaint: int = 4000,
        encoding: str = "utf-8",
        port: int = 0,
        ads: Iterable[str] = (),
    ) -> None:
        self._ads = {ads} if isinstance(ads, str) else set(ads)
        self._encoding = encoding
        self._blocks = [self._block(title) for title in ([titles] if isinstance(titles, str) else titles)]
        if not self._blocks or min(track_seconds, speed, icy_metaint) <= 0:
            raise ValueError("a station needs a title, and a positive track_seconds, speed and icy_metaint")
        # Every title gets a block of its own, however short the tracks are.
        self._blocks_a_track = max(1.0, track_seconds * _BYTES_A_SECOND / icy_metaint)
        self._block_seconds = icy_metaint / _BYTES_A_SECOND / speed
        self._name = " ".join(name.splitlines())
        self._metaint = icy_metaint
        self._port = port
        self._lock = threading.Lock()
        self._listeners: dict[socket.socket, threading.Event] = {}
        self._started: float | None = None
        self._server: _StationServer | None = None

    @property
    def url(self) -> str:
        if self._server is None:
            raise RuntimeError("the station is not on the air: use it in a `with` block")
        return f"http://127.0.0.1:{self._server.server_address[1]}/live"

    @property
    def listeners(self) -> int:
        """How many connections are open."""
        return len(self._listeners)

    def play(self, title: str) -> None:
        """Play only `title`, from the next metadata block on."""
        self._blocks = [self._block(title)]

    def drop_listeners(self) -> None:
        """Close every connection, as a server that restarts does."""
        with self._lock:
            for connection, dropped in self._listeners.items():
                dropped.set()
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def __enter__(self) -> Self:
        self._started = None
        self._server = _StationServer(self, self._port)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._server:
            self._server.shutdown()
            self.drop_listeners()
            self._server.server_close()
            self._server = None

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, *_: object) -> None:
        with anyio.CancelScope(shield=True):
            await anyio.to_thread.run_sync(self.__exit__)

    def _block(self, title: str) -> bytes:
        mark = "adw_ad='true';" if title in self._ads else ""
        text = f"StreamTitle='{title}';{mark}".encode(self._encoding)
        if len(text) > _LONGEST_BLOCK:
            raise ValueError(f"an ICY block holds at most {_LONGEST_BLOCK} bytes")
        text += bytes(-len(text) % 16)
        return bytes([len(text) // 16]) + text

    def _add_listener(self, connection: socket.socket) -> None:
        with self._lock:
            self._listeners[connection] = threading.Event()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with suppress(OSError):
                wants_titles = _wants_titles(connection)
                metaint = f"icy-metaint: {self._metaint}\r\n" if wants_titles else ""
                head = f"HTTP/1.0 200 OK\r\nContent-Type: audio/mpeg\r\nicy-name: {self._name}\r\n"
                connection.sendall(f"{head}{metaint}\r\n".encode(self._encoding, "replace"))
                self._stream(connection, wants_titles)
        finally:
            with self._lock:
                del self._listeners[connection]

    def _stream(self, connection: socket.socket, wants_titles: bool) -> None:
        with self._lock:
            now = time.monotonic()
            started = self._started = self._started or now
        first = int((now - started) / self._block_seconds)
        audio = _SILENT_FRAME * (self._metaint // len(_SILENT_FRAME) + 2)
        sent = b""
        for index in count(first):
            blocks = self._blocks
            block = blocks[int(index / self._blocks_a_track) % len(blocks)]
            start = (index - first) * self._metaint % len(_SILENT_FRAME)
            metadata = b"" if not wants_titles else b"\0" if block == sent else block
            connection.sendall(audio[start : start + self._metaint] + metadata)
            sent = block
            if self._listeners[connection].wait(
                started + (index + 1) * self._block_seconds - time.monotonic()
            ):
                return


class _StationServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    request_queue_size = 1024

    def __init__(self, station: Station, port: int) -> None:
        super().__init__(("127.0.0.1", port), socketserver.BaseRequestHandler)
        self._station = station

    def verify_request(self, request: object, client_address: object) -> bool:
        # Counted here, before its thread starts, so that closing the station cannot miss it.
        assert isinstance(request, socket.socket)
        self._station._add_listener(request)
        return True

    def finish_request(self, request: object, client_address: object) -> None:
        assert isinstance(request, socket.socket)
        self._station._serve(request)


def _wants_titles(connection: socket.socket) -> bool:
    connection.settimeout(_REQUEST_TIMEOUT)
    request = b""
    while b"\n\n" not in request:
        data = connection.recv(4096)
        if not data or len(request) > _LONGEST_REQUEST:
            raise ConnectionError("no request")
        request += data.translate(None, b"\r ").lower()
    connection.settimeout(None)
    return b"\nicy-metadata:1" in request
