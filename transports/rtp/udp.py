"""A pair of UDP sockets for RTP and RTCP: unicast or multicast, IPv4 or IPv6."""

import errno
import ipaddress
import selectors
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from dataclasses import replace

import anyio

from streamtag.errors import TransportError
from streamtag.rtp.packet import Address, Datagram
from streamtag.transports import poller
from streamtag.transports.files.read import os_errors
from streamtag.transports.resolver import resolve
from streamtag.transports.rtp import multicast
from streamtag.transports.rtp.endpoint import Endpoint, format_address
from streamtag.transports.rtp.source_filter import SourceFilter, normal_host

_MAX_DATAGRAM = 65535
_RECEIVE_BUFFER = 2 << 20  # a consumer that pauses should not cost datagrams at once
_MAX_BATCH = 256
_POLL_SECONDS = 0.05
_PORT_PAIR_TRIES = 64


class RtpSockets:
    """The sockets for RTP and for RTCP, which may be the same one. Made by `listen` or `connect`."""

    def __init__(
        self,
        rtp: socket.socket,
        rtcp: socket.socket,
        selector: selectors.BaseSelector,
        peer: Address,
        sources: SourceFilter | None = None,
    ) -> None:
        self._sources = sources if sources and any(sources) else None
        self.peer = peer
        """The endpoint, resolved."""
        self.has_rtcp_port = rtcp is not rtp
        self._rtp, self._rtcp = rtp, rtcp
        self._local = {sock: (peer[0], sock.getsockname()[1]) for sock in (rtp, rtcp)}
        self._selector = selector
        for sock in self._local:
            selector.register(sock, selectors.EVENT_READ)

    async def wait(self, seconds: float) -> None:
        """Wait until a datagram has arrived, for at most `seconds`."""
        # An epoll or kqueue object is readable when any of its sockets is, which saves a task for each.
        fileno = getattr(self._selector, "fileno", None)
        if fileno and poller.AVAILABLE:
            await poller.readable(fileno(), seconds)
            return
        with anyio.move_on_after(seconds if fileno else min(seconds, _POLL_SECONDS)):
            await anyio.wait_readable(fileno() if fileno else self._rtp)

    def receive(self) -> list[Datagram]:
        """The datagrams that have arrived. It does not wait."""
        # Headers in RTCP are sent just ahead of their audio. Read last and returned first, they stay ahead.
        rtp = self._drain(self._rtp)
        return self._drain(self._rtcp) + rtp if self.has_rtcp_port else rtp

    def send_now(self, data: bytes, to: Address, *, is_rtcp: bool) -> None:
        """Send if that is possible at once; a report is not worth waiting or failing for."""
        with suppress(OSError):
            (self._rtcp if is_rtcp else self._rtp).sendto(data, _socket_address(*to))

    async def send(self, data: bytes, port: int, *, is_rtcp: bool) -> None:
        sock = self._rtcp if is_rtcp else self._rtp
        with os_errors(f"send to {format_address(self.peer)}"):
            while True:
                try:
                    sock.sendto(data, _socket_address(self.peer[0], port))
                    return
                except BlockingIOError:
                    await anyio.wait_writable(sock)

    def _drain(self, sock: socket.socket) -> list[Datagram]:
        datagrams: list[Datagram] = []
        for _ in range(_MAX_BATCH):
            try:
                data, (host, port, *ipv6) = sock.recvfrom(_MAX_DATAGRAM)
            except OSError:  # nothing more; or, on Windows, an ICMP error for a report
                break
            if ipv6 and ipv6[1]:  # a link-local address is no use without its interface
                host = f"{host}%{ipv6[1]}"
            if self._sources is None or self._sources.allows(host):
                datagrams.append(Datagram(data, (host, port), self._local[sock]))
        return datagrams


@asynccontextmanager
async def listen(endpoint: Endpoint) -> AsyncIterator[RtpSockets]:
    """If the RTCP port is taken, only the RTP port is listened on."""
    with ExitStack() as stack:
        with os_errors(f"listen on {endpoint}"):
            family, host = await _resolve(endpoint)
            endpoint = replace(endpoint, sources=await _resolve_sources(endpoint.sources))
            rtp = rtcp = _open_bound(stack, family, host, endpoint.port, endpoint)
            if not endpoint.is_multiplexed:
                with suppress(OSError):
                    rtcp = _open_bound(stack, family, host, endpoint.control_port, endpoint)
            selector = stack.enter_context(selectors.DefaultSelector())
            sockets = RtpSockets(rtp, rtcp, selector, (host, endpoint.port), endpoint.sources)
        yield sockets


@asynccontextmanager
async def connect(endpoint: Endpoint) -> AsyncIterator[RtpSockets]:
    """Sockets to send from, on neighbouring ports, since receivers send their reports to the next one."""
    if not endpoint.host:
        raise TransportError("sending needs a host: rtp://HOST:PORT")
    with ExitStack() as stack:
        with os_errors(f"send to {endpoint}"):
            family, host = await _resolve(endpoint)
            local = host if ipaddress.ip_address(host).is_loopback else ""
            rtp, rtcp = _bind_port_pair(stack, family, local)
            for sock in (rtp, rtcp) if multicast.is_group(host) else ():
                multicast.configure_sending(sock, endpoint)
            rtcp = rtp if endpoint.is_multiplexed else rtcp
            sockets = RtpSockets(
                rtp, rtcp, stack.enter_context(selectors.DefaultSelector()), (host, endpoint.port)
            )
        yield sockets


@contextmanager
def listen_for(host: str) -> Iterator[RtpSockets]:
    """Sockets on any free pair of ports of this local address. Their `peer` has the RTP port."""
    with ExitStack() as stack:
        with os_errors("open ports for RTP"):
            rtp, rtcp = _bind_port_pair(stack, socket.AF_INET6 if ":" in host else socket.AF_INET, host)
            with suppress(OSError):
                rtp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
            selector = stack.enter_context(selectors.DefaultSelector())
        yield RtpSockets(rtp, rtcp, selector, (host, rtp.getsockname()[1]))


async def _resolve(endpoint: Endpoint) -> tuple[socket.AddressFamily, str]:
    try:
        addresses = await resolve(endpoint.host or "0.0.0.0")
    except (socket.gaierror, UnicodeError):
        if endpoint.any_if_remote:
            return socket.AF_INET, "0.0.0.0"
        raise OSError("the host name does not resolve") from None
    # IPv4 first, as FFmpeg and GStreamer take `localhost`.
    host = min(addresses, key=lambda address: ":" in address)
    return socket.AF_INET6 if ":" in host else socket.AF_INET, host


async def _resolve_sources(sources: SourceFilter) -> SourceFilter:
    try:
        found = {name: await resolve(name) for name in sources.names}
    except (socket.gaierror, UnicodeError):
        raise OSError("a host name in the source filter does not resolve") from None
    return SourceFilter(
        *(
            frozenset(normal_host(each) for host in hosts for each in found.get(host, [host]))
            for hosts in sources
        )
    )


def _socket_address(host: str, port: int) -> Address | tuple[str, int, int, int]:
    """Python ignores an IPv6 zone that is left in the host."""
    address, _, zone = host.partition("%")
    return (address, port, 0, multicast.interface_index(zone)) if zone else (host, port)


def _open(stack: ExitStack, family: socket.AddressFamily) -> socket.socket:
    sock = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
    sock.setblocking(False)
    return sock


def _open_bound(
    stack: ExitStack, family: socket.AddressFamily, host: str, port: int, endpoint: Endpoint
) -> socket.socket:
    sock = _open(stack, family)
    with suppress(OSError):  # Linux gives what it can; others refuse
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    if multicast.is_group(host):
        group, _, zone = host.partition("%")
        multicast.join(sock, group, port, endpoint.interface or zone, endpoint.sources.included)
        return sock
    try:
        sock.bind(_socket_address(host, port))
    except OSError as error:
        if error.errno != errno.EADDRNOTAVAIL:
            raise
        if not endpoint.any_if_remote:
            raise OSError(
                "it is not an address of this machine; give the one that the sender sends to"
            ) from None
        sock.bind(("", port))
    return sock


def _bind_port_pair(
    stack: ExitStack, family: socket.AddressFamily, host: str
) -> tuple[socket.socket, socket.socket]:
    for _ in range(_PORT_PAIR_TRIES):
        with ExitStack() as attempt:
            rtp, rtcp = _open(attempt, family), _open(attempt, family)
            rtp.bind((host, 0))
            if rtp.getsockname()[1] % 2:  # RTP's port is even, and RTSP servers insist on it
                continue
            with suppress(OSError, OverflowError):
                rtcp.bind((host, rtp.getsockname()[1] + 1))
                stack.enter_context(attempt.pop_all())
                return rtp, rtcp
    raise OSError("no two neighbouring ports are free")
