"""Receive and decode many real-time RTP streams on one core, beside GStreamer. Needs Linux.

Exits 1 if streamtag drops anything or falls behind, or if GStreamer's run is no fair comparison.
"""

import argparse
import multiprocessing
import os
import shutil
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path

import anyio
import usage
from rtp_sender import Stream, prepare, send

import streamtag as st

_FIRST_PORT = 20000  # below those that the system hands out
_SETTLE_SECONDS = 3.0
_PHASES_SECONDS = 1.0
_GRACE_SECONDS = 1.0
_START_TIMEOUT = 60.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="Ogg Vorbis music")
    parser.add_argument("--streams", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=20.0, help="how long to measure each receiver")
    arguments = parser.parse_args()
    if not shutil.which("gst-launch-1.0"):
        parser.error("gst-launch-1.0 is needed, with the base and good plugins")
    length = _SETTLE_SECONDS + arguments.seconds + _PHASES_SECONDS
    streams = prepare(arguments.file, free_ports(arguments.streams), length)
    sizes = [len(data) for stream in streams for _, data in stream.datagrams]
    print(
        f"{len(streams)} streams, each {8 * sum(sizes) / len(streams) / length / 1000:.0f} kbit/s "
        f"in {len(sizes) / len(streams) / length:.1f} datagrams a second"
    )
    *others, core = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, others or [core])
    failed = False
    for name, measure in ("streamtag", _streamtag), ("GStreamer", _gstreamer):
        cpu, faults = measure(streams, core, arguments.seconds)
        verdict = "; ".join(faults) or "nothing dropped"
        each = cpu / len(streams) * 1000
        print(f"{name}: {each:.2f} ms of CPU a stream-second, {cpu:.0%} of a core; {verdict}")
        failed |= bool(faults)
    return failed


def _streamtag(streams: list[Stream], core: int, seconds: float) -> tuple[float, list[str]]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_receive, args=([stream.port for stream in streams], core, theirs))
    process.start()
    theirs.close()
    try:
        assert process.pid
        cpu, faults = _play(streams, process.pid, seconds)
        ours.send("stop")
        if not ours.poll(_START_TIMEOUT):
            raise SystemExit("streamtag does not stop")
        frames, problems = ours.recv()
    finally:
        process.kill()
        process.join()
    if wrong := sum(frames[str(stream.port)] != stream.frames for stream in streams):
        faults.append(f"{wrong} streams did not give all their samples in time")
    return cpu, faults + problems[:3]


def _receive(ports: list[int], core: int, parent: Connection) -> None:
    os.sched_setaffinity(0, [core])
    frames: Counter[str] = Counter()
    problems: list[str] = []

    def see(event: st.Event) -> None:
        if isinstance(event, st.PcmBlock):
            frames[event.source] += len(event.samples)
        elif isinstance(event, st.Problem):
            problems.append(event.message)

    async def receive() -> None:
        async with anyio.create_task_group() as tasks:
            for port in ports:
                source = st.source(f"rtp://127.0.0.1:{port}", name=str(port))
                tasks.start_soon((source | st.decode() | st.map(see)).run)
            await anyio.wait_readable(parent.fileno())
            tasks.cancel_scope.cancel()

    anyio.run(receive)
    parent.send((frames, problems))


def _gstreamer(streams: list[Stream], core: int, seconds: float) -> tuple[float, list[str]]:
    branches = " ".join(
        f"udpsrc address=127.0.0.1 port={stream.port} "
        f"caps=application/x-rtp,media=audio,encoding-name=VORBIS,clock-rate={stream.sample_rate} "
        "! rtpjitterbuffer latency=500 ! rtpvorbisdepay ! vorbisdec ! fakesink"
        for stream in streams
    )
    with subprocess.Popen(["taskset", "-c", str(core), "gst-launch-1.0", "-q", *branches.split()]) as process:
        try:
            cpu, faults = _play(streams, process.pid, seconds)
            return cpu, faults + ["it ended early"] * (process.poll() is not None)
        finally:
            process.kill()


def _play(streams: list[Stream], pid: int, seconds: float) -> tuple[float, list[str]]:
    """The share of a core that the receiver takes in the steady state, and what went wrong."""
    ports = {stream.port for stream in streams}
    wait_for(lambda: len(sockets(ports)) == len(ports))
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(send, streams, free_ports(len(streams) + 1)[-1])
        time.sleep(_SETTLE_SECONDS)
        start, cpu_at_start = time.monotonic(), usage.cpu_seconds(pid)
        time.sleep(seconds)
        cpu = (usage.cpu_seconds(pid) - cpu_at_start) / (time.monotonic() - start)
        lag = sending.result()
    time.sleep(_GRACE_SECONDS)
    faults = [f"the sender fell {lag:.1f} s behind"] if lag > _GRACE_SECONDS else []
    if spoilt := sum(unread > 0 or drops > 0 for unread, drops in sockets(ports)):
        faults.append(f"{spoilt} sockets overflowed or were left unread")
    return cpu, faults


def wait_for(all_bound: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _START_TIMEOUT
    while not all_bound():
        if time.monotonic() > deadline:
            raise SystemExit("the receiver did not bind its ports")
        time.sleep(0.1)


def sockets(ports: set[int]) -> list[tuple[int, int]]:
    """The unread bytes and the dropped datagrams of each that is bound."""
    rows = [line.replace(":", " ").split() for line in Path("/proc/net/udp").read_text().splitlines()[1:]]
    return [(int(row[7], 16), int(row[-1])) for row in rows if int(row[2], 16) in ports]


def free_ports(count: int) -> list[int]:
    """Even ones, whose neighbours are free for RTCP."""
    ports: list[int] = []
    for port in range(_FIRST_PORT, 32768, 2):
        with ExitStack() as stack:
            try:
                for each in port, port + 1:
                    stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", each))
            except OSError:
                continue
        ports.append(port)
        if len(ports) == count:
            return ports
    raise SystemExit(f"there are not {count} free pairs of ports")


if __name__ == "__main__":
    sys.exit(main())
