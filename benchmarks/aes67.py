"""Receive and decode AES67 streams of 1,000 datagrams a second, on one core. Needs Linux.

Exits 1 if any sample is dropped, wrong or late.
"""

import argparse
import multiprocessing
import os
import socket
import struct
import sys
import time
import zlib
from collections import Counter
from multiprocessing.connection import Connection

import anyio
import numpy as np
import usage
from rtp import free_ports, sockets, wait_for

import streamtag as st

_RATE = 48000
_DATAGRAMS_A_SECOND = 1000
_FRAMES = _RATE // _DATAGRAMS_A_SECOND
_SETTLE_SECONDS = 2
_GRACE_SECONDS = 0.5
_MAX_SECONDS = 45


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=8)
    parser.add_argument("--channels", type=int, default=2, choices=range(1, 9))
    parser.add_argument("--seconds", type=int, default=20, help=f"how long to measure, up to {_MAX_SECONDS}")
    arguments = parser.parse_args()
    if not 0 < arguments.seconds <= _MAX_SECONDS:
        parser.error(f"--seconds must be from 1 to {_MAX_SECONDS}")
    ports, seconds = free_ports(arguments.streams), _SETTLE_SECONDS + arguments.seconds
    second = np.random.default_rng(1).integers(-(2**23), 2**23, (_RATE, arguments.channels))
    *others, core = sorted(os.sched_getaffinity(0))
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_receive, args=(ports, arguments.channels, core, theirs))
    process.start()
    theirs.close()
    try:
        assert process.pid
        os.sched_setaffinity(0, others or [core])
        wait_for(lambda: len(sockets(set(ports))) == len(ports))
        cpu, lag = _send(ports, second, seconds, process.pid)
        time.sleep(_GRACE_SECONDS)
        dropped = sum(drops for _, drops in sockets(set(ports)))
        ours.send("stop")
        if not ours.poll(5):
            raise SystemExit("streamtag does not stop")
        checksums, faults = ours.recv()
    finally:
        process.kill()
        process.join()
    samples, expected = (second / 2**23).astype(np.float32), 0
    for _ in range(seconds):
        expected = zlib.crc32(samples.data, expected)
    if wrong := sum(checksums[str(port)] != expected for port in ports):
        faults.append(f"{wrong} streams did not give exactly their samples in time")
    faults += [f"the sockets dropped {dropped} datagrams"] * bool(dropped)
    faults += [f"the sender fell {lag:.1f} s behind"] * (lag > _GRACE_SECONDS)
    each = cpu / len(ports) / _DATAGRAMS_A_SECOND * 1e6
    print(
        f"{len(ports)} streams of L24/{_RATE}/{arguments.channels}: {cpu:.0%} of a core, "
        f"{each:.0f} µs a datagram; {'; '.join(faults) or 'nothing dropped'}"
    )
    return bool(faults)


def _send(ports: list[int], second: np.ndarray, seconds: int, pid: int) -> tuple[float, float]:
    """The share of a core that the receiver takes in the steady state, and the sender's worst lag."""
    octets = second.astype(">i4").view(np.uint8).reshape(-1, 4)[:, 1:]
    payloads = [part.tobytes() for part in np.split(octets, _DATAGRAMS_A_SECOND)]
    start, lag, measured_from, cpu_before = time.monotonic(), 0.0, 0.0, 0.0
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number in range(seconds * _DATAGRAMS_A_SECOND):
            wait = start + number / _DATAGRAMS_A_SECOND - time.monotonic()
            lag = max(lag, -wait)
            time.sleep(max(0.0, wait))
            if number == _SETTLE_SECONDS * _DATAGRAMS_A_SECOND:
                measured_from, cpu_before = time.monotonic(), usage.cpu_seconds(pid)
            for port in ports:
                header = struct.pack(">BBHII", 0x80, 97, (60000 + number) % 2**16, number * _FRAMES, port)
                sender.sendto(header + payloads[number % _DATAGRAMS_A_SECOND], ("127.0.0.1", port))
    return (usage.cpu_seconds(pid) - cpu_before) / (time.monotonic() - measured_from), lag


def _receive(ports: list[int], channels: int, core: int, parent: Connection) -> None:
    os.sched_setaffinity(0, [core])
    checksums: Counter[str] = Counter()
    problems: list[str] = []

    def see(event: st.Event) -> None:
        if isinstance(event, st.PcmBlock):
            checksums[event.source] = zlib.crc32(event.samples.data, checksums[event.source])
        elif isinstance(event, st.Problem):
            problems.append(event.message)

    async def receive() -> None:
        async with anyio.create_task_group() as tasks:
            for port in ports:
                source = st.source(f"rtp://127.0.0.1:{port}?payload=L24/{_RATE}/{channels}", name=str(port))
                tasks.start_soon((source | st.decode() | st.map(see)).run)
            await anyio.wait_readable(parent.fileno())
            tasks.cancel_scope.cancel()

    anyio.run(receive)
    parent.send((checksums, problems[:3]))


if __name__ == "__main__":
    sys.exit(main())
