"""Titles by status document beside titles by stream: bytes, CPU and delay for each station."""

import argparse
import asyncio
import json
import math
import multiprocessing
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from email.utils import formatdate
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Literal, cast

from programme import Schedule, station_of, title
from sender import allow_files, sending
from transmitter import Settings

MOST_BYTES = 128_000 / 8 / 50
"""A station-second."""
_MOUNTS = (1, 20)
_START_TIMEOUT = 40.0
_MOST_LAG = 1.0
_SPARE_FILES = 256
# What Icecast 2.4.4 sends, with CORS turned on. It has no keep-alive, gzip or validators to save bytes.
_HEAD = (
    "HTTP/1.0 200 OK\r\nServer: Icecast 2.4.4\r\nConnection: Close\r\nDate: {date}\r\n"
    "Content-Type: application/json; charset=UTF-8\r\nCache-Control: no-cache, no-store\r\n"
    "Expires: Mon, 26 Jul 1997 05:00:00 GMT\r\nPragma: no-cache\r\nAccess-Control-Allow-Origin: *\r\n"
    "Access-Control-Allow-Headers: Origin, Accept, X-Requested-With, Content-Type\r\n"
    "Access-Control-Allow-Methods: GET, OPTIONS, HEAD\r\nContent-Length: {length}\r\n\r\n"
)


@dataclass(frozen=True, slots=True)
class Reading:
    """What the client saw. The figures are for one station and one second."""

    cpu: float
    loopback_bytes: float
    arrivals: dict[str, float]
    disconnections: int
    start: float
    end: float


def _document(stations: range, schedule: Schedule) -> bytes:
    now = time.monotonic()
    sources = [
        {
            "audio_info": "channels=2;samplerate=44100;bitrate=128",
            "bitrate": 128,
            "channels": 2,
            "genre": "Pop, Rock, Classic Hits",
            "listener_peak": 1412,
            "listeners": 100 + (station + int(now)) % 97,
            "listenurl": f"http://stream.radio.example:8000/{station}",
            "samplerate": 44100,
            "server_description": "The best of yesterday and today, all day and all night",
            "server_name": f"Radio Example {station}",
            "server_type": "audio/mpeg",
            "server_url": "https://www.radio.example/",
            "stream_start": "Mon, 05 Jan 2026 10:00:00 +0000",
            "stream_start_iso8601": "2026-01-05T10:00:00+0000",
            "title": title(station, schedule.playing(station, now)),
            "dummy": None,
        }
        for station in stations
    ]
    stats = {
        "admin": "icemaster@radio.example",
        "host": "stream.radio.example",
        "location": "Earth",
        "server_id": "Icecast 2.4.4",
        "server_start": "Mon, 05 Jan 2026 09:59:41 +0000",
        "server_start_iso8601": "2026-01-05T09:59:41+0000",
        "source": sources if len(sources) > 1 else sources[0],
    }
    return json.dumps({"icestats": stats}, ensure_ascii=False, separators=(",", ":")).encode()


class _StatusPage(asyncio.Protocol):
    """One connection to one server. It logs the time and the bytes of each exchange."""

    def __init__(self, stations: range, schedule: Schedule, log: list[tuple[float, int]]) -> None:
        self._stations, self._schedule, self._log = stations, schedule, log
        self._request = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._request += data
        if b"\r\n\r\n" in self._request:
            response = b"HTTP/1.0 404 File Not Found\r\n\r\n"
            if self._request.startswith(b"GET /status-json.xsl "):
                body = _document(self._stations, self._schedule)
                response = _HEAD.format(date=formatdate(usegmt=True), length=len(body)).encode() + body
            self._log.append((time.monotonic(), len(self._request) + len(response)))
            self._transport.write(response)
            self._transport.close()


def _serve(schedule: Schedule, mounts: int, pipe: Connection) -> None:
    """Sends the stations' URLs, and later the log when it is asked for."""

    async def serve() -> None:
        loop, log, urls, servers = asyncio.get_running_loop(), list[tuple[float, int]](), [], []
        for first in range(0, schedule.stations, mounts):
            stations = range(first, min(first + mounts, schedule.stations))
            page = partial(_StatusPage, stations, schedule, log)
            servers.append(server := await loop.create_server(page, "127.0.0.1", 0))
            urls += [f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/{each}" for each in stations]
        pipe.send(urls)
        await loop.run_in_executor(None, pipe.recv)
        pipe.send(log)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    asyncio.run(serve())


def _loopback_bytes() -> int:
    """Whole packets, in both directions, of every process on the machine."""
    return int(Path("/sys/class/net/lo/statistics/rx_bytes").read_text())


def _listen(urls: list[str], titles: Literal["stream", "status"], seconds: float, pause: float) -> Reading:
    import streamtag as st

    arrivals: dict[str, float] = {}
    disconnections = 0

    def note(event: st.Event) -> None:
        nonlocal disconnections
        disconnections += isinstance(event, st.Disconnected)
        if isinstance(event, st.Track):
            arrivals[event.text] = time.monotonic()

    async def listen() -> Reading:
        limiter = st.ConnectionLimiter()
        sources = (st.source(url, packets=False, titles=titles, limiter=limiter) for url in urls)
        async with asyncio.TaskGroup() as tasks:
            task = tasks.create_task((st.merge(*sources) | st.tracks() | st.map(note)).run())
            deadline = time.monotonic() + _START_TIMEOUT
            while (heard := len(set(map(station_of, arrivals)))) < len(urls):
                if time.monotonic() > deadline:
                    raise TimeoutError(f"only {heard} of {len(urls)} stations gave a title")
                await asyncio.sleep(0.1)
            await asyncio.sleep(pause / 4)
            start, cpu, sent = time.monotonic(), time.process_time(), _loopback_bytes()
            await asyncio.sleep(seconds)
            end, cpu, sent = time.monotonic(), time.process_time() - cpu, _loopback_bytes() - sent
            await asyncio.sleep(pause)
            task.cancel()
        share = 1 / (end - start) / len(urls)
        return Reading(cpu * share, sent * share, arrivals, disconnections, start, end)

    return asyncio.run(listen())


def _measure(urls: list[str], titles: Literal["stream", "status"], seconds: float, pause: float) -> Reading:
    """In a fresh process. `pause` is how long the last title may take to arrive."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_listen, urls, titles, seconds, pause).result()


def _report(name: str, reading: Reading, schedule: Schedule, http_bytes: float) -> list[str]:
    """Print one line, and return the faults."""
    due = {
        title(station, number): schedule.start(station, number)
        for station in range(schedule.stations)
        for number in range(
            schedule.playing(station, reading.start) + 1, schedule.playing(station, reading.end) + 1
        )
    }
    delays = sorted(reading.arrivals[text] - start for text, start in due.items() if text in reading.arrivals)
    median, p99 = (delays[int(share * len(delays))] if delays else math.nan for share in (0.5, 0.99))
    print(
        f"{name:<18}  {http_bytes:6.0f} B of HTTP  {reading.loopback_bytes:6.0f} B of packets"
        f"  {reading.cpu * 1e6:4.0f} µs CPU  {len(delays)}/{len(due)} titles"
        f"  delay {median:.1f} s median, {p99:.1f} s p99",
        flush=True,
    )
    counts = {"titles missed": len(due) - len(delays), "disconnections": reading.disconnections}
    return [f"{name}: {number} {what}" for what, number in counts.items() if number]


def by_status(stations: int, mounts: int, title_seconds: float, seconds: float) -> list[str]:
    schedule, context = (
        Schedule(stations, title_seconds, time.monotonic()),
        multiprocessing.get_context("spawn"),
    )
    ours, theirs = context.Pipe()
    servers = context.Process(target=_serve, args=(schedule, mounts, theirs), daemon=True)
    with theirs:
        servers.start()
    try:
        reading = _measure(ours.recv(), "status", seconds, pause=12.0)
        ours.send(None)
        log: list[tuple[float, int]] = ours.recv()
    finally:
        servers.kill()
        servers.join()
    sent = sum(size for at, size in log if reading.start <= at < reading.end)
    rate, name = sent / (reading.end - reading.start) / stations, f"status, {mounts} a server"
    faults = _report(name, reading, schedule, rate)
    return faults if rate <= MOST_BYTES else [*faults, f"{name}: over {MOST_BYTES:.0f} B a station-second"]


def by_stream(stations: int, title_seconds: float, seconds: float) -> list[str]:
    with sending(Settings(stations, 128, title_seconds)) as sender:
        reading = _measure(sender.urls, "stream", seconds, pause=3.0)
        lag = sender.log().worst_lag(reading.start, reading.end)
    faults = _report("stream", reading, sender.schedule, 128_000 / 8)
    return (
        [*faults, f"the sender fell {lag:.1f} s behind; the machine is too busy"]
        if lag > _MOST_LAG
        else faults
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--stations", type=int, default=1000, help="how many")
    parser.add_argument("--seconds", type=float, default=30.0, help="how long each case is measured")
    parser.add_argument("--title-seconds", type=float, default=30.0, help="how long a title lasts")
    arguments = parser.parse_args()
    stations, seconds, title_seconds = arguments.stations, arguments.seconds, arguments.title_seconds
    if min(stations, seconds, title_seconds) <= 0:
        parser.error("counts and times must be positive")
    allow_files(2 * stations + _SPARE_FILES)
    print(f"{stations} stations; bytes and CPU are for one station and one second", flush=True)
    faults = [fault for mounts in _MOUNTS for fault in by_status(stations, mounts, title_seconds, seconds)]
    faults += by_stream(stations, title_seconds, seconds)
    for fault in faults:
        print(f"FAILED: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
