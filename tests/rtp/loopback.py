"""Ports, processes and audio for tests of RTP on real sockets. Needs Linux, to see what is bound."""

import socket
import subprocess
import time
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from unittest import mock

import anyio
import numpy as np

import streamtag as st
from streamtag.rtp import Packetizer
from tests import libvorbis
from tests.builders import ogg_bytes, ogg_link, ogg_packets
from tests.support import PATIENCE, collect, fixture, iterate, of

MONO = fixture("vorbis-mono.ogg")


def link(title, *comments, serial=1):
    """Two seconds of stereo."""
    return ogg_bytes(ogg_link(f"TITLE={title}", *comments, serial=serial))


def reference(*links):
    """What libvorbis makes of each link's packets, interleaved. RTP has no way to trim the last."""
    decoded = (libvorbis.decode_packets(p[0], p[2], p[3:]) for p in map(ogg_packets, links))
    return np.concatenate([samples.ravel() for samples in decoded])


def pcm(events):
    return np.concatenate([block.samples.ravel() for block in of(st.PcmBlock, events)])


def assert_close(samples, expected):
    np.testing.assert_allclose(samples, expected, rtol=0, atol=1e-5)


def packetized(data, *arguments, **options):
    identification, _, setup, *audio = ogg_packets(data)
    packetizer = Packetizer(*arguments, **options)
    packetizer.start_track(identification, setup, [("TITLE", "Sent")])
    return packetizer, packetizer.packetize(audio)


@contextmanager
def neighbours(count=2):
    """Sockets on consecutive ports, from an even one."""
    while True:
        with ExitStack() as stack:
            sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
            sockets[0].bind(("127.0.0.1", 0))
            if port_of(sockets[0]) % 2:
                continue
            try:
                for port, each in enumerate(sockets[1:], port_of(sockets[0]) + 1):
                    each.bind(("127.0.0.1", port))
            except (OSError, OverflowError):
                continue
            for each in sockets:
                each.setblocking(False)
            yield sockets
            return


def port_of(each):
    return each.getsockname()[1]


def waiting(each):
    """The datagrams that a socket holds."""
    datagrams = []
    with suppress(BlockingIOError):
        while True:
            datagrams.append(each.recv(65535))
    return datagrams


def is_bound(port):
    tables = (path.read_text() for path in Path("/proc/net").glob("udp*"))
    return any(line.split()[1].endswith(f":{port:04X}") for table in tables for line in table.splitlines())


async def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        await anyio.sleep(0.01)


@contextmanager
def process(*command, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(list(map(str, command)), **pipes, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def finish(child):
    output, errors = child.communicate(timeout=PATIENCE)
    return child.returncode, output.decode(), errors.decode()


@asynccontextmanager
async def receiving(target, port, *, reconnect=False, latency=0.05, **options):
    """The decoded events, as they come. On leaving, a source that can end is waited for."""
    events = []

    async def receive():
        source = st.source(target, reconnect=reconnect, latency=latency, **options)
        await (source | st.decode() | st.map(events.append)).run()

    with anyio.fail_after(PATIENCE):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(receive)
            await until(lambda: is_bound(port))
            yield events
            if reconnect:
                tasks.cancel_scope.cancel()


async def send_at_once(data, url, **options):
    """`send_rtp` without its waits."""

    async def no_wait(_):
        await anyio.lowlevel.checkpoint()

    with mock.patch("anyio.sleep_until", no_wait):
        return await collect(st.source(iterate([data])) | st.send_rtp(url, **options))
