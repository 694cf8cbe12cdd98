"""Whether memory, tasks, threads and descriptors stay flat, in a user of the library and in the monitor.

python benchmarks/soak.py [--minutes 20] [--samples FILE]

Exits with 1 if one of them grows, or if something that should be exercised is not. Needs glibc and FFmpeg.
"""

import argparse
import asyncio
import json
import os
import socket
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import median

import soak_peers

_GROWTH_ALLOWED = {
    "resident MB": 3,
    "malloc MB": 1,
    "Python blocks": 3000,
    "tasks": 4,
    "threads": 2,
    "descriptors": 4,
}
"""Between the medians of the second quarter and of the last. The first quarter is the warm-up."""
_VORBIS = "Ogg", "RFC 5215", "RTP draft"
_INGREDIENTS = [
    *(
        f"{name} {what}"
        for name in ("ICY", "HLS", "HLS in TS", *_VORBIS)
        for what in ("tracks", "reconnections")
    ),
    *(f"{name} seconds decoded" for name in ("ICY", "HLS in TS", *_VORBIS)),
    *(f"{name} codebook changes" for name in _VORBIS),
    *("RFC 5215 losses", "RTP draft losses", "datagrams reordered", "pipelines cancelled", "files recorded"),
    *("event-stream clients", "tracks heard by clients", "outages heard by clients"),
    *("pages asked for", "lists saved", "webhooks delivered"),
]
_SECONDS_TO_STOP = 60


class Subject:
    def __init__(self, name: str) -> None:
        self.name = name
        self.samples: list[dict] = []
        self.faults: list[str] = []

    async def run(self, seconds: float, *arguments: object) -> None:
        script = Path(__file__).with_name("soak_subjects.py")
        command = ["-Walways::ResourceWarning", script, self.name, seconds, *arguments]
        process = await asyncio.create_subprocess_exec(
            sys.executable,
            *map(str, command),
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            env={**os.environ, "no_proxy": "127.0.0.1"},
        )
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds + _SECONDS_TO_STOP):
                    async for line in process.stdout:
                        self._read(line.decode().rstrip())
                    await process.wait()
        finally:
            with suppress(ProcessLookupError):
                process.kill()
        if status := await process.wait():
            raise ChildProcessError(f"{self.name} ended with status {status}")

    def _read(self, line: str) -> None:
        if line.startswith("{"):
            sample = json.loads(line)
            sample["happened"].update(soak_peers.happened)
            self.samples.append(sample)
        elif not any(routine in line for routine in ("monitoring", "will be retried")):
            print(f"{self.name}: {line}", file=sys.stderr)
            if any(word in line for word in ("Traceback", "Warning", "internal error")):
                self.faults.append(f"{self.name} said: {line}")

    def report_growth(self) -> None:
        size = len(self.samples) // 4
        for measure, allowed in _GROWTH_ALLOWED.items():
            values = [sample[measure] for sample in self.samples]
            second, third, last = (median(values[size * n : size * (n + 1)]) for n in (1, 2, 3))
            cells = (f"{round(value, 1):,g}" for value in (second, third, last, max(values)))
            print(f"| {self.name} | {measure} | {' | '.join(cells)} |")
            if last - second > allowed:
                self.faults.append(f"{self.name}: {measure} grew by {last - second:,g}")

    def report_ingredients(self) -> None:
        """Each must still be happening in the last quarter: a pipeline that has stalled is flat too."""
        before, total = (self.samples[at]["happened"] for at in (len(self.samples) * 3 // 4, -1))
        for name, count in sorted(total.items()):
            print(f"{count:>10,.0f} {name}")
        missing = [name for name in _INGREDIENTS if total.get(name, 0) == before.get(name, 0)]
        self.faults += [f"no {name} in the last quarter" for name in missing]


def free_ports() -> tuple[int, int, int]:
    """One for the monitor, and two for RTP, each with the next free for RTCP."""
    with ExitStack() as stack:

        def bind(kind: socket.SocketKind, port: int = 0) -> int:
            bound = stack.enter_context(socket.socket(type=kind))
            bound.bind(("127.0.0.1", port))
            return bound.getsockname()[1]

        ports = [bind(socket.SOCK_STREAM)]
        while len(ports) < 3:
            with suppress(OSError, OverflowError):
                ports.append(bind(socket.SOCK_DGRAM, bind(socket.SOCK_DGRAM) + 1) - 1)
        return tuple(ports)


async def soak(library: Subject, monitor: Subject, seconds: float, folder: Path) -> None:
    links = soak_peers.encode_links(folder)
    server = await asyncio.start_server(soak_peers.Stations(links).serve, "127.0.0.1", 0)
    base = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    page_port, rfc_port, draft_port = free_ports()
    stations = folder / "stations.csv"
    options = ["--db", folder / "history.db", "--listen", f"127.0.0.1:{page_port}", "--idle-timeout", 2]
    options += ["--webhook", f"{base}/hook", "--webhook-secret", "soak"]
    tracks_a_sender = int(seconds // 8)  # about a dozen senders, however long the soak
    async with asyncio.TaskGroup() as group:
        peers = [
            group.create_task(peer)
            for peer in (
                soak_peers.edit_list(stations, base),
                soak_peers.send_rtp(rfc_port, "rfc5215", links, tracks_a_sender),
                soak_peers.send_rtp(draft_port, "draft-02", links, tracks_a_sender),
                *(soak_peers.visit(page_port) for _ in range(3)),
            )
        ]
        await asyncio.gather(
            library.run(seconds, folder, base, rfc_port, draft_port), monitor.run(seconds, stations, *options)
        )
        for peer in peers:
            peer.cancel()
    server.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--samples", type=Path, help="keep every sample in this JSON file")
    arguments = parser.parse_args()
    seconds = arguments.minutes * 60
    subjects = library, monitor = Subject("library"), Subject("monitor")
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(soak(library, monitor, seconds, Path(folder)))
    if arguments.samples:
        arguments.samples.write_text(json.dumps({subject.name: subject.samples for subject in subjects}))
    if any(len(subject.samples) < 4 for subject in subjects):
        sys.exit("too few samples")
    print("| Process | Measure | 2nd quarter | 3rd | 4th | Highest |\n|---|---|--:|--:|--:|--:|")
    for subject in subjects:
        subject.report_growth()
    library.report_ingredients()
    cpu = time.process_time() + sum(subject.samples[-1]["cpu"] for subject in subjects)
    print(f"{cpu / seconds:.0%} of a core")
    sys.exit("\n".join(library.faults + monitor.faults) or None)


if __name__ == "__main__":
    main()
