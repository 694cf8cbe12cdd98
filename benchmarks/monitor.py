"""A real `streamtag monitor` on many stations: missed titles, memory, latency and CPU. Needs Linux."""

import argparse
import csv
import json
import math
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import usage
from programme import BITRATES
from sender import sending
from stations import MOST_CPU_RATIO, run_client
from transmitter import Settings

MOST_MEMORY = 600_000_000
MOST_LATENCY = 1.0
MOST_GROWTH = 1.25
"""Of the CPU a station, from a tenth of the stations to all: linear, but for the noise between runs."""

_STREAMTAG = (sys.executable, "-m", "streamtag")
_ENVIRONMENT = {**os.environ, "no_proxy": "127.0.0.1"}  # as a user has it: the meter tunes the allocator
_START_TIMEOUT, _STOP_TIMEOUT = 120.0, 30.0
_SETTLE_SECONDS = 2.0
_GRACE_SECONDS = 15.0
_MOST_LAG = 0.5


@dataclass(frozen=True, slots=True)
class Result:
    cpu: float
    """Seconds of user and system time for each station-second of the steady state."""
    peak_memory: int
    latency: float
    """The 99th percentile in the steady state."""
    faults: list[str]


class EventStreamClient:
    """Reads the event stream from its first event, as a browser would."""

    def __init__(self, port: int) -> None:
        self.arrivals: list[tuple[str, float]] = []
        self.playing: set[str] = set()
        self.reader = threading.Thread(target=self._read, args=(port,), daemon=True)
        self.reader.start()

    def _read(self, port: int) -> None:
        with closing(HTTPConnection("127.0.0.1", port)) as connection, suppress(OSError, HTTPException):
            connection.request("GET", "/api/events", headers={"Last-Event-ID": "0"})
            for line in connection.getresponse():
                if line.startswith(b"data:") and (event := json.loads(line[5:]))["type"] == "play":
                    self.arrivals.append((event["text"], time.monotonic()))
                    self.playing.add(event["station"])

    def wait_for_stations(self, stations: int) -> None:
        deadline = time.monotonic() + _START_TIMEOUT
        while len(self.playing) < stations:
            if time.monotonic() > deadline or not self.reader.is_alive():
                raise SystemExit(f"FAILED: only {len(self.playing)} of {stations} stations gave a title")
            time.sleep(0.05)

    def wait_for_titles(self, texts: set[str]) -> None:
        """So that a title that is only late does not count as missed."""
        deadline = time.monotonic() + _GRACE_SECONDS
        while not texts <= {text for text, _ in self.arrivals} and time.monotonic() < deadline:
            time.sleep(0.2)


@contextmanager
def monitoring(urls: list[str], database: Path, seconds: float) -> Iterator[tuple[int, EventStreamClient]]:
    """Gives the monitor's process id. It ends by itself after `seconds`, should we be killed."""
    listing, messages = database.with_suffix(".csv"), database.with_suffix(".log")
    with listing.open("w", newline="") as file:
        csv.writer(file).writerows([("name", "url"), *((f"Station {n}", url) for n, url in enumerate(urls))])
    options = ("--db", str(database), "--listen", "127.0.0.1:0", "--duration", str(seconds))
    with messages.open("w") as log:
        process = subprocess.Popen([*_STREAMTAG, "monitor", listing, *options], stderr=log, env=_ENVIRONMENT)
    try:
        deadline = time.monotonic() + _START_TIMEOUT
        while not (address := re.search(r"http://127\.0\.0\.1:(\d+)/\s", messages.read_text())):
            if process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit("FAILED: the monitor did not start")
            time.sleep(0.02)
        yield process.pid, EventStreamClient(int(address[1]))
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_TIMEOUT)
        if process.returncode != 0:
            raise SystemExit(f"FAILED: the monitor did not stop cleanly (status {process.returncode})")
    except SystemExit:
        print(messages.read_text(), end="", file=sys.stderr)
        raise
    finally:
        process.kill()
        process.wait()


def run_monitor(settings: Settings, seconds: float) -> Result:
    with sending(settings) as sender, tempfile.TemporaryDirectory() as folder:
        database, launch = Path(folder, "history.db"), time.monotonic()
        with monitoring(sender.urls, database, seconds + 2 * _START_TIMEOUT) as (pid, client):
            client.wait_for_stations(settings.stations)
            all_up = time.monotonic() - launch
            time.sleep(_SETTLE_SECONDS)
            start, cpu_at_start = time.monotonic(), usage.cpu_seconds(pid)
            time.sleep(seconds)
            end, cpu_at_end, load = time.monotonic(), usage.cpu_seconds(pid), os.getloadavg()[0]
            due = [title for title in sender.log().titles if title.time < end]
            client.wait_for_titles({title.text for title in due})
            peak_memory, stopping = usage.peak_memory(pid), time.monotonic()
        stop_seconds = time.monotonic() - stopping
        log, stored = sender.log(), _stored_titles(database)

    arrived = dict(client.arrivals)
    waits = [(title.time, arrived.get(title.text, math.inf) - title.time) for title in due]
    steady = [wait for sent, wait in waits if sent >= start]
    starting = [wait for sent, wait in waits if sent < start]
    cpu = (cpu_at_end - cpu_at_start) / (end - start) / settings.stations
    missed, lag = sum(title.text not in arrived for title in due), log.worst_lag(start, end)
    print(
        f"{_describe(settings)} (load average {load:.1f}, sender at most {lag:.2f} s late)\n"
        f"  all up in {all_up:.1f} s, stopped in {stop_seconds:.1f} s, {missed} of {len(due)} titles missed\n"
        f"  peak memory {peak_memory / 1e6:.0f} MB, {cpu * 1e6:.0f} µs CPU a station-second\n"
        f"  latency {_spread(steady)}; while starting, {_spread(starting)}",
        flush=True,
    )
    counts = {
        "titles missed": missed,
        "titles repeated": len(client.arrivals) - len(arrived),
        "titles that were never sent": len(arrived.keys() - {title.text for title in log.titles}),
        "titles announced but not stored": len(arrived.keys() - stored),
        "reconnections": log.connections - settings.stations,
    }
    faults = [f"{_describe(settings)}: {number} {what}" for what, number in counts.items() if number]
    if lag > _MOST_LAG:
        faults.append(f"{_describe(settings)}: the sender fell {lag:.1f} s behind; the machine is too busy")
    return Result(cpu, peak_memory, _percentile(steady, 0.99), faults)


def judge_scale(settings: Settings, seconds: float) -> Iterator[str]:
    fewer = replace(settings, stations=settings.stations // 10)
    large, small = run_monitor(settings, seconds), run_monitor(fewer, seconds / 2)
    growth = large.cpu / small.cpu
    print(f"a station costs {growth:.2f} times as much among {settings.stations} as among {fewer.stations}\n")
    yield from large.faults + small.faults
    if large.peak_memory >= MOST_MEMORY:
        yield f"the peak memory is not under {MOST_MEMORY // 10**6} MB"
    if not large.latency <= MOST_LATENCY:
        yield f"99% of titles are not on the event stream within {MOST_LATENCY:g} s"
    if growth > MOST_GROWTH:
        yield f"the CPU a station grows more than {MOST_GROWTH} times"


def judge_cpu(settings: Settings, seconds: float) -> Iterator[str]:
    ours, theirs = run_monitor(settings, seconds), run_client("aiohttp", settings, seconds)
    ratio = ours.cpu / theirs.cpu
    print(
        f"a bare aiohttp loop takes {theirs.cpu * 1e6:.0f} µs (load average {os.getloadavg()[0]:.1f}): "
        f"the monitor takes {ratio:.2f} of that"
    )
    yield from ours.faults + theirs.faults
    if ratio > MOST_CPU_RATIO:
        yield f"the CPU ratio is over {MOST_CPU_RATIO}"


def _describe(settings: Settings) -> str:
    return f"{settings.stations} stations, {settings.bitrate} kbit/s, {settings.title_seconds:g} s a title"


def _spread(waits: list[float]) -> str:
    return f"{_percentile(waits, 0.5) * 1000:.0f} ms median, {_percentile(waits, 0.99) * 1000:.0f} ms p99"


def _percentile(values: list[float], share: float) -> float:
    return sorted(values)[int(share * len(values))] if values else math.nan


def _stored_titles(database: Path) -> set[str]:
    command = [*_STREAMTAG, "history", "--db", str(database), "--json"]
    return {json.loads(line)["text"] for line in subprocess.check_output(command, timeout=60).splitlines()}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--only", choices=("scale", "cpu"), help="run one part: many stations, or 500 against aiohttp")
    add("--stations", type=int, default=5000, help="in the scale part, which also runs a tenth of them")
    add("--bitrate", type=int, default=32, choices=BITRATES, metavar="KBITS", help="in the scale part")
    add("--title-seconds", type=float, default=60.0, help="how long a title lasts")
    add("--seconds", type=float, default=50.0, help="how long the largest run is measured; the others, half")
    arguments = parser.parse_args()
    if arguments.stations < 10 or min(arguments.title_seconds, arguments.seconds) < 5:
        parser.error("give 10 stations or more, and times of 5 seconds or more")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    usual = Settings(title_seconds=arguments.title_seconds)
    faults: list[str] = []
    if arguments.only != "cpu":
        many = replace(usual, stations=arguments.stations, bitrate=arguments.bitrate)
        faults += judge_scale(many, arguments.seconds)
    if arguments.only != "scale":
        faults += judge_cpu(usual, arguments.seconds / 2)
    for fault in faults:
        print(f"FAILED: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
