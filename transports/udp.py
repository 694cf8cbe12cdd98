"""A pair of UDP sockets for RTP and RTCP: unicast or multicast, IPv4 or IPv6."""

import errno
import ipaddress
import selectors
import socket
import struct
import sys
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

import anyio

from streamtag.errors import TransportError
from streamtag.rtp.datagram import Address, Datagram
from streamtag.transports.file import os_errors

_LARGEST_DATAGRAM = 65535
_RECEIVE_BUFFER = 2 << 20  # a consumer that pauses should not cost datagrams at once
_MOST_AT_ONCE = 256
_POLL_SECONDS = 0.05
_PORT_PAIR_TRIES = 32


@dataclass(frozen=True, slots=True)
class Endpoint:
    host: str
    port: int
    rtcp_port: int | None = None
    """Where it is not the next port; the same as `port` if RTCP is multiplexed."""
    interface: str | None = None
    ttl: int = 1
    any_if_remote: bool = False
    """Listen on every address if `host` is not this machine's, as behind NAT."""

    @classmethod
    def parse(cls, url: str) -> "Endpoint":
        """`rtp://HOST:PORT?rtcp=PORT|mux&interface=NAME&ttl=N`."""
        try:
            parts = urlsplit(url.strip())
            port, options = parts.port, dict(parse_qsl(parts.query, keep_blank_values=True))
        except ValueError:
            port = None
        if not port or parts.scheme != "rtp":
            raise TransportError("an RTP address needs the form rtp://HOST:PORT")
        rtcp, interface, ttl = (
            options.pop("rtcp", None),
            options.pop("interface", None),
            options.pop("ttl", "1"),
        )
        if options:
            raise TransportError(f"an RTP address takes rtcp, interface and ttl, not {', '.join(options)}")
        rtcp_port = None if rtcp is None else port if rtcp == "mux" else _number("rtcp", rtcp, 65535)
        return cls(parts.hostname or "", port, rtcp_port, interface, _number("ttl", ttl, 255))

    @property
    def control_port(self) -> int:
        return self.rtcp_port or min(self.port + 1, 65535)

    def __str__(self) -> str:
        return show((self.host, self.port))


def show(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Sockets:
    def __init__(
        self, rtp: socket.socket, rtcp: socket.socket, selector: selectors.BaseSelector, peer: Address
    ) -> None:
        self.peer = peer
        """The endpoint, resolved."""
        self.has_rtcp_port = rtcp is not rtp
        self._rtp, self._rtcp = rtp, rtcp
        # RTCP first: headers in it are sent just ahead of their audio.
        self._local = {each: (peer[0], each.getsockname()[1]) for each in (rtcp, rtp)}
        self._selector = selector
        for each in self._local:
            selector.register(each, selectors.EVENT_READ)

    async def wait(self, seconds: float) -> None:
        """Until a datagram is there, or for at most that long."""
        # An epoll or kqueue object is readable when any of its sockets is, which saves a task for each.
        fileno = getattr(self._selector, "fileno", None)
        with anyio.move_on_after(seconds if fileno else min(seconds, _POLL_SECONDS)):
            await anyio.wait_readable(fileno() if fileno else self._rtp)

    def receive(self) -> list[Datagram]:
        """What has come, without waiting."""
        datagrams = []
        for each, local in self._local.items():
            for _ in range(_MOST_AT_ONCE):
                try:
                    data, origin = each.recvfrom(_LARGEST_DATAGRAM)
                except OSError:  # nothing more; or, on Windows, the bounce of a report
                    break
                datagrams.append(Datagram(data, origin[:2], local))
        return datagrams

    def send_now(self, data: bytes, to: Address, *, is_rtcp: bool) -> None:
        """Send if that is possible at once; a report is not worth waiting or failing for."""
        with suppress(OSError):
            (self._rtcp if is_rtcp else self._rtp).sendto(data, to)

    async def send(self, data: bytes, port: int, *, is_rtcp: bool) -> None:
        each = self._rtcp if is_rtcp else self._rtp
        with os_errors(f"send to {show(self.peer)}"):
            while True:
                try:
                    each.sendto(data, (self.peer[0], port))
                    return
                except BlockingIOError:
                    await anyio.wait_writable(each)


@asynccontextmanager
async def listen(endpoint: Endpoint) -> AsyncIterator[Sockets]:
    """If the RTCP port is taken, only the RTP port is listened on."""
    with ExitStack() as stack:
        with os_errors(f"listen on {endpoint}"):
            family, host = await _resolve(endpoint)
            rtp = rtcp = _bound(stack, family, host, endpoint.port, endpoint)
            if endpoint.control_port != endpoint.port:
                with suppress(OSError):
                    rtcp = _bound(stack, family, host, endpoint.control_port, endpoint)
            sockets = Sockets(
                rtp, rtcp, stack.enter_context(selectors.DefaultSelector()), (host, endpoint.port)
            )
        yield sockets


@asynccontextmanager
async def connect(endpoint: Endpoint) -> AsyncIterator[Sockets]:
    """Sockets to send from, on neighbouring ports, since receivers send their reports to the next one."""
    if not endpoint.host:
        raise TransportError("sending needs a host: rtp://HOST:PORT")
    with ExitStack() as stack:
        with os_errors(f"send to {endpoint}"):
            family, host = await _resolve(endpoint)
            local = host if ipaddress.ip_address(host).is_loopback else ""
            rtp, rtcp = _neighbours(stack, family, local)
            for each in (rtp, rtcp) if is_multicast(host) else ():
                _aim_multicast(each, endpoint)
            rtcp = rtp if endpoint.control_port == endpoint.port else rtcp
            sockets = Sockets(
                rtp, rtcp, stack.enter_context(selectors.DefaultSelector()), (host, endpoint.port)
            )
        yield sockets


def is_multicast(host: str) -> bool:
    return ipaddress.ip_address(host).is_multicast


async def _resolve(endpoint: Endpoint) -> tuple[socket.AddressFamily, str]:
    host = endpoint.host or "0.0.0.0"
    try:
        return socket.AF_INET if ipaddress.ip_address(host).version == 4 else socket.AF_INET6, host
    except ValueError:
        pass
    try:
        found = await anyio.getaddrinfo(host, None, type=socket.SOCK_DGRAM)
    except (socket.gaierror, UnicodeError):
        if endpoint.any_if_remote:
            return socket.AF_INET, "0.0.0.0"
        raise OSError("the host name does not resolve") from None
    # IPv4 first, as FFmpeg and GStreamer take `localhost`.
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address[0]


def _open(stack: ExitStack, family: socket.AddressFamily) -> socket.socket:
    opened = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
    opened.setblocking(False)
    return opened


def _bound(
    stack: ExitStack, family: socket.AddressFamily, host: str, port: int, endpoint: Endpoint
) -> socket.socket:
    opened = _open(stack, family)
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    if is_multicast(host):
        _join(opened, host, port, endpoint.interface)
        return opened
    try:
        opened.bind((host, port))
    except OSError as error:
        if error.errno != errno.EADDRNOTAVAIL or not endpoint.any_if_remote:
            raise
        opened.bind(("", port))
    return opened


def _join(opened: socket.socket, group: str, port: int, interface: str | None) -> None:
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    packed = ipaddress.ip_address(group).packed
    # Bound to the group, a socket gets no other group's datagrams. Windows cannot do that.
    local = "" if sys.platform == "win32" else group
    if opened.family == socket.AF_INET:
        opened.bind((local, port))
        opened.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + _ipv4_interface(interface))
    else:
        index = _interface_index(interface)
        opened.bind((local, port, 0, index))
        opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + struct.pack("I", index))


def _aim_multicast(opened: socket.socket, endpoint: Endpoint) -> None:
    if opened.family == socket.AF_INET:
        opened.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, endpoint.ttl)
        choice = _ipv4_interface(endpoint.interface)
        opened.setsockopt(
            socket.IPPROTO_IP, socket.IP_MULTICAST_IF, choice if len(choice) == 4 else bytes(4) + choice
        )
    else:
        opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, endpoint.ttl)
        opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, _interface_index(endpoint.interface))


def _ipv4_interface(interface: str | None) -> bytes:
    """Its address; or, for a name, no address and its index."""
    try:
        return ipaddress.IPv4Address(interface or "0.0.0.0").packed
    except ValueError:
        return bytes(4) + struct.pack("i", _interface_index(interface))


def _interface_index(interface: str | None) -> int:
    try:
        return socket.if_nametoindex(interface) if interface else 0
    except (OSError, ValueError):
        raise OSError(f"there is no network interface {interface}") from None


def _neighbours(
    stack: ExitStack, family: socket.AddressFamily, host: str
) -> tuple[socket.socket, socket.socket]:
    for _ in range(_PORT_PAIR_TRIES):
        with ExitStack() as attempt:
            rtp, rtcp = _open(attempt, family), _open(attempt, family)
            rtp.bind((host, 0))
            with suppress(OSError, OverflowError):
                rtcp.bind((host, rtp.getsockname()[1] + 1))
                stack.enter_context(attempt.pop_all())
                return rtp, rtcp
    raise OSError("no two neighbouring ports are free")


def _number(name: str, text: str, most: int) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 6 and int(text) <= most):
        raise TransportError(f"{name} in an RTP address must be a number up to {most}")
    return int(text)
