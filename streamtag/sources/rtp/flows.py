"""The RTP flows in a capture, for naming those that were not played."""

from dataclasses import dataclass

from streamtag.rtp.packet import Address, Datagram, sequence_delta
from streamtag.rtp.payloads.table import STATIC_FORMATS
from streamtag.rtp.rtcp import is_rtcp
from streamtag.transports.rtp.endpoint import format_address

_MOST_TRACKED = 1024
_MOST_NAMED = 8
_HEADER_SIZE = 12
_LEAST_IN_SEQUENCE = 4  # other UDP starts like RTP by chance, but does not count up
_LONGEST_STEP = 16


@dataclass(slots=True)
class _Flow:
    origin: Address
    payload_type: int
    ssrc: bytes
    sequence: int
    datagrams: int = 1
    in_sequence: int = 0


class FlowTable:
    """Counts the RTP that goes to each address."""

    def __init__(self) -> None:
        self._flows: dict[Address, _Flow] = {}

    def add(self, datagram: Datagram) -> None:
        data, origin, destination = datagram
        if len(data) < _HEADER_SIZE or data[0] >> 6 != 2 or is_rtcp(data):
            return
        sequence, ssrc = int.from_bytes(data[2:4]), data[8:12]
        if flow := self._flows.get(destination):
            flow.datagrams += 1
            flow.in_sequence += (
                ssrc == flow.ssrc and 0 < sequence_delta(sequence, flow.sequence) <= _LONGEST_STEP
            )
            flow.ssrc, flow.sequence = ssrc, sequence
            return
        if len(self._flows) >= _MOST_TRACKED:
            self._flows = {address: each for address, each in self._flows.items() if each.in_sequence}
            if len(self._flows) >= _MOST_TRACKED // 2:
                self._flows = dict(list(self._flows.items())[: _MOST_TRACKED // 2])
        self._flows[destination] = _Flow(origin, data[1] & 0x7F, ssrc, sequence)

    def describe(self, leave_out: Address | None = None) -> str:
        """The busiest flows in words; empty if there are none."""
        found = [
            (address, flow)
            for address, flow in self._flows.items()
            if address != leave_out and flow.in_sequence >= _LEAST_IN_SEQUENCE
        ]
        found.sort(key=lambda each: -each[1].datagrams)
        texts = [
            f"{format_address(address)} ({_describe_type(flow.payload_type)} from {flow.origin[0]}, "
            f"{flow.datagrams:,} datagrams)"
            for address, flow in found[:_MOST_NAMED]
        ]
        more = f" and {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
        return ", ".join(texts) + more


def _describe_type(payload_type: int) -> str:
    known = STATIC_FORMATS.get(payload_type)
    return known.encoding if known else f"payload type {payload_type}"
