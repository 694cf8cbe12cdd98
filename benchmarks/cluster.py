"""A monitor and its workers on a real nats-server, with one worker killed and one stopped. Needs Linux."""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import usage
from programme import BITRATES, title
from sender import sending
from transmitter import Settings

MOST_TAKEOVER = 20.0
_STREAMTAG = (sys.executable, "-m", "streamtag")
_PATIENCE, _STEADY_SECONDS, _GRACE_SECONDS = 90.0, 15.0, 6.0


class Site:
    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self._stack, self.folder = stack, folder
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            self._nats_port, self._http_port = one.getsockname()[1], other.getsockname()[1]
        self._common = "--nats", f"127.0.0.1:{self._nats_port}", "--duration", 600
        self.nats = self._start("nats-server", "-js", "-a", "127.0.0.1", "-p", self._nats_port, "-sd", folder)
        self._wait_for_line("Server is ready", 1)

    def workers(self, count: int, capacity: int) -> dict[str, subprocess.Popen[bytes]]:
        command = *_STREAMTAG, "worker", *self._common, "--capacity", capacity
        workers = {f"w{n}": self._start(*command, "--name", f"w{n}") for n in range(count)}
        self._wait_for_line("has room", count)
        return workers

    def monitor(self, urls: list[str]) -> subprocess.Popen[bytes]:
        (self.folder / "list.csv").write_text(
            "name,url\n" + "".join(f"{n},{u}\n" for n, u in enumerate(urls))
        )
        listen = f"127.0.0.1:{self._http_port}"
        process = self._start(*_STREAMTAG, "monitor", "list.csv", *self._common, "--listen", listen)
        self._wait_for_line("monitoring", 1)
        return process

    def stations(self) -> list[dict[str, Any]]:
        with closing(HTTPConnection("127.0.0.1", self._http_port, timeout=_PATIENCE)) as connection:
            connection.request("GET", "/api/stations")
            return list(json.load(connection.getresponse())["stations"])

    def spread(self) -> Counter[str | None]:
        """Stations that are up, by worker."""
        return Counter(each["worker"] if each["status"] == "up" else None for each in self.stations())

    def plays(self) -> list[dict[str, Any]]:
        output = subprocess.check_output(
            [*_STREAMTAG, "history", "--json"], cwd=self.folder, timeout=_PATIENCE
        )
        return [json.loads(line) for line in output.splitlines()]

    def wait(self, condition: Callable[[], object]) -> float:
        start = time.monotonic()
        while not condition():
            if time.monotonic() - start > _PATIENCE:
                raise SystemExit(f"{(self.folder / 'log').read_text()}FAILED: waited in vain")
            time.sleep(0.2)
        return time.monotonic() - start

    def _wait_for_line(self, text: str, times: int) -> None:
        self.wait(lambda: (self.folder / "log").read_text().count(text) >= times)

    def _start(self, *command: object) -> subprocess.Popen[bytes]:
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(list(map(str, command)), stderr=log, cwd=self.folder)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


def report_costs(processes: dict[str, subprocess.Popen[bytes]]) -> None:
    before = {name: usage.cpu_seconds(process.pid) for name, process in processes.items()}
    time.sleep(_STEADY_SECONDS)
    for name, process in processes.items():
        share = (usage.cpu_seconds(process.pid) - before[name]) / _STEADY_SECONDS
        print(f"  {name}: {share:.1%} of a core, {usage.peak_memory(process.pid) / 1e6:.0f} MB")


def run(settings: Settings, count: int) -> list[str]:
    with sending(settings) as sender, ExitStack() as stack:
        site = Site(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        workers = site.workers(count, capacity=-(-settings.stations // (count - 2)))
        monitor = site.monitor(sender.urls)

        def hand_over(name: str | None) -> float:
            seconds = site.wait(lambda: not {name, None} & site.spread().keys())
            print(f"all up after {seconds:.1f} s; spread {sorted(site.spread().values())}", flush=True)
            return seconds

        hand_over(None)
        # A station is up before its first metadata block, and a title that ends sooner is never sent.
        site.wait(lambda: all(station["playing"] for station in site.stations()))
        start = time.monotonic()
        report_costs({"nats-server": site.nats, "monitor": monitor, **workers})
        print("kill -9 of a worker: ", end="")
        workers["w0"].kill()
        takeover = hand_over("w0")
        print("SIGTERM to another: ", end="")
        workers["w1"].terminate()
        hand_over("w1")
        end = time.monotonic()
        time.sleep(_GRACE_SECONDS)
        stored = Counter(play["text"] for play in site.plays())
        blocks = site.folder.glob("jetstream/*/streams/streamtag-events/msgs/*.blk")
        size = sum(block.stat().st_size for block in blocks)
        print(f"the event stream takes {size / stored.total():.0f} bytes a play")

    playing = sender.schedule.playing
    due = {
        title(station, number)
        for station in range(settings.stations)
        for number in range(playing(station, start), playing(station, end) + 1)
    }
    lost, doubled = len(due - stored.keys()), stored.total() - len(stored)
    print(
        f"of {len(due)} plays on the air, {lost} lost and {doubled} doubled (load {os.getloadavg()[0]:.1f})"
    )
    faults = {
        "plays were lost": lost,
        "plays were doubled": doubled,
        "the takeover was slow": takeover > MOST_TAKEOVER,
    }
    return [fault for fault, happened in faults.items() if happened]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--stations", type=int, default=1000, help="in all")
    add("--workers", type=int, default=4, choices=range(3, 17), metavar="N", help="at the start")
    add("--bitrate", type=int, default=128, choices=BITRATES, metavar="KBITS", help="of each station")
    add("--title-seconds", type=float, default=30.0, help="one shorter than a takeover can be lost in it")
    arguments = parser.parse_args()
    faults = run(Settings(arguments.stations, arguments.bitrate, arguments.title_seconds), arguments.workers)
    for fault in faults:
        print(f"FAILED: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
