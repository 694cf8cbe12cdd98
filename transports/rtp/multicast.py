"""Joining a multicast group and sending to one, on a chosen interface."""

import ipaddress
import socket
import struct
import sys
from collections.abc import Iterable

from streamtag.transports.rtp.endpoint import Endpoint

_LINK_SCOPE = 2
_IP_ADD_SOURCE_MEMBERSHIP, _MCAST_JOIN_SOURCE_GROUP = 39, 46  # on Linux; Python does not name them


def is_group(host: str) -> bool:
    return ipaddress.ip_address(host).is_multicast


def join(
    sock: socket.socket, group: str, port: int, interface: str | None, sources: Iterable[str] = ()
) -> None:
    """With `sources`, Linux asks the network for those alone. Elsewhere the caller's filter must do."""
    is_ipv6 = sock.family == socket.AF_INET6
    sources = [host for host in sources if (":" in host) == is_ipv6 and sys.platform == "linux"]
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    packed = ipaddress.ip_address(group).packed
    # Bound to the group, a socket gets no other group's datagrams. Windows cannot do that.
    local = "" if sys.platform == "win32" else group
    if sock.family == socket.AF_INET:
        sock.bind((local, port))
        choice = _ipv4_interface(interface)
        if not sources:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + choice)
        for source in sources:
            if len(choice) == 4:
                request = packed + choice + socket.inet_aton(source)
                sock.setsockopt(socket.IPPROTO_IP, _IP_ADD_SOURCE_MEMBERSHIP, request)
            else:
                _join_source(sock, interface_index(interface), group, source)
    else:
        index = interface_index(interface)
        if not index and packed[1] & 15 <= _LINK_SCOPE:
            raise OSError("a link-local group needs an interface: add ?interface=NAME")
        sock.bind((local, port, 0, index))
        if not sources:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + struct.pack("I", index))
        for source in sources:
            _join_source(sock, index, group, source)


def _join_source(sock: socket.socket, index: int, group: str, source: str) -> None:
    """RFC 3678's `group_source_req`: an interface and two `sockaddr_storage`."""
    level, gap = (socket.IPPROTO_IP, 2) if sock.family == socket.AF_INET else (socket.IPPROTO_IPV6, 6)
    addresses = (
        struct.pack("H", sock.family) + bytes(gap) + socket.inet_pton(sock.family, host)
        for host in (group, source)
    )
    sock.setsockopt(level, _MCAST_JOIN_SOURCE_GROUP, struct.pack("I0P128s128s", index, *addresses))


def configure_sending(sock: socket.socket, endpoint: Endpoint) -> None:
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, endpoint.ttl)
        choice = _ipv4_interface(endpoint.interface)
        sock.setsockopt(
            socket.IPPROTO_IP, socket.IP_MULTICAST_IF, choice if len(choice) == 4 else bytes(4) + choice
        )
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, endpoint.ttl)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, interface_index(endpoint.interface))


def _ipv4_interface(interface: str | None) -> bytes:
    """The interface's packed address or, if it is given by name, a zero address and its index."""
    try:
        return ipaddress.IPv4Address(interface or "0.0.0.0").packed
    except ValueError:
        return bytes(4) + struct.pack("i", interface_index(interface))


def interface_index(interface: str | None) -> int:
    if not interface:
        return 0
    try:
        is_index = interface.isdecimal()
        return socket.if_nametoindex(socket.if_indextoname(int(interface)) if is_index else interface)
    except (OSError, ValueError, OverflowError):
        raise OSError(f"there is no network interface {interface}") from None
