"""The UDP datagrams in captured frames. Checksums are ignored: on loopback, or offloaded, they are wrong."""

import socket
import struct

import dpkt

from streamtag.parsers.output import Output
from streamtag.rtp.datagram import Datagram
from streamtag.transports.rtp.pcap import Frame

# Link types whose header has a fixed size, and is followed by IP if anything.
_HEADER_SIZES = {0: 4, 12: 0, 14: 0, 101: 0, 108: 4, 113: 16, 228: 0, 229: 0, 276: 20}
_ETHERNET = 1
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_UDP_HEADER_SIZE = 8
_MOST_UNFINISHED = 16
_LARGEST_PACKET = 65535


class Unpacker:
    def __init__(self, context: Output) -> None:
        self._context = context
        self._unfinished: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}
        self._said: set[str] = set()

    def datagram(self, frame: Frame) -> Datagram | None:
        packet = self._ip_packet(frame)
        if packet is None or (udp := self._udp(packet)) is None or len(udp) < _UDP_HEADER_SIZE:
            return None
        source_port, destination_port, size = struct.unpack_from(">HHH", udp)
        if size > len(udp):
            self._say_once(
                "the capture holds datagrams that were cut short: capture with a larger snap length"
            )
            return None
        family = socket.AF_INET if len(packet.src) == 4 else socket.AF_INET6
        origin = socket.inet_ntop(family, packet.src), source_port
        return Datagram(
            udp[_UDP_HEADER_SIZE:size], origin, (socket.inet_ntop(family, packet.dst), destination_port)
        )

    def _ip_packet(self, frame: Frame) -> dpkt.Packet | None:
        data = frame.data
        if frame.link_type == _ETHERNET:
            at = 12
            while data[at : at + 2] in _VLAN_TYPES:
                at += 4
            data = data[at + 2 :] if data[at : at + 2] in _IP_TYPES else b""
        elif frame.link_type in _HEADER_SIZES:
            data = data[_HEADER_SIZES[frame.link_type] :]
        else:
            self._say_once(f"the capture's link type {frame.link_type} is not supported")
            return None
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
        pieces = self._unfinished.setdefault(key, {})
        pieces[offset] = data, more
        if len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        if len(pieces) > 256 or sum(len(piece) for piece, _ in pieces.values()) > _LARGEST_PACKET:
            pieces.clear()
        whole = b""
        while (piece := pieces.get(len(whole))) and piece[0]:
            whole += piece[0]
            if not piece[1]:
                del self._unfinished[key]
                return whole
        return None

    def _say_once(self, message: str) -> None:
        if message not in self._said and len(self._said) < 8:
            self._said.add(message)
            self._context.problem("unsupported", message)
