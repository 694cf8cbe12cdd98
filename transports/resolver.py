"""Looking up host names, in threads that do nothing else.

A look-up blocks, and cannot be cancelled. In the event loop's own threads, a few slow names would hold up
other names, file reads and the exit of the process.
"""

import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from ipaddress import ip_address

import anyio

from streamtag.transports.wakeup import threadsafe

_MOST_THREADS = 256


async def resolve(host: str) -> list[str]:
    """The host's addresses, in the system's order. Raises `OSError` or `UnicodeError` if it has none."""
    with suppress(ValueError):
        ip_address(host)
        return [host]
    finished = anyio.Event()
    notify = threadsafe(finished.set)
    lookup = _resolver.join(_encoded(host), notify)
    try:
        await finished.wait()
    finally:
        _resolver.leave(lookup, notify)
    if lookup.error:
        raise copy(lookup.error)  # each task gives it a traceback of its own
    return list(lookup.addresses)


@dataclass(slots=True)
class _Lookup:
    """One call of `getaddrinfo`. All who want a name share it, so a slow name takes only one thread."""

    name: bytes
    waiters: set[Callable[[], None]] = field(default_factory=set)
    addresses: tuple[str, ...] = ()
    error: Exception | None = None

    def run(self) -> None:
        try:
            found = socket.getaddrinfo(self.name, None, socket.AF_UNSPEC, socket.SOCK_STREAM)
            self.addresses = tuple(dict.fromkeys(filter(None, (_address(entry[4]) for entry in found))))
            if not self.addresses:
                raise socket.gaierror(socket.EAI_NONAME, "no address")
        except Exception as error:
            self.error = error.with_traceback(None)


class _Resolver:
    """Starts a daemon thread for each name, up to a bound. A thread ends when no name is queued."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._queued: dict[bytes, _Lookup] = {}
        self._running: dict[bytes, _Lookup] = {}
        self._threads = 0

    def join(self, name: bytes, notify: Callable[[], None]) -> _Lookup:
        with self._lock:
            lookup = self._running.get(name) or self._queued.get(name)
            if lookup is None:
                if self._threads < _MOST_THREADS:
                    self._start_thread()
                lookup = self._queued[name] = _Lookup(name)
            lookup.waiters.add(notify)
            return lookup

    def leave(self, lookup: _Lookup, notify: Callable[[], None]) -> None:
        with self._lock:
            lookup.waiters.discard(notify)
            if not lookup.waiters and self._queued.get(lookup.name) is lookup:
                del self._queued[lookup.name]

    def _start_thread(self) -> None:
        try:
            threading.Thread(target=self._work, name="streamtag-resolver", daemon=True).start()
            self._threads += 1
        except RuntimeError:  # the system allows no more, so the name waits for one that is running
            if not self._threads:
                raise OSError("no thread can be started to look up the name") from None

    def _work(self) -> None:
        while lookup := self._take():
            lookup.run()
            with self._lock:
                del self._running[lookup.name]
                waiters = list(lookup.waiters)
            for notify in waiters:
                notify()

    def _take(self) -> _Lookup | None:
        with self._lock:
            if not self._queued:
                self._threads -= 1
                return None
            name = next(iter(self._queued))
            lookup = self._running[name] = self._queued.pop(name)
            return lookup


def _encoded(host: str) -> bytes:
    if host.isascii():
        return host.encode()
    import idna

    return idna.encode(host, uts46=True)


def _address(socket_address: tuple[object, ...]) -> str | None:
    """With its IPv6 zone. None for an IPv6 address where Python was built without IPv6."""
    host = socket_address[0]
    if not isinstance(host, str):
        return None
    zone = socket_address[3] if len(socket_address) == 4 else 0
    return f"{host.partition('%')[0]}%{zone}" if zone else host


_resolver = _Resolver()
if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_resolver.reset)
