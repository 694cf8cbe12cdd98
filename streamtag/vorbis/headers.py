"""The three header packets, and the length of audio packets, which follows from them."""

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.limits import Limits
from streamtag.vorbis.setup import Setup, read_setup

IDENTIFICATION, COMMENT, SETUP = b"\x01vorbis", b"\x03vorbis", b"\x05vorbis"
_FIELDS = struct.Struct("<7xIBIiiiBB")


class Identification(NamedTuple):
    channels: int
    sample_rate: int
    bitrate: int | None
    block_sizes: tuple[int, int]
    """Short, then long."""


def read_identification(packet: bytes) -> Identification:
    if len(packet) < _FIELDS.size or not packet.startswith(IDENTIFICATION):
        raise FormatError("the Vorbis identification header is cut short")
    version, channels, sample_rate, most, nominal, least, exponents, framing = _FIELDS.unpack_from(packet)
    short, long = 1 << (exponents & 15), 1 << (exponents >> 4)
    if version or not channels or not sample_rate or not 64 <= short <= long <= 8192 or not framing & 1:
        raise FormatError("the Vorbis identification header is malformed")
    bitrate = nominal if nominal > 0 else (most + least) // 2 if min(most, least) > 0 else None
    return Identification(channels, sample_rate, bitrate, (short, long))


@lru_cache(maxsize=8)  # a station sends the same one with every track
def read_setup_packet(packet: bytes, channels: int, limits: Limits) -> Setup:
    if not packet.startswith(SETUP):
        raise FormatError("the Vorbis setup header is missing")
    return read_setup(packet[len(SETUP) :], channels, limits.codebook_values)


class SampleCounter:
    """How many samples each audio packet decodes to, from its first byte alone."""

    def __init__(self, identification: Identification, setup: bytes, limits: Limits) -> None:
        modes = read_setup_packet(setup, identification.channels, limits).modes
        sizes = [identification.block_sizes[mode.long] for mode in modes]
        unused_modes = (1 << (len(modes) - 1).bit_length()) - len(modes)
        # By the packet's first byte, whose low bits are a 0 for audio and then the mode.
        quarters = [quarter for size in sizes + [0] * unused_modes for quarter in (size // 4, 0)]
        self._quarters = quarters * (256 // len(quarters))
        self._previous = 0

    def count(self, packets: Iterable[bytes]) -> list[int]:
        """0 for the stream's first packet, which only primes the decoder, and for one that is not audio."""
        counts, quarters, previous = [], self._quarters, self._previous
        for packet in packets:
            quarter = quarters[packet[0]] if packet else 0
            counts.append(quarter and previous and previous + quarter)
            previous = quarter or previous
        self._previous = previous
        return counts
