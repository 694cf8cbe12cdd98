"""Ports for a test to hand to a program that binds them later.

A port from `bind(0)` will not do: once it is closed, the kernel may give it to any other process. These are
below the range that the kernel uses, and each test process reserves a block of them for itself.
"""

import atexit
import socket
from contextlib import suppress
from functools import cache
from itertools import cycle

_BLOCKS = range(10_000, 32_000, 200)
_SPACING = 4
"""RTP needs an even port, and RTCP takes one of the next."""


def free_port():
    """An even port that is free for TCP and UDP, as are the three after it."""
    for _ in range(_BLOCKS.step // _SPACING):
        port = next(_own_ports())
        if all(map(_is_free, range(port, port + _SPACING))):
            return port
    raise AssertionError("every port of this process's block is in use")


@cache
def _own_ports():
    """A process reserves a block by keeping its first port bound."""
    lock = socket.socket()
    atexit.register(lock.close)
    for start in _BLOCKS:
        with suppress(OSError):
            lock.bind(("127.0.0.1", start))
            return cycle(range(start + _SPACING, start + _BLOCKS.step, _SPACING))
    raise AssertionError("every block of ports is reserved")


def _is_free(port):
    with (
        suppress(OSError),
        socket.create_server(("127.0.0.1", port)),
        socket.socket(type=socket.SOCK_DGRAM) as udp,
    ):
        udp.bind(("127.0.0.1", port))
        return True
    return False
