"""The ICY server inside the sender's process, lean enough to pace thousands of stations."""

import asyncio
import random
import re
import ssl
import time
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from programme import Schedule, mp3_loop, title

METAINT = 16000
WRITE_SECONDS = 0.1
_SLOTS = 100
_MOST_UNSENT = 512 * 1024
_REQUEST = re.compile(rb"GET /(\d+) ")


@dataclass(frozen=True, slots=True)
class Settings:
    stations: int = 500
    bitrate: int = 128
    """In kbit/s; one of `programme.BITRATES`."""
    title_seconds: float = 10.0
    tls: bool = False
    chunked: bool = False


class SentTitle(NamedTuple):
    station: int
    number: int
    text: str
    time: float
    """When its block was written: up to one `METAINT` of audio after the schedule's time."""


@dataclass(slots=True)
class Log:
    titles: list[SentTitle] = field(default_factory=list)
    connections: int = 0
    lags: dict[int, float] = field(default_factory=dict)
    """For each second of the clock, the most by which a write was late. Late writes are not left out."""

    def worst_lag(self, start: float, end: float) -> float:
        return max((lag for second, lag in self.lags.items() if start <= second <= end), default=0.0)


class Transmitter:
    """Serves station N at `/N`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.schedule = Schedule(settings.stations, settings.title_seconds, time.monotonic())
        self.log = Log()
        self.write_size = round(settings.bitrate * 125 * WRITE_SECONDS)
        audio = mp3_loop(settings.bitrate)
        self.loop_size = len(audio)
        self.audio = audio + audio[:METAINT]  # so that no slice has to wrap
        self.slots: list[set[_Listener]] = [set() for _ in range(_SLOTS)]

    async def listen(self, tls: ssl.SSLContext | None) -> asyncio.Server:
        return await asyncio.get_running_loop().create_server(
            lambda: _Listener(self), "127.0.0.1", 0, ssl=tls, backlog=self.settings.stations
        )

    async def pace(self) -> None:
        """One timer for all: each station writes in its own slot of the interval."""
        due = time.monotonic()
        while True:
            for slot in self.slots:
                due += WRITE_SECONDS / _SLOTS
                await asyncio.sleep(due - time.monotonic())
                for listener in slot:
                    listener.play(self.write_size)
                now = time.monotonic()
                self.log.lags[int(now)] = max(self.log.lags.get(int(now), 0.0), now - due)


class _Listener(asyncio.Protocol):
    def __init__(self, transmitter: Transmitter) -> None:
        self._transmitter = transmitter
        self._request = b""
        self._station: int | None = None
        self._offset = 0
        self._until_block = METAINT
        self._title_number: int | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._station is not None:
            self._transmitter.slots[self._station % _SLOTS].discard(self)

    def data_received(self, data: bytes) -> None:
        self._request += data
        if self._station is not None or b"\r\n\r\n" not in self._request:
            return
        match = _REQUEST.match(self._request)
        if match and int(match[1]) < self._transmitter.settings.stations:
            self._begin(int(match[1]))
        else:
            self._transport.write(b"HTTP/1.0 404 Not Found\r\n\r\n")
            self._transport.close()

    def _begin(self, station: int) -> None:
        transmitter, settings = self._transmitter, self._transmitter.settings
        self._station = station
        opening = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked" if settings.chunked else "HTTP/1.0 200 OK"
        self._transport.write(
            f"{opening}\r\nContent-Type: audio/mpeg\r\nicy-name: Station {station}\r\n"
            f"icy-br: {settings.bitrate}\r\nicy-metaint: {METAINT}\r\n\r\n".encode()
        )
        chance = random.Random(station)
        self._offset = chance.randrange(transmitter.loop_size)
        # Bursts of different sizes put the blocks out of phase, even for listeners that connect at once.
        self.play(chance.randrange(1, METAINT))
        transmitter.slots[station % _SLOTS].add(self)
        transmitter.log.connections += 1

    def play(self, size: int) -> None:
        """Write `size` bytes of audio, which is at most `METAINT`, and the block if one falls due."""
        transmitter, transport = self._transmitter, self._transport
        if transport.is_closing():
            return
        data = transmitter.audio[self._offset : self._offset + size]
        self._offset = (self._offset + size) % transmitter.loop_size
        if size >= self._until_block:
            data = data[: self._until_block] + self._block() + data[self._until_block :]
            self._until_block += METAINT
        self._until_block -= size
        transport.write(b"%x\r\n%b\r\n" % (len(data), data) if transmitter.settings.chunked else data)
        if transport.get_write_buffer_size() > _MOST_UNSENT:
            transport.abort()

    def _block(self) -> bytes:
        """Empty unless the title has changed, as with Icecast."""
        assert self._station is not None
        now = time.monotonic()
        number = self._transmitter.schedule.playing(self._station, now)
        if number == self._title_number:
            return b"\0"
        self._title_number = number
        text = title(self._station, number)
        self._transmitter.log.titles.append(SentTitle(self._station, number, text, now))
        block = f"StreamTitle='{text}';".encode()
        units = -(-len(block) // 16)
        return bytes([units]) + block.ljust(16 * units, b"\0")
