"""The UDP datagrams in captured frames. Checksums are ignored: on loopback, or offloaded, they are wrong."""

import socket
import struct

import dpkt

from streamtag.events import Problem
from streamtag.rtp.packet import Datagram
from streamtag.transports.rtp.pcap import CapturedFrame

# Link types whose header has a fixed size, and is followed by IP if anything.
_HEADER_SIZES = {0: 4, 12: 0, 14: 0, 101: 0, 108: 4, 228: 0, 229: 0}
# Ethernet and Linux's two cooked headers: where the EtherType stands, and the header's size.
_TYPED_HEADERS = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_UDP_HEADER_SIZE = 8
_MAX_REASSEMBLIES = 16
_MAX_IP_PACKET = 65535
_MAX_PROBLEMS = 8


class DatagramExtractor:
    """Removes the link, IP and UDP headers from frames, and reassembles IP fragments."""

    def __init__(self, source: str = "") -> None:
        self._source = source
        self._incomplete: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}
        self._reported: set[Problem] = set()

    def extract(self, frame: CapturedFrame) -> Datagram | Problem | None:
        """The datagram that the frame holds or completes, if any. Each problem is returned only once."""
        if frame.link_type not in _TYPED_HEADERS and frame.link_type not in _HEADER_SIZES:
            message = f"the capture's link type {frame.link_type} is not supported"
            return self._once(message, code="capture.unsupported_link_type")
        packet = self._ip_packet(frame)
        if packet is None or (udp := self._udp(packet)) is None or len(udp) < _UDP_HEADER_SIZE:
            return None
        source_port, destination_port, size = struct.unpack_from(">HHH", udp)
        if size > len(udp):
            message = "the capture holds datagrams that were cut short: capture with a larger snap length"
            return self._once(message, code="capture.snap_length")
        family = socket.AF_INET if len(packet.src) == 4 else socket.AF_INET6
        origin = socket.inet_ntop(family, packet.src), source_port
        return Datagram(
            udp[_UDP_HEADER_SIZE:size], origin, (socket.inet_ntop(family, packet.dst), destination_port)
        )

    def _ip_packet(self, frame: CapturedFrame) -> dpkt.Packet | None:
        data = frame.data
        if frame.link_type in _TYPED_HEADERS:
            type_at, end = _TYPED_HEADERS[frame.link_type]
            while data[type_at : type_at + 2] in _VLAN_TYPES:
                type_at, end = end + 2, end + 4
            data = data[end:] if data[type_at : type_at + 2] in _IP_TYPES else b""
        else:
            data = data[_HEADER_SIZES[frame.link_type] :]
        kind = {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}.get(int.from_bytes(data[:1]) >> 4)
        try:
            return kind and kind(data)
        except Exception:  # dpkt also decodes what is inside, and fails on damage in many ways
            return None

    def _udp(self, packet: dpkt.Packet) -> bytes | None:
        if getattr(packet, "p", None) != dpkt.ip.IP_PROTO_UDP:
            return None
        data = bytes(packet.data)
        if isinstance(packet, dpkt.ip.IP):
            number, offset, more = packet.id, packet.offset, packet.mf
        elif fragment := packet.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT):
            number, offset, more = fragment.id, fragment.frag_off, fragment.m_flag
        else:
            return data
        return (
            self._reassembled((packet.src, packet.dst, number), 8 * offset, data, more)
            if offset or more
            else data
        )

    def _reassembled(
        self, key: tuple[bytes, bytes, int], offset: int, data: bytes, more: bool
    ) -> bytes | None:
        """A VORB packet is larger than most networks carry whole."""
        pieces = self._incomplete.setdefault(key, {})
        pieces[offset] = data, more
        if len(self._incomplete) > _MAX_REASSEMBLIES:
            del self._incomplete[next(iter(self._incomplete))]
        if len(pieces) > 256 or sum(len(piece) for piece, _ in pieces.values()) > _MAX_IP_PACKET:
            pieces.clear()
        whole = b""
        while (piece := pieces.get(len(whole))) and piece[0]:
            whole += piece[0]
            if not piece[1]:
                del self._incomplete[key]
                return whole
        return None

    def _once(self, message: str, *, code: str) -> Problem | None:
        problem = Problem("unsupported", message, code=code, source=self._source)
        if problem in self._reported or len(self._reported) >= _MAX_PROBLEMS:
            return None
        self._reported.add(problem)
        return problem
