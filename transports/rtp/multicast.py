"""Joining a multicast group and sending to one, on a chosen interface."""

import ipaddress
import socket
import struct
import sys

from streamtag.transports.rtp.endpoint import Endpoint

_LINK_SCOPE = 2


def is_group(host: str) -> bool:
    return ipaddress.ip_address(host).is_multicast


def join(sock: socket.socket, group: str, port: int, interface: str | None) -> None:
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    packed = ipaddress.ip_address(group).packed
    # Bound to the group, a socket gets no other group's datagrams. Windows cannot do that.
    local = "" if sys.platform == "win32" else group
    if sock.family == socket.AF_INET:
        sock.bind((local, port))
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + _ipv4_interface(interface))
    else:
        index = interface_index(interface)
        if not index and packed[1] & 15 <= _LINK_SCOPE:
            raise OSError("a link-local group needs an interface: add ?interface=NAME")
        sock.bind((local, port, 0, index))
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + struct.pack("I", index))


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
