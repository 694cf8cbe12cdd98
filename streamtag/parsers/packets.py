"""Making `Packet` events faster than their constructor does."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from itertools import repeat

from streamtag.events import Packet

_PACKET_SETTERS = [getattr(Packet, member.name).__set__ for member in fields(Packet)]


def make_packet(
    data: bytes, position: float, duration: float, trim_start: int, trim_end: int, source: str
) -> Packet:
    """In half the time of a frozen dataclass's constructor."""
    packet = object.__new__(Packet)
    set_source, set_data, set_position, set_duration, set_start, set_end, set_silence = _PACKET_SETTERS
    set_source(packet, source)
    set_data(packet, data)
    set_position(packet, position)
    set_duration(packet, duration)
    set_start(packet, trim_start)
    set_end(packet, trim_end)
    set_silence(packet, 0.0)
    return packet


def make_packets(
    data: Sequence[bytes], positions: Iterable[float], durations: Iterable[float], source: str
) -> list[Packet]:
    """Untrimmed packets, a field at a time: a frozen dataclass's constructor costs a tenth of decoding."""
    packets = list(map(object.__new__, repeat(Packet, len(data))))
    columns: tuple[Iterable[object], ...] = (
        repeat(source),
        data,
        positions,
        durations,
        repeat(0),
        repeat(0),
        repeat(0.0),
    )
    for setter, values in zip(_PACKET_SETTERS, columns, strict=True):
        any(map(setter, packets, values))
    return packets
